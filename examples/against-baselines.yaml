# Your estimator, `mine`, beside three of ours. docs/plugins.md runs it.
arrays: [ula]
sensors: 10
estimators: [mine, music, root-music, mvdr]
angles_deg: [-12, 3, 25]
jitter_deg: 1
snapshots: 200
trials: 100
sweep:
  snr_db: -10:10:10
