"""Users' own code: reading it, running it, and checking what it returns.

A plugin is a Python or .m file that the user names. Start with registry.py, which joins what the
plugins define to the built-in names. plugin.py reads the files, adapters.py wraps the functions in
them, and octave.py runs those that are written in MATLAB's language.
"""
