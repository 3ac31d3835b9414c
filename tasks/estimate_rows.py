"""Statistics as the rows of `estimates.csv`, in their fixed order and with their notes."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import polars as pl

from occasio.methods.arrays import Bools, Ints, group_count
from occasio.methods.estimation import Estimator
from occasio.methods.statistics import STATISTICS, Statistic
from occasio.schemas.settings import Settings

ESTIMATORS = ("direct", "composite", "matched", "unmatched")
_NUMBERS = ("estimate", "standard_error", "ci_low", "ci_high")
_IS_LEVEL = pl.col("statistic") == "level"
_NOTES = {
    "no estimate: no unit observed": pl.col("estimate").is_null() & ~pl.col("undefined"),
    "no estimate: the previous level is zero": pl.col("undefined"),
    "no standard error: too few units": pl.col("estimate").is_not_null() & pl.col("standard_error").is_null(),
    "conservative standard error": pl.col("conservative"),
    "thin stratum: values or variance borrowed": pl.col("thin") & pl.col("estimate").is_not_null(),
    "a stratum with no estimate leaves its weight to the others": pl.col("omits") & _IS_LEVEL,
    "change over the strata with estimates in both periods": pl.col("omits") & ~_IS_LEVEL,
}


@dataclass(frozen=True)
class Domains:
    """A set of domains, and one variable's statistics in them by estimator and name."""

    names: list[str]
    census: Bools
    codes: Ints
    found: Mapping[str, Mapping[str, Statistic]]


def rows(variable: str, of: Domains, estimator: Estimator, settings: Settings) -> pl.DataFrame:
    domains, found = of.names, of.found
    cases = [(s, e, found[e][s]) for s in STATISTICS for e in ESTIMATORS if s in found.get(e, ())]
    numbers = np.array(
        [
            (each.estimate, each.standard_error, *each.interval(settings.estimates.confidence))
            for *_, each in cases
        ]
    )
    # One respondent shows no spread. Outside a census, the error of zero that follows is no error at all.
    lacking, scale = _lacks_spread(of, estimator), np.abs(found["direct"]["level"].estimate)
    for row, (statistic, *_) in zip(numbers, cases, strict=True):
        row[1:, lacking & (row[1] <= 1e-6 * (100 if statistic == "percent_change" else scale))] = np.nan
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
            **{name: numbers[case, column, domain] + 0.0 for column, name in enumerate(_NUMBERS)},
            "undefined": np.array(undefined)[case, domain],
            "conservative": np.array([each.conservative for *_, each in cases])[case, domain],
            "omits": np.array([each.omits_strata for *_, each in cases])[case],
            "thin": _leans_on_thin_stratum(of, estimator)[domain],
        },
        nan_to_null=True,
    )
    notes = [pl.when(applies).then(pl.lit(text)) for text, applies in _NOTES.items()]
    note = pl.concat_str(notes, separator="; ", ignore_nulls=True).replace("", None).alias("note")
    return table.select(
        pl.lit(variable).alias("variable"), "domain", "statistic", "estimator", *_NUMBERS, note
    )


def _lacks_spread(domains: Domains, estimator: Estimator) -> Bools:
    code = domains.codes[:, -1]
    by_chance = estimator.seen & ~estimator.observed.out_of_scope & ~estimator.panel.take_all
    return ~domains.census & (group_count(code[by_chance[:, -1] & (code >= 0)], len(domains.names)) < 2)


def _leans_on_thin_stratum(domains: Domains, estimator: Estimator) -> Bools:
    panel = estimator.panel
    strata = [stratum for remark in estimator.fit.remarks for stratum in remark.strata]
    thin = np.isin(panel.stratum[:, -1], strata) & ~panel.take_all[:, -1]
    return np.isin(np.arange(len(domains.names)), domains.codes[thin, -1])


def no_estimate(variable: str, cause: str) -> pl.DataFrame:
    heads = {"variable": variable, "domain": "all", "statistic": "level", "estimator": ESTIMATORS[:2]}
    blanks = (pl.lit(None, pl.Float64).alias(name) for name in _NUMBERS)
    return pl.DataFrame(heads).with_columns(*blanks, note=pl.lit(f"no estimate: {cause}"))
