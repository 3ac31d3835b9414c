"""The responses that most influence each estimate, and the ones among them that look like slips."""

from collections.abc import Iterator

import numpy as np
import polars as pl

from occasio.methods.arrays import Ints, divide, rank_in_group
from occasio.methods.estimation import Estimator
from occasio.methods.influence import influence
from occasio.schemas.findings import Finding, counted

_LISTED_OVERALL, _LISTED_PER_DOMAIN = 10, 3
# A suspect is this many times above or below what is typical, and moves the estimate this many percent.
_SUSPECT = ((100, 0.5), (8, 3), (1, 50))
_STEADY = 3


def influence_rows(variable: str, domains: list[str], estimator: Estimator, codes: Ints) -> pl.DataFrame:
    found = influence(estimator, codes, len(domains))
    domain, magnitude = codes[found.rows, -1], np.abs(found.effect)
    order = np.lexsort((-magnitude, domain))
    most = _LISTED_OVERALL if len(domains) == 1 else _LISTED_PER_DOMAIN
    top = order[(rank_in_group(domain[order], len(domains)) < most) & (magnitude[order] > 0)]
    rows, factor = found.rows[top], np.abs(divide(found.value[top], found.typical[top]))
    oddness = np.maximum(factor, divide(1, factor, 1))
    suspect = np.any([(oddness >= times) & (magnitude[top] >= effect) for times, effect in _SUSPECT], axis=0)
    previous = np.full(len(rows), np.nan)
    if estimator.panel.has_previous:
        values = estimator.observed.values[rows, -2]
        value = divide(values[:, 0], values[:, 1], np.nan) if values.shape[1] == 2 else values[:, 0]
        previous = np.where(estimator.seen[rows, -2], value, np.nan)
    # A unit that said much the same last period is just unusual, and was pointed out then.
    growth = divide(found.value[top], previous)
    suspect &= ~((growth > 1 / _STEADY) & (growth < _STEADY))
    columns = {
        "domain": pl.Series(domains).gather(domain[top]),
        "unit": estimator.panel.key[rows],
        "value": found.value[top],
        "typical_value": found.typical[top],
        "previous_value": previous,
        "weight": found.weight[top],
        "effect_percent": found.effect[top],
        "suspect": suspect,
    }
    return pl.DataFrame(columns, nan_to_null=True).select(pl.lit(variable).alias("variable"), pl.all())


def influence_findings(variable: str, rows: pl.DataFrame) -> Iterator[Finding]:
    suspects = rows.filter("suspect", domain="all")["effect_percent"].abs()
    if len(suspects):
        yield Finding(
            "influence",
            f"{variable} has {counted(len(suspects), 'response')} far from what is typical, "
            f"with an influence of up to {suspects[0]:.1f}% on the estimate. "
            "Look in influence.csv for a value in the wrong unit.",
        )
