"""Running the trials of a plan, and choosing which to run next. Nothing here knows of Ray.

A trial simulates one set of snapshots, and gives them to each estimator that needs them. A task is
about a second's worth of trials. Start with work.py, which defines a task and its result. Then
schedule.py makes tasks, runner.py takes one in, and trial.py runs its trials, with snapshots from
simulation.py. The rest serve those: cost.py and prediction.py foresee the time and memory, guard.py
enforces `trial_timeout`, warmup.py compiles, and probe.py makes the extra trials of `precision`.
"""
