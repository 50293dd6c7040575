"""Running work on Ray, locally or on a cluster. The only package that imports Ray."""
