# RMSE against the angle between neighbouring sources.
# The paper leaves open, and we chose:
# - the sources' distribution: BPSK. With QPSK, smoothed MUSIC does far worse (jobs/estimators.yaml);
# - the six rivals, which it does not define: see docs/arrays.md;
# - the separations, of which it names 0.9 and 1.1 degrees: 0.3 to 2.1;
# - the sources' centre, broadside, and the sensors, 11 as in its other experiments.
seed: 1
trials: 1000
arrays: [foha-na, foha-cna, fl-na, se-fl-na, fo-fractal-na, fo-sde-na, sd-fosa-na, sd-fosa-cna-na]
sensors: 11
sources: 20
signal: bpsk
snr_db: 2
snapshots: 8000
sweep:
  separation_deg: 0.3:0.2:2.1
