"""How much a release publishes, hides and withdraws, in words. They quote no figure."""

from collections.abc import Iterator

import polars as pl

from occasio.schemas.findings import counted, listed
from occasio.tasks.release.disclosure.cells import only_covering
from occasio.tasks.release.revisions import revised_figures
from occasio.tasks.series.figures import FigureStatus
from occasio.tasks.series.rows import CELL_KEY, ROW_KEY

_MOST_LISTED = 50


def account_of(
    rows: pl.DataFrame, now: pl.DataFrame, before: pl.DataFrame, revised: pl.DataFrame
) -> Iterator[str]:
    """`now` and `before` have the periods that differ from the last release, and `revised` the figures."""
    period = rows["period"][-1]
    own = rows.filter(period=period)["status"]
    marked = [
        f"{count:,} {status}" for status in reversed(FigureStatus) if (count := (own == status.value).sum())
    ]
    yield (
        f"The file has {counted(len(rows), 'row')} for {counted(rows['period'].n_unique(), 'period')}. "
        f"{period} has {len(own):,}{': ' * bool(marked)}{', '.join(marked)}."
    )
    if len(revised):
        periods = listed(revised["period"].unique().sort().to_list())
        yield f"It revises {counted(len(revised), 'published figure')}, of {periods}."
    if withdrawn := len(before.drop_nulls("estimate").join(now.drop_nulls("estimate"), ROW_KEY, "anti")):
        yield f"It no longer shows {counted(withdrawn, 'figure')} of the release before."


def newly_hidden(rows: pl.DataFrame, before: pl.DataFrame, cells: pl.DataFrame) -> list[str]:
    """An objection if the release hides levels that the one before showed, but to cover a revision."""
    hidden = rows.filter(statistic="level", status=FigureStatus.CONFIDENTIAL)
    hidden = hidden.join(only_covering(cells), ["period", "domain"], "anti", maintain_order="left")
    public = hidden.join(
        before.filter(statistic="level").drop_nulls("estimate"), CELL_KEY, "semi", maintain_order="left"
    )
    if not (names := [" ".join(each) for each in public.select(CELL_KEY).rows()]):
        return []
    return [
        f"It hides {counted(len(names), 'level')} that the release before showed, and that readers may have "
        f"kept: {listed(names, _MOST_LISTED)}."
    ]


def revised_since_lost(rows: pl.DataFrame, lost: pl.DataFrame) -> list[str]:
    """An objection if the release revises `lost` levels, whose returns are no longer there to compare."""
    if (revised := revised_figures(rows, lost)).is_empty():
        return []
    periods = listed(revised["period"].unique().sort().to_list())
    return [
        f"It revises {counted(len(revised), 'level')} of {periods} from a release that the store has lost. "
        "Check that no difference is one enterprise's own value."
    ]
