# The second-order arrays and estimators. docs/baselines.md has the findings.
seed: 1
trials: 200
sensors: 12
signal: gaussian
snr_db: 0
snapshots: 500
span_sin: [-0.85, 0.85]
jitter_deg: 1
experiments:
  - name: arrays
    arrays: [nested, coprime, mra, super-nested, misc, thinned-coprime]
    estimators: [coarray-music, sbl]
    sources: 15
    sweep: {coupling: [none, paper]}
  - name: many-sources
    arrays: [coprime]
    estimators: [coarray-music, root-music, interpolated-music, sbl, spice]
    sources: 15
    jitter_deg: 0
    sweep: {snr_db: "-10:10:20"}
  - name: close-pair
    arrays: [ula]
    estimators: [bartlett, mvdr, music, root-music, sbl, spice]
    sources: 2
    jitter_deg: 0
    center_deg: 10
    sweep: {separation_deg: [0.5, 1, 1.5, 2, 3, 4, 6, 8, 10, 12]}
