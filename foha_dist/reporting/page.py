"""report.html: what the template page.html is given, and filling it in."""

import base64
from dataclasses import dataclass
from importlib import resources

import jinja2
import pandas as pd

from foha_dist.job.options import OPTION_PREFIX
from foha_dist.plan.point import Point
from foha_dist.reporting.comparisons import Baseline, summarise_comparisons
from foha_dist.reporting.findings import findings
from foha_dist.reporting.formatting import format_cell
from foha_dist.reporting.results import Results
from foha_dist.reporting.sections import TEXT_COLUMNS, Section, title
from foha_dist.reporting.study import MeasuredPoint, Study
from foha_dist.results.folder import Run, job_text

_MAX_ROWS = 500
"""The most rows of any one of an experiment's tables that the page shows."""
_PIXELS_PER_INCH = 120
# The page has room for these, which the printed and the LaTeX tables leave out.
_EXTRA_COLUMNS = [
    "rmse_resolved_deg",
    "crb_deg",
    "seconds",
    "point",
    "worst_trial",
    "reason",
    "caveat",
]


@dataclass(frozen=True, kw_only=True)
class Picture:
    """A figure that is embedded in the page."""

    caption: str
    png: bytes
    width_inches: float

    @property
    def png_base64(self) -> str:
        return base64.b64encode(self.png).decode()

    @property
    def width_pixels(self) -> int:
        return round(self.width_inches * _PIXELS_PER_INCH)


@dataclass(frozen=True, kw_only=True, eq=False)
class ExperimentView:
    """What the page shows of one experiment. Its tables hold text."""

    name: str
    fixed_settings: str
    pictures: list[Picture]
    findings: list[str]
    caveats: list[str]
    table: pd.DataFrame
    hidden_rows: int
    """How many of the experiment's rows `table` has no room for."""
    leads: pd.DataFrame
    comparisons: pd.DataFrame
    thresholds: pd.DataFrame


def _fixed_settings(section: Section, point: Point) -> str:
    """List the scenario keys that an experiment does not sweep, from any one of its points."""
    return "; ".join(
        f"{key}: {format_cell(value)}"
        for key, value in point.settings.items()
        if key not in section.swept and not key.startswith(OPTION_PREFIX)
    )


def experiment_view(
    section: Section,
    any_point: Point,
    measured: list[MeasuredPoint],
    results: Results,
    pictures: list[Picture],
) -> ExperimentView:
    """Make an experiment's part of the page. `any_point` and `measured` are the experiment's."""
    found = findings(section, measured)
    extra_columns = [*section.extras, *_EXTRA_COLUMNS] if section.has_trials else ["reason"]
    return ExperimentView(
        name=section.name,
        fixed_settings=_fixed_settings(section, any_point),
        pictures=pictures,
        findings=found.sentences,
        caveats=section.caveats(),
        table=section.readable(*extra_columns, most=_MAX_ROWS),
        hidden_rows=max(len(section.rows) - _MAX_ROWS, 0),
        leads=found.leads.head(_MAX_ROWS),
        comparisons=section.comparisons(results.comparisons, _MAX_ROWS),
        thresholds=section.thresholds(results.thresholds, _MAX_ROWS),
    )


def render_page(
    study: Study,
    run: Run,
    results: Results,
    baseline: Baseline | None,
    *,
    experiments: list[ExperimentView],
    arrays: pd.DataFrame,
    warnings: list[str],
    live: bool,
) -> str:
    """Return the page's HTML. `arrays` is a table of text, and a `live` page reloads itself."""
    comparison_summary = ""
    if baseline and len(results.comparisons):
        comparison_summary = summarise_comparisons(results.comparisons, baseline)
    source = resources.files(__package__).joinpath("page.html").read_text(encoding="utf-8")
    template = jinja2.Template(
        source, autoescape=True, trim_blocks=True, undefined=jinja2.StrictUndefined
    )
    return template.render(
        name=study.plan.name,
        live=live,
        statuses=study.table["status"].value_counts().to_dict(),
        trials=int(study.table["trials"].sum()),
        warnings=warnings,
        experiments=experiments,
        baseline=baseline,
        comparison_summary=comparison_summary,
        arrays=arrays,
        job=job_text(study.plan),
        run=run,
        title=title,
        text_columns=TEXT_COLUMNS,
    )
