"""The domains that one entry of `estimates.domains` gives: a column's values, or those of a cross.

An estimator takes domains that share no unit. So the codes of a classification come in layers, and each layer
is a breakdown of its own, under the same label.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product

import numpy as np
import polars as pl

from occasio.methods.arrays import Bools, Ints, remembered
from occasio.schemas.domains import EVERYONE, Domain
from occasio.schemas.frame import STRATUM
from occasio.schemas.settings.classification import Classification
from occasio.schemas.settings.whole import Settings
from occasio.sql.catalogue import Draw

BLANK = "(blank)"
OUTSIDE = "(outside)"
"""The value, in a layer, of the units that none of its codes holds. It gets no row."""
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
    layer: int = 0
    """0 for the units' own codes."""
    grouping: Mapping[str, str] | None = None
    """In a layer, the value that holds each of the units' own."""

    @property
    def key(self) -> DomainKey:
        return (*self.columns, f"\0layer {self.layer}") if self.layer else self.columns

    def in_layers(self, trees: Mapping[str, Classification]) -> Iterator["Breakdown"]:
        """Itself if no column is classified, or else one for each layer that has a domain, broad to fine."""
        if not trees.keys() & set(self.columns):
            yield self
            return
        own = self.values.to_list()
        layers = zip(*(holders(value, self.columns, trees) for value in own), strict=True)
        for layer, values in reversed(list(enumerate(layers))):
            if set(values) != {OUTSIDE}:
                grouping = dict(zip(own, values, strict=True))
                yield replace(self, values=in_order(pl.Series(values)), layer=layer, grouping=grouping)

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
        if self.grouping:
            values = values.replace_strict(self.grouping, default=None, return_dtype=pl.String)
        codes = values.cast(self._as_enum, strict=False).to_physical().to_numpy()
        return np.asarray(np.nan_to_num(codes, nan=-1), dtype=np.int64)

    @cached_property
    def _as_enum(self) -> pl.Enum:
        return pl.Enum(self.values)


def holders(value: str, columns: DomainKey, trees: Mapping[str, Classification]) -> list[str]:
    """For each layer of a breakdown, the value that holds the units which have this one."""
    codes = value.split("/") if len(columns) > 1 else [value]
    choices, spare = [[code] for code in codes], len(codes) - len(columns)
    for place, column in enumerate(columns):
        if tree := trees.get(column):
            # The code of another column may hold a "/", and so take up several places.
            places = (
                [place + spare] if column == columns[-1] else range(place, place + spare * bool(place) + 1)
            )
            at = next((each for each in places if codes[each] in tree.parents), places[0])
            # An older frame may have a code that has since been divided.
            own = OUTSIDE if codes[at] in tree.children else codes[at]
            choices[at] = [own, *(layer.get(codes[at], OUTSIDE) for layer in tree.layers)]
    return [OUTSIDE if OUTSIDE in each else "/".join(each) for each in product(*choices)]


def domains_of(breakdown: Breakdown | None) -> list[Domain]:
    return breakdown.domains if breakdown else [EVERYONE]


def key_of(breakdown: Breakdown | None) -> DomainKey:
    return breakdown.key if breakdown else ()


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
