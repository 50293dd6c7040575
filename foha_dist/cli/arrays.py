"""Commands about one array: its figures of merit, and the search for a better one."""

import dataclasses
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Annotated

import typer

from foha_dist import api
from foha_dist.cli import display, options
from foha_dist.cli.progress_display import showing_progress
from foha_dist.errors import InputError
from foha_dist.job import values

if TYPE_CHECKING:
    from foha_dist.arrays.merit import ArrayInfo

_SIGNAL_EXIT_BASE = 128  # A shell reports death by a signal as this plus the signal's number.


def _parse_integers(text: str | None, option: str) -> list[int] | None:
    return None if text is None else values.integer_list(text, option)


def _joined(numbers: Iterable[int], separator: str = " ") -> str:
    return separator.join(map(str, numbers))


def _print_array(info: "ArrayInfo") -> None:
    """Print an array's figures of merit, one to a line. docs/arrays.md defines them."""
    redundancy = f"{info.redundancy:.6f}" if info.redundancy else "undefined"
    verdict = "holds" if info.unambiguous else "FAILS, so directions are ambiguous"
    facts = {
        "positions": _joined(info.positions),
        "sensors": str(info.sensors),
        "DOF": f"{info.dof} (at most {info.max_sources} sources)",
        "after a failure": f"{info.dof_after_failure} DOF, if the worst sensor fails",
        "second order": f"{info.dof2} DOF; w(1) to w(5) are {_joined(info.weights)}",
        "aperture": f"{info.aperture} (smallest gap {info.min_spacing})",
        "redundancy": f"{redundancy} (lower bound {info.redundancy_bound:.6f})",
        "leakage": f"{info.leakage:.6f}",
        "reconstruction": f"{verdict}: LCM(wavelength / position) is {info.ambiguity_lcm} "
        f"at spacing {info.spacing:g}, and must be 2 or more",
        "position LCM": str(info.position_lcm),
    }
    # Only a FOHA has subarrays.
    if info.sizes:
        facts["sensors"] += f" = {_joined(info.sizes, ' + ')}"
    if info.subarray_lcms:
        facts["leakage"] += f" (Proposition 1, for a short band: {info.leakage_from_generator:.6f})"
        facts["position LCM"] += f" (by subarray: {_joined(info.subarray_lcms, ', ')})"
    print(f"{info.name} ({info.provenance})")
    for name, fact in facts.items():
        print(f"  {name:16}{fact}")


def _print_catalogue(as_json: bool) -> None:
    """List the arrays that have a name."""
    from foha_dist.arrays.catalogue import CATALOGUE

    if as_json:
        summaries = {
            name: {"provenance": entry.provenance, "summary": entry.summary}
            for name, entry in CATALOGUE.items()
        }
        display.print_json(summaries)
        return
    rows = [
        (name, entry.provenance, f"{entry.fewest} to {entry.most}", entry.summary)
        for name, entry in CATALOGUE.items()
    ]
    headings = ["Array", "Provenance", "Sensors", "What it is"]
    display.print_table(headings, rows, align_left=[True] * len(headings))


def array(
    name: Annotated[str | None, typer.Argument(metavar="[NAME]", help="A catalogue array.")] = None,
    sensors: Annotated[int | None, typer.Option(metavar="N")] = None,
    positions: Annotated[
        str | None, typer.Option(metavar="LIST", help="Your own, as 0,1,4.")
    ] = None,
    split: Annotated[
        str | None, typer.Option(metavar="best", help="FOHA: free the generator's split.")
    ] = None,
    generator: Annotated[
        str | None, typer.Option(metavar="LIST", help="For the array `foha`.")
    ] = None,
    sizes: Annotated[
        str | None, typer.Option(metavar="N1,N2,N3", help="FOHA: subarray sizes.")
    ] = None,
    spacing: options.SpacingOption = 0.5,
    as_json: options.JsonOption = False,
    plot: options.PlotOption = None,
) -> None:
    """Show an array's figures of merit, or list the catalogue."""
    if all(value is None for value in (name, sensors, positions, split, generator, sizes, plot)):
        _print_catalogue(as_json)
        return
    info = api.array(
        name,
        sensors=sensors,
        positions=_parse_integers(positions, "--positions"),
        split=None if split is None else split.lower(),
        generator=_parse_integers(generator, "--generator"),
        sizes=_parse_integers(sizes, "--sizes"),
        spacing=spacing,
        plot=plot,
    )
    if as_json:
        display.print_json(dataclasses.asdict(info))
    else:
        _print_array(info)


def _parse_start(start: str | None, sensors: int) -> Sequence[int] | None:
    """Return the positions that `--start` gives, as a catalogue name or as a list."""
    if start and start[0].isalpha():
        return api.array(start, sensors=sensors).positions
    return _parse_integers(start, "--start")


def search(
    sensors: Annotated[int, typer.Option(metavar="N")],
    seconds: Annotated[
        str, typer.Option(metavar="S", help="Counted once Ray is up; also as 10m or 8h.")
    ] = "30",
    min_spacing: Annotated[
        int, typer.Option(metavar="GAP", help="The least gap between sensors.")
    ] = 1,
    max_aperture: Annotated[int | None, typer.Option(metavar="LENGTH")] = None,
    start: Annotated[
        str | None,
        typer.Option(metavar="ARRAY", help="A catalogue name, or positions, which may be too few."),
    ] = None,
    seed: Annotated[int, typer.Option(metavar="N")] = 0,
    workers: options.WorkersOption = None,
    address: options.JoinAddressOption = None,
    as_json: options.JsonOption = False,
) -> None:
    """Look for the array with most DOF."""
    from foha_dist.arrays.search import SearchLimits, describe_found
    from foha_dist.cluster.search import search_arrays

    limits = SearchLimits.of(sensors, min_spacing, max_aperture)
    start_positions = _parse_start(start, sensors)
    try:
        total_seconds = values.seconds(seconds)
    except InputError as error:
        raise InputError(f"--seconds: {error}") from None
    with showing_progress() as update:

        def show(best_so_far: tuple[int, ...], seconds_left: float) -> None:
            info = describe_found(best_so_far)
            line = (
                f"best so far: DOF {info.dof}, leakage {info.leakage:.3f}; "
                f"{display.duration(round(seconds_left))} left"
            )
            update(line, total_seconds - seconds_left, total_seconds)

        update("starting", 0, total_seconds)
        best, stop_signal = search_arrays(
            limits,
            seconds=total_seconds,
            start=start_positions,
            seed=seed,
            workers=workers,
            address=address,
            on_progress=show,
        )
    info = describe_found(best)
    if as_json:
        display.print_json(dataclasses.asdict(info))
    else:
        _print_array(info)
        print(f"Best found. For a job:\narrays: [{{name: {info.name}, positions: {list(best)}}}]")
    raise typer.Exit(_SIGNAL_EXIT_BASE + stop_signal if stop_signal else 0)


COMMANDS = array, search
