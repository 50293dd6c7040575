"""Results folders: how finished trials are stored, read back and copied.

A results folder holds a manifest that lists its runs, the plan of each run, and the trials in
Parquet files called shards. Plans and shards are named by the hash of their content and never
change, so folders can be merged or mirrored by copying whichever files are missing.

Start with folder.py (the manifest and the plans) and shards.py (the trials). ledger.py adds trials
during a run, and samples.py reads them for a report. copying.py is the basis of merge.py and
mirror.py. docs/results.md describes the format.
"""
