"""The notes in `estimates.csv`: why a figure is blank, or why it is weaker than it looks."""

import numpy as np
import polars as pl

from occasio.methods.arrays import Bools, Floats, Ints, divide, group_count, group_sum
from occasio.methods.estimation.estimator import Estimator

SILENT = "most of the domain's own units were silent"
INFLATED = "carries weight from other domains' missing returns"
ZERO_DENOMINATOR = "no estimate: the denominator is zero"
NOBODY = "no estimate: no unit observed"
_MOSTLY = 0.5
_MUCH_OF_THE_FRAME, _INFLATION = 0.1, 1.25

_BLANK = pl.col("estimate").is_null()
_IS_LEVEL = pl.col("statistic") == "level"
_USES_NOW = pl.col("statistic") != "previous_level"
_USES_BEFORE = pl.col("statistic").is_in(["change", "percent_change", "previous_level"])
# The first that applies is the cause.
_WHY_BLANK = {
    "no estimate: the previous level is zero": pl.col("undefined"),
    ZERO_DENOMINATOR: _USES_NOW & ~pl.col("has_level") & pl.col("zero_denominator"),
    NOBODY: _USES_NOW & ~pl.col("has_level"),
    "no estimate: the previous period's denominator is zero": pl.col("was_zero_denominator"),
    "no estimate: no unit observed in the previous period": pl.lit(True),
}
_CAVEATS = {
    SILENT: _USES_NOW & pl.col("silent"),
    f"{SILENT} in the previous period": _USES_BEFORE & pl.col("was_silent"),
    INFLATED: _USES_NOW & pl.col("inflated"),
    f"{INFLATED} in the previous period": _USES_BEFORE & pl.col("was_inflated"),
    "no standard error: too few units": pl.col("standard_error").is_null(),
    "conservative standard error": pl.col("conservative"),
    "thin stratum: values or variance borrowed": pl.col("thin"),
    "thin stratum in the previous period": pl.col("was_thin") & ~_IS_LEVEL,
    "no spread in the sample: the error may not be zero": pl.col("flat"),
    "the level crosses zero": (pl.col("statistic") == "percent_change") & pl.col("crosses_zero"),
}
_OMISSIONS = {
    "a stratum with no estimate leaves its weight to the others": pl.col("omits") & _IS_LEVEL,
    "change over the strata with estimates in both periods": pl.col("omits") & ~_IS_LEVEL,
}


def notes(table: pl.DataFrame, domain: Ints, codes: Ints, count: int, estimator: Estimator) -> pl.Series:
    """A note for each row of `table`, whose `domain` is one of the `count` that the units' `codes` name.

    Besides the columns of `estimates.csv`, the table has the flags `undefined`, `conservative`, `omits`
    and `flat`.
    """
    facts = {}
    tests = {
        "thin": _thin,
        "silent": _mostly_silent,
        "inflated": _inflated,
        "zero_denominator": _zero_denominator,
    }
    for name, fact in tests.items():
        facts[name] = fact(estimator, codes, count, -1)[domain]
        known = estimator.panel.has_previous
        facts[f"was_{name}"] = (
            fact(estimator, codes, count, -2)[domain] if known else np.zeros(len(domain), bool)
        )
    level, previous = (_figure(name) for name in ("level", "previous_level"))
    table = table.with_columns(**facts, has_level=level.is_not_null(), crosses_zero=level * previous < 0)
    cause = pl.coalesce(_said(_WHY_BLANK))
    caveats = pl.concat_str(_said(_CAVEATS), separator="; ", ignore_nulls=True).replace("", None)
    parts = [pl.when(_BLANK).then(cause).otherwise(caveats), *_said(_OMISSIONS)]
    note = pl.concat_str(parts, separator="; ", ignore_nulls=True).replace("", None)
    return table.select(note=note).to_series()


def _said(rules: dict[str, pl.Expr]) -> list[pl.Expr]:
    return [pl.when(applies).then(pl.lit(text)) for text, applies in rules.items()]


def _figure(statistic: str) -> pl.Expr:
    """On each row, this statistic of the row's domain and estimator."""
    return pl.when(pl.col("statistic") == statistic).then("estimate").max().over("domain", "estimator")


def _by_domain(values: Floats, codes: Ints, count: int) -> Floats:
    return group_sum(codes[codes >= 0], values[codes >= 0], count)


def _thin(estimator: Estimator, codes: Ints, count: int, t: int) -> Bools:
    strata = [each for remark in estimator.fit.remarks if remark.occasion == t for each in remark.strata]
    thin = np.isin(estimator.panel.stratum[:, t], strata) & ~estimator.panel.take_all[:, t]
    return group_count(codes[thin & (codes[:, t] >= 0), t], count) > 0


def _mostly_silent(estimator: Estimator, codes: Ints, count: int, t: int) -> Bools:
    """Whether the units that gave no value stand for most of the size of the domain's sample."""
    panel = estimator.panel
    stands_for = divide(panel.size[:, t], panel.probability[:, t]) * panel.sampled[:, t]
    silent, whole = (
        _by_domain(each, codes[:, t], count) for each in (stands_for * ~estimator.seen[:, t], stands_for)
    )
    return silent > (_MOSTLY + 1e-9) * whole


def _inflated(estimator: Estimator, codes: Ints, count: int, t: int) -> Bools:
    """Whether silent domains are large, and reweighting for them has blown up this domain's total."""
    panel, observed = estimator.panel, estimator.observed
    stands_for = divide(panel.size[:, t], panel.probability[:, t]) * panel.sampled[:, t]
    counted = estimator.seen[:, t] | estimator.imputed[:, t]
    reweighted = divide(stands_for * counted, observed.response_rate[:, t])
    before, after = (_by_domain(each, codes[:, t], count) for each in (stands_for, reweighted))
    silent_share = divide(before[_mostly_silent(estimator, codes, count, t)].sum(), before.sum())
    inflated: Bools = (after > _INFLATION * before) & (silent_share >= _MUCH_OF_THE_FRAME)
    return inflated & (not observed.is_ratio)


def _zero_denominator(estimator: Estimator, codes: Ints, count: int, t: int) -> Bools:
    """Whether units of the domain gave a denominator. If its ratio is blank even so, they add up to zero."""
    answered = estimator.seen[:, t] & ~estimator.observed.out_of_scope[:, t] & (codes[:, t] >= 0)
    return (group_count(codes[answered, t], count) > 0) & estimator.observed.is_ratio
