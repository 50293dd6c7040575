"""`symbol-fit`: the likelihood of sources whose alphabet is known.

The method is our own. It refines the answer of `cumulant-fit` by expectation-maximisation (EM).
Start with estimator.py, which starts the iteration and decides whether to believe its result.
iteration.py states the model and the two steps, and propagation.py estimates the symbols.
N, K, D and omega mean what they do in the package `fit`.
"""
