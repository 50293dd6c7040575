"""Commands about one array: its figures, and the search for a better one."""

import dataclasses
from typing import TYPE_CHECKING, Annotated

import typer

from foha_dist import api
from foha_dist.cli import display, options
from foha_dist.errors import InputError
from foha_dist.job import values

if TYPE_CHECKING:
    from foha_dist.arrays.merit import ArrayInfo


def _integers(text: str | None, option: str) -> list[int] | None:
    return None if text is None else values.integer_list(text, option)


def _print_array(info: "ArrayInfo") -> None:
    redundancy = f"{info.redundancy:.6f}" if info.redundancy else "undefined"
    verdict = "holds" if info.unambiguous else "FAILS, so directions are ambiguous"
    facts = {
        "positions": " ".join(map(str, info.positions)),
        "sensors": f"{info.sensors}"
        + (f" = {' + '.join(map(str, info.sizes))}" if info.sizes else ""),
        "DOF": f"{info.dof} (at most {info.max_sources} sources)",
        "after a failure": f"{info.dof_after_failure} DOF, if the worst sensor fails",
        "second order": f"{info.dof2} DOF; w(1) to w(5) are {' '.join(map(str, info.weights))}",
        "aperture": f"{info.aperture} (smallest gap {info.min_spacing})",
        "redundancy": f"{redundancy} (lower bound {info.redundancy_bound:.6f})",
        "leakage": f"{info.leakage:.6f}",
        "reconstruction": f"{verdict}: LCM(wavelength / position) is {info.ambiguity_lcm} "
        f"at spacing {info.spacing:g}, and must be 2 or more",
        "position LCM": str(info.position_lcm),
    }
    if info.subarray_lcms:
        facts["leakage"] += f" (Proposition 1, for a short band: {info.leakage_from_generator:.6f})"
        facts["position LCM"] += f" (by subarray: {', '.join(map(str, info.subarray_lcms))})"
    print(f"{info.name} ({info.provenance})")
    for name, fact in facts.items():
        print(f"  {name:16}{fact}")


def _print_catalogue(as_json: bool) -> None:
    from foha_dist.arrays.catalogue import CATALOGUE

    rows = [
        (name, each.provenance, f"{each.fewest} to {each.most}", each.summary)
        for name, each in CATALOGUE.items()
    ]
    if as_json:
        display.print_json({row[0]: {"provenance": row[1], "summary": row[3]} for row in rows})
    else:
        display.print_table(["Array", "Provenance", "Sensors", "What it is"], rows, [True] * 4)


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
    spacing: options.Spacing = 0.5,
    as_json: options.Json = False,
    plot: options.Plot = None,
) -> None:
    """Show an array's figures of merit, or list the catalogue."""
    if all(each is None for each in (name, sensors, positions, split, generator, sizes, plot)):
        return _print_catalogue(as_json)
    info = api.array(
        name,
        sensors=sensors,
        positions=_integers(positions, "--positions"),
        split=split and split.lower(),
        generator=_integers(generator, "--generator"),
        sizes=_integers(sizes, "--sizes"),
        spacing=spacing,
        plot=plot,
    )
    return display.print_json(dataclasses.asdict(info)) if as_json else _print_array(info)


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
    workers: options.Workers = None,
    address: options.JoinAddress = None,
    as_json: options.Json = False,
) -> None:
    """Look for the array with most DOF."""
    from foha_dist.arrays.search import Limits, described
    from foha_dist.cluster.search import search_arrays

    allowed, named = Limits.of(sensors, min_spacing, max_aperture), start and start[:1].isalpha()
    first = api.array(start, sensors=sensors).positions if named else _integers(start, "--start")
    try:
        budget = values.seconds(seconds)
    except InputError as error:
        raise InputError(f"--seconds: {error}") from None
    with display.live() as update:

        def show(best: tuple[int, ...], left: float) -> None:
            info = described(best)
            line = f"best so far: DOF {info.dof}, leakage {info.leakage:.3f}"
            update(f"{line}; {display.duration(round(left))} left", budget - left, budget)

        update("starting", 0, budget)
        best, signal = search_arrays(
            allowed,
            seconds=budget,
            start=first,
            seed=seed,
            workers=workers,
            address=address,
            on_progress=show,
        )
    info = described(best)
    if as_json:
        display.print_json(dataclasses.asdict(info))
    else:
        _print_array(info)
        print(f"Best found. For a job:\narrays: [{{name: {info.name}, positions: {list(best)}}}]")
    raise typer.Exit(128 + signal if signal else 0)


COMMANDS = array, search
