"""The parts of one unit's change, as expressions on a row that has its terms in both periods.

The previous period's columns end in `_before`. `explanation.py` makes the rows.
"""

from collections.abc import Callable
from enum import StrEnum

import polars as pl

from occasio.schemas.settings.variables import Variable
from occasio.sql.contributions import UnitStatus

_FEWEST_PEERS = 5
"""A stratum with fewer units than this shows no growth of its own, and takes its domain's."""


class ChangePart(StrEnum):
    """The parts that sum to a change."""

    CONTINUING = "continuing"
    ROTATION = "rotation"
    FRAME = "frame"
    NONRESPONSE = "nonresponse"
    TREATMENT = "treatment"
    COMPOSITE = "composite"


def _either(*statuses: UnitStatus) -> pl.Expr:
    return (pl.col("status").is_in(statuses) | pl.col("status_before").is_in(statuses)).fill_null(False)


def _both(*statuses: UnitStatus) -> pl.Expr:
    return (pl.col("status").is_in(statuses) & pl.col("status_before").is_in(statuses)).fill_null(False)


def _after_weighting() -> dict[str, pl.Expr]:
    def change_in(term: Callable[[str], pl.Expr]) -> pl.Expr:
        return term("") - term("_before")

    return {
        ChangePart.TREATMENT: change_in(
            lambda t: pl.col(f"direct{t}") - pl.col(f"weight{t}") * pl.col(f"value{t}")
        ),
        ChangePart.COMPOSITE: change_in(lambda t: pl.col(f"published{t}") - pl.col(f"direct{t}")),
    }


def parts_of_a_difference() -> dict[str, pl.Expr]:
    """Weights are taken back to the previous response rate, so that nonresponse nets out in one part."""
    weight, value, value_before = pl.col("weight"), pl.col("value"), pl.col("value_before")
    steady = weight * pl.when(pl.col("take_all")).then(1.0).otherwise("response_change")
    change = steady * value - pl.col("weight_before") * value_before
    stays = _both(UnitStatus.REPORTED) & (weight != 0) & (pl.col("weight_before") != 0)
    continuing = pl.when(stays).then(steady * (value - value_before)).otherwise(0.0)
    on_the_frame = pl.col("born").fill_null(False) | _either(UnitStatus.OFF_FRAME)
    rotates = pl.col("stratum").is_null() | pl.col("stratum_before").is_null()
    part = (
        pl.when(on_the_frame)
        .then(pl.lit(ChangePart.FRAME.value))
        .when(rotates)
        .then(pl.lit(ChangePart.ROTATION.value))
        .when(_either(UnitStatus.NONRESPONSE, UnitStatus.IMPUTED))
        .then(pl.lit(ChangePart.NONRESPONSE.value))
        .otherwise(pl.lit(ChangePart.FRAME.value))
    )
    rest = {each: pl.when(part == each.value).then(change - continuing).otherwise(0.0) for each in ChangePart}
    return {
        ChangePart.CONTINUING: continuing,
        ChangePart.ROTATION: rest[ChangePart.ROTATION],
        ChangePart.FRAME: rest[ChangePart.FRAME],
        ChangePart.NONRESPONSE: rest[ChangePart.NONRESPONSE] + (weight - steady) * value,
        **_after_weighting(),
    }


def parts_of_a_link() -> dict[str, pl.Expr]:
    """A relative compares a unit with itself, so neither rotation nor new weights are any part of it."""
    term, imputed = pl.col("weight") * pl.col("value"), pl.col("status") == UnitStatus.IMPUTED
    return {
        ChangePart.CONTINUING: pl.when(imputed).then(0.0).otherwise(term),
        ChangePart.ROTATION: pl.lit(0.0),
        ChangePart.FRAME: pl.lit(0.0),
        ChangePart.NONRESPONSE: pl.when(imputed).then(term).otherwise(0.0),
        **_after_weighting(),
    }


def _usual(values: pl.Expr, otherwise: float) -> pl.Expr:
    """The median among a unit's peers, which one large unit cannot move."""
    known = pl.when(values.is_finite()).then(values)
    groups = (["domain", pl.coalesce("stratum", "stratum_before")], ["domain"])
    medians = (pl.when(known.count().over(g) >= _FEWEST_PEERS).then(known.median().over(g)) for g in groups)
    return pl.coalesce(*medians, otherwise)


def excess(variable: Variable) -> pl.Expr:
    """A unit that enters or leaves the sample counts only as far as it is unlike its peers, for its size."""
    now, before = (pl.col(f"direct{t}") / pl.col(f"weight{t}") for t in ("", "_before"))
    growth = _usual(pl.when(before > 0).then(now / before), 1.0) if variable.is_total else pl.lit(1.0)
    sizes = (pl.coalesce(f"scale{t}", f"size{t}") for t in ("", "_before"))
    unusual = [
        (pl.col(f"weight{t}") * (value - size * _usual(value / size, 0.0))).fill_nan(0.0).fill_null(0.0)
        for t, value, size in zip(("", "_before"), (now, before), sizes, strict=True)
    ]
    comes_or_goes = (
        pl.col("born").fill_null(False)
        | _either(UnitStatus.OFF_FRAME)
        | ((pl.col("weight") == 0) | (pl.col("weight_before") == 0))
        & _both(UnitStatus.REPORTED)
        & pl.lit(not variable.is_chained)
    )
    return (
        pl.when(now.is_finite() & before.is_finite())
        .then(pl.col("weight") * (now - growth * before))
        .when(comes_or_goes)
        .then(pl.col("direct") - pl.col("direct_before"))
        .otherwise(unusual[0] - growth * unusual[1])
    )
