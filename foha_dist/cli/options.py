"""The arguments and options that several commands share, as annotations for Typer.

Where an annotation names no flag, Typer makes one from the name of the parameter that has it.
"""

from pathlib import Path
from typing import Annotated

import typer

JobArgument = Annotated[Path, typer.Argument(metavar="JOB", help="A YAML job file.")]
SetOption = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Override a key; may be repeated."),
]
PluginOption = Annotated[
    list[Path] | None,
    typer.Option("--plugin", metavar="FILE", help="A .py or .m file of your own; may be repeated."),
]
WorkersOption = Annotated[
    int | None,
    typer.Option(
        metavar="N", help="Cores for a local Ray; 0 computes in this process. Default: all."
    ),
]
JoinAddressOption = Annotated[
    str | None,
    typer.Option(
        "--address", metavar="HOST:PORT", help="Join a running Ray from one of its nodes."
    ),
]
FiguresOption = Annotated[
    bool, typer.Option("--figures/--no-figures", help="Make the figures, LaTeX tables and page.")
]
MirrorOption = Annotated[
    str | None,
    typer.Option(
        metavar="URI", help="Keep a copy at s3://, gs:// or a path, and start from what is there."
    ),
]
JsonOption = Annotated[bool, typer.Option("--json", help="Print JSON.")]
PlotOption = Annotated[
    Path | None, typer.Option(metavar="FILE", help="Write a plot: .png, .pdf, .svg or .eps.")
]
SpacingOption = Annotated[
    float, typer.Option(metavar="S", help="The unit of positions, in wavelengths.")
]
IncludeOption = Annotated[
    list[Path] | None,
    typer.Option(
        "--include",
        metavar="PATH",
        help="A further file or folder that belongs to the plugin; may be repeated.",
    ),
]
