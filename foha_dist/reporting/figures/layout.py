"""An array's sensors and the weights of its co-array."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from foha_dist.arrays.coarray import lag_weights
from foha_dist.arrays.merit import ArrayInfo
from foha_dist.reporting.figures.style import add_legend, log_scale, save, shortened, styled


def plot_array(info: ArrayInfo, path: Path) -> None:
    """Draw the layout above the number of quadruples at each lag."""
    weights, reach = lag_weights(info.positions), info.max_sources
    with styled():
        figure = Figure(figsize=(7, 3.8))
        layout, coarray = figure.subplots(2, height_ratios=[1, 4])
        layout.plot(info.positions, np.zeros(info.sensors), "k|", markersize=14)
        heading = (
            f"{shortened(info.name)} ({info.provenance}): {info.sensors} sensors, DOF {info.dof}"
        )
        layout.set(title=heading, xlabel="Sensor position (units of spacing)", yticks=[])
        lags = np.flatnonzero(weights)
        entries = {}
        for label, chosen, colour in (
            (f"consecutive lags, 0 to U = {reach}", lags[lags <= reach], "black"),
            ("lags beyond the first hole", lags[lags > reach], "0.65"),
        ):
            if len(chosen):
                dense = len(chosen) > 5000
                entries[label] = coarray.vlines(
                    chosen, 0.5, weights[chosen], colour, linewidth=0.6, rasterized=dense
                )
        coarray.set(xlabel="Fourth-order lag (negative lags mirror these)", ylabel="Weight")
        log_scale(coarray)
        coarray.set_ylim(bottom=0.5)
        add_legend(figure, dict(entries))
        save(figure, path)
