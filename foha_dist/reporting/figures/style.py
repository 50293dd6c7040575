"""How every figure looks, and how one is saved."""

import contextlib
import io
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import matplotlib.style
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from foha_dist.errors import InputError
from foha_dist.results.files import write_atomically

FORMATS = ("png", "pdf", "svg", "eps")

_SETTINGS = {
    "font.size": 8.5,
    "axes.titlesize": 8.5,
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.color": "0.88",
    "grid.linewidth": 0.5,
    "lines.linewidth": 1.1,
    "lines.markersize": 4.5,
    "legend.frameon": False,
    "figure.constrained_layout.use": True,
    "text.parse_math": False,  # a name such as a_b$ stays text
    "pdf.fonttype": 42,  # journals refuse Type 3 fonts
    "ps.fonttype": 42,
    "svg.hashsalt": "foha-dist",
}
# Markers alone tell curves apart, so that figures read in grey. Each can be filled in five ways.
_ARRAY_STYLES = {
    "foha-cna": ("#000000", "o"),
    "foha-na": ("#0060b0", "s"),
    "searched": ("#c81e1e", "*"),
    "fl-na": ("#e69f00", "v"),
    "se-fl-na": ("#009e73", "^"),
    "fo-fractal-na": ("#cc79a7", "D"),
    "sd-fosa-na": ("#56b4e9", "<"),
    "sd-fosa-cna-na": ("#d55e00", ">"),
    "fo-sde-na": ("#6a3d9a", "P"),
    "two-generator": ("#8c564b", "X"),
    "mra": ("#8a8a00", "p"),
    "nested": ("#00808a", "d"),
}
_DASHES = ["-", (0, (4, 1.5)), (0, (5, 1.5, 1, 1.5)), (0, (2, 1)), (0, (7, 1.5, 1, 1.5, 1, 1.5))]
_FILLS = ["full", "none", "left", "bottom", "right"]


def _look(colour: str, marker: str, dash: Any, fill: str) -> dict[str, Any]:
    look = {"color": colour, "marker": marker, "linestyle": dash, "fillstyle": fill}
    return look | {"markersize": 7 if marker == "*" else 4.5}


def distinct_looks(first: Sequence[str], rest: Sequence[str]) -> list[dict[str, Any]]:
    """Return keywords for curves named in two parts, no two of which look alike in grey.

    The first part picks the colour and marker, and the second the dash and fill, while they last.
    """
    shapes = list(_ARRAY_STYLES.values())
    heads, tails = list(dict.fromkeys(first)), list(dict.fromkeys(rest))
    if len(heads) == 1 and len(tails) > 1:
        return distinct_looks(rest, first)
    if len(heads) > len(shapes) or len(tails) > len(_DASHES):
        if len(tails) <= len(shapes) and len(heads) <= len(_DASHES):
            return distinct_looks(rest, first)
        picks = [(shapes[n % len(shapes)], n // len(shapes)) for n in range(len(first))]
    else:
        usual = {name: _ARRAY_STYLES[name] for name in heads if name in _ARRAY_STYLES}
        spare = (look for look in shapes if look not in usual.values())
        own = {name: usual.get(name) or next(spare) for name in heads}
        picks = [(own[head], tails.index(tail)) for head, tail in zip(first, rest, strict=True)]
    looks = [_look(*shape, _DASHES[n], _FILLS[n]) for shape, n in picks]
    if len(tails) == 1:  # dashes are free, and help where markers overlap
        looks = [look | {"linestyle": _DASHES[n % len(_DASHES)]} for n, look in enumerate(looks)]
    return looks


@contextlib.contextmanager
def styled() -> Iterator[None]:
    """Draw and save figures inside this, whatever the user's own Matplotlib settings."""
    with matplotlib.style.context(["default", _SETTINGS]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|.*constrained_layout not applied")
        yield


def shortened(text: str, most: int = 48) -> str:
    """Keep a long name from crowding out the plot."""
    return text if len(text) <= most else f"{text[: most - 13]}…{text[-12:]}"


def add_legend(figure: Figure, entries: dict[str, Artist]) -> None:
    """Put one legend under all panels, growing the figure to hold it."""
    width, height = figure.get_size_inches()
    columns = max(1, int(width / (0.7 + 0.062 * max(map(len, entries)))))
    figure.set_size_inches(width, height + 0.18 * -(-len(entries) // columns))
    legend = figure.legend(
        list(entries.values()),
        ["-"] * len(entries),
        loc="outside lower center",
        ncols=columns,
        handlelength=3,
    )
    # Set afterwards, since Matplotlib drops a label that starts with an underscore.
    for text, label in zip(legend.get_texts(), entries, strict=True):
        text.set_text(label)


def log_scale(axes: Axes, *, vertical: bool = True, top: float | None = None) -> None:
    """Make an axis logarithmic, labelled with plain numbers. Call it after plotting."""
    (axes.set_yscale if vertical else axes.set_xscale)("log")
    axis = axes.yaxis if vertical else axes.xaxis
    if top:
        axes.margins(y=0)
        axes.set_ylim(axes.get_ylim()[0] / 1.3, top)
    low, high = axis.get_view_interval()
    steps = range(1, 10) if high < 4 * low else (1, 2, 5) if high < 2000 * low else (1,)
    axis.set_major_locator(LogLocator(subs=tuple(steps)))
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axis.set_minor_formatter(NullFormatter())


def render(figure: Figure, kind: str, dpi: int = 200) -> bytes:
    """Return a figure's file content. It holds no date, so equal figures give equal files."""
    buffer = io.BytesIO()
    undated: dict[str, Any] = {"pdf": {"CreationDate": None}, "svg": {"Date": None}}
    figure.savefig(buffer, format=kind, dpi=dpi, metadata=undated.get(kind))
    figure.set_layout_engine("none")  # the layout is half the time, and stands for other formats
    return buffer.getvalue()


def figure_format(path: Path) -> str:
    """Return the format that a file's name asks for."""
    if (kind := path.suffix.lower().lstrip(".")) not in FORMATS:
        raise InputError(f"{path}: a plot's name must end in one of .{', .'.join(FORMATS)}")
    return kind


def save(figure: Figure, path: Path, dpi: int = 200) -> None:
    """Write a figure to a file that the user named."""
    write_atomically(path, render(figure, figure_format(path), dpi))
