"""The two lists that fieldwork goes by: responses to check, and nonrespondents to chase."""

from collections.abc import Sequence

import numpy as np
import polars as pl

from occasio.methods.arrays import locate
from occasio.sql.tables import Tables
from occasio.tasks.estimate.window import Window

_REVIEW = {
    "unit": pl.Int64,
    "variable": pl.String,
    "product": pl.String,
    "suspect": pl.Boolean,
    "reason": pl.String,
    "value": pl.Float64,
    "expected_value": pl.Float64,
    "previous_value": pl.Float64,
    "weight": pl.Float64,
    "domain": pl.String,
    "effect_percent": pl.Float64,
}
_FOR_RANKING = {"score": pl.Float64, "missing": pl.Boolean, "checked": pl.Boolean}
_STAKE = ["unit", "score", "variable", "expected_value", "domain", "effect_percent"]


def worklists(window: Window, candidates: Sequence[pl.DataFrame]) -> Tables:
    """The tables `review` and `nonrespondent`, from all variables' candidates.

    A unit is listed once, for the variable where it matters most; with prices, once for each product.
    A candidate may lack any column. By default its score is the size of its effect.
    """
    nonrespondents = _nonrespondents(window)
    rows = pl.concat([pl.DataFrame(schema=_REVIEW | _FOR_RANKING), *candidates], how="diagonal_relaxed")
    rows = rows.fill_nan(None).with_columns(
        pl.col("suspect", "missing", "checked").fill_null(False),
        pl.col("domain").fill_null("all"),
        pl.col("score").fill_null(pl.col("effect_percent").abs()),
    )
    rows = rows.sort("suspect", "score", descending=True, nulls_last=True, maintain_order=True)
    is_nonrespondent = pl.col("missing") & pl.col("unit").is_in(nonrespondents["unit"].implode())
    review = rows.filter(~is_nonrespondent, ~pl.col("checked")).unique(
        ["unit", "product"], keep="first", maintain_order=True
    )
    stakes = rows.filter(is_nonrespondent, pl.col("score") > 0).unique("unit", keep="first").select(_STAKE)
    chase = nonrespondents.join(stakes, on="unit", how="left", maintain_order="left").with_columns(
        pl.col("score", "effect_percent").fill_null(pl.col("size_percent")), pl.col("domain").fill_null("all")
    )
    chase = chase.sort("score", "size", descending=True, maintain_order=True).drop("score", "size_percent")
    return {"review": review.select(list(_REVIEW)), "nonrespondent": chase}


def _nonrespondents(window: Window) -> pl.DataFrame:
    """`size_percent` is the share of the frame that a unit stands for, to rank it where no variable can."""
    panel, last = window.panel, window.surveyed[-1]
    last_answered = np.full(len(panel.key), -1)
    for t, each in enumerate(window.surveyed[:-1]):
        last_answered[locate(each.answers.units[each.answers.responded], panel.key)] = t
    rows = locate(last.answers.units, panel.key)
    sample, size = last.occasion.sample, panel.size[rows, -1]
    weight = sample.weight[np.searchsorted(sample.units, panel.position[rows, -1])]
    periods = pl.Series([None, *(each.period for each in window.surveyed)], dtype=pl.String)
    columns = {
        "unit": panel.key[rows],
        "stratum": pl.Series(last.labels).gather(panel.stratum[rows, -1]),
        "size": size,
        "weight": weight,
        "take_all": panel.take_all[rows, -1],
        "last_answered": periods.gather(last_answered[rows] + 1),
        "size_percent": 100 * weight * size / (weight * size).sum(),
    }
    return pl.DataFrame(columns).filter(last.answers.nonresponding)
