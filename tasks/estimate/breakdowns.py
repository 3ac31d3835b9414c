"""The domains that one entry of `estimates.domains` gives: a column's values, or those of a cross."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import polars as pl

from occasio.methods.arrays import Bools, Ints, remembered
from occasio.schemas.domains import EVERYONE, Domain
from occasio.schemas.errors import InputError, Problem
from occasio.schemas.frame import STRATUM
from occasio.schemas.settings.whole import Settings
from occasio.sql import units
from occasio.sql.catalogue import Draw
from occasio.sql.entry_rows import rows_of
from occasio.sql.history import History
from occasio.sql.occasions import labels_of

BLANK = "(blank)"
BY_LABEL = "\0stratum"
"""In place of a column: the stratum's label, whatever columns the frame has."""

DomainKey = tuple[str, ...]
"""A breakdown's columns: one, or several that are crossed."""


@dataclass(frozen=True)
class Breakdown:
    columns: tuple[str, ...]
    values: pl.Series
    """Sorted, with a blank last. A unit's code is its place here."""
    asked: bool
    """A column comes from the questionnaire."""
    on_frames: Mapping[str, pl.DataFrame]
    """For each period whose frame has the columns: its `value`s, and whether each is a `census`."""

    @property
    def label(self) -> str:
        return "/".join(STRATUM if column == BY_LABEL else column for column in self.columns)

    @cached_property
    def domains(self) -> list[Domain]:
        return [Domain(self.label, value) for value in self.values]

    @remembered
    def absent(self, period: str) -> Bools:
        """The domains that are known to have no unit on the period's frame."""
        if (found := self.on_frames.get(period)) is None:
            return np.zeros(len(self.values), dtype=np.bool_)
        return self._not_among(found["value"])

    @remembered
    def census(self, period: str) -> Bools:
        """The domains in which the draw left no unit to chance."""
        if (found := self.on_frames.get(period)) is None:
            return np.zeros(len(self.values), dtype=np.bool_)
        return self._not_among(found["value"].filter(~found["census"]))

    def _not_among(self, values: pl.Series) -> Bools:
        return ~np.isin(np.arange(len(self.values)), self.coded(values))

    def coded(self, values: pl.Series) -> Ints:
        """-1 for a value that is unknown, or not among the domains."""
        codes = values.cast(self._as_enum, strict=False).to_physical().to_numpy()
        return np.asarray(np.nan_to_num(codes, nan=-1), dtype=np.int64)

    @cached_property
    def _as_enum(self) -> pl.Enum:
        return pl.Enum(self.values)


def domains_of(breakdown: Breakdown | None) -> list[Domain]:
    return breakdown.domains if breakdown else [EVERYONE]


def key_of(breakdown: Breakdown | None) -> DomainKey | None:
    return breakdown.columns if breakdown else None


def breakdown_keys(settings: Settings, draw: Draw | None = None) -> list[DomainKey]:
    """Those of the settings, after the strata if an index of relatives is estimated."""
    wanted = settings.estimates
    strata = (draw.settings if draw else settings).frame.strata
    by_stratum = wanted.indexes and strata and STRATUM not in wanted.domains
    return [*([(BY_LABEL,)] if by_stratum else []), *wanted.domain_sets]


def is_on_frame(column: str, draw: Draw) -> bool:
    return column in (*draw.columns, STRATUM, BY_LABEL)


def set_on_frames(history: History, columns: tuple[str, ...], draws: Sequence[Draw]) -> Breakdown:
    """The domains that any of the draws' frames has."""
    having = [draw for draw in draws if all(is_on_frame(column, draw) for column in columns)]
    found = {draw.period: _on_frame(history, draw, columns) for draw in having}
    return Breakdown(columns, in_order(pl.concat([each["value"] for each in found.values()])), False, found)


def in_order(values: pl.Series) -> pl.Series:
    distinct = values.drop_nulls().unique().to_frame("value")
    return distinct.sort(pl.col("value") == BLANK, "value")["value"]


def crossed(parts: Sequence[pl.Series]) -> pl.Series:
    """Null where any part is."""
    return pl.select(
        pl.concat_str([pl.lit(part) for part in parts], separator="/").alias("value")
    ).to_series()


def _on_frame(history: History, draw: Draw, columns: tuple[str, ...]) -> pl.DataFrame:
    if len(columns) > 1:
        found = _crosses(history, draw, columns)
    elif columns[0] in draw.columns:
        found = units.distinct_text(history, draw, columns[0]).with_columns(pl.col("value").fill_null(BLANK))
    else:
        strata = rows_of(history, "stratum", draw.entry)
        found = strata.select(value="label", census=pl.col("take_some_n") == 0)
    return found.group_by("value").agg(pl.col("census").all())


def _crosses(history: History, draw: Draw, columns: tuple[str, ...]) -> pl.DataFrame:
    rows = units.frame_rows(history, draw, ("stratum", "take_all"))
    text = units.frame_text(history, draw, [column for column in columns if column in draw.columns])
    labels = pl.Series(labels_of(history, draw))
    parts = [
        text[c].fill_null(BLANK) if c in text.columns else labels.gather(rows["stratum"]) for c in columns
    ]
    numbered = {str(number): part for number, part in enumerate(parts)}
    cells = pl.DataFrame({**numbered, "census": rows["take_all"]}).group_by(*numbered).agg(pl.all("census"))
    values = crossed([cells[name] for name in numbered])
    if values.is_duplicated().any():
        label = str(values.filter(values.is_duplicated()).min())
        cause = f'two cells of {"/".join(columns)} would share the label "{label}"'
        raise InputError(Problem(draw.file, cause, 'Take the "/" out of their codes, or drop the cross.'))
    return pl.DataFrame({"value": values, "census": cells["census"]})
