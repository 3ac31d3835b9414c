"""A chained index's level holds every link between its period and the reference, and so hides with any."""

from collections.abc import Iterator

import polars as pl

from occasio.sql.catalogue import Vintage
from occasio.sql.entry_rows import rows_of
from occasio.tasks.estimate.prices.chain import Chain
from occasio.tasks.release.disclosure.cells import CELL, IS_NEEDED, CellState
from occasio.tasks.release.disclosure.linked_tables import totals_of
from occasio.tasks.release.disclosure.periods import with_state
from occasio.tasks.release.draft import ReleaseInputs


def held_along_chains(inputs: ReleaseInputs, cells: pl.DataFrame) -> pl.DataFrame:
    """`cells` are those of all the release's periods."""
    if not (spans := list(_spans(inputs))):
        return cells
    needed = cells.filter(IS_NEEDED).select(*CELL, link="period")
    needed = _with_inherited_links(inputs, cells, needed)
    chained = pl.DataFrame(spans, ["period", "total", "first", "last"], orient="row").join(needed, "total")
    held = chained.filter(pl.col("link").is_between("first", "last")).select("period", *CELL)
    return with_state(cells, held, CellState.HELD)


def _with_inherited_links(inputs: ReleaseInputs, cells: pl.DataFrame, needed: pl.DataFrame) -> pl.DataFrame:
    """A node that is new to a price index joins at its parent's level, and so with the parent's links."""
    last = inputs.vintages[-1]
    if last.settings.prices is None:
        return needed
    nodes = rows_of(inputs.history, "price_node", last.entry)
    joined = cells.group_by("domain").agg(since=pl.min("period"))
    heirs = nodes.select(heir="name", domain=pl.col("name").gather(pl.col("origin").clip(0)))
    heirs = heirs.filter(pl.col("heir") != pl.col("domain")).join(joined, left_on="heir", right_on="domain")
    found = [needed]
    while len(found[-1]):
        passed_on = found[-1].join(heirs, "domain").filter(pl.col("link") < pl.col("since"))
        found.append(passed_on.select("total", domain="heir", link="link"))
    return pl.concat(found)


def _spans(inputs: ReleaseInputs) -> Iterator[tuple[str, str, str, str]]:
    """Each period and chained total, with the first and last period whose links its level holds."""
    for vintage in inputs.vintages:
        ends = [vintage.period, *(_reference(inputs, vintage) or [inputs.vintages[0].period])]
        for variable in vintage.settings.variables.values():
            for total in totals_of(variable).values() if variable.is_chained else ():
                yield vintage.period, total, min(ends), max(ends)


def _reference(inputs: ReleaseInputs, vintage: Vintage) -> list[str]:
    """Empty while the index is 100 at its start."""
    link, prices = inputs.history.chain_links.get(vintage.entry), vintage.settings.prices
    if link is None or link.anchor is None or prices is None:
        return []
    return Chain(inputs.survey, inputs.history).reference_periods(prices.reference)
