"""General numerical routines, which know nothing of sensors or sources.

lanczos.py finds the leading eigenvectors of a Hermitian Toeplitz matrix, with the FFT products of
toeplitz.py and the small eigenproblems of tridiagonal.py; start there. The other modules stand
alone: gram.py sums products of rows, roots.py finds a polynomial's roots, peaks.py finds the peaks
of a sampled function, and threads.py limits BLAS to one thread.
"""
