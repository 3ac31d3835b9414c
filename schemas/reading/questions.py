"""Long files, which have a row for each unit and question."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import polars as pl

from occasio.schemas.reading.names import loose
from occasio.schemas.reading.source import Grid, Kind, Source
from occasio.schemas.reading.text import as_text


@dataclass(frozen=True)
class Questions:
    question: str
    """The column that names each row's question."""
    value: str
    """The column that answers it."""
    wanted: Mapping[str, Kind]

    @property
    def columns(self) -> dict[str, Kind]:
        """The answers are read as numbers only if no question asks for a code, which keeps its zeros."""
        only_numbers = set(self.wanted.values()) <= {"number"}
        return {self.question: "text", self.value: "number" if only_numbers else "code"}


def spread(grid: Grid, source: Source, questions: Questions) -> tuple[Grid, Source]:
    """Gives each wanted question that is asked a column, blank on the other questions' rows.

    Each is then read by its own kind, and a fault in it keeps its line.
    """
    asked, value = as_text(grid.cells[questions.question]), questions.value
    names = {loose(name): name for name in questions.wanted}
    spelled = {each: names.get(loose(each), each) for each in asked.drop_nulls().unique()}
    asked = asked.replace(spelled) if spelled else asked
    found = {name: kind for name, kind in questions.wanted.items() if name in spelled.values()}

    def by_question(column: pl.Series) -> dict[str, pl.Series]:
        return {name: column.set(asked.ne_missing(name), None).alias(name) for name in found}

    grid = replace(
        grid,
        cells=grid.cells.with_columns(asked, *by_question(grid.cells[value]).values()),
        numbers={**grid.numbers, **(by_question(grid.numbers[value]) if value in grid.numbers else {})},
        displayed={
            **grid.displayed,
            **(by_question(grid.displayed[value]) if value in grid.displayed else {}),
        },
    )
    columns = {name: kind for name, kind in source.columns.items() if name != value}
    return grid, replace(source, columns=columns | found)
