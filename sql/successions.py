"""Following units from one occasion to another: through their changes of id, and their closures."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from occasio.methods.arrays import Ints, locate
from occasio.methods.rotation.occasion import Occasion
from occasio.methods.rotation.succession import Succession
from occasio.sql.catalogue import Draw
from occasio.sql.entry_rows import fetch
from occasio.sql.history import History
from occasio.sql.responses import Answers
from occasio.sql.statements import statement
from occasio.sql.tables import in_order
from occasio.sql.units import integers, news_of_closed


@dataclass(frozen=True)
class Renaming:
    """Puts what was stored for an earlier draw under the keys that its units have at a later one."""

    successions: Sequence[Succession]
    """Those in between, oldest first."""

    def keys(self, key: Ints) -> Ints:
        for succession in self.successions:
            key = succession.renamed(key)
        return key

    def occasion(self, occasion: Occasion) -> Occasion:
        selections = occasion.selections
        selections = selections and replace(selections, key=self.keys(selections.key))
        return replace(occasion, key=self.keys(occasion.key), selections=selections)

    def answers(self, answers: Answers) -> Answers:
        return replace(answers, units=self.keys(answers.units))

    def with_other_keys(self, key: Ints) -> Ints:
        """These units under every key that they have had from the first draw to the last."""
        for succession in (*self.successions, *reversed(self.successions)):
            key = np.union1d(key, succession.renamed(key))
        return key


NO_RENAMING = Renaming(())


def renaming(history: History, earlier: Draw, later: Draw) -> Renaming:
    return Renaming(load_successions(history, history.lineage(later)[earlier.number + 1 :]))


def load_successions(history: History, draws: Sequence[Draw]) -> list[Succession]:
    """What these draws handed on, oldest first."""
    entries = [draw.entry for draw in draws if draw.settings.frame.predecessor]
    if not entries:
        return []
    rows = in_order(fetch(history, statement("units.successions"), draws=entries), "entry")
    return [
        Succession(integers(pairs["predecessor"]), integers(pairs["successor"]))
        for pairs in rows.partition_by("entry")
    ]


def succession_rows(succession: Succession) -> pl.DataFrame:
    return pl.DataFrame({"predecessor": succession.predecessor, "successor": succession.successor})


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
        moment = locate(integers(self.news["entry"]), np.array(in_time[:-1]))
        latest_first = np.argsort(-moment)[: np.count_nonzero(moment >= 0)]
        unit, last = np.unique(integers(self.news["unit"])[latest_first], return_index=True)
        closed: Ints = unit[self.news["closed"].to_numpy()[latest_first[last]]]
        return closed


def load_closures(history: History, among: Ints) -> Closures:
    """Of the units `among`, over the survey's whole history."""
    responses = [each.entry for each in history.response_sets]
    return Closures(news_of_closed(history, responses, among))
