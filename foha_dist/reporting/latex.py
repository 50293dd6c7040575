"""Tables for LaTeX, with the booktabs package."""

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
    if text[:1] == "-" and text[1:].replace(".", "", 1).isdigit():
        return f"$-${text[1:]}"
    return text.translate(_ESCAPES)


def tabular(table: pd.DataFrame) -> str:
    """Return a `tabular` environment for a table of text."""

    def line(cells: list[str]) -> str:
        return " & ".join(map(_escape, cells)) + r" \\"

    alignment = "".join("l" if key in TEXT_COLUMNS else "r" for key in table)
    head = [r"% Needs \usepackage{booktabs}.", rf"\begin{{tabular}}{{{alignment}}}", r"\toprule"]
    head += [line([title(key) for key in table]), r"\midrule"]
    body = [line(list(row)) for row in table.itertuples(index=False)]
    return "\n".join([*head, *body, r"\bottomrule", r"\end{tabular}", ""])
