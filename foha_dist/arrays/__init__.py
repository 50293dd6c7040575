"""Array geometries and their figures of merit. Integers in; only the search is random."""
