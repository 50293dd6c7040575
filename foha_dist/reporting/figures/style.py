"""How every figure looks, and how one is saved."""

import contextlib
import io
import math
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
from foha_dist.files import write_atomically

FORMATS = ("png", "pdf", "svg", "eps")
LOG_MARGIN = 1.3
"""The factor by which a logarithmic axis reaches beyond its data."""

Look = dict[str, Any]
"""Keywords for `Axes.plot`: a colour, a marker, a line style and so on."""
_Symbol = tuple[str, str]
"""A colour and a marker."""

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
    "svg.hashsalt": "foha-dist",  # or the ids in an SVG file would be random
}
# Markers alone tell curves apart, so that figures read in grey. Each can be filled in five ways.
_ARRAY_SYMBOLS = {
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
_SYMBOLS = list(_ARRAY_SYMBOLS.values())
_ENDING_CHARACTERS = 12
"""How much of its end a shortened text keeps, after the ellipsis."""
# Roughly what a legend takes up, at the font size above.
_LEGEND_HANDLE_INCHES = 0.7
_LEGEND_CHARACTER_INCHES = 0.062
_LEGEND_LINE_INCHES = 0.18


def _look(symbol: _Symbol, variant: int) -> Look:
    """Return the look of a symbol, with the dashes and fill that have the index `variant`."""
    colour, marker = symbol
    return {
        "color": colour,
        "marker": marker,
        "linestyle": _DASHES[variant],
        "fillstyle": _FILLS[variant],
        "markersize": 7 if marker == "*" else 4.5,  # a star looks small for its size
    }


def _symbols_by_name(names: list[str]) -> dict[str, _Symbol]:
    """Give each well-known array its usual symbol, and every other name one that is left."""
    symbols = {name: _ARRAY_SYMBOLS[name] for name in names if name in _ARRAY_SYMBOLS}
    spare = [symbol for symbol in _SYMBOLS if symbol not in symbols.values()]
    for name in names:
        if name not in symbols:
            symbols[name] = spare.pop(0)
    return symbols


def distinct_looks(major: Sequence[str], minor: Sequence[str]) -> list[Look]:
    """Return a look for each curve, such that no two are alike in grey.

    Curve n has the names `major[n]` and `minor[n]`, such as its array's and its estimator's. The
    major name picks the colour and marker, and the minor name the dashes and fill. They swap roles
    if only the minor name varies, or if only then there are enough looks. If there are too few
    either way, the curves take the looks in turn.
    """
    major_names = list(dict.fromkeys(major))
    minor_names = list(dict.fromkeys(minor))
    only_minor_varies = len(major_names) == 1 and len(minor_names) > 1
    fits = len(major_names) <= len(_SYMBOLS) and len(minor_names) <= len(_DASHES)
    fits_swapped = len(minor_names) <= len(_SYMBOLS) and len(major_names) <= len(_DASHES)
    if only_minor_varies or (fits_swapped and not fits):
        return distinct_looks(minor, major)

    looks = []
    if fits:
        symbols = _symbols_by_name(major_names)
        for major_name, minor_name in zip(major, minor, strict=True):
            looks.append(_look(symbols[major_name], minor_names.index(minor_name)))
    else:
        for number in range(len(major)):
            variant, symbol_index = divmod(number, len(_SYMBOLS))
            looks.append(_look(_SYMBOLS[symbol_index], variant))
    if len(minor_names) == 1:  # dashes are free, and help where markers overlap
        for number, look in enumerate(looks):
            look["linestyle"] = _DASHES[number % len(_DASHES)]
    return looks


@contextlib.contextmanager
def styled() -> Iterator[None]:
    """Draw and save figures inside this, whatever the user's own Matplotlib settings."""
    with matplotlib.style.context(["default", _SETTINGS]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|.*constrained_layout not applied")
        yield


def shortened(text: str, max_characters: int = 48) -> str:
    """Cut the middle out of a long name, so that it does not crowd out the plot."""
    if len(text) <= max_characters:
        return text
    ending = f"…{text[-_ENDING_CHARACTERS:]}"
    return text[: max_characters - len(ending)] + ending


def add_legend(figure: Figure, entries: dict[str, Artist]) -> None:
    """Put one legend under all panels, growing the figure to hold it."""
    width, height = figure.get_size_inches()
    entry_width = _LEGEND_HANDLE_INCHES + _LEGEND_CHARACTER_INCHES * max(map(len, entries))
    columns = max(1, int(width / entry_width))
    lines = math.ceil(len(entries) / columns)
    figure.set_size_inches(width, height + _LEGEND_LINE_INCHES * lines)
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


def _ticks_in_a_decade(low: float, high: float) -> tuple[int, ...]:
    """Return the multiples of each power of ten to label: fewer, the more an axis spans."""
    if high < 4 * low:
        return tuple(range(1, 10))
    if high < 2000 * low:
        return (1, 2, 5)
    return (1,)


def log_scale(axes: Axes, *, vertical: bool = True, top: float | None = None) -> None:
    """Make an axis logarithmic, labelled with plain numbers. Call it after plotting.

    `top` is where the vertical axis ends, if not just above all that is drawn.
    """
    if vertical:
        axes.set_yscale("log")
    else:
        axes.set_xscale("log")
    axis = axes.yaxis if vertical else axes.xaxis
    if top:
        axes.margins(y=0)
        axes.set_ylim(axes.get_ylim()[0] / LOG_MARGIN, top)
    low, high = axis.get_view_interval()
    axis.set_major_locator(LogLocator(subs=_ticks_in_a_decade(low, high)))
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axis.set_minor_formatter(NullFormatter())


def render(figure: Figure, file_format: str, dpi: int = 200) -> bytes:
    """Return a figure's file content. It holds no date, so equal figures give equal files."""
    buffer = io.BytesIO()
    undated: dict[str, Any] = {"pdf": {"CreationDate": None}, "svg": {"Date": None}}
    figure.savefig(buffer, format=file_format, dpi=dpi, metadata=undated.get(file_format))
    # Laying out takes half the time, so this layout is kept for any other format.
    figure.set_layout_engine("none")
    return buffer.getvalue()


def figure_format(path: Path) -> str:
    """Return the format that a file's name asks for."""
    file_format = path.suffix.lower().lstrip(".")
    if file_format not in FORMATS:
        raise InputError(f"{path}: a plot's name must end in one of .{', .'.join(FORMATS)}")
    return file_format


def save(figure: Figure, path: Path, dpi: int = 200) -> None:
    """Write a figure to a file that the user named."""
    write_atomically(path, render(figure, figure_format(path), dpi))
