"""What is settled before a draw's frame is read: its job, and what it takes over from the store."""

import secrets
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import polars as pl

from occasio.methods.arrays import Bools, Floats, Ints
from occasio.methods.rotation.occasion import Occasion
from occasio.methods.rotation.windows import PrnWindows, into_lane, on_circle, slide
from occasio.schemas.reading import Held
from occasio.schemas.settings import Settings
from occasio.schemas.survey import Survey
from occasio.sql import units
from occasio.sql.catalogue import Draw, ResponseSet
from occasio.sql.entry_rows import rows_of
from occasio.sql.history import History
from occasio.sql.occasions import labels_of, load_occasion, load_prn_windows
from occasio.sql.responses import load_answers
from occasio.tasks.draw.steering import Steering
from occasio.tasks.history.usable_responses import continues, steering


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

    def steering(self) -> Steering | None:
        if (responses := self.responses) is None:
            return None
        history, draw = self.history, self.history.draw(responses.draw)
        sampled = units.integers(rows_of(history, "sample_unit", responses.sample)["unit"])
        occasion = load_occasion(history, draw, responses.sample, sampled)
        return Steering(occasion, labels_of(history, draw), load_answers(history, responses))

    def previous_occasion(self) -> Occasion | None:
        if self.previous is None or not continues(self.previous.settings, self.settings):
            return None
        return load_occasion(self.history, self.previous, self.previous.entry)

    def previous_sample(self) -> pl.DataFrame | None:
        if self.previous is None:
            return None
        return rows_of(self.history, "sample_unit", self.previous.entry, ("unit", "take_all"))


def new_job(
    survey: Survey, history: History, period: str, *, override: str | None = None, reason: str | None = None
) -> DrawJob:
    """The job of drawing the next period or, with a `reason`, of drawing the latest one again."""
    previous, supersedes = history.latest, None if reason is None else history.latest
    if supersedes is not None:
        previous = None if supersedes.previous_draw is None else history.draw(supersedes.previous_draw)
    given = survey.settings.prn.seed
    seed = history.seed or (secrets.token_hex(16) if given is None else str(given))
    entry, responses = history.last_entry + 1, steering(survey.settings, history, previous)
    return DrawJob(survey, period, history, entry, previous, responses, seed, override, supersedes, reason)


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


@dataclass(frozen=True)
class Inheritance:
    """The first three have a value for each registered unit."""

    prn: Floats
    windows: PrnWindows
    """Where the unit's window now stands; its shift is NaN if this survey has not seen it."""
    familiar: Bools
    """Seen by this survey or, at its first draw, by another."""
    before: Ints
    """The units of the previous frame, in id order. `strata` holds their places in `labels`."""
    strata: Ints
    size: Floats
    labels: list[str]
    job: DrawJob

    @cached_property
    def ids(self) -> pl.Series:
        """Of the registered units. A frame that serves again has no use for them."""
        return units.unit_ids(self.job.history, self.job.entry)


def inherit(job: DrawJob) -> Inheritance:
    plan = job.settings.plan
    prn = units.prns(job.history, job.entry)
    windows = PrnWindows.unmoved(len(prn), rest=plan.rest)
    windows.shift[:] = np.nan
    if job.previous is None:
        nobody, known = np.arange(0), _known_to_others(job, len(prn))
        return Inheritance(prn, windows, known, nobody, nobody, np.zeros(0), [], job)
    away = units.departures(job.history, job.history.lineage(job.previous))
    before, design, earlier = load_prn_windows(job.history, job.previous)
    labels = labels_of(job.history, job.previous)
    # Of a unit that left more than once, the last window stays.
    shift, ahead, reach = (away[name].to_numpy() for name in ("shift", "ahead", "reach"))
    windows.put(units.integers(away["unit"]), PrnWindows(on_circle(shift, plan.lane.share), ahead, reach))
    shift = into_lane(earlier.shift, design.probability, job.previous.settings.plan.lane, plan.lane)
    windows.put(
        before, slide(replace(earlier, shift=shift), design.probability, job.rate, plan.lane, rest=plan.rest)
    )
    return Inheritance(
        prn, windows, ~np.isnan(windows.shift), before, design.strata, design.size, labels, job
    )


@contextmanager
def read_ahead(job: DrawJob) -> Iterator[Callable[[], Inheritance]]:
    """Start to read in another thread, and give a function that stands in for `inherit`.

    After a fault, or when called again, it reads afresh: so the task that calls it can be retried.
    """

    def read() -> Inheritance:
        past = inherit(job)
        if job.served_before is None:
            _ = past.ids
        return past

    with ThreadPoolExecutor(1) as beside:
        started = [beside.submit(read)]

        def take() -> Inheritance:
            future = started.pop() if started else None
            return future.result() if future and not future.exception() else inherit(job)

        yield take


def _known_to_others(job: DrawJob, registered: int) -> Bools:
    """The units that other surveys registered. A superseded frame's ids may have been the wrong ones."""
    known = np.ones(registered, dtype=np.bool_)
    for draw in job.history.all_draws:
        if draw.entry < job.entry:
            known[rows_of(job.history, "register", draw.entry, ["unit"])["unit"].to_numpy()] = False
    return known
