"""Reading a file of responses or quotes with the columns that describe its rows."""

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import pandera.polars as pa
import polars as pl

from occasio.schemas.errors import Problem
from occasio.schemas.findings import Finding, Topic, counted
from occasio.schemas.ids import in_id_order
from occasio.schemas.links import REPORTED_WITH
from occasio.schemas.reading import Held, Kind, Questions, Readable, Table, read_table
from occasio.schemas.returns.conversion import Conversion, conversion_roles
from occasio.schemas.returns.lookalikes import lookalikes
from occasio.schemas.returns.named_periods import other_periods
from occasio.schemas.rules import Rule, enforce, faults, unreadable
from occasio.schemas.settings import Settings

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
        return self.table.rows.with_columns(blanks)

    @property
    def unit(self) -> str:
        return self.settings.response_id

    @property
    def everyone(self) -> pl.Series:
        """Marks all rows as inside the sample."""
        return pl.repeat(True, len(self.data), eager=True)

    @property
    def conversion(self) -> Conversion:
        return Conversion(self.settings, self.period)

    def enforce(
        self, schema: pa.DataFrameSchema, numbers: Collection[str], inside: pl.Series, also: Iterable[Problem]
    ) -> None:
        """Refuses a faulty file. Its `numbers`, days and currencies matter only in the rows `inside`."""
        problems = [
            *unreadable(self.table, self.name, [self.settings.responses.status]),
            *self.conversion.problems(self.table, self.data, inside, self.name),
            *faults(self.data, self.name, self._period_rules(inside)),
            *unreadable(self.table, self.name, numbers, inside),
            *also,
        ]
        checked = self.data.with_columns(pl.when(inside).then(pl.col(name)) for name in numbers)
        enforce(in_id_order(checked, self.unit), schema, self.name, problems)

    def _period_rules(self, inside: pl.Series) -> Iterator[Rule]:
        if (column := self.settings.responses.period) and (other := self._other_periods) is not None:
            remedy = f"Write it like {self.period}."
            yield Rule(column, pl.lit(inside & (other == "")), f"{column} is not a period", remedy)
            remedy = "Correct it, or move the row to its own period's file."
            yield Rule(column, pl.lit(inside & (other != "")), f"{column} is not {self.period}", remedy)

    def described(self, inside: pl.Series, values: Sequence[str]) -> tuple[Layout, list[Finding]]:
        """The file's layout, and the remarks on it. `values` are the columns that hold the answers."""
        table, status, rows = self.table, self.settings.responses.status, self.data.filter(inside)
        answered = rows.select(pl.any_horizontal(pl.col(values).is_not_null())).to_series()
        unread = lookalikes(table.data.filter(inside), self.roles, self.settings, self.period, answered)
        optional = (status, REPORTED_WITH, *conversion_roles(self.settings))
        named = self._other_periods
        other = pl.Series(dtype=pl.String) if named is None else named.filter(inside & (named != ""))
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
