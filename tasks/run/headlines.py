"""A survey's first figure for the whole population, as it was last estimated and as it is published.

Operators see these, so a figure that the published file hides, or would hide, is withheld.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import polars as pl

from occasio.schemas.survey import Survey
from occasio.sql.history import History
from occasio.tasks.outputs.report.results import Result
from occasio.tasks.outputs.report.text import amount, decimals, label, percent
from occasio.tasks.release.composing import released_rows

_CHANGES = {"percent_change": "period", "year_percent_change": "year"}
_FEWEST_UNITS = 3


@dataclass(frozen=True)
class Headline:
    period: str
    vintage: int | None
    text: str


@dataclass(frozen=True)
class Headlines:
    latest: Headline | None = None
    published: Headline | None = None
    release: int | None = None
    periods: Sequence[str] = ()
    """Those of the survey's own that the published file has."""


def load_headlines(survey: Survey, history: History, results: list[Result]) -> Headlines:
    """`results` are those of the latest period that has estimates."""
    latest = _latest(history, results[0]) if results else None
    if (release := history.published) is None:
        return Headlines(latest)
    rows = released_rows(history, release).filter(pl.col("period").is_in(list(history.draws)))
    periods = rows["period"].unique().sort().to_list()
    whole = rows.filter(domain="all", estimator=release.rules.estimator or "composite")
    if whole.is_empty():
        return Headlines(latest, None, release.number, periods)
    last = whole.filter(period=periods[-1])
    names = last["variable"].to_list()
    variable = results[0].variable if results and results[0].variable in names else names[0]
    figures = last.filter(variable=variable).rows_by_key("statistic", named=True, unique=True)
    level = figures["level"]
    if level["status"] == "confidential":
        text = _withheld(variable)
    else:
        changes = [figures.get(statistic, {}).get("estimate") for statistic in _CHANGES]
        text = _in_words(variable, level["estimate"], level["standard_error"], changes)
    return Headlines(latest, Headline(periods[-1], level["vintage"], text), release.number, periods)


def _latest(history: History, result: Result) -> Headline:
    vintage = history.latest_vintages[max(history.latest_vintages)]
    changes = [result.headline(statistic).estimate for statistic in _CHANGES]
    text = _in_words(result.variable, result.level.estimate, result.level.standard_error, changes)
    return Headline(vintage.period, vintage.number, text)


def _withheld(variable: str) -> str:
    return f"{label(variable)} is confidential"


def _in_words(variable: str, level: float | None, error: float | None, changes: list[float | None]) -> str:
    words = [f"{label(variable)} {amount(level, decimals(level, error))}"]
    for span, change in zip(_CHANGES.values(), changes, strict=True):
        if change is not None:
            words.append(f"{percent(change, 1, signed=True)} on the {span}")
    return ", ".join(words)
