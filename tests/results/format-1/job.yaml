name: format-1
seed: 7
trials: 3
estimators: [ss-music, ss-esprit, coarray-music, cumulant-fit]
signal: bpsk
spacing: 0.5
coupling: none
arrays:
- {name: foha-cna}
- name: =mine
  positions: [0, 1]
sensors: 7
angles_deg: [-20.0, 10.0, 45.0]
snr_db: 5.0
snapshots: 2500
experiments:
- name: signals
  estimators: [ss-music]
  sweep:
    signal: [bpsk, qpsk, 8psk, 16qam, uniform, laplace, exponential]
- name: imperfect
  precision: 0.1
  spacing: 0.4
  coupling: {magnitude: 0.2}
  coupling_known: true
  powers_db: [0.0, -1.0, 1.0]
  power_spread_db: 1.0
  jitter_deg: 1.0
  gain_error_db: 0.01
  phase_error_deg: 0.1
  position_error_wavelengths: 0.0001
  noise_correlation: 0.02
- name: geometry
  trials: 0
  estimators: [ss-music]
