"""Faults that show only across columns or rows, which a rule on one column cannot state."""

from dataclasses import replace

import polars as pl

from occasio.schemas.errors import Problem
from occasio.schemas.rules import LINE

_LINES_KEPT = 50


def at_fault(rows: pl.DataFrame, column: str, problem: Problem) -> list[Problem]:
    """The problem with these rows' lines and the first one's value in `column`, if there are any rows."""
    if rows.is_empty():
        return []
    value = rows[column][0]
    evidence = "" if value is None else f'"{str(value)[:80]}"'
    return [replace(problem, lines=tuple(rows[LINE].head(_LINES_KEPT)), count=len(rows), evidence=evidence)]


def under_two_parents(rows: pl.DataFrame, child: str, parent: str, file: str) -> list[Problem]:
    """The rows that depart from their child's most usual parent come first, as the likeliest slips."""
    known = rows.drop_nulls([child, parent])
    astray = known.filter(pl.col(parent).n_unique().over(child) > 1).sort(pl.len().over(child, parent), LINE)
    remedy = f"Give each {child} one {parent}. Two different things need two codes."
    return at_fault(astray, child, Problem(file, f"one {child} is under more than one {parent}", remedy))
