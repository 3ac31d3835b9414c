"""From a caller's arguments to tables and settings, with errors that name the argument."""

import sys
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np
import polars as pl
from pydantic import ValidationError

from occasio.schemas.errors import InputError, Problem
from occasio.schemas.reading.names import loose
from occasio.schemas.settings import Settings, nearest
from occasio.schemas.survey import invalid_settings

Names = str | Sequence[str]
Domains = str | Sequence[str | Sequence[str]]
Changes = Mapping[str, Any]
"""Settings by their dotted keys, such as "estimates.outliers"."""


def bad_argument(argument: str, cause: str, remedy: str) -> InputError:
    return InputError(Problem(argument, cause, remedy))


def chosen(argument: str, value: object, choices: Collection[str], cause: str) -> str:
    """The value, provided that it is among the choices."""
    if not isinstance(value, str) or value not in choices:
        known = list(choices)
        remedy = nearest(value, known) if known else "There is none yet."
        ends = f"There are {len(known)}, from {known[0]} to {known[-1]}." if len(known) > 15 else ""
        raise bad_argument(argument, f'"{value}" {cause}', remedy + ends)
    return value


def as_table(argument: str, data: Any) -> pl.DataFrame:
    """NaN becomes a blank, which is what it means in NumPy and pandas."""
    remedy = "Give a polars, pandas or Arrow table, or a dictionary of columns of one length."
    data = data.collect() if isinstance(data, pl.LazyFrame) else data
    try:
        table = pl.DataFrame(_from_pandas(data) if _is_pandas(data) else data)
    except (TypeError, ValueError, pl.exceptions.PolarsError):
        raise bad_argument(argument, f"this {type(data).__name__} is not a table", remedy) from None
    if isinstance(data, str | bytes) or not table.width:
        raise bad_argument(argument, f"this {type(data).__name__} has no columns", remedy)
    return table.fill_nan(None)


def _is_pandas(data: object) -> bool:
    return "pandas" in sys.modules and isinstance(data, sys.modules["pandas"].DataFrame)


def _from_pandas(data: Any) -> Any:
    """With a named index as columns, and in types that polars has. Intervals and periods become text."""
    data = data.reset_index(drop=any(name is None or name in data.columns for name in data.index.names))
    for name, column in data.items():
        if column.dtype == "category":
            column = column.cat.rename_categories(list(_plain(column.cat.categories.to_series())))
            if column.cat.categories.inferred_type != "string":
                column = column.astype(object).convert_dtypes()
        data[name] = _plain(column)
    return data


def _plain(column: Any) -> Any:
    kind = sys.modules["pandas"].api.types.infer_dtype(column)
    if kind == "period":
        return column.astype("string").str.replace("Q", "-Q")
    return column.astype("string") if kind in ("interval", "mixed", "mixed-integer") else column


def as_given(sample: pl.DataFrame, rows: pl.DataFrame, names: Mapping[str, str]) -> pl.DataFrame:
    """The sample with its units' own `rows` of the caller's table for these columns, by our names."""
    theirs = {loose(each.name): each for each in rows}
    found = {ours: rows.get_column(name, default=theirs.get(loose(name))) for ours, name in names.items()}
    return sample.with_columns(each.alias(ours) for ours, each in found.items() if each is not None)


def changes_of(settings: Changes | None, keywords: Changes) -> dict[str, Any]:
    """Both as one, with a section's table spread over dotted keys. A keyword that is None was not given."""
    if not isinstance(settings, Mapping | None):
        raise bad_argument("settings", "this is not a dictionary", 'Write it like {"estimates.window": 3}.')
    changes: dict[str, Any] = {}
    for key, value in (settings or {}).items():
        is_section = isinstance(value, Mapping) and "." not in str(key)
        changes |= (
            {f"{key}.{name}": each for name, each in value.items()} if is_section else {str(key): value}
        )
    given = {key: value for key, value in keywords.items() if value is not None}
    if twice := sorted(given.keys() & changes.keys()):
        raise bad_argument("settings", f"{twice[0]} is given by an argument too", "Give it once.")
    return changes | given


def refuse_draw_settings(changes: Changes, allowed: Sequence[str]) -> None:
    """`allowed` are the beginnings of the keys that may change once the samples are drawn."""
    for key in changes:
        if not key.startswith(tuple(allowed)):
            names = " and ".join(each + "*" * each.endswith(".") for each in allowed)
            raise bad_argument("settings", f"{key} cannot be changed here", f"Only {names} can.")


def changed(settings: Settings | None, changes: Changes, origin: str) -> Settings:
    """The settings with the changes made, and checked as `survey.toml` is. None restores a default."""
    given = settings.model_dump(exclude_unset=True) if settings else {}
    for key, value in changes.items():
        *sections, name = key.split(".", 2)
        section = given
        for each in sections:
            section[each] = dict(section[each]) if isinstance(section.get(each), Mapping) else {}
            section = section[each]
        section.pop(name, None)
        if value is not None:
            section[name] = value.item() if isinstance(value, np.generic) else value
    try:
        return Settings.model_validate(given)
    except ValidationError as error:
        raise invalid_settings(error, origin) from None
