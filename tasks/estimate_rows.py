"""Statistics as the rows of `estimates.csv`, in their fixed order and with their notes."""

from collections.abc import Mapping

import numpy as np
import polars as pl

from occasio.methods.arrays import Bools
from occasio.methods.statistics import STATISTICS, Statistic
from occasio.schemas.settings import Settings

ESTIMATORS = ("direct", "composite", "matched", "unmatched")
_NUMBERS = ("estimate", "standard_error", "ci_low", "ci_high")
_NOTES = {
    "no estimate: no unit observed": pl.col("estimate").is_null() & ~pl.col("undefined"),
    "no estimate: the previous level is zero": pl.col("undefined"),
    "no standard error: too few units": pl.col("estimate").is_not_null() & pl.col("standard_error").is_null(),
    "conservative standard error": pl.col("conservative"),
    "thin stratum: values or variance borrowed": pl.col("thin") & pl.col("estimate").is_not_null(),
}


def rows(
    variable: str,
    domains: list[str],
    found: Mapping[str, Mapping[str, Statistic]],
    thin: Bools,
    settings: Settings,
) -> pl.DataFrame:
    """`thin` marks the domains that lean on a stratum with one take-some respondent or none."""
    cases = [(s, e, found[e][s]) for s in STATISTICS for e in ESTIMATORS if s in found.get(e, ())]
    numbers = np.array(
        [
            (each.estimate, each.standard_error, *each.interval(settings.estimates.confidence))
            for *_, each in cases
        ]
    )
    undefined = [
        np.isnan(each.estimate) & ~np.isnan(found[e].get("change", each).estimate) for _, e, each in cases
    ]
    domain, case = np.divmod(np.arange(len(domains) * len(cases)), len(cases))
    table = pl.DataFrame(
        {
            "domain": pl.Series(domains).gather(domain),
            "statistic": pl.Series([statistic for statistic, *_ in cases]).gather(case),
            "estimator": pl.Series([estimator for _, estimator, _ in cases]).gather(case),
            # Adding zero turns -0.0 into 0.0.
            **{name: numbers[case, column, domain] + 0.0 for column, name in enumerate(_NUMBERS)},
            "undefined": np.array(undefined)[case, domain],
            "conservative": np.array([each.conservative for *_, each in cases])[case, domain],
            "thin": thin[domain],
        },
        nan_to_null=True,
    )
    notes = [pl.when(applies).then(pl.lit(text)) for text, applies in _NOTES.items()]
    note = pl.concat_str(notes, separator="; ", ignore_nulls=True).replace("", None).alias("note")
    return table.select(
        pl.lit(variable).alias("variable"), "domain", "statistic", "estimator", *_NUMBERS, note
    )


def no_estimate(variable: str, cause: str) -> pl.DataFrame:
    heads = {"variable": variable, "domain": "all", "statistic": "level", "estimator": ESTIMATORS[:2]}
    blanks = (pl.lit(None, pl.Float64).alias(name) for name in _NUMBERS)
    return pl.DataFrame(heads).with_columns(*blanks, note=pl.lit(f"no estimate: {cause}"))
