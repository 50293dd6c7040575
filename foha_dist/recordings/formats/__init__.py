"""Reading a recording's file, whatever its format, into a `Stored`: an array read on demand.

Start with stored.py, which defines that, and opening.py, which tells the format and calls its
reader. audio.py reads sound files, radio.py reads raw samples and SigMF, and text.py reads CSV
through table.py. containers.py lists the variables of NumPy, MATLAB, HDF5 and Octave files, and
variables.py picks the recording from among them. names.py finds I and Q, and channel numbers, in
the names of columns and variables. Which axis holds the channels is left to recordings/layout.py.
"""
