"""The figures, the LaTeX tables and report.html, as the files that hold them."""

import base64
import itertools
import logging
from collections import defaultdict
from collections.abc import Iterator
from importlib import resources
from typing import Any

import jinja2

from foha_dist.errors import one_line
from foha_dist.job.options import PREFIX
from foha_dist.reporting import sections
from foha_dist.reporting.comparisons import Baseline, account
from foha_dist.reporting.figures.curves import charts, ratio_charts
from foha_dist.reporting.figures.style import render, styled
from foha_dist.reporting.findings import findings
from foha_dist.reporting.latex import tabular
from foha_dist.reporting.results import Results
from foha_dist.reporting.study import Study
from foha_dist.results.files import content_name, safe_name
from foha_dist.results.folder import Run, job_text

_MOST_FIGURES = 150
_MOST_ROWS = 500
_PIXELS_PER_INCH = 120
_MORE_COLUMNS = [
    "rmse_resolved_deg",
    "crb_deg",
    "seconds",
    "point",
    "worst_trial",
    "reason",
    "caveat",
]

log = logging.getLogger(__name__)


def _template() -> jinja2.Template:
    text = resources.files(__package__).joinpath("page.html").read_text(encoding="utf-8")
    return jinja2.Template(
        text, autoescape=True, trim_blocks=True, undefined=jinja2.StrictUndefined
    )


def report_files(
    study: Study, run: Run, results: Results, baseline: Baseline | None, *, live: bool = False
) -> Iterator[tuple[str, bytes | str]]:
    """Yield each file's path within the folder, and its content."""
    plan, table, arrays = study.plan, study.table, results.arrays
    seconds = results.timings.drop_duplicates("point").set_index("point")["seconds"]
    measured = defaultdict(list)
    for each in study.measured:
        measured[each[0].experiment].append(each)
    examples = {point.experiment: point for point in plan.points}
    parts: list[dict[str, Any]] = []
    stems, count, warnings = {"arrays"}, itertools.count(), list(plan.warnings)
    for section in sections.sections(plan, table.join(seconds, on="point")):
        stem = safe_name(section.name)
        if stem.lower() in stems:  # many disks ignore case
            stem += "-" + content_name(section.name.encode())[:6]
        stems.add(stem.lower())
        yield f"tables/{stem}.tex", tabular(section.readable())
        pictures = []
        ratios = ratio_charts(section, results.comparisons, baseline.name if baseline else "")
        for chart in itertools.chain(charts(section), ratios):
            if next(count) >= _MOST_FIGURES:
                break
            try:
                with styled():
                    figure = chart.draw()
                    png, pdf = render(figure, "png"), render(figure, "pdf")
            except Exception as error:  # a night's run must not fail for want of one figure
                warnings.append(f"The figure {stem}-{chart.name} was not drawn: {one_line(error)}")
                log.warning("%s", warnings[-1])
                continue
            yield f"figures/{stem}-{chart.name}.png", png
            yield f"figures/{stem}-{chart.name}.pdf", pdf
            width = round(figure.get_figwidth() * _PIXELS_PER_INCH)
            pictures.append(
                {"caption": chart.caption, "png": base64.b64encode(png).decode(), "width": width}
            )
        fixed = {
            k: v
            for k, v in examples[section.name].settings.items()
            if k not in section.swept and not k.startswith(PREFIX)
        }
        extra = _MORE_COLUMNS if section.has_trials else ["reason"]
        sentences, leads = findings(section, measured[section.name])
        compared = section.comparisons(results.comparisons, _MOST_ROWS)
        thresholds = section.thresholds(results.thresholds, _MOST_ROWS)
        for name, text in {"comparisons": compared, "thresholds": thresholds}.items():
            if len(text):  # no experiment's name gives an @
                yield f"tables/{stem}@{name}.tex", tabular(text)
        parts.append(
            {
                "name": section.name,
                "settings": "; ".join(
                    f"{key}: {sections.cell(value)}" for key, value in fixed.items()
                ),
                "pictures": pictures,
                "findings": sentences,
                "caveats": section.caveats(),
                "leads": leads.head(_MOST_ROWS),
                "comparisons": compared,
                "thresholds": thresholds,
                "table": section.readable(*extra, most=_MOST_ROWS),
                "hidden": max(len(section.rows) - _MOST_ROWS, 0),
            }
        )
    geometry = sections.as_text(arrays, list(arrays))
    yield (
        "tables/arrays.tex",
        tabular(geometry.drop(columns=["positions", "max_sources", "min_spacing"])),
    )
    if live:
        warnings.append("The job is still running. This page reloads itself.")
    elif (table["status"] == "partial").any():
        warnings.append("Some points lack trials. Run the job again to finish them.")
    if next(count) > _MOST_FIGURES:
        warnings.append(f"Only the first {_MOST_FIGURES} figures were drawn.")
    yield (
        "report.html",
        _template().render(
            name=plan.name,
            live=live,
            statuses=table["status"].value_counts().to_dict(),
            trials=int(table["trials"].sum()),
            warnings=warnings,
            parts=parts,
            baseline=baseline,
            account=baseline
            and len(results.comparisons)
            and account(results.comparisons, baseline),
            arrays=geometry,
            job=job_text(plan),
            run=run,
            title=sections.title,
            text_columns=sections.TEXT_COLUMNS,
        ),
    )
