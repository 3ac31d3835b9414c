"""A long file that holds a whole population, with a row for each period and unit."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import polars as pl

from occasio.methods.arrays import Bools, Floats, Ints
from occasio.schemas.errors import InputError, Problem
from occasio.schemas.findings import Finding, Source, Topic, listed
from occasio.schemas.frame import STRATUM, Frame, frame_of, optional_columns
from occasio.schemas.periods import CALENDARS
from occasio.schemas.reading import Kind, Table, read_table
from occasio.schemas.responses import NIL, ZEROS
from occasio.schemas.rules import Rule, enforce, filled, finite, schema_of, unreadable
from occasio.schemas.settings import Settings
from occasio.schemas.settings.estimates import columns_of

PERIOD = "period"


@dataclass(frozen=True)
class KnownPopulation:
    """Matrices have a row for each key and a column for each period."""

    periods: Sequence[str]
    frames: list[Frame]
    keys: list[Ints]
    """For each frame, its units' numbers among all the ids."""
    values: Mapping[str, Floats]
    """By column: NaN where blank or off the frame."""
    out_of_scope: Bools
    findings: list[Finding]
    present: list[tuple[Frame, Ints]]
    """Each period's own rows and their keys, which include the births since a shared frame was made."""

    def spread(self, per_frame: Sequence[Floats | Ints], otherwise: float) -> Floats:
        """A matrix from one vector for each frame."""
        matrix = np.full(self.out_of_scope.shape, float(otherwise))
        for t, (key, values) in enumerate(zip(self.keys, per_frame, strict=True)):
            matrix[key, t] = values
        return matrix


class LongFile:
    """Only the periods that are asked for have to be valid frames."""

    def __init__(self, path: Path, settings: Settings, columns: Sequence[str]) -> None:
        self._file, self._settings, self._columns = path.name, settings, columns
        if not path.is_file():
            raise InputError(Problem(str(path), "there is no such file", "Correct --population."))
        roles, status = self._roles(), settings.responses.status
        optional, file_format = [status, *optional_columns(settings)], settings.frame.format
        table = read_table(path, roles, optional=optional, file_format=file_format)
        self._table = replace(table, data=table.data.select(c for c in roles if c in table.data.columns))
        known, wanted = {*table.data.columns, STRATUM}, settings.estimates
        self._lacking = [column for column in wanted.domain_columns if column not in known]
        domains = tuple(each for each in wanted.domains if known >= set(columns_of(each)))
        estimates = wanted.model_copy(update={"domains": domains})
        self._settings = settings.model_copy(update={"estimates": estimates})
        self.periods = self._periods()
        self.sizeless = self._leading_without_sizes()
        """The first periods, if they have no sizes at all: as when the size is last period's value."""

    def population(self, periods: Sequence[str]) -> KnownPopulation:
        """Where a frame serves several periods, later births are in the truth alone, and deaths are zeros."""
        sources = [self._frame_period(period) for period in periods]
        tables = {period: self._rows_of(period) for period in dict.fromkeys((*sources, *periods))}
        own = {
            period: frame_of(table, self._settings, Source(self._file, ""))
            for period, table in tables.items()
        }
        ids = pl.concat([frame.ids for frame in own.values()]).unique().sort()
        keys = {p: ids.search_sorted(frame.ids).to_numpy().astype(np.int64) for p, frame in own.items()}
        values = {column: np.full((len(ids), len(periods)), np.nan) for column in self._columns}
        out_of_scope = np.zeros((len(ids), len(periods)), dtype=np.bool_)
        status = self._settings.responses.status
        for t, (period, source) in enumerate(zip(periods, sources, strict=True)):
            rows, key = self._checked_values(period, tables[period]), keys[period]
            for column, matrix in values.items():
                matrix[key, t] = rows[column].to_numpy()
            out_of_scope[np.setdiff1d(keys[source], key, assume_unique=True), t] = True
            if status in rows.columns:
                out_of_scope[key, t] = rows[status].is_in(ZEROS).fill_null(False).to_numpy()
                for column in values.keys() & set(self._settings.estimates.amounts):
                    values[column][key[rows[status].eq_missing(NIL).to_numpy()], t] = 0
        frames = [own[source] for source in sources]
        findings = list(self._findings(periods, frames))
        present = [(own[period], keys[period]) for period in periods]
        return KnownPopulation(
            periods, frames, [keys[source] for source in sources], values, out_of_scope, findings, present
        )

    def _frame_period(self, period: str) -> str:
        """The first period with sizes among those that share a frame with this one."""
        holding = self._settings.frame_calendar.holding
        return next(each for each in self.periods[len(self.sizeless) :] if holding(each) == holding(period))

    def _roles(self) -> dict[str, Kind]:
        roles: dict[str, Kind] = dict(self._settings.frame_roles)
        added: list[tuple[str, Kind]] = [(PERIOD, "code"), (self._settings.responses.status, "status")]
        added += [(column, "number") for column in self._columns]
        for column, kind in added:
            if roles.setdefault(column, kind) != kind:
                cause = f"{column} would have to be read both as {roles[column]} and as {kind}"
                raise InputError(Problem(self._file, cause, "Give the two columns different names."))
        return roles

    def _periods(self) -> list[str]:
        table, frequency = self._table, self._settings.frequency
        if table.data.is_empty():
            raise InputError(Problem(self._file, "the population has no units", "Export it again."))
        calendar, found = CALENDARS[frequency], table.data[PERIOD].drop_nulls().unique().sort().to_list()
        misspelt = pl.col(PERIOD).is_in([period for period in found if not calendar.is_period(period)])
        remedy = f"This survey is {frequency}: write it like {calendar.example}."
        rules = [filled(PERIOD, remedy), Rule(PERIOD, misspelt, "period is not a period", remedy)]
        enforce(table.rows, schema_of("population", {PERIOD: "code"}, rules), self._file)
        return found

    def _leading_without_sizes(self) -> list[str]:
        if (size := self._settings.frame.size) is None:
            return []
        sized = self._table.data.filter(pl.col(size).is_not_null())[PERIOD]
        if sized.is_empty():
            raise InputError(Problem(self._file, f"{size} is blank in every row", "Fill in the sizes."))
        return self.periods[: self.periods.index(str(sized.min()))]

    def _rows_of(self, period: str) -> Table:
        table, wanted = self._table, self._table.data[PERIOD] == period
        place = wanted.cum_sum().cast(pl.Int64) - 1
        garbled = {}
        for column, cells in table.unreadable.items():
            own = cells.filter(wanted.gather(cells["row"]))
            garbled[column] = own.with_columns(row=place.gather(own["row"]))
        return Table(table.data.filter(wanted), table.lines.filter(wanted), garbled, table.detected, ())

    def _checked_values(self, period: str, table: Table) -> pl.DataFrame:
        """The period's rows in the order of their ids."""
        file, status, columns = self._file, self._settings.responses.status, self._columns
        rows = table.rows.sort(self._settings.frame.id)
        remedy = "Fill it in, or choose other periods with --period and --occasions."
        problems = [
            *unreadable(table, file, [status, *columns]),
            *(
                Problem(file, f"{column} is blank in every row of {period}", remedy)
                for column in columns
                if rows[column].is_null().all()
            ),
        ]
        schema = schema_of("population", dict.fromkeys(columns, "number"), [finite(c) for c in columns])
        enforce(rows, schema, file, problems)
        return rows

    def _findings(self, periods: Sequence[str], frames: Sequence[Frame]) -> Iterator[Finding]:
        yield from (Finding(Topic.FILE, note, warning=False) for note in self._table.notes)
        if self._lacking:
            text = f"{self._file} has no column {listed(self._lacking)}, so those domains are not simulated."
            yield Finding(Topic.DOMAINS, text, warning=False)
        # The other periods' remarks differ in little but their counts.
        yield from (replace(each, text=f"{periods[-1]}: {each.text}") for each in frames[-1].findings)
        if CALENDARS[self._settings.frequency].shift(periods[0], len(periods) - 1) != periods[-1]:
            yield Finding(Topic.GAP, "The periods have gaps, and are taken as consecutive occasions.")
