"""Linear array geometries, their steering vectors and their figures of merit.

Start with coarray.py, which defines positions, lags and degrees of freedom (DOF), and then
catalogue.py, which builds an array from its name. The constructions are in foha.py, rivals.py,
classic.py, sparse.py and two_generator.py. merit.py gathers the figures of merit, and search.py
looks for arrays with more DOF. Estimators need only sensor_array.py and manifold.py.
docs/arrays.md describes every array.
"""
