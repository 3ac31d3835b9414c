"""A period's levels taken apart, which is all that later periods need of its fit, and as a table."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from itertools import product
from typing import Any

import numpy as np
import pyarrow as pa
from scipy import sparse

from occasio.methods.arrays import Floats, remembered
from occasio.methods.estimation.level_terms import DomainTerms, Level, Loads, level_of
from occasio.tasks.estimate.breakdowns import DomainKey, domains_of, key_of
from occasio.tasks.estimate.figures import ESTIMATORS
from occasio.tasks.estimate.fitting import Fitted


@dataclass(frozen=True)
class BreakdownTerms:
    """One estimator's levels in one breakdown."""

    domains: list[str]
    """Their labels."""
    level: Level
    means: Floats
    """An index's mean relatives, before any chaining. Empty for other variables."""


@dataclass(frozen=True)
class VariableTerms:
    magnitude: float
    by_breakdown: Mapping[tuple[DomainKey, str], BreakdownTerms]
    """By the breakdown's columns, of which the whole population has none, and the estimator."""


@remembered
def terms_of(fitted: Fitted, key: DomainKey, estimator: str) -> BreakdownTerms:
    breakdown = fitted.window.breakdowns[key] if key else None
    codes, labels = fitted.window.codes(breakdown), [each.label for each in domains_of(breakdown)]
    asked = bool(breakdown and breakdown.asked)
    level = level_of(fitted.estimator, estimator, codes, len(labels), asked=asked)
    if not fitted.variable.is_relatives:
        return BreakdownTerms(labels, level, np.zeros(0))
    means = fitted.estimator.totals(codes, len(labels))[estimator].estimate[:, 1, 0]
    return BreakdownTerms(labels, level, means)


def all_terms(fitted: Fitted) -> VariableTerms:
    keys = map(key_of, (None, *fitted.window.breakdowns_of(fitted.variable)))
    by_breakdown = {case: terms_of(fitted, *case) for case in product(keys, ESTIMATORS[:2])}
    return VariableTerms(float(fitted.estimator.magnitude()), by_breakdown)


def as_table(terms: VariableTerms) -> pa.Table:
    """A row for each breakdown and estimator. The whole population's has the loads, which all share."""
    rows = []
    for (key, estimator), each in terms.by_breakdown.items():
        row = {"breakdown": list(key), "estimator": estimator, "magnitude": terms.magnitude}
        row |= {"domains": each.domains, "means": each.means, "level": _vectors(each.level)}
        if units := each.level.terms:
            ratios = {part: getattr(units.ratios, part) for part in ("data", "indices", "indptr")}
            loads = None if key else _vectors(units.loads) | {"occasions": units.loads.cell.shape[1]}
            row |= {"units": _vectors(units), "ratios": ratios, "loads": loads}
        rows.append(row)
    return pa.Table.from_pylist(rows)


def from_table(table: pa.Table) -> VariableTerms:
    by_breakdown, loads = {}, {}
    for row in map(_plain, table.to_struct_array()):
        estimator, labels, units = row["estimator"], row["domains"].tolist(), None
        if own := row.get("loads"):
            shape = len(own["key"]), own.pop("occasions")
            loads[estimator] = Loads(
                **own | {name: own[name].reshape(shape) for name in ("cell", "weighted")}
            )
        if ratios := row.get("ratios"):
            matrix = sparse.csr_array(tuple(ratios.values()), (len(ratios["indptr"]) - 1, len(labels)))
            units = DomainTerms(loads[estimator], **row["units"], ratios=matrix)
        level = Level(**row["level"], terms=units)
        by_breakdown[tuple(row["breakdown"]), estimator] = BreakdownTerms(labels, level, row["means"])
    return VariableTerms(table["magnitude"][0].as_py(), by_breakdown)


def _vectors(of: Level | DomainTerms | Loads) -> dict[str, Any]:
    """Its numbers, and its arrays made flat."""
    values = {each.name: getattr(of, each.name) for each in fields(of)}
    arrays = {name: each.ravel() for name, each in values.items() if isinstance(each, np.ndarray)}
    return arrays | {name: each for name, each in values.items() if isinstance(each, int | float)}


def _plain(value: pa.Scalar) -> Any:
    """An Arrow value as dictionaries, arrays and numbers."""
    if isinstance(value, pa.StructScalar) and value.is_valid:
        return {name: _plain(each) for name, each in value.items()}
    if isinstance(value, pa.ListScalar):
        return value.values.to_numpy(zero_copy_only=False, writable=True)
    return value.as_py()
