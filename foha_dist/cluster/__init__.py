"""Running work on Ray, locally or on a cluster. This is the only package that imports Ray.

Start with run.py, which carries out one run of a plan. It calls driver.py, the loop that sends
tasks to workers and passes their results to the ledger. pacing.py chooses how long a task is,
progress.py describes how far the run has come, and stop.py ends it early.

On Ray, workers.py tracks the tasks that have been sent, retries.py decides what follows a failure,
placement.py chooses nodes, task.py is what a worker runs, and aggregator.py holds the ledger.
Without Ray, in_process.py runs the tasks. search.py is apart: it runs the search for arrays.

startup.py starts a private Ray or joins one. For `foha node`, node.py and launcher.py start a Ray
that other machines can join, and memory.py finds how much memory it may use.
"""
