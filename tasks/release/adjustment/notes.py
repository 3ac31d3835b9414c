"""The notes that a release adds to those of the vintages."""

from enum import StrEnum

import polars as pl


class ReleaseNote(StrEnum):
    NEW_FRAME = (
        "a new frame: the births that the old one missed enter at once, and add about {part:.1%} overall"
    )
    NEW_SCOPE = "a break: the new frame has another scope"
    BREAK = "a break: its levels were made by unlike methods"
    LINKED = "includes an allowance for births"
    BENCHMARKED = "benchmarked"
    BACK_SERIES = "uses the back series"
    NO_BASE = "no estimate: it has no positive mean in the base year"
    OUTSIDE_ADJUSTMENT = "not adjusted: it is not in the last run of levels without a gap"


def with_note(note: pl.Expr) -> pl.Expr:
    """The column `note` with another after it. Either may be null."""
    joined = pl.concat_str("note", note, separator="; ", ignore_nulls=True)
    return pl.when(joined != "").then(joined).alias("note")
