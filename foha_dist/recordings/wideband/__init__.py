"""Directions from wideband samples."""
