"""Which units were dead or out of scope when the survey last heard of them, as known at any time."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from occasio.methods.arrays import Ints, locate
from occasio.sql import units
from occasio.sql.catalogue import Draw
from occasio.sql.history import History


@dataclass(frozen=True)
class Closures:
    news: pl.DataFrame
    """`entry`, `unit` and `closed`: each status of the units that were ever closed, and each departure."""

    def before(self, history: History, draw: Draw) -> Ints:
        """The units whose last status before this draw's period was a closure, as this history has it.

        A closure ends with an answer, or when the unit leaves the frame or changes its id.
        """
        if self.news.is_empty():
            return np.zeros(0, dtype=np.int64)
        draws = history.lineage(draw)
        latest = {each.draw: each.entry for each in history.latest_responses(draws)}
        in_time = [entry for each in draws for entry in (each.entry, latest.get(each.entry, 0))]
        # The last of these is the period's own responses.
        moment = locate(units.integers(self.news["entry"]), np.array(in_time[:-1]))
        latest_first = np.argsort(-moment)[: np.count_nonzero(moment >= 0)]
        unit, last = np.unique(units.integers(self.news["unit"])[latest_first], return_index=True)
        closed: Ints = unit[self.news["closed"].to_numpy()[latest_first[last]]]
        return closed


def load_closures(history: History, among: Ints) -> Closures:
    """Of the units `among`, over the survey's whole history."""
    responses = [each.entry for each in history.response_sets]
    return Closures(units.news_of_closed(history, responses, among))
