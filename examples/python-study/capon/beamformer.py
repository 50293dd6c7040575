"""A study as its author might have left it: in radians, and with the other phase sign."""

import json
from pathlib import Path

import numpy as np

SETTINGS = json.loads(Path(__file__).with_name("settings.json").read_text())


def spectrum(snapshots, positions_wavelengths):
    """Return Capon's spectrum with diagonal loading, and its grid in radians."""
    grid = np.linspace(-np.pi / 2, np.pi / 2, SETTINGS["grid_points"])
    steering = np.exp(-2j * np.pi * np.outer(positions_wavelengths, np.sin(grid)))
    covariance = snapshots @ snapshots.conj().T / snapshots.shape[1]
    loaded = covariance + SETTINGS["loading"] * np.eye(len(covariance))
    return 1 / (steering.conj() * np.linalg.solve(loaded, steering)).sum(axis=0).real, grid
