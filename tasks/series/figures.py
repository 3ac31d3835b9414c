"""One statistic in every period and domain of a series, with its errors, statuses and notes."""

from dataclasses import dataclass, replace
from enum import StrEnum

import numpy as np
import polars as pl

from occasio.methods.arrays import Bools, Floats, Ints


class FigureStatus(StrEnum):
    """The published column `status`. A figure has the last of these that applies."""

    HISTORY = "history"
    UNRELIABLE = "unreliable"
    BREAK = "break"
    CONFIDENTIAL = "confidential"

    @property
    def rank(self) -> int:
        return STATUS_BY_RANK.index(self)


STATUS_BY_RANK = [None, *FigureStatus]


@dataclass(frozen=True)
class Figures:
    """Arrays are periods by domains, with NaN for a number that is not known, or that is hidden."""

    estimate: Floats
    error: Floats
    low: Floats
    high: Floats
    listed: Bools
    """Has a row."""
    status: Ints
    """The `rank` of each one's status, or 0."""
    note: pl.Series
    """One period after another."""

    @staticmethod
    def without_errors(estimate: Floats, listed: Bools) -> "Figures":
        unknown, status = np.full(estimate.shape, np.nan), np.zeros(estimate.shape, dtype=np.int64)
        return Figures(estimate, unknown, unknown, unknown, listed, status, _no_notes(estimate.size))

    @staticmethod
    def blank(shape: tuple[int, ...]) -> "Figures":
        return Figures.without_errors(np.full(shape, np.nan), np.zeros(shape, dtype=np.bool_))

    @property
    def hidden(self) -> Bools:
        return np.asarray(self.status == FigureStatus.CONFIDENTIAL.rank)

    def times(self, factors: Floats) -> "Figures":
        """With positive factors that count as known."""
        estimate, error, low, high = (factors * a for a in (self.estimate, self.error, self.low, self.high))
        return replace(self, estimate=estimate, error=error, low=low, high=high)

    def moved_to(self, estimate: Floats, scale: Floats | float = 1.0) -> "Figures":
        """Other estimates, with the errors and the margins `scale` times what they were."""
        low, high = (estimate + scale * (limit - self.estimate) for limit in (self.low, self.high))
        error = np.where(np.isnan(estimate), np.nan, scale * self.error)
        return replace(self, estimate=estimate, error=error, low=low, high=high)

    def with_errors_of(self, other: "Figures", where: Bools) -> "Figures":
        error, low, high = np.where(
            where, [other.error, other.low, other.high], [self.error, self.low, self.high]
        )
        return replace(self, error=error, low=low, high=high)

    def marked(self, status: FigureStatus, where: Bools | np.bool_) -> "Figures":
        return self.with_status(np.where(where, status.rank, 0))

    def with_status(self, ranks: Ints) -> "Figures":
        """With at least these statuses. A hidden figure loses its numbers, so that nothing can read them.

        It loses its note too, which could tell a primary from a secondary.
        """
        marked = replace(self, status=np.maximum(self.status, ranks))
        if not (hidden := marked.hidden).any():
            return marked
        return marked.times(np.where(hidden, np.nan, 1.0)).with_note(None, hidden)

    def without(self, where: Bools) -> "Figures":
        """With no row, and no number, for these."""
        blank = self.times(np.where(where, np.nan, 1.0)).with_note(None, where)
        return replace(blank, listed=self.listed & ~where, status=self.status * ~where)

    def with_note(self, note: str | None, where: Bools) -> "Figures":
        """With a note in place of any other."""
        if not where.any():
            return self
        new = pl.when(pl.Series(where.ravel())).then(pl.lit(note, pl.String)).otherwise(self.note)
        return replace(self, note=pl.select(new).to_series())

    def noted(self, note: str, where: Bools) -> "Figures":
        """With a further note on those that have an estimate."""
        if not (where := where & ~np.isnan(self.estimate)).any():
            return self
        both = pl.concat_str(pl.lit(self.note), pl.lit(note), separator="; ", ignore_nulls=True)
        new = pl.when(pl.Series(where.ravel())).then(both).otherwise(self.note)
        return replace(self, note=pl.select(new).to_series())

    def without_notes(self) -> "Figures":
        return replace(self, note=_no_notes(self.estimate.size))

    def preceded_by(self, periods: int) -> "Figures":
        """With so many blank periods in front."""
        blank = Figures.blank((periods, self.estimate.shape[1]))
        arrays = {
            name: np.concatenate([getattr(blank, name), getattr(self, name)])
            for name in ("estimate", "error", "low", "high", "listed", "status")
        }
        return Figures(**arrays, note=pl.concat([blank.note, self.note]))


def _no_notes(count: int) -> pl.Series:
    return pl.repeat(None, count, dtype=pl.String, eager=True)
