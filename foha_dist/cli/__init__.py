"""The `foha` command: its arguments and its display. The work is done by the packages below it.

Start with main.py, which lists the commands. Each command is a function in runs.py, results.py,
arrays.py, estimate.py, cluster.py or nodes.py. Typer makes its parameters into options and its
docstring into the text of `--help`, so users read those docstrings. A command imports what it needs
only when it is called, so that `foha --help` loads neither NumPy nor Ray.
"""
