"""Working through one long column on all cores, which the methods of a Polars series do not."""

import polars as pl

COLUMN = pl.first()


def streamed(column: pl.Series, expression: pl.Expr) -> pl.Series:
    """The value of an expression in which `COLUMN` stands for the column."""
    query = column.to_frame("column").lazy().select(expression)
    return query.collect(engine="streaming").to_series().alias(column.name)
