"""The files that present the results: the LaTeX tables, the figures and report.html.

Importing this imports Matplotlib, which is slow, so a report without figures does not.
"""

import itertools
import logging
from collections import defaultdict
from collections.abc import Generator, Iterable, Iterator

from foha_dist.errors import one_line
from foha_dist.files import safe_name, short_hash
from foha_dist.reporting.comparisons import Baseline
from foha_dist.reporting.figures.charts import Chart, charts, ratio_charts
from foha_dist.reporting.figures.style import render, styled
from foha_dist.reporting.formatting import format_columns
from foha_dist.reporting.latex import tabular
from foha_dist.reporting.page import Picture, experiment_view, render_page
from foha_dist.reporting.results import Results
from foha_dist.reporting.sections import sections
from foha_dist.reporting.study import Study
from foha_dist.results.folder import Run

ReportFile = tuple[str, bytes | str]
"""A path within the results folder, and the content to write there."""

_MAX_FIGURES = 150
_ARRAY_COLUMNS_NOT_IN_LATEX = ["positions", "max_sources", "min_spacing"]

log = logging.getLogger(__name__)


class _FigureFiles:
    """Draws a report's figures until there are too many, and notes those that it cannot draw."""

    def __init__(self) -> None:
        self.failures: list[str] = []
        self.left_some_out = False
        self._attempts = 0

    def draw(
        self, listed: Iterable[Chart], file_stem: str
    ) -> Generator[ReportFile, None, list[Picture]]:
        """Yield a PNG and a PDF file of each chart, and then return the pictures for the page."""
        pictures = []
        for chart in listed:
            if self._attempts == _MAX_FIGURES:
                self.left_some_out = True
                break
            self._attempts += 1
            name = f"{file_stem}-{chart.name}"
            try:
                with styled():
                    figure = chart.draw()
                    png = render(figure, "png")
                    pdf = render(figure, "pdf")
            except Exception as error:  # a night's run must not fail for want of one figure
                message = f"The figure {name} was not drawn: {one_line(error)}"
                log.warning("%s", message)
                self.failures.append(message)
                continue
            yield f"figures/{name}.png", png
            yield f"figures/{name}.pdf", pdf
            pictures.append(
                Picture(caption=chart.caption, png=png, width_inches=figure.get_figwidth())
            )
        return pictures


def _file_stems(experiments: Iterable[str]) -> dict[str, str]:
    """Return what the names of each experiment's files begin with."""
    stems = {}
    taken = {"arrays"}  # by tables/arrays.tex
    for experiment in experiments:
        stem = safe_name(experiment)
        if stem.lower() in taken:  # many disks ignore case
            stem += f"-{short_hash(experiment)}"
        taken.add(stem.lower())
        stems[experiment] = stem
    return stems


def _page_warnings(study: Study, figures: _FigureFiles, *, live: bool) -> list[str]:
    """Return the warnings at the top of the page."""
    warnings = [*study.plan.warnings, *figures.failures]
    if live:
        warnings.append("The job is still running. This page reloads itself.")
    elif (study.table["status"] == "partial").any():
        warnings.append("Some points lack trials. Run the job again to finish them.")
    if figures.left_some_out:
        warnings.append(f"Only the first {_MAX_FIGURES} figures were drawn.")
    return warnings


def presentation_files(
    study: Study, run: Run, results: Results, baseline: Baseline | None, *, live: bool = False
) -> Iterator[ReportFile]:
    """Yield each experiment's LaTeX tables and figures, then the table of arrays and the page."""
    any_point = {point.experiment: point for point in study.plan.points}
    measured = defaultdict(list)
    for each in study.measured:
        if each.point.id not in study.unranked:
            measured[each.point.experiment].append(each)
    stems = _file_stems(any_point)
    seconds = results.timings.drop_duplicates("point").set_index("point")["seconds"]

    figures = _FigureFiles()
    views = []
    for section in sections(study.plan, study.table.join(seconds, on="point")):
        name = section.name
        yield f"tables/{stems[name]}.tex", tabular(section.readable())
        listed: Iterable[Chart] = charts(section)
        if baseline:
            ratios = ratio_charts(section, results.comparisons, baseline.name)
            listed = itertools.chain(listed, ratios)
        pictures = yield from figures.draw(listed, stems[name])
        view = experiment_view(section, any_point[name], measured[name], results, pictures)
        views.append(view)
        # No stem has an @ in it, so these cannot be the name of another experiment's table.
        if len(view.comparisons):
            yield f"tables/{stems[name]}@comparisons.tex", tabular(view.comparisons)
        if len(view.thresholds):
            yield f"tables/{stems[name]}@thresholds.tex", tabular(view.thresholds)

    arrays = format_columns(results.arrays, list(results.arrays))
    yield "tables/arrays.tex", tabular(arrays.drop(columns=_ARRAY_COLUMNS_NOT_IN_LATEX))
    warnings = _page_warnings(study, figures, live=live)
    html = render_page(
        study,
        run,
        results,
        baseline,
        experiments=views,
        arrays=arrays,
        warnings=warnings,
        live=live,
    )
    yield "report.html", html
