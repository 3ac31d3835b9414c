"""Statistics as the rows of `estimates.csv`, in their fixed order and with their notes."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import polars as pl

from occasio.methods.arrays import Bools, Floats, Ints, group_count
from occasio.methods.estimation.estimator import Estimator
from occasio.methods.estimation.statistics import STATISTICS, Statistic
from occasio.schemas.settings import Settings
from occasio.tasks.estimate.breakdowns import DomainKey
from occasio.tasks.estimate.estimate_notes import notes

ESTIMATORS = ("direct", "composite", "matched", "unmatched")
NUMBERS = ("estimate", "standard_error", "ci_low", "ci_high")
_OCCASIONS = {"level": (-1,), "change": (-1, -2), "percent_change": (-1, -2), "previous_level": (-2,)}


@dataclass(frozen=True)
class FixedWeights:
    """`estimates.index_weights`, for the strata of the last frame."""

    weights: Floats
    place: Ints
    """For each of the window's stratum labels, its place among the weights, or -1."""

    @property
    def on_both(self) -> Floats:
        return np.column_stack([self.weights, self.weights])

    def strata(self, codes: Ints) -> Ints:
        return np.append(self.place, -1)[codes]


@dataclass(frozen=True)
class Domains:
    """A set of domains, and one variable's statistics in them by estimator and name."""

    names: list[str]
    census: Bools
    """Domains by (previous, current), as is `absent`."""
    codes: Ints
    found: Mapping[str, Mapping[str, Statistic]]
    absent: Bools
    key: DomainKey | None = None
    """None for the whole population."""
    label: str = ""
    asked: bool = False
    fixed_weights: FixedWeights | None = None


def period_rows(variable: str, of: Domains, estimator: Estimator, settings: Settings) -> pl.DataFrame:
    domains, found = of.names, of.found
    cases = [(s, e, found[e][s]) for s in STATISTICS for e in ESTIMATORS if s in found.get(e, ())]
    numbers = np.array(
        [
            (each.estimate, each.standard_error, *each.interval(settings.estimates.confidence))
            for *_, each in cases
        ]
    )
    occasions = (-1, -2) if estimator.panel.has_previous else (-1,)
    by_chance = {t: _respondents_by_chance(of, estimator, t) for t in occasions}
    scale, flat = np.abs(found["direct"]["level"].estimate), []
    for row, (statistic, *_) in zip(numbers, cases, strict=True):
        no_error = row[1] <= 1e-6 * (100 if statistic == "percent_change" else scale)
        most = np.max([by_chance[t] for t in _OCCASIONS[statistic]], axis=0)
        census = of.census[:, _OCCASIONS[statistic]].all(axis=1)
        # One respondent shows no spread. Outside a census, the error of zero that follows is no error at all.
        row[1:, no_error & ((most == 1) | ((most == 0) & ~census))] = np.nan
        flat.append(no_error & (most > 1))
    undefined = [
        np.isnan(each.estimate) & ~np.isnan(found[e].get("change", each).estimate) for _, e, each in cases
    ]
    domain, case = np.divmod(np.arange(len(domains) * len(cases)), len(cases))
    table = pl.DataFrame(
        {
            "domain": pl.Series(domains).gather(domain),
            "statistic": pl.Series([statistic for statistic, *_ in cases]).gather(case),
            "estimator": pl.Series([name for _, name, _ in cases]).gather(case),
            # Adding zero turns -0.0 into 0.0.
            **{name: numbers[case, column, domain] + 0.0 for column, name in enumerate(NUMBERS)},
            "undefined": np.array(undefined)[case, domain],
            "conservative": np.array([each.conservative for *_, each in cases])[case, domain],
            "omits": np.array([each.omits_strata for *_, each in cases])[case],
            "flat": np.array(flat)[case, domain],
        },
        nan_to_null=True,
    )
    note = notes(table, domain, of.codes, len(domains), estimator)
    # A domain that is listed only for the sake of a yearly figure has nothing to show but its level of zero.
    is_gone = np.asarray(of.absent[:, list(occasions)].all(axis=1))
    long_gone = pl.Series(is_gone).gather(domain) & (table["statistic"] != "level")
    return (
        table.with_columns(note)
        .filter(~long_gone)
        .select(pl.lit(variable).alias("variable"), "domain", "statistic", "estimator", *NUMBERS, "note")
    )


def with_note(table: pl.DataFrame, applies: pl.Expr, text: str) -> pl.DataFrame:
    """The table with one more note on the rows to which it applies."""
    joined = pl.concat_str("note", pl.lit(text), separator="; ", ignore_nulls=True)
    return table.with_columns(note=pl.when(applies).then(joined).otherwise("note"))


def in_fixed_order(table: pl.DataFrame, domains: list[str]) -> pl.DataFrame:
    """By domain, and within it in the order in which the statistics first appear."""
    statistics = table["statistic"].unique(maintain_order=True)
    return table.sort(
        pl.col("domain").cast(pl.Enum(domains)),
        pl.col("statistic").cast(pl.Enum(statistics)),
        maintain_order=True,
    )


def _respondents_by_chance(domains: Domains, estimator: Estimator, t: int) -> Ints:
    code, live = domains.codes[:, t], estimator.seen[:, t] & ~estimator.observed.out_of_scope[:, t]
    return group_count(code[live & ~estimator.panel.take_all[:, t] & (code >= 0)], len(domains.names))


def no_estimate(variable: str, cause: str) -> pl.DataFrame:
    heads = {"variable": variable, "domain": "all", "statistic": "level", "estimator": ESTIMATORS[:2]}
    blanks = (pl.lit(None, pl.Float64).alias(name) for name in NUMBERS)
    return pl.DataFrame(heads).with_columns(*blanks, note=pl.lit(f"no estimate: {cause}"))
