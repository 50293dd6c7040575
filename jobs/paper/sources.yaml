# RMSE against the number of sources, without and with mutual coupling.
# The paper leaves open, and we chose:
# - the sources' distribution: BPSK. With QPSK, smoothed MUSIC does far worse (jobs/estimators.yaml);
# - the six rivals, which it does not define: see docs/arrays.md;
# - "uniformly distributed" sources: evenly spaced in angle, the same in every trial;
# - the step, 1, and the span, SNR and snapshots, taken from its other sweeps.
seed: 1
trials: 1000
arrays: [foha-na, foha-cna, fl-na, se-fl-na, fo-fractal-na, fo-sde-na, sd-fosa-na, sd-fosa-cna-na]
sensors: 11
span_deg: [-85, 85]
signal: bpsk
snr_db: 2
snapshots: 8000
sweep:
  sources: 24:35
experiments:
  - {name: uncoupled, coupling: none}
  - {name: coupled, coupling: paper}
