# foha run examples/pencil.yaml --plugin examples/pencil.py
arrays: [foha-cna]
sensors: 6
estimators: [pencil, ss-music]
sources: 8
span_deg: [-60, 60]
snr_db: 0
snapshots: 4000
trials: 100
sweep:
  options.window: [0.1, 0.2, 0.33, 0.5]
