"""Figures with their notes, and the one way in which they become rows of `estimates.csv`."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from enum import StrEnum

import numpy as np
import polars as pl

from occasio.methods.arrays import Bools, Floats, Ints
from occasio.methods.estimation.statistics import Statistic
from occasio.methods.series import SeriesStatistic
from occasio.schemas.domains import Domain
from occasio.tasks.estimate.breakdowns import OUTSIDE

ESTIMATORS = ("direct", "composite", "matched", "unmatched")
_NUMBERS = ("estimate", "standard_error", "ci_low", "ci_high")


class Note(StrEnum):
    """Why a figure is blank, or weaker than it looks. A row gives its notes in this order."""

    NOT_FITTED = "no estimate: {cause}"
    PREVIOUS_ZERO = "no estimate: the previous level is zero"
    ZERO_DENOMINATOR = "no estimate: the denominator is zero"
    NOBODY = "no estimate: no unit observed"
    PREVIOUS_ZERO_DENOMINATOR = "no estimate: the previous period's denominator is zero"
    PREVIOUS_NOBODY = "no estimate: no unit observed in the previous period"
    LACKS_LEVEL = "no estimate: one of its periods has none"
    EARLIER_ZERO = "no estimate: the earlier level is zero"
    BROKEN_CHAIN = "no estimate: the chain lacks an earlier period"
    REDEFINED = "no estimate: the variable was of another kind in the previous period"
    NO_LINKS = "no estimate: no price could be compared with a previous one"
    TOO_NEW = "no estimate: it has been in the index for under a year"
    NONRESPONSE = "unreliable: most of the domain's units did not respond"
    PREVIOUS_NONRESPONSE = "most of the domain's units did not respond in the previous period"
    INFLATED = "carries weight from other domains' missing returns"
    PREVIOUS_INFLATED = "carries weight from other domains' missing returns in the previous period"
    DIRECT_FOR_SIGN = "the direct figure: the composite had an impossible sign"
    DIRECT_FOR_PRECISION = "the direct figure: the composite was clearly less precise"
    FEW_UNITS = "unreliable: too few units carry its variance"
    NO_ERROR = "no standard error: too few units"
    CONSERVATIVE = "conservative standard error"
    MOVED_WITH_PARENT = "imputed: no prices to compare, so it moved with its parent"
    THIN = "thin stratum: values or variance borrowed"
    THIN_PRICES = "thin stratum: variance borrowed"
    PREVIOUS_THIN = "thin stratum in the previous period"
    NO_SPREAD = "no spread in the sample: the error may not be zero"
    CROSSES_ZERO = "the level crosses zero"
    LEVEL_OMITS_STRATA = "a stratum with no estimate leaves its weight to the others"
    CHANGE_OMITS_STRATA = "change over the strata with estimates in both periods"
    NOT_THE_QUOTIENT = "not the quotient of its totals, which have another auxiliary"
    SEE_LEVEL = "see the note on the level of one of its periods"
    MOVED = "units moved between domains: see like_for_like_change"
    MOVED_IN_YEAR = "units moved between domains during the year"
    RECODED = "break: the code stood for other units before this year's weights"
    START = "the start of the index"
    UNREFERENCED = "100 at the start, until {reference} is complete"
    ASSUMES_FIXED_BASE = "assumes relatives to a fixed base: set estimates.relatives"
    GAP = "the previous period is {previous}: those between were skipped"
    REST = "the part of the overall figure that no domain with an estimate holds"


UNRELIABLE = (Note.NONRESPONSE, Note.INFLATED, Note.FEW_UNITS)
"""A level with one of these has an interval that is not to be trusted, however narrow it is."""

Marks = Mapping[Note, Bools | np.bool_ | bool]
"""The domains to which each note applies."""


@dataclass(frozen=True)
class NotedFigure:
    """One statistic by one estimator, in each domain of a breakdown."""

    statistic: SeriesStatistic
    estimator: str
    numbers: Statistic
    notes: Marks = field(default_factory=dict)
    listed: Bools | np.bool_ | bool = True
    """The domains that get a row."""

    @property
    def blank(self) -> Bools:
        return np.isnan(self.numbers.estimate)

    def noted(self, note: Note, where: Bools | np.bool_ | bool = True) -> "NotedFigure":
        return replace(self, notes={**self.notes, note: where})

    def withheld(self, note: Note) -> "NotedFigure":
        return replace(self, numbers=self.numbers.scaled(np.nan), notes={note: True})

    def has(self, note: Note) -> Bools:
        return np.broadcast_to(self.notes.get(note, False), self.numbers.estimate.shape)


def figure_rows(
    variable: str,
    domains: Sequence[Domain],
    figures: Sequence[NotedFigure],
    confidence: float,
    **details: object,
) -> pl.DataFrame:
    """By domain, and then by statistic as they first appear. `details` fill the gaps in the notes' texts."""
    statistics = list(dict.fromkeys(each.statistic.name for each in figures))
    figures = sorted(figures, key=lambda each: statistics.index(each.statistic.name))
    listed = np.array([np.broadcast_to(each.listed, len(domains)) for each in figures])
    domain, case = np.nonzero((listed & [each.value != OUTSIDE for each in domains]).T)
    numbers = np.array(
        [(f.numbers.estimate, f.numbers.standard_error, *f.numbers.interval(confidence)) for f in figures]
    )
    columns = {
        "variable": pl.repeat(variable, len(case), eager=True),
        "domain": pl.Series([each.label for each in domains]).gather(domain),
        "statistic": pl.Series([each.statistic.name for each in figures]).gather(case),
        "estimator": pl.Series([each.estimator for each in figures]).gather(case),
        # Adding zero turns -0.0 into 0.0.
        **{name: numbers[case, column, domain] + 0.0 for column, name in enumerate(_NUMBERS)},
        "note": _note_texts(figures, case, domain, details),
        "breakdown": pl.Series([each.breakdown for each in domains]).gather(domain),
    }
    return pl.DataFrame(columns, nan_to_null=True)


def _note_texts(
    figures: Sequence[NotedFigure], case: Ints, domain: Ints, details: Mapping[str, object]
) -> pl.Series:
    bits = {note: 1 << place for place, note in enumerate(Note)}
    codes = np.zeros((len(figures), len(figures[0].blank)), dtype=np.int64)
    for row, figure in zip(codes, figures, strict=True):
        for note, applies in figure.notes.items():
            row += bits[note] * np.asarray(applies)
    distinct, place = np.unique(codes[case, domain], return_inverse=True)
    texts = ["; ".join(note.format(**details) for note in Note if code & bits[note]) for code in distinct]
    return pl.Series([text or None for text in texts], dtype=pl.String).gather(place)


def without_error(estimate: Floats) -> Statistic:
    unknown = np.full(len(estimate), np.nan)
    return Statistic(estimate, unknown, unknown, np.zeros(len(estimate), dtype=np.bool_))
