"""Tables for LaTeX, with the booktabs package."""

from collections.abc import Iterable

import pandas as pd

from foha_dist.reporting.sections import TEXT_COLUMNS, title

_ESCAPES = str.maketrans(
    {character: f"\\{character}" for character in "&%$#_{}"}
    # After a row's \\, a bracket or a star would be read as its argument.
    | {character: f"{{{character}}}" for character in "[]*"}
    | {
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
        "°": r"$^\circ$",
    }
)


def _escape(text: str) -> str:
    """Return LaTeX that prints this text, with a true minus sign if it is a negative number."""
    magnitude = text[1:]
    if text.startswith("-") and magnitude.replace(".", "", 1).isdigit():
        return f"$-${magnitude}"
    return text.translate(_ESCAPES)


def _row(cells: Iterable[str]) -> str:
    return " & ".join(map(_escape, cells)) + r" \\"


def tabular(table: pd.DataFrame) -> str:
    """Return a `tabular` environment for a table of text."""
    alignment = "".join("l" if column in TEXT_COLUMNS else "r" for column in table)
    lines = [
        r"% Needs \usepackage{booktabs}.",
        rf"\begin{{tabular}}{{{alignment}}}",
        r"\toprule",
        _row(title(column) for column in table),
        r"\midrule",
        *(_row(cells) for cells in table.itertuples(index=False)),
        r"\bottomrule",
        r"\end{tabular}",
    ]
    return "\n".join(lines) + "\n"
