# What real signals and faults do to the paper's method. docs/estimators.md has the findings.
seed: 1
trials: 200
arrays: [foha-cna]
estimators: [ss-music, cumulant-fit]
sensors: 11
sources: 22
span_deg: [-85, 85]
snr_db: 2
snapshots: 8000
carrier_phase: random
experiments:
  - {name: offsets, sweep: {carrier_offset: [0, 0.00001, 0.0001, 0.001, 0.01]}}
  - {name: coherence, sources: 6, span_deg: [-50, 50], sweep: {source_correlation: [0, 0.1, 0.3, 0.6, 1]}}
  - {name: failure, arrays: [foha-cna, searched], sweep: {failed_sensors: [0, 1]}}
