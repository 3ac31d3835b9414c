"""A survey's first figure for the whole population, as it was last estimated and as it is published."""

from dataclasses import dataclass

import polars as pl

from occasio.sql.history import History
from occasio.tasks.outputs.report.results import Result
from occasio.tasks.outputs.report.text import amount, decimals, label, percent
from occasio.tasks.release.composing import released_rows

_CHANGES = {"percent_change": "the period before", "year_percent_change": "a year before"}


@dataclass(frozen=True)
class Headline:
    period: str
    vintage: int | None
    text: str


def latest_headline(history: History, result: Result) -> Headline:
    """`result` is of the latest period that has estimates."""
    vintage = history.latest_vintages[max(history.latest_vintages)]
    changes = [result.headline(statistic).estimate for statistic in _CHANGES]
    text = _in_words(result.variable, result.level.estimate, result.level.standard_error, changes)
    return Headline(vintage.period, vintage.number, text)


def published_headline(history: History, preferred: str | None) -> tuple[Headline | None, list[str]]:
    """The published file's last figure, and the survey's own periods in that file.

    The figure is of the `preferred` variable, if the file has that.
    """
    if (release := history.published) is None:
        return None, []
    rows = released_rows(history, release).filter(pl.col("period").is_in(list(history.draws)))
    periods = rows["period"].unique().sort().to_list()
    whole = rows.filter(domain="all", estimator=release.rules.estimator or "composite")
    last = whole.filter(pl.col("period") == pl.col("period").max())
    if not (names := last.filter(statistic="level")["variable"].to_list()):
        return None, periods
    variable = preferred if preferred and preferred in names else names[0]
    figures = last.filter(variable=variable).rows_by_key("statistic", named=True, unique=True)
    level = figures["level"]
    if level["status"] == "confidential":
        text = f"{label(variable)} is confidential"
    else:
        changes = [figures.get(statistic, {}).get("estimate") for statistic in _CHANGES]
        text = _in_words(variable, level["estimate"], level["standard_error"], changes)
    return Headline(level["period"], level["vintage"], text), periods


def _in_words(variable: str, level: float | None, error: float | None, changes: list[float | None]) -> str:
    words = [f"{label(variable)} {amount(level, decimals(level, error))}"]
    for span, change in zip(_CHANGES.values(), changes, strict=True):
        if change is not None:
            words.append(f"{percent(change, 1, signed=True)} on {span}")
    return ", ".join(words)
