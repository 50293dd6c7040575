"""Finding the files that a plugin reaches, and freezing them as a bundle.

Start with reach.py. It joins what reading the code finds (python_code.py, octave_code.py and
file_names.py) to what the plugin was seen to open in a first trial (watching.py). freezing.py then
copies those files.
"""
