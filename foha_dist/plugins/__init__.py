"""Finding and calling users' code."""
