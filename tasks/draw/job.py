"""Everything about a draw that is settled before its frame is read."""

import secrets
from dataclasses import dataclass, field

import polars as pl

from occasio.schemas.reading import Held
from occasio.schemas.settings import Settings
from occasio.schemas.survey import Survey
from occasio.sql import units
from occasio.sql.catalogue import Draw, ResponseSet
from occasio.sql.history import History
from occasio.tasks.history.usable_responses import steering


@dataclass(frozen=True)
class DrawJob:
    survey: Survey
    period: str
    history: History
    entry: int
    """The number under which the draw is stored."""
    previous: Draw | None
    responses: ResponseSet | None
    """Those that steer the allocation or the subsample."""
    seed: str = field(repr=False)
    override: str | None = None
    """Why the frame may pass the gate."""
    supersedes: Draw | None = None
    reason: str | None = None

    @property
    def settings(self) -> Settings:
        return self.survey.settings

    @property
    def number(self) -> int:
        return self.previous.number + 1 if self.previous else 0

    @property
    def rate(self) -> float:
        """At which the windows rotate between the previous draw and this one."""
        rotation = self.settings.rotation
        return rotation.rate if self.previous and rotation.is_due(self.previous.period, self.period) else 0.0

    @property
    def served_before(self) -> Draw | None:
        """The previous draw, if its frame file is meant to serve this period too."""
        previous, frames = self.previous, self.settings.frame_calendar
        if previous is None or not self.settings.shares_frames or previous.settings.frame_calendar != frames:
            return None
        return previous if frames.holding(previous.period) == frames.holding(self.period) else None


def new_job(
    survey: Survey, history: History, period: str, *, override: str | None = None, reason: str | None = None
) -> DrawJob:
    """The job of drawing the next period or, with a `reason`, of drawing the latest one again."""
    previous = supersedes = history.latest
    if reason is None:
        supersedes = None
    elif supersedes is not None:
        previous = None if supersedes.previous_draw is None else history.draw(supersedes.previous_draw)
    given = survey.settings.prn.seed
    seed = history.seed or (secrets.token_hex(16) if given is None else str(given))
    responses = steering(survey.settings, history, previous)
    return DrawJob(
        survey,
        period,
        history,
        history.last_entry + 1,
        previous,
        responses,
        seed,
        override,
        supersedes,
        reason,
    )


def held_by(job: DrawJob) -> Held:
    """The store is only opened if the reader asks, which it does for few files."""

    def held(column: str) -> pl.Series | None:
        wanted, earlier = job.settings.frame, job.previous or job.supersedes
        if column in (wanted.id, wanted.predecessor):
            return units.register(job.history, job.entry)["unit_id"]
        if earlier is not None and column in earlier.columns:
            return units.distinct_text(job.history, earlier, column)["value"].drop_nulls()
        return None

    return held
