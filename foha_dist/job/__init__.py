"""From the text of a job file, or a dict, to validated settings.

Start with load.py, which takes each step in turn. parsing.py reads YAML into a `Document`
(document.py), which knows the line of every value and collects the errors; tidying.py helps it with
pasted text. layers.py applies `--set`. schema.py lists every key, with types from fields.py, and
those read numbers, ranges and durations through values.py. options.py reads the options of
arrays, estimators and the like. Keys are checked one by one here, and against each other in plan/.
"""
