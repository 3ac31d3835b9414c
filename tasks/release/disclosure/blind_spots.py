"""What the suppression cannot see, and so may not be released without a reason."""

from collections.abc import Iterator, Mapping

import numpy as np
import polars as pl

from occasio.methods.disclosure.identities import hidden_sum
from occasio.schemas.findings import counted, listed
from occasio.schemas.settings.release import DisclosureSettings
from occasio.sql.catalogue import Vintage
from occasio.sql.contributions import UnitStatus, load_contributions
from occasio.sql.history import History
from occasio.tasks.release.disclosure.cells import IS_NEEDED
from occasio.tasks.release.disclosure.enterprises import lost_enterprises

_TABLE = ["total", "breakdown"]


def blind_spots(
    history: History,
    vintage: Vintage,
    rules: DisclosureSettings,
    cells: pl.DataFrame,
    others: Mapping[str, pl.DataFrame],
) -> Iterator[str]:
    """`cells` are the vintage's. `others` has the cells so far of every period, its own included."""
    entry = history.draw(vintage.draw).previous_draw
    previous = None if entry is None else history.draw(entry).period
    if (before := others.get(vintage.period, others.get(previous or ""))) is not None:
        yield from _other_breakdowns(vintage.period, cells, before)
    if (terms := load_contributions(history, vintage)) is None:
        return
    reported = terms.units.filter(status=UnitStatus.REPORTED).drop_nulls("value")
    yield from _undeclared_sum(vintage, cells, reported)
    lost, named = lost_enterprises(history, vintage, rules, reported["unit"])
    if 2 * lost > named:
        yield (
            f'{lost:,} of the {counted(named, "respondent")} that had a "{rules.enterprise}" on the frame '
            f"for {previous} have none on that for {vintage.period}, and so each counts as an enterprise by "
            "itself. If the column was lost, correct the frame and draw again."
        )


def _other_breakdowns(period: str, cells: pl.DataFrame, before: pl.DataFrame) -> Iterator[str]:
    """A vintage knows only its own breakdowns, so its cells cannot be protected together with any other's."""
    new, gone = (
        one.join(other, _TABLE, "anti")["breakdown"].unique().sort().to_list()
        for one, other in ((cells, before), (before, cells))
    )
    new, gone = ([each for each in names if each != "all"] for names in (new, gone))
    if new and gone and any(len(each.filter(IS_NEEDED)) for each in (cells, before)):
        yield (
            f"{period} has cells by {listed(new)}, and no longer those by {listed(gone)} that readers have "
            "seen. Between them the two may give a hidden cell away. Keep both in the settings, and use "
            "`occasio run --revise`: they are then protected together."
        )


def _undeclared_sum(vintage: Vintage, cells: pl.DataFrame, reported: pl.DataFrame) -> Iterator[str]:
    section = vintage.settings.estimates
    finest = [name for name in section.totals if name not in section.sums]
    reported = reported.filter(pl.col("variable").is_in(finest))
    if reported["variable"].n_unique() < 3 or cells.filter(IS_NEEDED).is_empty():
        return
    returns = reported.pivot("variable", index="unit", values="value", aggregate_function="first")
    returns = returns.drop("unit").drop_nulls()
    names = [returns.columns[column] for column in np.flatnonzero(hidden_sum(returns.to_numpy()))]
    if len(cells.filter(IS_NEEDED, pl.col("total").is_in(names))):
        yield (
            f"In the returns for {vintage.period}, one of {listed(names)} is the sum of the others, so a "
            "hidden cell may follow from theirs. Say so in estimates.sums, and use `occasio run --revise`."
        )
