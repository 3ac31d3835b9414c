"""What a draw takes over from the store, which can be read while the frame is."""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np
import polars as pl

from occasio.methods.arrays import Bools, Floats, Ints
from occasio.methods.rotation.prn_windows import advance
from occasio.sql import units
from occasio.sql.connection import Connection, reading
from occasio.sql.ledger import rows_of
from occasio.sql.occasions import labels_of, load_design
from occasio.tasks.draw.job import DrawJob


@dataclass(frozen=True)
class Inheritance:
    """The first four have a value for each registered unit."""

    ids: pl.Series
    prn: Floats
    shift: Floats
    """Where the unit's window now stands; NaN if this survey has not seen it."""
    familiar: Bools
    """Seen by this survey or, at its first draw, by another."""
    before: Ints
    """The units of the previous frame, in id order. `strata` holds their places in `labels`."""
    strata: Ints
    labels: list[str]


def inherit(job: DrawJob) -> Inheritance:
    with reading(job.survey.store) as connection:
        register = units.register(connection, job.entry)
        ids, prn, shift = register["unit_id"], register["prn"].to_numpy(), np.full(len(register), np.nan)
        if job.previous is None:
            nobody = np.arange(0)
            return Inheritance(
                ids, prn, shift, _known_to_others(connection, job, len(ids)), nobody, nobody, []
            )
        away = units.departures(connection, job.catalogue.lineage(job.previous))
        before, design, earlier_shift = load_design(connection, job.previous)
        labels = labels_of(connection, job.previous)
    # Of a unit that left more than once, the last shift stays.
    shift[away["unit"].to_numpy()] = away["shift"].to_numpy()
    shift[before] = advance(earlier_shift, design.probability, job.settings.rotation.rate)
    return Inheritance(ids, prn, shift, ~np.isnan(shift), before, design.strata, labels)


@contextmanager
def read_ahead(job: DrawJob) -> Iterator[Callable[[], Inheritance]]:
    """Start to read in another thread, and give a function that stands in for `inherit`.

    After a fault, or when called again, it reads afresh: so the task that calls it can be retried.
    """
    with ThreadPoolExecutor(1) as beside:
        started = [beside.submit(inherit, job)]

        def take() -> Inheritance:
            future = started.pop() if started else None
            return future.result() if future and not future.exception() else inherit(job)

        yield take


def _known_to_others(connection: Connection, job: DrawJob, registered: int) -> Bools:
    """The units that other surveys registered. A superseded frame's ids may have been the wrong ones."""
    known = np.ones(registered, dtype=np.bool_)
    for draw in job.catalogue.all_draws:
        if draw.entry < job.entry:
            known[rows_of(connection, "register", draw.entry, ["unit"])["unit"].to_numpy()] = False
    return known
