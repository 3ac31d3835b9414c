"""Reading a file of responses or quotes with the columns that describe its rows."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import get_args

import polars as pl

from occasio.schemas.errors import Problem
from occasio.schemas.file_format import Status
from occasio.schemas.findings import Finding, Topic, counted
from occasio.schemas.links import REPORTED_WITH
from occasio.schemas.reading import Held, Kind, Questions, Readable, Table, read_table
from occasio.schemas.returns.conversion import Conversion, conversion_roles
from occasio.schemas.returns.lookalikes import lookalikes
from occasio.schemas.returns.named_periods import other_periods
from occasio.schemas.rules import LINE, at_fault, unreadable
from occasio.schemas.settings import Settings

STATUSES = f"one of {', '.join(get_args(Status))}"
PERIOD = "period"


@dataclass(frozen=True)
class Layout:
    """What the gate has to know of a file besides its answers. It is stored with them."""

    optional_columns: list[str] = field(default_factory=list)
    """Those that the file has, of the columns that change how a row is read but may be absent."""
    rows: int = 0
    """The sampled units' rows."""
    blank_rows: int = 0
    """Those with neither a value nor a status."""
    misdated_rows: int = 0
    """Those that name another period."""
    misdated_as: str | None = None
    """The period that most of those name."""
    unended_id: str | None = None
    """The unit in the last row, if the file is text and stops without a line end."""


@dataclass(frozen=True)
class ReturnsFile:
    name: str
    settings: Settings
    period: str | None
    """None for a file that is checked on its own."""
    table: Table
    roles: Mapping[str, Kind]
    """The columns that were asked for."""

    @cached_property
    def data(self) -> pl.DataFrame:
        """The rows with their lines, and with blanks for a status, days or a currency that the file lacks."""
        kinds = {self.settings.responses.status: "status", **conversion_roles(self.settings)}
        blanks = (
            pl.lit(None, pl.Date if kind == "date" else pl.String).alias(name)
            for name, kind in kinds.items()
            if name not in self.table.data.columns
        )
        return self.table.data.with_columns(self.table.lines.alias(LINE), *blanks)

    @property
    def unit(self) -> str:
        return self.settings.responses.id or self.settings.frame.id

    @property
    def conversion(self) -> Conversion:
        return Conversion(self.settings, self.period)

    def problems(self, inside: pl.Series) -> Iterator[Problem]:
        """What is wrong with the statuses, and with the periods, days and currencies of the rows `inside`."""
        responses = self.settings.responses
        yield from unreadable(self.table, self.name, responses.status, STATUSES)
        yield from self.conversion.problems(self.table, self.data, inside, self.name)
        if responses.period and (other := self._other_periods) is not None:
            for rows, cause, remedy in (
                (other == "", "is not a period", f"Write it like {self.period}."),
                (
                    other != "",
                    f"is not {self.period}",
                    "Correct it, or move the row to its own period's file.",
                ),
            ):
                problem = Problem(self.name, f"{responses.period} {cause}", remedy)
                yield from at_fault(self.data.filter(rows & inside), responses.period, problem)

    def described(self, inside: pl.Series, values: Sequence[str]) -> tuple[Layout, list[Finding]]:
        """The file's layout, and the remarks on it. `values` are the columns that hold the answers."""
        table, status, rows = self.table, self.settings.responses.status, self.data.filter(inside)
        answered = rows.select(pl.any_horizontal(pl.col(values).is_not_null())).to_series()
        unread = lookalikes(table.data.filter(inside), self.roles, self.settings, self.period, answered)
        optional = (status, REPORTED_WITH, *conversion_roles(self.settings))
        other = (
            pl.Series(dtype=pl.String) if self._other_periods is None else self._other_periods.filter(inside)
        )
        other = other.filter(other != "")
        layout = Layout(
            [column for column in optional if column in table.data.columns],
            len(rows),
            int((rows[status].is_null() & ~answered).sum()),
            len(other),
            other.mode().sort()[0] if len(other) else None,
            self.data[self.unit][-1] if "last line" in table.detected and len(self.data) else None,
        )
        findings = [
            *(Finding(Topic.FILE, note, warning=False) for note in table.notes),
            *unread,
            *self.conversion.findings(rows),
        ]
        if outside := int((~inside).sum()):
            text = f"Ignored {counted(outside, 'row')} for units outside the sample."
            findings.append(Finding(Topic.RESPONSES, text, cause="outside the sample"))
        return layout, findings

    @cached_property
    def _other_periods(self) -> pl.Series | None:
        column = self.settings.responses.period or PERIOD
        if self.period is None or column not in self.data.columns or self.data[column].dtype != pl.String:
            return None
        if column in self.settings.responses.ignored_columns:
            return None
        return other_periods(self.data[column], self.period)


def open_returns(
    path: Readable,
    settings: Settings,
    file: str,
    period: str | None,
    roles: Mapping[str, Kind],
    optional: Collection[str],
    held: Held | None = None,
    questions: Questions | None = None,
) -> ReturnsFile:
    """`roles` are the columns of the id and the answers, of which those in `optional` may be absent."""
    responses, converting = settings.responses, conversion_roles(settings)
    status, dated = responses.status, responses.period or PERIOD
    every: dict[str, Kind] = {dated: "text", **roles, status: "status", **converting}
    # Under its default name, the status or the period may be absent.
    by_default = {status, dated}.intersection(("status", PERIOD)).difference(roles)
    table = read_table(
        path,
        every,
        optional=[*optional, *converting, *by_default],
        file_format=responses.format,
        name=file,
        setting="responses.format",
        held=held,
        questions=questions,
    )
    every |= {**questions.columns, **questions.wanted} if questions else {}
    return ReturnsFile(file, settings, period, table, every)
