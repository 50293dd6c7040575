"""Bounds and large-sample errors."""
