"""Following units through their changes of id, so that earlier occasions line up with a later one."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from occasio.methods.arrays import Ints
from occasio.methods.rotation.occasion import Occasion
from occasio.methods.rotation.succession import Succession
from occasio.sql.catalogue import Draw
from occasio.sql.entry_rows import fetch, in_order
from occasio.sql.history import History
from occasio.sql.responses import Answers
from occasio.sql.statements import statement
from occasio.sql.units import integers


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
