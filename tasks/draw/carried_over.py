"""What a draw takes over from the store, which can be read while the frame is."""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import polars as pl

from occasio.methods.arrays import Bools, Floats, Ints
from occasio.methods.rotation.lanes import on_circle
from occasio.methods.rotation.sliding import PrnWindows, into_lane, slide
from occasio.sql import units
from occasio.sql.entry_rows import rows_of
from occasio.sql.occasions import labels_of, load_prn_windows
from occasio.tasks.draw.job import DrawJob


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
