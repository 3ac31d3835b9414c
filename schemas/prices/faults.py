"""Faults that show only across columns or rows, which a rule on one column cannot state."""

import polars as pl

from occasio.schemas.errors import Problem
from occasio.schemas.rules import LINE, at_fault


def under_two_parents(rows: pl.DataFrame, child: str, parent: str, file: str) -> list[Problem]:
    """The rows that depart from their child's most usual parent come first, as the likeliest slips."""
    known = rows.drop_nulls([child, parent])
    astray = known.filter(pl.col(parent).n_unique().over(child) > 1).sort(pl.len().over(child, parent), LINE)
    remedy = f"Give each {child} one {parent}. Two different things need two codes."
    return at_fault(astray, child, Problem(file, f"one {child} is under more than one {parent}", remedy))
