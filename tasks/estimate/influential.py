"""The responses that most influence each estimate, and the ones among them that look like slips."""

from collections.abc import Iterator

import numpy as np
import polars as pl

from occasio.methods.arrays import Bools, Floats, Ints, divide, rank_in_group
from occasio.methods.estimation.estimator import Estimator
from occasio.methods.fieldwork.influence import Influence, influence
from occasio.schemas.findings import Finding, counted

_LISTED_OVERALL, _LISTED_PER_DOMAIN = 10, 3
# A suspect is this many times above or below what is typical, and moves the estimate this many percent.
_SUSPECT = ((100, 0.5), (8, 3), (1, 50))
_STEADY = 3


def influence_rows(variable: str, domains: list[str], estimator: Estimator, codes: Ints) -> pl.DataFrame:
    found = influence(estimator, codes, len(domains))
    domain, magnitude = codes[found.rows, -1], np.abs(found.effect)
    previous = _previous_values(estimator, found.rows)
    suspect = _looks_like_a_slip(found, previous)
    order = np.lexsort((-magnitude, ~suspect, domain))
    most = _LISTED_OVERALL if len(domains) == 1 else _LISTED_PER_DOMAIN
    top = order[(rank_in_group(domain[order], len(domains)) < most) & (magnitude[order] > 0)]
    columns = {
        "domain": pl.Series(domains).gather(domain[top]),
        "unit": estimator.panel.key[found.rows[top]],
        "value": found.value[top],
        "typical_value": found.typical[top],
        "previous_value": previous[top],
        "weight": found.weight[top],
        "effect_percent": found.effect[top],
        "suspect": suspect[top],
    }
    return pl.DataFrame(columns, nan_to_null=True).select(pl.lit(variable).alias("variable"), pl.all())


def _previous_values(estimator: Estimator, rows: Ints) -> Floats:
    if not estimator.panel.has_previous:
        return np.full(len(rows), np.nan)
    values = estimator.observed.values[rows, -2]
    value = divide(values[:, 0], values[:, 1], np.nan) if values.shape[1] == 2 else values[:, 0]
    return np.where(estimator.seen[rows, -2], value, np.nan)


def _looks_like_a_slip(found: Influence, previous: Floats) -> Bools:
    factor, growth = np.abs(divide(found.value, found.typical)), divide(found.value, previous)
    oddness = np.maximum(factor, divide(1, factor, 1))
    odd = [(oddness >= times) & (np.abs(found.effect) >= effect) for times, effect in _SUSPECT]
    # A unit that said much the same last period is just unusual, and was pointed out then.
    suspect: Bools = np.any(odd, axis=0) & ~((growth > 1 / _STEADY) & (growth < _STEADY))
    return suspect


def influence_findings(variable: str, rows: pl.DataFrame) -> Iterator[Finding]:
    suspects = rows.filter("suspect", domain="all")["effect_percent"].abs()
    if len(suspects):
        yield Finding(
            "influence",
            f"{variable} has {counted(len(suspects), 'response')} far from what is typical, "
            f"with an influence of up to {suspects[0]:.1f}% on the estimate. "
            "Look for a value in the wrong unit among the most influential responses (influence.csv).",
        )
