"""An index's figures as the rows of `estimates.csv`, with their notes."""

from collections.abc import Mapping

import numpy as np
import polars as pl

from occasio.methods.arrays import Bools, Ints
from occasio.methods.prices.chain import Linked
from occasio.methods.prices.figures import Figure
from occasio.schemas.settings import Settings
from occasio.schemas.settings.prices import prices_of
from occasio.tasks.estimate.prices.linking import LinkedPeriod

_OF_THE_LEVEL = pl.col("statistic").str.contains("percent|contribution").not_()
_NO_ERROR = pl.col("standard_error") < 1e-9
_NUMBERS = ("estimate", "standard_error", "ci_low", "ci_high")


def index_rows(
    settings: Settings, period: LinkedPeriod, figures: Mapping[str, Figure], scale_note: str | None
) -> pl.DataFrame:
    """The index has one estimator, which is given as both `direct` and `composite`."""
    linked, first = period.linked, period.previous is None
    at_start = first and not linked.has_links
    marks = {
        "node": np.arange(len(linked.codes)),
        "imputed": linked.aggregated.imputed & linked.has_links,
        "thin": _nodes_of(linked, linked.errors.rows[linked.errors.alone]),
        "sampled": _nodes_of(linked, np.flatnonzero(linked.sampled.take_some & (linked.sampled.cell >= 0))),
    }
    rows = pl.concat(_rows(name, figure, settings).with_columns(**marks) for name, figure in figures.items())
    is_now = pl.col("statistic") != "previous_level"
    in_this_link = pl.col("statistic").is_in(["change", "percent_change", "contribution"])
    unknown = pl.lit(not linked.has_links and not first) & is_now
    too_new = pl.col("estimate").is_null() & ~unknown
    # One unit shows no spread, and the error of zero that follows is no error at all.
    bare = (
        _NO_ERROR & (pl.col("thin") | pl.col("imputed")) & in_this_link | pl.col("standard_error").is_null()
    )
    notes = {
        "no estimate: no price could be compared with a previous one": unknown,
        "no estimate: it has been in the index for under a year": too_new,
        "no standard error: too few units": bare & ~unknown & ~too_new,
        "imputed: no prices to compare, so it moved with its parent": pl.col("imputed") & is_now,
        "thin stratum: variance borrowed": pl.col("thin") & is_now & ~bare,
        "no spread in the sample: the error may not be zero": _NO_ERROR
        & pl.col("sampled")
        & in_this_link
        & ~bare,
        "the start of the index": pl.lit(at_start),
        **({scale_note: _OF_THE_LEVEL} if scale_note else {}),
    }
    note = pl.concat_str(
        [pl.when(on).then(pl.lit(text)) for text, on in notes.items()], separator="; ", ignore_nulls=True
    )
    rows = rows.with_columns(
        pl.when(~unknown).then("estimate"),
        pl.when(~unknown & ~bare).then(pl.col(_NUMBERS[1:])),
        note=note.replace("", None),
    ).sort("node", maintain_order=True)
    both = rows.join(
        pl.DataFrame({"estimator": ["direct", "composite"]}), how="cross", maintain_order="left_right"
    )
    variable = pl.lit(prices_of(settings.prices).name).alias("variable")
    return both.select(variable, "domain", "statistic", "estimator", *_NUMBERS, "note")


def _rows(statistic: str, figure: Figure, settings: Settings) -> pl.DataFrame:
    numbers = (figure.estimate, figure.standard_error, *figure.interval(settings.estimates.confidence))
    # Adding zero turns -0.0 into 0.0.
    columns = {name: values + 0.0 for name, values in zip(_NUMBERS, numbers, strict=True)}
    return pl.DataFrame({"domain": figure.domains, "statistic": statistic, **columns}, nan_to_null=True)


def _nodes_of(linked: Linked, rows: Ints) -> Bools:
    """Whether each node of the basket holds any of these sampled units."""
    holds = np.zeros(len(linked.codes), dtype=np.bool_)
    holds[linked.basket.paths[:, linked.sampled.cell[rows]]] = True
    return holds
