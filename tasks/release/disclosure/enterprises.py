"""The enterprise that each contributing unit belongs to, and whether it has waived its protection."""

import numpy as np
import polars as pl
from scipy.sparse import csr_array

from occasio.methods.arrays import Ints
from occasio.schemas.enterprise_columns import enterprise_column
from occasio.schemas.reading.words import read_flags
from occasio.schemas.settings.fields import nearest
from occasio.schemas.settings.release import DisclosureSettings
from occasio.schemas.survey import Survey
from occasio.sql import units
from occasio.sql.catalogue import Draw, Vintage
from occasio.sql.entry_rows import rows_of
from occasio.sql.history import History
from occasio.sql.responses import units_of


class UnusableColumn(Exception):
    """A column that `[disclosure]` names cannot be read. `key` is its setting."""

    def __init__(self, key: str, cause: str, remedy: str) -> None:
        super().__init__(cause)
        self.key, self.cause, self.remedy = f"disclosure.{key}", cause, remedy


def enterprises_of(
    history: History, vintage: Vintage, rules: DisclosureSettings, wanted: Ints
) -> pl.DataFrame:
    """`unit`, `enterprise` (numbered from 0) and `waived`. A waiver counts only if all the units have it.

    Enterprises whose units came in one return count as one.
    """
    rows = pl.DataFrame({"unit": np.unique(wanted)}).with_columns(name=pl.lit(None, pl.String), waived=False)
    if rules.enterprise not in (None, vintage.settings.frame.id):
        names, _ = _frame_column(history, vintage, "enterprise", str(rules.enterprise), rows)
        rows = rows.with_columns(name=names)
    if rules.waiver is not None:
        text, draw = _frame_column(history, vintage, "waiver", rules.waiver, rows)
        waived, unreadable = read_flags(text, draw.settings.frame.format)
        if unreadable.any():
            cause = f'names "{rules.waiver}", which is not always yes or no in the frame for {draw.period}'
            raise UnusableColumn("waiver", cause, "Name a column of yes and no, or remove the setting.")
        rows = rows.with_columns(waived=waived.fill_null(False))
    own = pl.when(pl.col("name").is_null()).then("unit")
    rows = rows.with_columns(enterprise=pl.struct("name", own).rank("dense").cast(pl.Int64) - 1)
    rows = rows.with_columns(enterprise=_joined_by_returns(history, vintage, rows))
    return rows.select("unit", "enterprise", pl.col("waived").all().over("enterprise"))


def _joined_by_returns(history: History, vintage: Vintage, rows: pl.DataFrame) -> pl.Series:
    """Each row's `enterprise` anew, with one number for all that any chain of joint returns connects."""
    members = rows_of(history, "joint_return", vintage.responses[-1], ["return_id", "unit_id"]).unique()
    if members.is_empty():
        return rows["enterprise"]
    # This is slow to import, and most surveys have no joint return.
    from scipy.sparse.csgraph import connected_components

    members = members.join(units_of(history, members["unit_id"]).cast({"unit": pl.Int64}), "unit_id")
    links = members.join(rows, "unit").select("enterprise", first=pl.min("enterprise").over("return_id"))
    count = rows["enterprise"].n_unique()
    ends = units.integers(links["enterprise"]), units.integers(links["first"])
    graph = csr_array((np.ones(len(links)), ends), shape=(count, count))
    return pl.Series(connected_components(graph, directed=False)[1], dtype=pl.Int64).gather(
        rows["enterprise"]
    )


def refuse_unnamed_enterprise(survey: Survey, columns: pl.DataFrame, period: str) -> None:
    """Raise if the settings take each unit for an enterprise, and these columns of a frame say otherwise."""
    rules, roles = survey.settings.disclosure, survey.settings.frame_roles
    # A column "vat" may hold VAT numbers or amounts. What the settings read as a number is no id.
    codes = columns.select(name for name in columns.columns if roles.get(name) != "number")
    if rules.enabled and rules.enterprise is None and (column := enterprise_column(codes)):
        raise survey.setting_error(
            "disclosure.enterprise",
            f'is not set, but units on the frame for {period} share a "{column}", which looks like an '
            "enterprise. A cell of its units alone would give its figure away, so nothing can be approved",
            f'Under [disclosure], set enterprise = "{column}". If each unit is an enterprise by itself, set '
            f'enterprise = "{survey.settings.frame.id}".',
        )


def lost_enterprises(
    history: History, vintage: Vintage, rules: DisclosureSettings, wanted: pl.Series
) -> tuple[int, int]:
    """How many of these units have no enterprise any more, and how many had one on the frame before."""
    draw, column = history.draw(vintage.draw), rules.enterprise
    before = None if draw.previous_draw is None else history.draw(draw.previous_draw)
    if column is None or before is None or column not in before.columns or column not in draw.columns:
        return 0, 0
    then, now = (
        _on_frame(history, each, column, np.unique(units.integers(wanted))) for each in (before, draw)
    )
    named = now.join(then.drop_nulls("text"), "unit", "semi")
    return named["text"].null_count(), len(named)


def _on_frame(history: History, draw: Draw, column: str, wanted: Ints) -> pl.DataFrame:
    """`unit` and its `text` in the column, for those that the frame lists."""
    listed = units.integers(units.frame_rows(history, draw, ["unit"], wanted)["unit"])
    return pl.DataFrame({"unit": listed, "text": units.frame_text(history, draw, [column], wanted)[column]})


def _frame_column(
    history: History, vintage: Vintage, key: str, column: str, rows: pl.DataFrame
) -> tuple[pl.Series, Draw]:
    """Each unit's value on the period's frame, or on the last one before it that listed the unit.

    A period from before the frames had the column takes it from the first that has.
    """
    own = history.draw(vintage.draw)
    first = next(
        (each for each in (own, *history.all_draws) if each.number >= own.number and column in each.columns),
        None,
    )
    if first is None:
        cause = f'names "{column}", which the frame for {own.period} does not have, nor any later one'
        remedy = f"{nearest(column, own.columns)} A new column can serve once a frame with it is drawn."
        raise UnusableColumn(key, cause, remedy.strip())
    earlier = (history.draw(history.response_set(entry).draw) for entry in reversed(vintage.responses[:-1]))
    missing, found = (
        units.integers(rows["unit"]),
        [pl.DataFrame(schema={"unit": pl.Int64, "text": pl.String})],
    )
    for draw in (first, *earlier):
        if len(missing) and column in draw.columns:
            found.append(_on_frame(history, draw, column, missing))
            missing = np.setdiff1d(missing, units.integers(found[-1]["unit"]))
    return rows.join(pl.concat(found), on="unit", how="left", maintain_order="left")["text"], first
