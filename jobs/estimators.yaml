# The estimators compared; docs/estimators.md has the results.
seed: 1
trials: 200
arrays: [foha-cna]
estimators: [ss-music, ss-esprit, cumulant-fit, coarray-music]
sensors: 11
sources: 22
span_deg: [-85, 85]
snr_db: 2
snapshots: 8000
experiments:
  - name: paper-scene
    sweep: {signal: [bpsk, qpsk], coupling: [none, paper]}
  - {name: many, sources: 35}
  - {name: close, signal: qpsk, sources: 20, separation_deg: 0.9}
  - name: versus-snr
    signal: qpsk
    sweep: {snr_db: "-10:4:10"}

  # Uneven scenes on varied arrays. Each trial moves every source anew.
  - name: uneven
    arrays: &varied
      - foha-cna
      - searched
      - {name: se-fl-na, sensors: 9}
      - {name: nested, sensors: 8}
      - {name: ula, sensors: 10}
    angles_deg: [-63, -41, -33, -12, 3, 9, 31, 58]
    jitter_deg: 2
    snapshots: 2000
    sweep: {signal: [qpsk, laplace], power_spread_db: [0, 10]}
  - &few
    name: few
    arrays: *varied
    angles_deg: [-20, 10, 45]
    jitter_deg: 5
    snapshots: 1000
    sweep: {snr_db: [-10, 10, 40]}
  - {<<: *few, name: few-snapshots, snr_db: 20, sweep: {snapshots: [10, 50]}}

  # Errors that no estimator models.
  - {<<: *few, name: few-miscalibrated, snr_db: 30, sweep: {phase_error_deg: [1, 5]}}
  - {name: miscalibrated, gain_error_db: 0.5, sweep: {phase_error_deg: [5, 15]}}
  - {name: correlated-noise, snr_db: -5, noise_correlation: 0.8}
