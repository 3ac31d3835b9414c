"""Drafts and files of outside figures that are made from bare levels, with no survey behind them."""

import polars as pl

from occasio.tasks.release.adjustment.outside_figures import OutsideFigures
from occasio.tasks.release.draft import Draft
from occasio.tasks.series.hierarchy import sums_of
from tests.tasks.series.constructed import constructed


def draft_of(levels, first="2024-Q1", **estimates):
    return Draft.of([constructed(levels, first, **estimates)])


def given(*rows):
    """From rows of a period or a benchmark's span, a variable, a domain and a value."""
    table = pl.DataFrame(list(rows), ["period", "variable", "domain", "value"], orient="row")
    return OutsideFigures("", "given.csv", table.cast({"value": pl.Float64}))


def sums_among(*cells):
    """The same sums in every period. Each cell is a list of the labels of the domains that hold it."""
    rows = [(atom, label.split("=")[0], label) for atom, cell in enumerate(cells) for label in cell]
    schema = {"atom": pl.Int64, "breakdown": pl.String, "domain": pl.String}
    found = sums_of(pl.DataFrame(rows, schema, orient="row"))
    return lambda period: found


def levels_of(draft, domain="all", variable="y"):
    series = draft.series[variable]
    return series.levels[:, series.place[domain]]
