"""What a release publishes, hides and revises, in words. They quote no figure that is not published."""

from collections.abc import Iterator
from itertools import islice

import polars as pl

from occasio.schemas.findings import counted, listed
from occasio.tasks.release.draft import CELL_KEY, ROW_KEY, Status

ROUNDING = 1e-9
_MOST_LISTED, _MOST_HEADLINES = 50, 5
_CHANGES = {
    "percent_change": "on the period before",
    "seasonally_adjusted_percent_change": "seasonally adjusted",
    "year_percent_change": "on a year before",
}


def account_of(rows: pl.DataFrame, before: pl.DataFrame | None, period: str) -> Iterator[str]:
    """`before` is the table of the release before, and `period` the one that is approved."""
    own = rows.filter(period=period)
    marked = [f"{count:,} {status}" for status in Status if (count := (own["status"] == status.value).sum())]
    yield (
        f"The file has {counted(len(rows), 'row')} for {counted(rows['period'].n_unique(), 'period')}. "
        f"{period} has {len(own):,}{': ' * bool(marked)}{', '.join(marked)}."
    )
    yield from _headlines(own)
    if before is None:
        return
    if len(revised := revisions(rows, before)):
        periods = listed(revised["period"].unique().sort().to_list())
        yield f"It revises {counted(len(revised), 'published figure')}, of {periods}.{_largest(revised)}"
    if withdrawn := len(before.drop_nulls("estimate").join(rows.drop_nulls("estimate"), ROW_KEY, "anti")):
        yield f"It no longer shows {counted(withdrawn, 'figure')} of the release before."


def _headlines(own: pl.DataFrame) -> Iterator[str]:
    """The overall figures as they are published, which linking and benchmarks may have moved."""
    overall = own.filter(domain="all").drop_nulls("estimate")
    overall = overall.sort(pl.col("estimator") != "composite", maintain_order=True)
    for (name,), rows in islice(overall.group_by("variable", maintain_order=True), _MOST_HEADLINES):
        figures = dict(rows.unique("statistic", keep="first").select("statistic", "estimate").rows())
        if "level" in figures:
            changes = [
                f"{figures[each]:+.2f}% {words}" for each, words in _CHANGES.items() if each in figures
            ]
            places = 0 if abs(figures["level"]) >= 1000 else 2
            said = ", ".join([f"{figures['level']:,.{places}f}", *changes])
            yield f"{name} is {said}."


def newly_hidden(rows: pl.DataFrame, before: pl.DataFrame | None) -> list[str]:
    """An objection if the release hides levels that the one before showed."""
    if before is None:
        return []
    hidden = rows.filter(statistic="level", status=Status.CONFIDENTIAL)
    public = hidden.join(
        before.filter(statistic="level").drop_nulls("estimate"), CELL_KEY, "semi", maintain_order="left"
    )
    if not (names := [" ".join(each) for each in public.select(CELL_KEY).rows()]):
        return []
    return [
        f"It hides {counted(len(names), 'level')} that the release before showed, and that readers may have "
        f"kept: {listed(names, _MOST_LISTED)}."
    ]


def revisions(rows: pl.DataFrame, before: pl.DataFrame) -> pl.DataFrame:
    """The figures that both tables show and that differ: `ROW_KEY`, `estimate` and `before`."""
    both = rows.select(*ROW_KEY, "estimate").join(
        before.select(*ROW_KEY, before="estimate"), ROW_KEY, maintain_order="left"
    )
    return both.filter((pl.col("estimate") - pl.col("before")).abs() > ROUNDING * pl.col("before").abs())


def _largest(revised: pl.DataFrame) -> str:
    overall = revised.filter(pl.col("before") != 0, domain="all", statistic="level").with_columns(
        percent=100 * (pl.col("estimate") - pl.col("before")) / pl.col("before").abs()
    )
    if overall.is_empty():
        return ""
    row = overall.sort(pl.col("percent").abs(), maintain_order=True).row(-1, named=True)
    return (
        f" Of the overall levels, {row['variable']} in {row['period']} moves most: by {row['percent']:+.3g}%."
    )
