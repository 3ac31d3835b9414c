"""Making the rows that hold each unit's terms in a vintage's levels. `sql/contributions.py` reads them."""

from collections.abc import Mapping, Sequence

import numpy as np
import polars as pl

from occasio.methods.arrays import Bools, Floats, Ints, divide, group_sum
from occasio.methods.estimation.estimator import observe
from occasio.methods.prices.chain import Linked
from occasio.schemas.domains import Domain
from occasio.sql.contributions import UnitStatus
from occasio.sql.tables import Tables
from occasio.tasks.estimate.breakdowns import OUTSIDE, Breakdown
from occasio.tasks.estimate.fitting import Fitted, at_weight_one
from occasio.tasks.estimate.window import Window

_STATUSES = pl.Series([each.value for each in UnitStatus])
_CODES = "^code_.*$"


def contribution_rows(fitted: Fitted) -> pl.DataFrame:
    """One variable's rows. In place of `atom` they have a code for each of the window's breakdowns."""
    panel, weighted = fitted.estimator.panel, fitted.estimator.weighted_values()
    direct, composite = weighted["direct"], weighted["composite"]
    codes = [_codes(fitted, each) for each in fitted.window.breakdowns.values()]
    listed = panel.sampled[:, -1] | panel.sampled[:, panel.targets[0]]
    unit, occasion, terms = _merge_alike(codes, composite.terms, listed)
    is_own = occasion == len(panel.occasions) - 1
    weight = direct.weights[:, -1]
    values = _own_values(fitted, weight, direct.terms[:, -1])
    untreated = weight[:, None] * np.nan_to_num(values)
    taken_off = np.where(_differs(untreated, direct.terms[:, -1]), untreated - direct.terms[:, -1], 0.0)
    born = (panel.position[:, panel.targets[0]] < 0) & (panel.position[:, -1] >= 0)
    rows = _rows(
        fitted.variable.name,
        panel.key[unit],
        _statuses(fitted, values)[unit],
        born[unit],
        weight[unit] * is_own,
        np.where(is_own[:, None], values[unit], np.nan),
        taken_off[unit] * is_own[:, None],
        terms,
    )
    return rows.with_columns(**{f"code_{number}": each[unit, occasion] for number, each in enumerate(codes)})


def contribution_tables(window: Window, by_variable: Sequence[pl.DataFrame]) -> Tables:
    """The variables' `contribution_rows` with their atoms, which are numbered once for them all."""
    if not by_variable:
        return {}
    domains = [each.domains for each in window.breakdowns.values()]
    return _with_atoms(pl.concat(by_variable), domains)


def price_contribution_tables(name: str, linked: Linked, domains: Sequence[Domain]) -> Tables:
    """For a price index, whose `domains` are the nodes of its basket."""
    sampled, found = linked.sampled, linked.aggregated
    units = np.flatnonzero(sampled.cell >= 0)
    cell, link = sampled.cell[units], linked.units.link[units]
    weight = found.unit_share[units] * found.cell_share[0, cell]
    if not linked.has_links:
        # The start of a chain compares no prices, and its levels rest on the units that quoted.
        weight = linked.unit_weight[units] * linked.units.quoted[units]
        weight, link = divide(weight, weight.sum()), np.where(weight > 0, 1.0, np.nan)
    status = _first_that_applies(
        {
            UnitStatus.OUT_OF_SCOPE: ~sampled.in_scope[units],
            UnitStatus.REPORTED: linked.units.quoted[units],
            UnitStatus.NONRESPONSE: np.ones(len(units), dtype=np.bool_),
        }
    )
    values = np.c_[link, np.where(np.isnan(link), np.nan, 1.0)]
    terms, born = weight[:, None] * np.nan_to_num(values), np.zeros(len(units), dtype=np.bool_)
    rows = _rows(name, sampled.key[units], status, born, weight, values, np.zeros_like(terms), terms)
    codes = {f"code_{depth}": nodes[cell] for depth, nodes in enumerate(linked.basket.paths[1:])}
    return _with_atoms(rows.with_columns(**codes), [domains] * len(codes))


def _codes(fitted: Fitted, breakdown: Breakdown) -> Ints:
    """As units by occasions. A domain that the frame no longer has is zero, and so holds no term."""
    window = fitted.window
    if not any(each is breakdown for each in window.breakdowns_of(fitted.variable)):
        return np.full(window.panel.size.shape, -1)
    codes = fitted.estimator.counted_in(window.codes(breakdown), asked=breakdown.asked)
    absent = breakdown.absent(window.period)
    return np.where(np.append(absent, False)[codes], -1, codes) if absent.any() else codes


def _merge_alike(codes: Sequence[Ints], terms: Floats, listed: Bools) -> tuple[Ints, Ints, Floats]:
    """Add up each unit's terms over the occasions on which all its codes agree.

    Gives the unit, the latest such occasion and the sums. Rows for the last occasion come first: all the
    `listed` units have one.
    """
    units, occasions, _ = terms.shape
    latest = np.tile(np.arange(occasions), (units, 1))
    for t in range(occasions - 1):
        for later in range(t + 1, occasions):
            same = np.ones(units, dtype=np.bool_)
            for each in codes:
                same &= each[:, t] == each[:, later]
            latest[same, t] = later
    place = ((occasions - 1 - latest) * units + np.arange(units)[:, None]).ravel()
    sums = np.stack([group_sum(place, each.ravel(), len(place)) for each in np.moveaxis(terms, -1, 0)], 1)
    kept = np.asarray(sums.any(axis=1))
    kept[:units] |= listed
    back, unit = np.divmod(np.flatnonzero(kept), units)
    return unit, occasions - 1 - back, sums[kept]


def _own_values(fitted: Fitted, weight: Floats, terms: Floats) -> Floats:
    """Units by totals: as reported or imputed, before decisions and winsorising. NaN if there is none."""
    window, variable, estimator = fitted.window, fitted.variable, fitted.estimator
    values = estimator.observed.values[:, -1]
    # A scheme imputes for itself where a stratum has no respondent.
    values = np.where(np.isnan(values), divide(terms, weight[:, None], np.nan), values)
    if not (alone := at_weight_one(window, variable)[:, -1]).any():
        return values
    given = observe(estimator.panel, window.responses(variable)).values[:, -1]
    return np.where(alone[:, None] & ~np.isnan(given), given, values)


def _differs(one: Floats, other: Floats) -> Bools:
    return np.abs(one - other) > 1e-14 * np.abs(one)


def _statuses(fitted: Fitted, values: Floats) -> Ints:
    estimator, panel = fitted.estimator, fitted.estimator.panel
    return _first_that_applies(
        {
            UnitStatus.OUT_OF_SCOPE: estimator.observed.out_of_scope[:, -1],
            UnitStatus.REPORTED: estimator.seen[:, -1],
            UnitStatus.IMPUTED: ~np.isnan(values[:, 0]),
            UnitStatus.NONRESPONSE: panel.sampled[:, -1],
            UnitStatus.NOT_SAMPLED: panel.position[:, -1] >= 0,
            UnitStatus.OFF_FRAME: panel.position[:, -1] < 0,
        }
    )


def _first_that_applies(cases: Mapping[UnitStatus, Bools]) -> Ints:
    return np.select(list(cases.values()), [list(UnitStatus).index(each) for each in cases])


def _rows(
    variable: str,
    unit: Ints,
    status: Ints,
    born: Bools,
    weight: Floats,
    values: Floats,
    taken_off: Floats,
    composite: Floats,
) -> pl.DataFrame:
    """The last three are rows by one or two totals."""
    columns = {
        "variable": pl.repeat(variable, len(unit), eager=True),
        "unit": unit,
        "status": _STATUSES.gather(status),
        "born": born,
        "weight": weight,
    }
    for total, (prefix, own) in enumerate((("", "value"), ("denominator_", "denominator"))):
        for name, numbers in (
            (own, values),
            (f"{prefix}taken_off", taken_off),
            (f"{prefix}composite", composite),
        ):
            columns[name] = numbers[:, total] if total < numbers.shape[1] else np.full(len(unit), np.nan)
    return pl.DataFrame(columns, nan_to_null=True)


def _with_atoms(rows: pl.DataFrame, domains: Sequence[Sequence[Domain]]) -> Tables:
    """`domains` says what each column's codes stand for."""
    atom = np.zeros(len(rows), dtype=np.int64)
    first = atom[:1]
    for codes, own in zip(rows.select(pl.col(_CODES)), domains, strict=True):
        crossed = atom * (len(own) + 1) + codes.to_numpy() + 1
        _, first, atom = np.unique(crossed, return_index=True, return_inverse=True)
    atoms = [
        pl.DataFrame({"breakdown": [d.breakdown for d in own], "domain": [d.label for d in own]})
        .with_row_index("code")
        .join(
            pl.DataFrame({"code": codes.gather(first)}).with_row_index("atom"), "code", maintain_order="right"
        )
        .filter(~pl.col("domain").str.ends_with(OUTSIDE))
        .select(pl.col("atom").cast(pl.Int64), "breakdown", "domain")
        for codes, own in zip(rows.select(pl.col(_CODES)), domains, strict=True)
        if own
    ]
    empty = pl.DataFrame(schema={"atom": pl.Int64, "breakdown": pl.String, "domain": pl.String})
    return {
        "contribution": rows.select(pl.exclude(_CODES)).with_columns(atom=atom),
        "atom": pl.concat([empty, *atoms]),
    }
