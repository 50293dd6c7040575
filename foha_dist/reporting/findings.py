"""What an experiment found, in sentences: who led, where, and how surely.

leads.py decides that, and defines a setting, a rival and a clear lead. A sentence reads:

    By OSPA, foha-cna clearly led at snr_db = 0 to 10, with 0.4 to 0.6 times the runner-up's error.
"""

import itertools
import math
from dataclasses import dataclass
from typing import NamedTuple

import pandas as pd

from foha_dist.reporting.formatting import THREE_DIGITS, format_cell, format_interval
from foha_dist.reporting.leads import Lead, SweptValues, find_leads, rivals_by_setting
from foha_dist.reporting.sections import Section
from foha_dist.reporting.study import MeasuredPoint
from foha_dist.wording import in_words

# A sentence counts the leaders or settings that are too many to list.
_MAX_LEADERS = 4
_MAX_VALUES_OF_ONE_KEY = 6
_MAX_SETTINGS_OF_SEVERAL_KEYS = 4


class Findings(NamedTuple):
    """What an experiment found."""

    sentences: list[str]
    leads: pd.DataFrame
    """A row of text for each metric in each setting."""


@dataclass(frozen=True)
class _Sweep:
    """An experiment's swept keys, and each setting of them that has trials."""

    keys: tuple[str, ...]
    settings: list[SweptValues]

    def where(self, leads: list[Lead], *, negated: bool = False) -> str:
        """Say in which settings these leads lie, with a space in front; or nothing if there is one.

        `negated` words it to follow a negative, as in "no lead was clear in either".
        """
        total = len(self.settings)
        if total == 1:
            return ""
        if len(leads) < total:
            return self._where_some([lead.setting for lead in leads])
        if total == 2:
            return " in either" if negated else " in both settings"
        return f" in any of the {total} settings" if negated else f" in all {total} settings"

    def _where_some(self, chosen: list[SweptValues]) -> str:
        """List some of the settings or, if that would be long, count them."""
        if len(self.keys) == 1:
            values = self._values_of_only_key(chosen)
            if len(values) <= _MAX_VALUES_OF_ONE_KEY:
                return f" at {self.keys[0]} = {in_words(values)}"
        elif len(chosen) <= _MAX_SETTINGS_OF_SEVERAL_KEYS:
            values = [f"({', '.join(map(format_cell, setting))})" for setting in chosen]
            return f" at ({', '.join(self.keys)}) = {in_words(values)}"
        return f" in {len(chosen)} of {len(self.settings)} settings"

    def _values_of_only_key(self, chosen: list[SweptValues]) -> list[str]:
        """Return the chosen values as text. Three or more numbers in a row become `a to b`."""
        if isinstance(self.settings[0][0], str):
            return [format_cell(value) for (value,) in chosen]
        chosen_set = set(chosen)
        texts = []
        for is_chosen, group in itertools.groupby(
            sorted(self.settings), key=lambda setting: setting in chosen_set
        ):
            if not is_chosen:
                continue
            neighbours = [format_cell(value) for (value,) in group]
            if len(neighbours) > 2:
                texts.append(f"{neighbours[0]} to {neighbours[-1]}")
            else:
                texts.extend(neighbours)
        return texts


def _range_text(low: str, high: str) -> str:
    return low if low == high else f"{low} to {high}"


def _margin(leads: list[Lead]) -> str:
    """Say by how much the leader led: with an interval for one lead, and as a range for several."""
    if len(leads) > 1:
        ratios = [lead.over_runner_up.value for lead in leads]
        span = _range_text(f"{min(ratios):.2g}", f"{max(ratios):.2g}")
        return f"{span} times the runner-up's error"
    (lead,) = leads
    ratio = lead.over_runner_up
    if math.isnan(ratio.value):  # 0 / 0
        return f"no error, like {lead.runner_up}"
    interval = "" if math.isnan(ratio.low) else f" ({ratio.low:.3g} to {ratio.high:.3g})"
    return f"{ratio.value:.3g}{interval} times the error of {lead.runner_up}"


def _clauses_on_clear_leads(leads: list[Lead], sweep: _Sweep) -> list[str]:
    """Return a clause for each clear leader, beginning with the one that led most often."""
    clear_leads: dict[str, list[Lead]] = {lead.leader: [] for lead in leads}
    for lead in leads:
        if lead.is_clear:
            clear_leads[lead.leader].append(lead)
    ranked = sorted((own for own in clear_leads.values() if own), key=len, reverse=True)
    clauses = [
        f"{own[0].leader} clearly led{sweep.where(own)}, with {_margin(own)}"
        for own in ranked[:_MAX_LEADERS]
    ]
    unnamed_count = sum(len(own) for own in ranked[_MAX_LEADERS:])
    if unnamed_count:
        clauses.append(f"others clearly led in {unnamed_count} settings")
    return clauses


def _clause_on_unclear_leads(leads: list[Lead], sweep: _Sweep) -> str:
    """Say where no lead was clear, and who was ahead there most often."""
    unclear = [lead for lead in leads if not lead.is_clear]
    unclear_leaders = [lead.leader for lead in unclear]
    all_leaders = dict.fromkeys(lead.leader for lead in leads)  # a tie goes to the first of these
    name = max(all_leaders, key=unclear_leaders.count)
    if len(unclear) > 1:
        ahead = f"{name} was ahead in {unclear_leaders.count(name)} of these"
    else:
        ahead = f"{name} was ahead, with {_margin(unclear)}"
    return f"no lead was clear{sweep.where(unclear, negated=True)} ({ahead})"


def _sentence_on_leads(leads: list[Lead], sweep: _Sweep) -> str:
    """Sum up all the leads by one metric."""
    clauses = _clauses_on_clear_leads(leads, sweep)
    if not all(lead.is_clear for lead in leads):
        clauses.append(_clause_on_unclear_leads(leads, sweep))
    sentence = f"By {leads[0].metric.name}, {'; '.join(clauses)}."
    if any(lead.omits_trials for lead in leads):
        sentence += " Some of a leader's trials failed, and the RMSE leaves those out."
    return sentence


def _column_range(column: pd.Series, spec: str) -> str:
    low, high = column.agg(["min", "max"])
    return _range_text(format_cell(low, spec), format_cell(high, spec))


def _sentence_without_rivals(rows: pd.DataFrame, name: str) -> str:
    """Sum up an experiment in which no setting has two points to compare."""
    resolved = _column_range(rows["p_resolved"], ".1%")
    rmse = _column_range(rows["rmse_deg"], THREE_DIGITS)
    sentence = f"With no rival to meet, {name} resolved {resolved} of trials"
    if rmse:
        sentence += f", with an RMSE of {rmse}°"
    return f"{sentence}."


def _table_row(lead: Lead, swept: tuple[str, ...]) -> dict[str, str]:
    """Return a lead's cells of text, by column."""
    ratio = lead.over_runner_up
    return {
        "metric": lead.metric.name,
        **{key: format_cell(value) for key, value in zip(swept, lead.setting, strict=True)},
        "leader": lead.leader,
        "runner_up": lead.runner_up,
        "ratio": format_cell(ratio.value, THREE_DIGITS),
        "interval": format_interval(ratio.low, ratio.high),
        "verdict": "clear" if lead.is_clear else "unclear",
    }


def findings(section: Section, measured: list[MeasuredPoint]) -> Findings:
    """Say what an experiment found, given those of its points on which a verdict may rest."""
    is_ranked = section.rows["point"].isin([each.point.id for each in measured])
    rivals = rivals_by_setting(section, measured)
    leads = find_leads(rivals)
    sweep = _Sweep(section.swept, list(rivals))
    sentences = [
        _sentence_on_leads(list(own_leads), sweep)
        for _, own_leads in itertools.groupby(leads, key=lambda lead: lead.metric)
    ]
    if rivals and not leads:
        names = list(dict.fromkeys(name for own_rivals in rivals.values() for name in own_rivals))
        sentences.append(
            _sentence_without_rivals(section.rows[is_ranked], in_words(names[:_MAX_LEADERS]))
        )
    left_out = section.rows["estimator"][~is_ranked & (section.rows["trials"] > 0)].unique()
    if len(left_out):
        sentences.append(f"No verdict rests on {in_words(list(left_out))}: see the caveats.")
    return Findings(sentences, pd.DataFrame([_table_row(lead, section.swept) for lead in leads]))
