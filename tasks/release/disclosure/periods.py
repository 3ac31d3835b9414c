"""Protecting one period, given the cells of the periods around it."""

import time
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from occasio.methods.arrays import Bools
from occasio.methods.disclosure.shifts import OutOfTime, ProtectionError
from occasio.methods.disclosure.suppression import Pattern, Precedent, suppress
from occasio.methods.disclosure.versions import Version, hidden_beside
from occasio.schemas.errors import InputError
from occasio.schemas.settings.release import DisclosureSettings
from occasio.sql.catalogue import Vintage
from occasio.sql.entry_rows import rows_of
from occasio.sql.history import History
from occasio.sql.releases import stored_cells
from occasio.tasks.release.disclosure.cells import (
    CELL,
    IS_HIDDEN,
    IS_NEEDED,
    SCHEMA,
    CellState,
    in_schema,
    measured_cells,
    rule_of,
)
from occasio.tasks.release.disclosure.linked_tables import LinkedTotals, level_cells, linked_totals
from occasio.tasks.release.disclosure.thin_domains import stored_counts, thin_on_the_frame
from occasio.tasks.release.draft import ReleaseInputs


@dataclass(frozen=True)
class Past:
    """What has been released, or is about to be."""

    cells: Mapping[str, pl.DataFrame]
    """By period."""
    unprotected: set[str]
    """The periods that were last released with every cell shown."""

    def among(self, cells: pl.DataFrame, periods: Iterable[str], condition: pl.Expr) -> Bools:
        """Whether each of the `cells` meets the condition in any of these periods."""
        rows = pl.concat([pl.DataFrame(schema=SCHEMA), *(self.cells[p] for p in periods if p in self.cells)])
        return _is_among(cells, rows.filter(condition).select(CELL)).to_numpy()

    def was_shown(self, cells: pl.DataFrame, periods: list[str]) -> Bools:
        return self.among(cells, periods, pl.col("was_shown") | ~IS_HIDDEN) | (
            not self.unprotected.isdisjoint(periods)
        )


def protect_period(
    inputs: ReleaseInputs, vintage: Vintage, rules: DisclosureSettings, past: Past
) -> pl.DataFrame:
    """The period's cells, each with its state."""
    estimator, deadline = inputs.rules.release.estimator, time.monotonic() + rules.time_limit
    number = inputs.survey.calendar.number(vintage.period)
    nearby = [
        period
        for period in {*past.cells, *past.unprotected} - {vintage.period}
        if abs(inputs.survey.calendar.number(period) - number) <= rules.hold
    ]
    counts = stored_counts(
        inputs.history, inputs.history.draw(vintage.draw), vintage.settings, rules.enterprise
    )
    thin = thin_on_the_frame(inputs.survey, counts)
    parts, twins = [pl.DataFrame(schema=SCHEMA)], list[tuple[str, str]]()
    released = _released_with_primaries(inputs.history, vintage)
    tables, *earlier = linked_totals(
        inputs.history, [vintage, *(each for each, _ in released)], estimator, rules
    )
    for linked in tables:
        cells = measured_cells(linked, rules)
        twins += linked.twins
        precedent = _precedent(cells, vintage.period, nearby, past)
        is_shared = _is_among(cells, _hidden_by_twins(pl.concat(parts), twins))
        precedent = replace(precedent, held=precedent.held | is_shared.to_numpy())
        versions = [
            _version(each, stored)
            for others, (_, stored) in zip(earlier, released, strict=True)
            for each in others
            if each.totals == linked.totals
        ]
        try:
            pattern = suppress(linked.table, rule_of(rules), precedent, deadline)
            new = Version(linked.table, cells.select(CELL).rows(), pattern.need, pattern.hidden)
            hidden = hidden_beside(new, versions, rule_of(rules), deadline) if versions else pattern.hidden
        except ProtectionError as error:
            raise _refusal(inputs, vintage, cells, error) from None
        parts.append(in_schema(_with_pattern(linked, cells, pattern, hidden), vintage.period))
    levels = level_cells(inputs.history, vintage, estimator)
    cells = pl.concat(parts)
    cells = (
        _with_copies(inputs, vintage, cells) if vintage.settings.prices else _with_unexplained(cells, levels)
    )
    cells = with_state(
        _with_one_weighting(vintage, cells), _hidden_by_twins(cells, twins), CellState.SECONDARY
    )
    # Were such a domain hidden only when it has answers, the hidden rows would list the sample.
    is_thin = pl.col("domain").is_in(thin["domain"].implode()) & (pl.col("enterprises") == 0)
    return cells.with_columns(
        state=pl.when(is_thin).then(pl.lit(CellState.PRIMARY)).otherwise("state"),
        was_shown=past.was_shown(cells, [vintage.period]),
    )


def _precedent(cells: pl.DataFrame, period: str, nearby: list[str], past: Past) -> Precedent:
    own = past.cells.get(period, pl.DataFrame(schema=SCHEMA)).select(*CELL, before="need")
    needs = cells.join(own, CELL, "left", maintain_order="left")
    hidden_before = past.among(cells, [period], IS_HIDDEN & (pl.col("state") != CellState.UNCHECKED))
    return Precedent(
        need=needs.select(pl.max_horizontal("need", "before")).to_series().to_numpy(),
        held=hidden_before | past.among(cells, nearby, IS_NEEDED),
        shown_nearby=past.was_shown(cells, nearby),
        public=past.was_shown(cells, [period]),
    )


def _hidden_by_twins(cells: pl.DataFrame, twins: Sequence[tuple[str, str]]) -> pl.DataFrame:
    """Totals that are proportional within domains give each other away, and so share one pattern."""
    pairs = pl.DataFrame(twins, dict.fromkeys(("twin", "total"), pl.String), orient="row")
    return cells.filter(IS_HIDDEN).join(pairs, "total").select(total="twin", domain="domain").unique()


def _released_with_primaries(history: History, vintage: Vintage) -> list[tuple[Vintage, pl.DataFrame]]:
    """The period's other vintages that hid a sensitive cell, each with its cells as first released."""
    others = [
        each for each in history.vintages if each.period == vintage.period and each.entry != vintage.entry
    ]
    found = []
    for other in () if vintage.settings.prices else others:
        releases = (each for each in history.releases if other.entry in each.vintages)
        if first := next((each for each in releases if other.period in each.protected), None):
            found.append((other, stored_cells(history, {other.period: first.entry})))
    return [(other, cells) for other, cells in found if (cells["need"] > 0).any()]


def _version(linked: LinkedTotals, stored: pl.DataFrame) -> Version:
    cells = linked.cells.join(stored, CELL, "left", maintain_order="left")
    need, hidden = cells.select(pl.col("need").fill_null(0), IS_HIDDEN.fill_null(True))
    return Version(linked.table, cells.select(CELL).rows(), need.to_numpy(), hidden.to_numpy())


def _with_pattern(linked: LinkedTotals, cells: pl.DataFrame, pattern: Pattern, hidden: Bools) -> pl.DataFrame:
    states = {
        CellState.PRIMARY: pattern.primary,
        CellState.SECONDARY: pattern.needed,
        CellState.HELD: pattern.hidden,
        CellState.COVERING: hidden,
    }
    return cells.with_columns(
        state=pl.Series(
            np.select(list(states.values()), [each.value for each in states], CellState.SHOWN.value)
        ),
        need=pattern.need,
        cause=pl.when(pl.Series(pattern.needed)).then(linked.breakdown_names(pattern.cause)),
    )


def _with_unexplained(cells: pl.DataFrame, levels: pl.DataFrame) -> pl.DataFrame:
    """Hide a level that is not zero, though nobody is known to contribute to any of its totals."""
    contributed = pl.col("largest_share").is_not_null().any().over("variable", "domain")
    unexplained = levels.join(cells, CELL).filter(~contributed & (pl.col("estimate") != 0))
    return with_state(cells, unexplained.select(CELL), CellState.UNCHECKED)


def _with_one_weighting(vintage: Vintage, cells: pl.DataFrame) -> pl.DataFrame:
    """Hide an index's domains if a stratum is hidden and the whole has `estimates.index_weights`.

    The domains weight the strata by size, and so would give a second equation in the hidden ones.
    """
    if not vintage.settings.estimates.index_weights:
        return cells
    indexes = pl.col("total").is_in(vintage.settings.estimates.indexes)
    at_risk = cells.filter(indexes, IS_NEEDED, breakdown="stratum")
    domains = cells.join(at_risk, "total", "semi").filter(~pl.col("breakdown").is_in(["all", "stratum"]))
    return with_state(cells, domains.select(CELL), CellState.SECONDARY)


def _with_copies(inputs: ReleaseInputs, vintage: Vintage, cells: pl.DataFrame) -> pl.DataFrame:
    """Hide a node with no prices of its own that moved with a hidden one, and so would show its change."""
    nodes = rows_of(inputs.history, "price_node", vintage.entry).select("link", "imputed", domain="name")
    linked = cells.join(nodes, "domain")
    copies = linked.filter("imputed").join(linked.filter(IS_NEEDED), "link", "semi")
    return with_state(cells, copies.select(CELL), CellState.SECONDARY)


def with_state(cells: pl.DataFrame, chosen: pl.DataFrame, state: CellState) -> pl.DataFrame:
    """Give a state to the cells that are still shown and among the `chosen`, which has some of their keys."""
    is_new = ~IS_HIDDEN & _is_among(cells, chosen)
    return cells.with_columns(state=pl.when(is_new).then(pl.lit(state)).otherwise("state"))


def _is_among(cells: pl.DataFrame, chosen: pl.DataFrame) -> pl.Series:
    marks = chosen.unique().with_columns(is_chosen=True)
    return cells.join(marks, chosen.columns, "left", maintain_order="left")["is_chosen"].is_not_null()


def _refusal(
    inputs: ReleaseInputs, vintage: Vintage, cells: pl.DataFrame, error: ProtectionError
) -> InputError:
    counts = cells.group_by("breakdown", maintain_order=True).agg(
        sensitive=(pl.col("need") > 0).sum(), cells=pl.len()
    )
    worst = counts.sort("sensitive", "cells", maintain_order=True)["breakdown"][-1]
    is_late = isinstance(error, OutOfTime)
    setting = "prices.levels" if vintage.settings.prices else "estimates.domains"
    return inputs.survey.setting_error(
        "disclosure.time_limit" if is_late else "disclosure",
        f"stopped the approval of {vintage.period}: {error}",
        f'Nothing was approved. Drop "{worst}", which has the most sensitive cells, from {setting}, and use '
        f"`occasio run --revise`.{' Or allow more time.' * is_late}",
    )
