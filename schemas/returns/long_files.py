"""From a file with a row for each unit and question to one row for each unit."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from difflib import get_close_matches

import polars as pl

from occasio.schemas.errors import InputError, Problem
from occasio.schemas.findings import listed
from occasio.schemas.links import LINKS
from occasio.schemas.reading import Readable, read_table
from occasio.schemas.reading.names import loose
from occasio.schemas.returns.conversion import conversion_roles
from occasio.schemas.returns.files import ReturnsFile
from occasio.schemas.rules import LINE, Rule
from occasio.schemas.settings import Settings

_ROWS_TRIED = 1000


def with_every_question(returns: ReturnsFile) -> ReturnsFile:
    """Refuses a file that never asks for a variable. Days or a currency that a unit gives once cover all."""
    data, responses = returns.table.data, returns.settings.responses
    absent = [name for name in returns.settings.estimates.columns if name not in data.columns]
    if absent and data[str(responses.value)].count():
        asked = data[str(responses.question)].drop_nulls().unique(maintain_order=True).to_list()
        cause = f"no row has the {responses.question} {listed(absent)}"
        remedy = (
            "Correct its name in the file or the settings. If nobody answered it, add a row with no value."
        )
        raise InputError(Problem(returns.name, cause, remedy, evidence=f"there are {listed(asked)}"))

    def shared(name: str) -> pl.Expr:
        given = pl.col(name).drop_nulls()
        return pl.col(name).fill_null(pl.when(given.n_unique() == 1).then(given.first()).over(returns.unit))

    blanks = (pl.lit(None, pl.Float64).alias(name) for name in absent)
    terms = (shared(name) for name in conversion_roles(returns.settings) if name in data.columns)
    return replace(returns, table=replace(returns.table, data=data.with_columns(*blanks, *terms)))


def long_file_rules(rows: pl.DataFrame, settings: Settings, codes: Sequence[str]) -> Iterator[Rule]:
    responses, unit, variables = settings.responses, settings.response_id, settings.estimates.columns
    question, asked = str(responses.question), pl.col(str(responses.question))
    is_unasked = asked.is_null() & pl.col(str(responses.value)).is_not_null()
    yield Rule(unit, is_unasked, f"{question} is blank beside a value", "Say which question it answers.")
    is_read, remedy = asked.is_in([*variables, *codes]), "Keep one row for each unit and question."
    is_twice = is_read & (pl.len().over(unit, question) > 1)
    yield Rule(unit, is_twice, f"a unit answers one {question} twice", remedy)
    for variable in variables:
        cause = f"a unit has no row for {variable}, but one whose {question} is nearly that"
        remedy = f"Correct its spelling. If it is another question, add a row for {variable} with no value."
        misspelt = _misspellings(rows.filter(~is_read | (asked == variable)), unit, question, variable)
        yield Rule(question, asked.is_in(misspelt), cause, remedy)
    remedy = "Give each unit one, in any of its rows."
    for column in (name for name in (responses.status, *LINKS, *codes) if name in rows.columns):
        differ = pl.col(column).drop_nulls().n_unique().over(unit) > 1
        yield Rule(unit, differ, f"a unit's rows differ in {column}", remedy)


def _misspellings(rows: pl.DataFrame, unit: str, question: str, variable: str) -> list[str]:
    """The questions that resemble the variable, and that no unit answers beside it."""
    has_variable = (pl.col(question) == variable).any().over(unit)
    apart = set(rows[question].drop_nulls().unique()) - set(rows.filter(has_variable)[question].unique())
    return [
        each
        for each in apart
        if loose(variable) in loose(each) or get_close_matches(loose(each), [loose(variable)], cutoff=0.75)
    ]


def one_row_each(data: pl.DataFrame, unit: str) -> pl.DataFrame:
    """Each unit's first line, and the first value that it gives in each column."""
    return data.group_by(unit, maintain_order=True).agg(pl.all().drop_nulls().first()).sort(LINE)


def refuse_if_long(path: Readable, settings: Settings, file: str) -> None:
    """For a file that lacks a variable's column: it may name the variable in its rows instead."""
    responses, wanted, found = settings.responses, set(map(loose, settings.estimates.columns)), []
    with suppress(InputError):
        data = read_table(path, {settings.response_id: "id"}, file_format=responses.format).data.head(
            _ROWS_TRIED
        )
        if not wanted <= set(map(loose, data.columns)):
            found = [column for column in data if wanted & set(map(loose, column.drop_nulls().unique()))]
    if found:
        remedy = "Set responses.question to the column that names them, and responses.value to the answers."
        cause = "the variables are named in the rows, as in a file with a row for each unit and question"
        raise InputError(Problem(file, cause, remedy, evidence=f"see the column {found[0].name[:80]!r}"))
