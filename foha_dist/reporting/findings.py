"""What an experiment found, in sentences: who led, where, and how surely."""

import itertools
import math
from collections import defaultdict
from dataclasses import dataclass

import pandas as pd

from foha_dist.reporting.sections import Section, between, cell
from foha_dist.reporting.study import Measured
from foha_dist.statistics.comparisons import Ratio, stand_out
from foha_dist.statistics.metric import Metric
from foha_dist.statistics.metrics import HEADLINE
from foha_dist.wording import in_words

_MOST_LEADERS, _MOST_PLACES = 4, 4

Place = tuple[object, ...]
"""The values of an experiment's swept keys."""


@dataclass
class _Lead:
    metric: Metric
    place: Place
    leader: str
    runner_up: str
    ratios: list[Ratio]
    """The leader's figure over each other's, the runner-up's first."""
    failed: bool
    clear: bool = False


def _contests(section: Section, measured: list[Measured]) -> dict[Place, dict[str, Measured]]:
    """Group the points by scenario, and name each by what tells it from the others."""
    rows = section.rows
    several = {key: rows[key].nunique() > 1 for key in ("array", "estimator")}
    sized = "sensors" not in section.swept and rows.groupby("array")["sensors"].nunique().max() > 1
    contests: dict[Place, dict[str, Measured]] = defaultdict(dict)
    values = {key: rows[key].dropna().unique().tolist() for key in section.swept}
    for point, sample in measured:
        array = point.array.name + f" (N = {len(point.array.positions)})" * int(sized)
        array += " (a stand-in)" * (point.array.provenance == "stand-in")
        names = [array] * int(several["array"] or sized or not several["estimator"])
        names += [point.estimator] * several["estimator"]
        # A point that a swept option does not reach meets the others at each of its values.
        own = ([point.settings[k]] if k in point.settings else values[k] for k in section.swept)
        for place in itertools.product(*own):
            contests[place][" with ".join(names)] = point, sample
    return contests


def _leads(contests: dict[Place, dict[str, Measured]]) -> list[_Lead]:
    leads, possible = [], 0
    for metric, (place, field) in itertools.product(HEADLINE, contests.items()):
        values = {name: metric.values(sample)[1] for name, (_, sample) in field.items()}
        means = {name: each.mean() for name, each in values.items() if len(each)}
        if len(means) > 1:
            first, *rest = sorted(means, key=means.__getitem__)
            best = field[first][1]
            ratios = [metric.ratio(best, field[name][1], paired=True) for name in rest]
            failed = len(values[first]) < len(best.trials)
            leads.append(_Lead(metric, place, first, rest[0], ratios, failed))
            # The data chose the leader, so every pair was in effect compared.
            possible += math.comb(len(means), 2)
    clear = iter(stand_out([each for lead in leads for each in lead.ratios], possible))
    for lead in leads:
        lead.clear = all([next(clear) for _ in lead.ratios])  # noqa: C419 - must use them all up
    return leads


def _where(places: list[Place], every: list[Place], keys: tuple[str, ...]) -> str:
    if len(every) == 1:
        return ""
    if len(places) == len(every):
        return f" in all {len(every)} settings" if len(every) > 2 else " in both settings"
    words = [", ".join(map(cell, place)) for place in places]
    if len(keys) == 1 and not isinstance(every[0][0], str):
        words = []
        for inside, group in itertools.groupby(sorted(every), set(places).__contains__):
            run = [cell(place[0]) for place in group] if inside else []
            words += [f"{run[0]} to {run[-1]}"] if len(run) > 2 else run
    if len(words) > _MOST_PLACES + 2 * (len(keys) == 1):
        return f" in {len(places)} of {len(every)} settings"
    if len(keys) > 1:
        return f" at ({', '.join(keys)}) = {in_words([f'({each})' for each in words])}"
    return f" at {keys[0]} = {in_words(words)}"


def _margin(leads: list[_Lead]) -> str:
    if len(leads) == 1:
        ratio, rival = leads[0].ratios[0], leads[0].runner_up
        if math.isnan(ratio.value):
            return f"no error, like {rival}"
        ends = f" ({ratio.low:.3g} to {ratio.high:.3g})" * (not math.isnan(ratio.low))
        return f"{ratio.value:.3g}{ends} times the error of {rival}"
    low, high = (f"{end(lead.ratios[0].value for lead in leads):.2g}" for end in (min, max))
    return f"{low if low == high else f'{low} to {high}'} times the runner-up's error"


def _sentence(leads: list[_Lead], every: list[Place], keys: tuple[str, ...]) -> str:
    won: dict[str, list[_Lead]] = defaultdict(list)
    for lead in leads:
        won[lead.leader] += [lead] * lead.clear
    ranked = sorted(filter(None, won.values()), key=len, reverse=True)
    parts = [
        f"{own[0].leader} clearly led{_where([each.place for each in own], every, keys)}, "
        f"with {_margin(own)}"
        for own in ranked[:_MOST_LEADERS]
    ]
    if others := sum(map(len, ranked[_MOST_LEADERS:])):
        parts.append(f"others clearly led in {others} settings")
    if unclear := [lead for lead in leads if not lead.clear]:
        name = max(won, key=[lead.leader for lead in unclear].count)
        count = sum(lead.leader == name for lead in unclear)
        where = _where([lead.place for lead in unclear], every, keys)
        where = where.replace(" in all ", " in any of the ").replace("both settings", "either")
        ahead = f" in {count} of these" if len(unclear) > 1 else f", with {_margin(unclear)}"
        parts.append(f"no lead was clear{where} ({name} was ahead{ahead})")
    text = f"By {leads[0].metric.name}, {'; '.join(parts)}."
    if any(lead.failed for lead in leads):
        text += " Some of a leader's trials failed, and the RMSE leaves those out."
    return text


def _alone(section: Section, name: str) -> str:
    def span(column: str, spec: str) -> str:
        low, high = (cell(end, spec) for end in section.rows[column].agg(["min", "max"]))
        return low if low == high else f"{low} to {high}"

    rmse = f", with an RMSE of {text}°" if (text := span("rmse_deg", "#.3g")) else ""
    return f"With no rival to meet, {name} resolved {span('p_resolved', '.1%')} of trials{rmse}."


def findings(section: Section, measured: list[Measured]) -> tuple[list[str], pd.DataFrame]:
    """Return an experiment's sentences, and a table of text that has the lead in each setting."""
    contests = _contests(section, measured)
    leads, rows = _leads(contests), []
    for lead in leads:
        ratio, places = lead.ratios[0], zip(section.swept, lead.place, strict=True)
        row = {"metric": lead.metric.name, **{key: cell(value) for key, value in places}}
        row |= {"leader": lead.leader, "runner_up": lead.runner_up}
        row["ratio"] = cell(ratio.value, "#.3g")
        row["interval"] = between(ratio.low, ratio.high)
        rows.append(row | {"verdict": "clear" if lead.clear else "unclear"})
    by_metric = itertools.groupby(leads, lambda lead: lead.metric)
    sentences = [_sentence(list(own), list(contests), section.swept) for _, own in by_metric]
    if contests and not leads:
        names = dict.fromkeys(name for field in contests.values() for name in field)
        sentences.append(_alone(section, in_words(list(names)[:_MOST_LEADERS])))
    return sentences, pd.DataFrame(rows)
