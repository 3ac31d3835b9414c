"""Which units were dead or out of scope when the survey last heard of them, as known at any time."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from occasio.methods.arrays import Ints, locate
from occasio.sql import units
from occasio.sql.catalogue import Catalogue, Draw
from occasio.sql.connection import Connection


@dataclass(frozen=True)
class Closures:
    catalogue: Catalogue
    news: pl.DataFrame
    """`entry`, `unit` and `closed`: each status of the units that were ever closed, and each departure."""

    def before(self, draw: Draw, known_at: int) -> Ints:
        """The units whose last status before this draw's period was a closure, by the entries to `known_at`.

        A closure ends with an answer, or when the unit leaves the frame or changes its id.
        """
        if self.news.is_empty():
            return np.zeros(0, dtype=np.int64)
        draws = self.catalogue.lineage(draw)
        latest = {each.draw: each.entry for each in self.catalogue.latest_responses(draws, known_at)}
        in_time = [entry for each in draws for entry in (each.entry, latest.get(each.entry, 0))]
        # The last of these is the period's own responses.
        moment = locate(units.integers(self.news["entry"]), np.array(in_time[:-1]))
        latest_first = np.argsort(-moment)[: np.count_nonzero(moment >= 0)]
        unit, last = np.unique(units.integers(self.news["unit"])[latest_first], return_index=True)
        closed: Ints = unit[self.news["closed"].to_numpy()[latest_first[last]]]
        return closed


def load_closures(connection: Connection, catalogue: Catalogue, among: Ints) -> Closures:
    """Of the units `among`, over the survey's whole history."""
    responses = [each.entry for each in catalogue.response_sets]
    return Closures(catalogue, units.news_of_closed(connection, responses, among))
