# The searched array against foha-cna, in the paper's scene; docs/arrays.md has the results.
seed: 1
trials: 200
arrays: [foha-cna, searched]
estimators: [ss-music, cumulant-fit]
sensors: 11
sources: 22
span_deg: [-85, 85]
snr_db: 2
snapshots: 8000
experiments:
  - name: coupling
    sweep: {signal: [bpsk, qpsk], coupling: [none, paper]}
  - name: position-errors
    sweep: {position_error_wavelengths: [0.01, 0.03, 0.06, 0.1]}
  - name: hard
    estimators: [ss-music]
    sweep: {snr_db: [-10, 2], snapshots: [2000, 8000]}
  - name: geometry
    trials: 0
    estimators: [ss-music]
    sweep: {sensors: "4:16"}
