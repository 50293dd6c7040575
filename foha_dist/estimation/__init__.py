"""Snapshots in, angles out."""
