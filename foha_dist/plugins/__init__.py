"""Users' own code: finding what belongs to it, freezing that, and calling it safely.

A plugin is a Python file, a .m file or a notebook's function, with all that it reaches.

    plugin.py     what the user named, as a value that can be sent to workers; start here
    finding/      which files it reaches, found by reading its code and by watching it run
    bundle.py     those files, frozen and named by their content; store.py holds the content
    registry.py   loads the plugins, and joins what they define to the built-in names
    guest.py      calls Python code so that it cannot disturb this process
    workspace.py  the private copy of a bundle from which it runs
    answers.py    reads what an estimator returns
    octave/       runs code in MATLAB's language
"""
