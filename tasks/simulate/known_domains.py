"""The domains of a known population, and each one's true level and change."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from occasio.methods.arrays import Floats, Ints, divide, group_sum
from occasio.schemas.domains import Domain
from occasio.schemas.frame import STRATUM, Frame
from occasio.schemas.population import KnownPopulation
from occasio.schemas.settings.variables import Variable
from occasio.schemas.settings.whole import Settings
from occasio.schemas.survey import Survey
from occasio.tasks.draw.sizing import by_label
from occasio.tasks.estimate.breakdowns import DomainKey, in_order
from occasio.tasks.estimate.frame_totals import FrameColumns, columns_for


def frame_columns(settings: Settings, frames: Sequence[Frame]) -> list[FrameColumns]:
    """For each frame, the columns that the estimators use and no others."""
    wanted = settings.estimates
    names = {*wanted.domain_columns, *wanted.auxiliary.values(), *columns_for(settings.frame_totals)}
    made = {
        id(each): FrameColumns(
            each.columns.select(sorted(names & {*each.columns.columns})), each.labels, settings.frame.size
        )
        for each in frames
    }
    return [made[id(each)] for each in frames]


@dataclass(frozen=True)
class KnownBreakdown:
    columns: DomainKey
    values: pl.Series
    """Those of the last frame."""
    codes: Ints
    """Keys by periods: the unit's place among the `values`, or -1."""

    @property
    def domains(self) -> list[Domain]:
        return [Domain("/".join(self.columns), value) for value in self.values]

    def levels(self, top: Floats, bottom: Floats | None = None) -> Floats:
        """Periods by domains, from a total's values or a ratio's two as keys by periods."""

        def totals(values: Floats) -> Floats:
            pairs = zip(self.codes.T, values.T, strict=True)
            return np.array([group_sum(codes + 1, y, len(self.values) + 1)[1:] for codes, y in pairs])

        return totals(top) if bottom is None else divide(totals(top), totals(bottom), np.nan)


def known_breakdowns(settings: Settings, population: KnownPopulation) -> list[KnownBreakdown]:
    """A unit is in the domain that its frame gives it. One that was born since is in that of its own row."""
    rows = [*population.present, *zip(population.frames, population.keys, strict=True)]
    frames, periods, found = frame_columns(settings, [frame for frame, _ in rows]), len(population.frames), []
    for columns in filter(frames[-1].has, settings.estimates.domain_sets):
        values = in_order(pl.Series(frames[-1].domains(columns, rows[-1][0].strata)[0]))
        place = {value: number for number, value in enumerate(values)}
        codes = np.full(population.out_of_scope.shape, -1)
        for number, (text, (frame, key)) in enumerate(zip(frames, rows, strict=True)):
            labels, own = text.domains(columns, frame.strata)
            codes[key, number % periods] = np.array([place.get(label, -1) for label in labels])[own]
        found.append(KnownBreakdown(columns, values, codes))
    return found


def whole_of(survey: Survey, population: KnownPopulation, of: Variable) -> tuple[KnownBreakdown, Floats]:
    """The domains whose weighted mean is the overall level: the strata under fixed weights, or else one."""
    table, labels = survey.settings.estimates.index_weights, population.frames[-1].labels
    if table is None or not of.is_relatives:
        everyone = np.zeros(population.out_of_scope.shape, dtype=np.int64)
        return KnownBreakdown((), pl.Series([""]), everyone), np.ones(1)
    code = {label: code for code, label in enumerate(labels)}
    codes = [np.array([code.get(each, -1) for each in f.labels])[f.strata] for f in population.frames]
    strata = KnownBreakdown((STRATUM,), pl.Series(labels), population.spread(codes, -1).astype(np.int64))
    return strata, np.array(by_label(survey, "estimates.index_weights", table, labels))
