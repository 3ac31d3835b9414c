"""The domains that one entry of `estimates.domains` gives: a column's values, or those of a cross."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import polars as pl

from occasio.methods.arrays import Bools, Ints, remembered
from occasio.schemas.domains import EVERYONE, Domain
from occasio.schemas.frame import STRATUM
from occasio.schemas.settings.whole import Settings
from occasio.sql.catalogue import Draw

BLANK = "(blank)"
BY_LABEL = "\0stratum"
"""In place of a column: the stratum's label, whatever columns the frame has."""

DomainKey = tuple[str, ...]
"""A breakdown's columns: one, or several that are crossed."""


@dataclass(frozen=True, eq=False)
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


def key_of(breakdown: Breakdown | None) -> DomainKey:
    return breakdown.columns if breakdown else ()


def breakdown_keys(settings: Settings, draw: Draw | None = None) -> list[DomainKey]:
    """Those of the settings, after the strata if an index of relatives is estimated."""
    wanted = settings.estimates
    strata = (draw.settings if draw else settings).frame.strata
    by_stratum = wanted.indexes and strata and STRATUM not in wanted.domains
    return [*([(BY_LABEL,)] if by_stratum else []), *wanted.domain_sets]


def is_on_frame(columns: Iterable[str], frame_columns: Iterable[str]) -> bool:
    """Whether a frame gives all the columns, so that none has to be asked for."""
    return set(columns) <= {*frame_columns, STRATUM, BY_LABEL}


def in_order(values: pl.Series) -> pl.Series:
    distinct = values.drop_nulls().unique().to_frame("value")
    return distinct.sort(pl.col("value") == BLANK, "value")["value"]


def crossed(parts: Sequence[pl.Series]) -> pl.Series:
    """Null where any part is."""
    return pl.select(
        pl.concat_str([pl.lit(part) for part in parts], separator="/").alias("value")
    ).to_series()
