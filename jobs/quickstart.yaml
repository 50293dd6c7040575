# Both FOHA arrays find 12 sources with 9 sensors.
seed: 1
trials: 200
arrays: [foha-na, foha-cna]
sensors: 9
sources: 12
span_deg: [-60, 60]
snapshots: 4000
sweep:
  snr_db: -10:5:10
