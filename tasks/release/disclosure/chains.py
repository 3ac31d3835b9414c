"""A chained index's level holds every link between its period and the reference, and so hides with any."""

from collections.abc import Iterator

import polars as pl

from occasio.sql.catalogue import Vintage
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
    chained = pl.DataFrame(spans, ["period", "total", "first", "last"], orient="row").join(needed, "total")
    held = chained.filter(pl.col("link").is_between("first", "last")).select("period", *CELL)
    return with_state(cells, held, CellState.HELD)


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
