"""A caller's table of new columns, as columns of the stored frames or as new answers."""

from dataclasses import dataclass, field

import polars as pl

from occasio.api.arguments import as_table, bad_argument
from occasio.schemas.errors import InputError
from occasio.schemas.findings import listed
from occasio.schemas.reading import Kind, read_table
from occasio.schemas.rules import enforce, finite, id_rules, schema_of, unreadable
from occasio.schemas.settings import Settings, nearest
from occasio.sql import units
from occasio.sql.catalogue import Vintage
from occasio.sql.history import History
from occasio.sql.successions import load_successions

_ARGUMENT = "columns"


@dataclass(frozen=True)
class AddedColumns:
    on_frames: dict[str, pl.DataFrame] = field(default_factory=dict)
    """As `History.with_added_columns` takes them."""
    answers: dict[str, pl.DataFrame] = field(default_factory=dict)
    """By period: `unit`, and a column for each new variable."""


def added_columns(history: History, vintage: Vintage, settings: Settings, data: object) -> AddedColumns:
    """The columns of `data` that the `settings` use. Refuses a variable that has values nowhere."""
    wanted, collected = settings.estimates, history.response_set(vintage.responses[-1]).variables
    new = [name for name in wanted.columns if name not in collected]
    if data is None and not new:
        return AddedColumns()
    table = pl.DataFrame() if data is None else as_table(_ARGUMENT, data)
    if lacking := [name for name in new if name not in table.columns]:
        cause = f"the responses for {vintage.period} were stored without {listed(lacking)}"
        remedy = f"{nearest(lacking[0], collected)} Give a new variable's values in `columns`."
        raise bad_argument("settings", cause, remedy.lstrip())
    if stored := [name for name in wanted.columns if name in collected and name in table.columns]:
        raise bad_argument(_ARGUMENT, f"{listed(stored)} is stored already", "Drop it, or rename it.")
    roles: dict[str, Kind] = {
        **dict.fromkeys((*wanted.domain_columns, *wanted.calibration_codes), "code"),
        **dict.fromkeys((*wanted.auxiliary.values(), *wanted.calibration_amounts, *new), "number"),
    }
    roles = {name: kind for name, kind in roles.items() if name in table.columns}
    if not roles:
        raise bad_argument(_ARGUMENT, "none of them is used", "Name one in `domains`, or in `settings`.")
    keys, rows = _read(history, vintage, table, roles)
    on_frames = {
        name: _with_predecessors(history, vintage, pl.DataFrame({"unit": keys, "value": rows[name]}))
        for name in roles
        if name not in new
    }
    return AddedColumns(on_frames, {vintage.period: rows[new].with_columns(unit=keys)} if new else {})


def _read(
    history: History, vintage: Vintage, table: pl.DataFrame, roles: dict[str, Kind]
) -> tuple[pl.Series, pl.DataFrame]:
    """The numbers of the table's units that the register has, and their rows."""
    own = vintage.settings.frame.id
    unit = own if own in table.columns else "unit_id"
    read = read_table(table, {unit: "id", **roles}, name=_ARGUMENT)
    numbers = [name for name, kind in roles.items() if kind == "number"]
    schema = schema_of(_ARGUMENT, {unit: "id", **roles}, [*id_rules(unit), *map(finite, numbers)])
    enforce(read.rows, schema, _ARGUMENT, unreadable(read, _ARGUMENT, numbers))
    known = units.register(history, vintage.entry)
    keys = read.data[unit].replace_strict(known["unit_id"], known["unit"], default=None)
    if keys.is_null().all():
        raise _no_known_id(unit)
    return keys.drop_nulls(), read.data.filter(keys.is_not_null())


def _no_known_id(unit: str) -> InputError:
    remedy = "Give the ids as text, as `sample` shows them: a number loses its leading zeros."
    return bad_argument(_ARGUMENT, f"{unit} has no id of this survey", remedy)


def _with_predecessors(history: History, vintage: Vintage, rows: pl.DataFrame) -> pl.DataFrame:
    """A unit had the same value under its earlier ids, unless the table lists those too."""
    rows = rows.cast({"value": pl.String})
    for each in reversed(load_successions(history, history.lineage(history.draw(vintage.draw)))):
        pairs = pl.DataFrame({"earlier": each.predecessor, "unit": each.successor}).cast(rows["unit"].dtype)
        inherited = pairs.join(rows, "unit").select(unit="earlier", value="value")
        rows = pl.concat([rows, inherited.join(rows, "unit", "anti")])
    return rows
