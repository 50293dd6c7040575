# Run with `foha run FILE`. Running again resumes, or adds the trials and points that are new.
seed: 1
trials: 100                    # for each point: one array, estimator and scenario

arrays: [foha-na, foha-cna]    # `foha array` lists all; or {name: mine, positions: [0, 1, 4, 9]}
sensors: 9
estimators: [ss-music]         # also cumulant-fit, ss-esprit, coarray-music

sources: 12
span_deg: [-60, 60]            # from broadside; or separation_deg: 2, or angles_deg: [-20, 10]
signal: bpsk                   # also qpsk, 8psk, 16qam, uniform, laplace, exponential, gaussian
snapshots: 4000
coupling: none                 # or paper

sweep:                         # any of the scenario keys; every combination is run
  snr_db: -10:5:10             # start:step:stop, or a list; per source, per sensor
