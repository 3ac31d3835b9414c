"""Spotting ids and codes that have lost their leading zeros."""

import polars as pl


def zero_twins(new: pl.Series, missing: pl.Series) -> pl.DataFrame:
    """Pairs of a `new` and a `missing` value that differ only in their leading zeros."""
    if not (new.str.starts_with("0").any() or missing.str.starts_with("0").any()):
        new = missing = new.clear()
    left, right = (
        pl.DataFrame({name: values, "digits": values.str.strip_chars_start("0")})
        for name, values in (("new", new), ("missing", missing))
    )
    return left.join(right, on="digits").drop("digits").sort("new", "missing")


LOST_ZEROS_REMEDY = (
    "A spreadsheet does this to a column of numbers: export it again with that column as text."
)
