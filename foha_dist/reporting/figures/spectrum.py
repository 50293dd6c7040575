"""One estimate's spectrum, with the truth where it is known, or against frequency."""

from collections.abc import Callable
from pathlib import Path

import numpy as np
from matplotlib.artist import Artist
from matplotlib.figure import Figure

from foha_dist.estimation.estimate import Estimate
from foha_dist.reporting.figures.style import add_legend, save, styled

_FIELD_OF_VIEW_DEG = (-90, 90)
_ZOOM_BELOW_DEG = 40
"""The view closes in on the directions if they span less than this."""
_SPECTRUM_ANGLES = 9001
_VOTE_ANGLES = 721  # a step of a quarter of a degree
_POWER_FLOOR = 1e-30  # keeps the logarithm finite
_TRUTH_COLOUR = "#d55e00"
_ESTIMATE_COLOUR = "#0060b0"


def _view_deg(angles_deg: np.ndarray) -> tuple[float, float]:
    """Return the whole field of view, or a part if every direction lies in a small one."""
    if len(angles_deg) < 2 or not 0 < np.ptp(angles_deg) < _ZOOM_BELOW_DEG:
        return _FIELD_OF_VIEW_DEG
    margin = np.ptp(angles_deg) / 4
    return max(angles_deg.min() - margin, -90), min(angles_deg.max() + margin, 90)


def plot_spectrum(
    estimate: Estimate, truth_deg: np.ndarray | None, heading: str, path: Path
) -> None:
    """Mark the directions, and draw any spectrum that the estimator gave, with its peak at 0 dB."""
    found_deg = estimate.angles_deg
    view_deg: tuple[float, float] = _FIELD_OF_VIEW_DEG
    if truth_deg is not None:
        view_deg = _view_deg(np.concatenate([truth_deg, found_deg]))
    with styled():
        figure = Figure(figsize=(7, 3))
        axes = figure.subplots()
        entries: dict[str, Artist] = {}
        y_from_0_to_1 = axes.get_xaxis_transform()
        if truth_deg is not None:
            entries["truth"] = axes.vlines(
                truth_deg, 0, 1, _TRUTH_COLOUR, "dashed", linewidth=0.7, transform=y_from_0_to_1
            )
            axes.grid(False, axis="x")
        if estimate.spectrum:
            # The estimates join the grid, since a peak can be narrower than any step.
            grid_deg = np.union1d(np.linspace(*view_deg, _SPECTRUM_ANGLES), found_deg)
            level_db = 10 * np.log10(np.maximum(estimate.spectrum(grid_deg), _POWER_FLOOR))
            relative_db = level_db - level_db.max()
            (entries["spectrum"],) = axes.plot(grid_deg, relative_db, "k", linewidth=0.7)
            axes.set_ylabel("Spectrum (dB)")
            axes.margins(y=0.1)
        else:
            axes.set_yticks([])
        near_top = np.full(len(found_deg), 0.97)
        (entries["estimates"],) = axes.plot(
            found_deg, near_top, "v", color=_ESTIMATE_COLOUR, transform=y_from_0_to_1
        )
        axes.set(title=heading, xlabel="Angle from broadside (°)", xlim=view_deg)
        add_legend(figure, entries)
        save(figure, path)


def plot_votes(
    estimate: Estimate,
    frequencies_hz: np.ndarray,
    votes: Callable[[np.ndarray], np.ndarray],
    heading: str,
    path: Path,
) -> None:
    """Draw how strongly each frequency of a wideband estimate votes for each direction.

    `votes` maps angles in degrees to frequencies x angles, from 0 to 1. The mean over frequencies
    is drawn alongside, with the estimates.
    """
    angles_deg = np.linspace(*_FIELD_OF_VIEW_DEG, _VOTE_ANGLES)
    levels = votes(angles_deg)
    mean_levels = levels.mean(axis=0)
    half_width_hz = np.diff(frequencies_hz).min() / 2 if len(frequencies_hz) > 1 else 1
    with styled():
        figure = Figure(figsize=(7, 3.6))
        vote_axes, mean_axes = figure.subplots(1, 2, sharey=True, width_ratios=[4, 1])
        # Each frequency is a strip of its own, since they need not be evenly spaced.
        for frequency_hz, row in zip(frequencies_hz, levels, strict=True):
            strip = (
                frequency_hz - half_width_hz,
                frequency_hz + half_width_hz,
                *_FIELD_OF_VIEW_DEG,
            )
            image = vote_axes.imshow(
                row[:, None], "Greys", vmin=0, vmax=1, origin="lower", extent=strip, aspect="auto"
            )
        vote_axes.set(title=heading, xlabel="Frequency (Hz)", ylabel="Angle from broadside (°)")
        band_hz = (frequencies_hz.min() - half_width_hz, frequencies_hz.max() + half_width_hz)
        vote_axes.set(xlim=band_hz, ylim=_FIELD_OF_VIEW_DEG)
        vote_axes.grid(False)

        mean_axes.plot(mean_levels, angles_deg, "k", linewidth=0.7)
        mean_axes.set(xlabel="Mean vote", xlim=(0, 1.2 * mean_levels.max()))
        x_from_0_to_1 = mean_axes.get_yaxis_transform()
        near_right = np.full(len(estimate.angles_deg), 0.93)
        (marks,) = mean_axes.plot(
            near_right, estimate.angles_deg, "<", color=_ESTIMATE_COLOUR, transform=x_from_0_to_1
        )
        figure.colorbar(image, ax=mean_axes, label="Vote")
        add_legend(figure, {"estimates": marks})
        save(figure, path)
