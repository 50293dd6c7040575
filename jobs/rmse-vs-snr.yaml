# The paper's headline experiment, for its own two arrays. jobs/paper/ has all eight.
seed: 1
trials: 1000
arrays: [foha-na, foha-cna]
sensors: 11
sources: 22
span_deg: [-85, 85]
signal: bpsk
snapshots: 8000
sweep:
  snr_db: -10:2:12
