"""Reading a classification's file, and holding a frame's codes to it."""

from collections.abc import Iterator, Mapping
from graphlib import CycleError, TopologicalSorter
from itertools import pairwise
from pathlib import Path

import polars as pl

from occasio.schemas.errors import InputError, Problem
from occasio.schemas.file_format import FileFormat
from occasio.schemas.reading import Kind, read_table
from occasio.schemas.rules import LINE, Rule, at_fault, enforce, filled, schema_of
from occasio.schemas.settings.classification import Classification

_ROLES: dict[str, Kind] = {"code": "code", "parent": "code", "label": "text"}
MOST_CODES, MOST_LAYERS = 20_000, 40


def read_classification(path: Path, file: str, encoding: str | None) -> Classification:
    """A code has a row for each of its parents, or one with a blank parent at the top."""
    # The code at the top may well be TOTAL.
    file_format = FileFormat(encoding=encoding, total_row="keep")
    table = read_table(path, _ROLES, optional=["label"], file_format=file_format, name=file)
    if not 0 < len(table.data) <= MOST_CODES:
        cause = f"the file has {len(table.data):,} rows"
        raise InputError(Problem(file, cause, f"A classification has from 1 to {MOST_CODES:,}."))
    rows, is_unknown = table.rows, ~pl.col("parent").is_in(pl.col("code").drop_nulls().implode())
    remedy = "Give that code a row of its own, with a blank parent if it is at the top."
    rules = [filled("code"), Rule("parent", is_unknown, "parent is a code that the file lacks", remedy)]
    enforce(rows, schema_of("classification", _ROLES, rules, ["label"]), file)
    by_code = rows.group_by("code", maintain_order=True)
    parents = dict(by_code.agg(pl.col("parent").drop_nulls().unique(maintain_order=True)).rows())
    _refuse_circles(rows, parents, file)
    labels = dict(rows["code", "label"].drop_nulls().reverse().rows()) if "label" in rows else {}
    found = Classification(file=file, parents=parents, labels=labels)
    if len(found.layers) > MOST_LAYERS:
        cause = f"its levels and overlapping aggregates come to more than {MOST_LAYERS}"
        raise InputError(Problem(file, cause, "Remove those that you do not publish."))
    return found


def _refuse_circles(rows: pl.DataFrame, parents: Mapping[str, list[str]], file: str) -> None:
    """Also of a chain so long that working out its layers would take an age."""
    order = TopologicalSorter(parents)
    try:
        order.prepare()
    except CycleError as error:
        links = pl.DataFrame(list(pairwise(error.args[1])), ["parent", "code"], orient="row")
        problem = Problem(file, "the parents go round in a circle", "Correct the parent that is wrong.")
        circle = rows.join(links, ["parent", "code"], "semi").sort(LINE)
        raise InputError(*at_fault(circle, "code", problem)) from None
    for _ in range(MOST_LAYERS + 1):
        order.done(*order.get_ready())
    if order.is_active():
        raise InputError(Problem(file, f"the tree is over {MOST_LAYERS} levels deep", "Check the parents."))


def code_rules(trees: Mapping[str, Classification]) -> Iterator[Rule]:
    """A unit's code must be at the bottom of its tree, or the codes above would not be the sums of theirs."""
    for column, tree in trees.items():
        is_unknown, is_broad = ~pl.col(column).is_in([*tree.parents]), pl.col(column).is_in([*tree.children])
        cause = f"{column} has a code that {tree.file} lacks"
        yield Rule(column, is_unknown, cause, "Correct it, or add it there.")
        remedy = f"Give it one of those, or add a code for the others to {tree.file}."
        yield Rule(column, is_broad, f"{column} has a code with further codes under it", remedy)
