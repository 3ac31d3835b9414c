"""From a file of any supported format to a table with typed columns."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from pathlib import Path

import polars as pl

from occasio.schemas.file_format import FileFormat
from occasio.schemas.reading.content import format_of, load
from occasio.schemas.reading.dates import read_dates
from occasio.schemas.reading.labels import Held, as_displayed, read_labels
from occasio.schemas.reading.names import INVISIBLE, UNNAMED, working_name
from occasio.schemas.reading.numbers import read_numbers
from occasio.schemas.reading.plain_text.delimited import check_field_counts, read_delimited
from occasio.schemas.reading.questions import Questions, spread
from occasio.schemas.reading.rows import keep_units
from occasio.schemas.reading.source import Grid, Kind, Source
from occasio.schemas.reading.text import as_text
from occasio.schemas.reading.typed import read_data_frame, read_parquet, read_statistical
from occasio.schemas.reading.words import read_flags, read_statuses
from occasio.schemas.reading.workbooks.workbook import read_workbook

LINE = "\0line"
"""The column of line numbers, under a name that no file has."""
_DETECT_ALL = FileFormat()

Readable = Path | pl.DataFrame
"""A file, or a data frame, which is read as a Parquet file of it would be."""


@dataclass(frozen=True)
class Table:
    data: pl.DataFrame
    """All the file's columns, in its order. Those that were not asked for are text."""
    lines: pl.Series
    """Each row's line as an editor or a spreadsheet numbers it; in other formats, its row from 1."""
    unreadable: Mapping[str, pl.DataFrame]
    """For each column with cells that could not be read, their `row` in `data` and their `text`."""
    detected: Mapping[str, str]
    """What was found out about the file. Like `notes`, it quotes nothing from it."""
    notes: tuple[str, ...]
    setting: str = "frame.format"
    """What messages call the file's format."""
    headings: Mapping[str, str] = field(default_factory=dict)
    """All that stands over a column, where the header has several rows."""
    sheets: tuple[str, ...] = ()
    """A workbook's sheets that hold anything: the one that was read, and then the fullest."""

    @property
    def rows(self) -> pl.DataFrame:
        """The data with the column `LINE`."""
        return self.data.with_columns(self.lines.alias(LINE))


def read_table(
    path: Readable,
    columns: Mapping[str, Kind],
    *,
    optional: Collection[str] = (),
    file_format: FileFormat = _DETECT_ALL,
    name: str | None = None,
    setting: str = "frame.format",
    held: Held | None = None,
    questions: Questions | None = None,
) -> Table:
    """Reads text, a workbook, or a Parquet, SAS, Stata or SPSS file.

    `columns` are found whatever their case and spacing, and take the spelling given here. Ids, codes and
    statuses become text, numbers floats and flags booleans. A blank is null; a cell that cannot be read
    is NaN or null, and is listed in `unreadable`. Messages call the file `name`, and its format `setting`.
    Ids and codes have the zeros that a workbook displays, unless they are `held` without them.
    With `questions`, the file is a long one, and each question gets a column that is blank on others' rows.

    Raises InputError for a file that is damaged, ambiguous or past a limit, or lacks a column.
    """
    columns = {**columns, **(questions.columns if questions else {})}
    wanted = {working_name(column): kind for column, kind in columns.items()}
    name = name or (path.name if isinstance(path, Path) else "data")
    source = Source(name, wanted, frozenset(map(working_name, optional)), file_format, setting)
    grid = _read_grid(path, source)
    if questions:
        grid, source = spread(grid, source, questions)
    grid = as_displayed(grid, source, held)
    data, unreadable, labels = [], {}, _labels(grid)
    for column, label in labels.items():
        values, failed = _read_column(column, grid, source, held)
        data.append(values.alias(label))
        if failed is not None and failed.any():
            text = as_text(grid.cells[column].filter(failed))
            unreadable[label] = pl.DataFrame({"row": failed.arg_true().cast(pl.Int64), "text": text})
    over = zip(grid.cells.columns, grid.headings, strict=False)
    headings = {labels[column]: heading for column, heading in over if column in labels}
    notes = tuple(source.notes)
    return Table(
        pl.DataFrame(data), grid.lines, unreadable, source.detected, notes, setting, headings, grid.sheets
    )


def _read_file(path: Path, source: Source) -> Grid:
    content = load(path, source)
    extension = format_of(content, path, source)
    if extension == "text":
        return read_delimited(content, source)
    if extension in ("xlsx", "xls"):
        return read_workbook(content, source)
    if extension == "parquet":
        return read_parquet(content, source)
    return read_statistical(content, extension, source)


def _read_grid(path: Readable, source: Source) -> Grid:
    grid = _read_file(path, source) if isinstance(path, Path) else read_data_frame(path, source)
    if all(name.startswith(UNNAMED) for name in grid.cells.columns):
        raise source.refusal("the file has no header", "Give each column a name.")
    grid = keep_units(grid, source, is_report=bool(grid.header))
    check_field_counts(grid, source)
    return grid


def _labels(grid: Grid) -> dict[str, str]:
    """Each column's final name. One with no name is called by its position, or left out if it is empty."""
    taken = {name.casefold() for name in grid.cells.columns}
    labels = {}
    for column in grid.cells:
        if not column.name.startswith(UNNAMED):
            labels[column.name] = column.name.removesuffix(INVISIBLE)
        elif column.count():
            label = column.name.replace(UNNAMED, "column_")
            while label in taken:
                label += "_"
            labels[column.name] = label
    return labels


def _read_column(
    name: str, grid: Grid, source: Source, held: Held | None
) -> tuple[pl.Series, pl.Series | None]:
    """The values, and which rows could not be read."""
    match kind := source.columns.get(name):
        case "id" | "code":
            return read_labels(name, kind, grid, source, held), None
        case "number":
            values = read_numbers(name, grid, source)
            return values, values.is_nan()
        case "flag":
            return read_flags(as_text(grid.cells[name]), source.format)
        case "date":
            return read_dates(name, grid, source)
        case "status":
            return read_statuses(as_text(grid.cells[name]), source.format)
    return as_text(grid.cells[name]), None
