"""Arguments that several commands share."""

from pathlib import Path
from typing import Annotated

import typer

Job = Annotated[Path, typer.Argument(metavar="JOB", help="A YAML job file.")]
Set = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Override a key; may be repeated."),
]
PluginFile = Annotated[
    list[Path] | None,
    typer.Option("--plugin", metavar="FILE", help="A .py or .m file of your own; may be repeated."),
]
Workers = Annotated[
    int | None,
    typer.Option(
        metavar="N", help="Cores for a local Ray; 0 computes in this process. Default: all."
    ),
]
JoinAddress = Annotated[
    str | None,
    typer.Option(
        "--address", metavar="HOST:PORT", help="Join a running Ray from one of its nodes."
    ),
]
Figures = Annotated[
    bool, typer.Option("--figures/--no-figures", help="Make the figures, LaTeX tables and page.")
]
Mirror = Annotated[
    str | None,
    typer.Option(
        metavar="URI", help="Keep a copy at s3://, gs:// or a path, and start from what is there."
    ),
]
Json = Annotated[bool, typer.Option("--json", help="Print JSON.")]
Plot = Annotated[
    Path | None, typer.Option(metavar="FILE", help="Write a plot: .png, .pdf, .svg or .eps.")
]
Spacing = Annotated[float, typer.Option(metavar="S", help="The unit of positions, in wavelengths.")]
