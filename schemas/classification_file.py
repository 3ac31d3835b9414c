"""Reading a classification's file, and holding a frame's codes to it."""

from collections.abc import Iterator, Mapping
from graphlib import CycleError, TopologicalSorter
from itertools import pairwise
from pathlib import Path

import polars as pl

from occasio.schemas.errors import InputError, Problem
from occasio.schemas.file_format import FileFormat
from occasio.schemas.reading import Kind, read_table
from occasio.schemas.rules import LINE, Rule, at_fault, enforce, schema_of
from occasio.schemas.settings.classification import Classification

_ROLES: dict[str, Kind] = {"code": "code", "parent": "code", "label": "code"}
MOST_CODES, MOST_LAYERS = 20_000, 40


def read_classification(path: Path, file: str, file_format: FileFormat) -> Classification:
    """A code has a row for each of its parents, or one with a blank parent at the top."""
    table = read_table(path, _ROLES, optional=["label"], file_format=file_format, name=file)
    if not 0 < len(table.data) <= MOST_CODES:
        cause = f"the file has {len(table.data):,} rows"
        raise InputError(Problem(file, cause, f"A classification has from 1 to {MOST_CODES:,}."))
    rows, code = table.data.with_columns(table.lines.alias(LINE)), pl.col("code")
    rules = [
        Rule("code", code.is_null(), "code is blank", "Fill it in, or remove the row."),
        Rule(
            "parent",
            ~pl.col("parent").is_in(code.drop_nulls().implode()),
            "parent is a code that the file lacks",
            "Give that code a row of its own, with a blank parent if it is at the top.",
        ),
    ]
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


def misfit_codes(frame: pl.DataFrame, trees: Mapping[str, Classification], file: str) -> Iterator[Problem]:
    """A unit's code must be at the bottom of its tree, or the codes above would not be the sums of theirs."""
    for column, tree in trees.items():
        lacking = Problem(file, f"{column} has a code that {tree.file} lacks", "Correct it, or add it there.")
        yield from at_fault(frame.filter(~pl.col(column).is_in(list(tree.parents))), column, lacking)
        remedy = f"Give it one of those, or add a code for the others to {tree.file}."
        broad = Problem(file, f"{column} has a code with further codes under it", remedy)
        yield from at_fault(frame.filter(pl.col(column).is_in(list(tree.children))), column, broad)
