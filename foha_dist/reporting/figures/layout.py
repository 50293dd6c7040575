"""An array's sensors and the weights of its co-array."""

from pathlib import Path

import numpy as np
from matplotlib.artist import Artist
from matplotlib.figure import Figure

from foha_dist.arrays.coarray import lag_weights
from foha_dist.arrays.merit import ArrayInfo
from foha_dist.reporting.figures.style import add_legend, log_scale, save, shortened, styled

_STEM_BASE = 0.5  # below the least weight, 1, since a logarithmic axis has no zero
_MAX_VECTOR_STEMS = 5000  # more are drawn as a bitmap, to keep a PDF small


def plot_array(info: ArrayInfo, path: Path) -> None:
    """Draw the sensors above the weights: the number of quadruples of them that give each lag."""
    weights = lag_weights(info.positions)
    lags = np.flatnonzero(weights)
    reach = info.max_sources
    lag_groups = [
        (f"consecutive lags, 0 to U = {reach}", lags[lags <= reach], "black"),
        ("lags beyond the first hole", lags[lags > reach], "0.65"),
    ]
    heading = f"{shortened(info.name)} ({info.provenance}): {info.sensors} sensors, DOF {info.dof}"
    with styled():
        figure = Figure(figsize=(7, 3.8))
        sensor_axes, weight_axes = figure.subplots(2, height_ratios=[1, 4])
        sensor_axes.plot(info.positions, np.zeros(info.sensors), "k|", markersize=14)
        sensor_axes.set(title=heading, xlabel="Sensor position (units of spacing)", yticks=[])
        entries: dict[str, Artist] = {}
        for label, own_lags, colour in lag_groups:
            if len(own_lags):
                entries[label] = weight_axes.vlines(
                    own_lags,
                    ymin=_STEM_BASE,
                    ymax=weights[own_lags],
                    colors=colour,
                    linewidth=0.6,
                    rasterized=len(own_lags) > _MAX_VECTOR_STEMS,
                )
        weight_axes.set(xlabel="Fourth-order lag (negative lags mirror these)", ylabel="Weight")
        log_scale(weight_axes)
        weight_axes.set_ylim(bottom=_STEM_BASE)
        add_legend(figure, entries)
        save(figure, path)
