"""One estimate's spectrum, with the truth where it is known, or against frequency."""

from collections.abc import Callable
from pathlib import Path

import numpy as np
from matplotlib.artist import Artist
from matplotlib.figure import Figure

from foha_dist.estimation.estimate import Estimate
from foha_dist.reporting.figures.style import add_legend, save, styled


def _window(angles: np.ndarray) -> tuple[float, float]:
    """Return the whole field of view, or a part if every direction lies in a small one."""
    if len(angles) < 2 or not 0 < np.ptp(angles) < 40:
        return -90, 90
    margin = np.ptp(angles) / 4
    return max(angles.min() - margin, -90), min(angles.max() + margin, 90)


def plot_spectrum(estimate: Estimate, truth: np.ndarray | None, heading: str, path: Path) -> None:
    """Draw the spectrum, if the estimator has one, and mark the directions."""
    found = estimate.angles_deg
    low, high = (-90, 90) if truth is None else _window(np.concatenate([truth, found]))
    with styled():
        figure = Figure(figsize=(7, 3))
        axes = figure.subplots()
        entries: dict[str, Artist] = {}
        edge = axes.get_xaxis_transform()
        if truth is not None:
            entries["truth"] = axes.vlines(
                truth, 0, 1, "#d55e00", "dashed", linewidth=0.7, transform=edge
            )
            axes.grid(False, axis="x")
        if estimate.spectrum:
            # The estimates join the grid, since a peak can be narrower than any step.
            grid = np.union1d(np.linspace(low, high, 9001), found)
            level = 10 * np.log10(np.maximum(estimate.spectrum(grid), 1e-30))
            (entries["spectrum"],) = axes.plot(grid, level - level.max(), "k", linewidth=0.7)
            axes.set_ylabel("Spectrum (dB)")
            axes.margins(y=0.1)
        else:
            axes.set_yticks([])
        marks = axes.plot(found, np.full(len(found), 0.97), "v", color="#0060b0", transform=edge)
        entries["estimates"] = marks[0]
        axes.set(title=heading, xlabel="Angle from broadside (°)", xlim=(low, high))
        add_legend(figure, entries)
        save(figure, path)


def plot_votes(
    estimate: Estimate,
    frequencies: np.ndarray,
    votes: Callable[[np.ndarray], np.ndarray],
    heading: str,
    path: Path,
) -> None:
    """Draw each frequency's vote for each direction, and beside it their mean."""
    angles = np.linspace(-90, 90, 721)
    levels, half = votes(angles), np.diff(frequencies).min() / 2 if len(frequencies) > 1 else 1
    with styled():
        figure = Figure(figsize=(7, 3.6))
        each, mean = figure.subplots(1, 2, sharey=True, width_ratios=[4, 1])
        for frequency, row in zip(frequencies, levels, strict=True):
            box = (frequency - half, frequency + half, -90, 90)
            image = each.imshow(
                row[:, None], "Greys", vmin=0, vmax=1, origin="lower", extent=box, aspect="auto"
            )
        each.set(title=heading, xlabel="Frequency (Hz)", ylabel="Angle from broadside (°)")
        each.set(xlim=(frequencies.min() - half, frequencies.max() + half), ylim=(-90, 90))
        each.grid(False)
        mean.plot(levels.mean(axis=0), angles, "k", linewidth=0.7)
        mean.set(xlabel="Mean vote", xlim=(0, 1.2 * levels.mean(axis=0).max()))
        found, edge = estimate.angles_deg, mean.get_yaxis_transform()
        marks = mean.plot(np.full(len(found), 0.93), found, "<", color="#0060b0", transform=edge)
        figure.colorbar(image, ax=mean, label="Vote")
        add_legend(figure, {"estimates": marks[0]})
        save(figure, path)
