"""Running a cluster's nodes, and submitting, following and fetching jobs on it.

The *head* is the node that takes jobs and stores their results. A *client* is any machine that
talks to it through Ray's Jobs API, and shares no disk with it. The head stores a *record* of each
submitted job, so that the job outlives a restart. For each job Ray runs a *keeper*, which starts
the job's *driver* (the process that hands out the trials) and starts it again if it dies. The
Jobs API cannot reach the head's disk, so a client does that through *errands*: short Ray jobs
that print their answers to their logs.

Start with submissions.py, which is the client's side of `foha submit`, and then keeper.py, which
is the head's. `foha node` is head_node.py and worker_node.py. What must stay the same between
releases is in records.py, log_lines.py and ray_jobs.py, and in the command lines of keeper.py.
"""
