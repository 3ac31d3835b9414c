"""A period's figures under any settings, with nothing stored. The levels that they use are made alike."""

from collections.abc import Callable, Collection, Hashable, Mapping, Sequence
from dataclasses import replace

import numpy as np
import polars as pl

from occasio.methods.arrays import locate
from occasio.schemas.findings import Finding, one_for_each_cause
from occasio.schemas.survey import Survey
from occasio.sql.catalogue import Vintage
from occasio.sql.history import History
from occasio.tasks.estimate.compared_periods import Kept
from occasio.tasks.estimate.findings import check_columns
from occasio.tasks.estimate.inputs import current_inputs
from occasio.tasks.estimate.occasions import Loaded, Occasions, load_window
from occasio.tasks.estimate.stored_occasions import StoredOccasions
from occasio.tasks.estimate.window import Window
from occasio.tasks.vintage.estimates import Estimates
from occasio.tasks.vintage.variables import estimate_window


def reestimate(occasions: Occasions, done: dict[Hashable, Kept]) -> tuple[pl.DataFrame, list[Finding]]:
    """The rows of `estimates.csv` without the period, and the findings.

    `done` has the periods that are worked out already, by the `name` of their occasions. It gains the rest.
    """
    window = load_window(occasions, occasions.breakdown_keys)
    on_columns = check_columns(occasions, window)
    estimates = _estimates(occasions, window, occasions.compared, done)
    rows = pl.concat(estimates.parts["estimate"]).drop("breakdown")
    return rows, one_for_each_cause([*on_columns, *estimates.findings])


def _estimates(
    occasions: Occasions, window: Window, compared: Sequence[int], done: dict[Hashable, Kept]
) -> Estimates:
    kept = {}
    for number in compared:
        if (earlier := occasions.seen_from(number)).name not in done:
            # Only the levels of an index of relatives rest on earlier levels.
            needed = earlier.compared if earlier.survey.settings.estimates.relatives else ()
            _estimates(earlier, load_window(earlier, earlier.breakdown_keys), needed, done)
        kept[number] = done[earlier.name]
    estimates = estimate_window(occasions, window, kept)
    levels = pl.concat(estimates.parts["estimate"]).filter(statistic="level")
    done[occasions.name] = Kept(levels, estimates.terms)
    return estimates


class ChangedOccasions(StoredOccasions):
    """Those of a stored vintage, under other settings and with more variables."""

    remedy = "Give a new column in `columns`."

    def __init__(
        self,
        history: History,
        vintage: Vintage,
        surveys: Callable[[Vintage], Survey],
        added: Mapping[str, pl.DataFrame],
    ) -> None:
        """`surveys` gives each vintage's settings. `added` has `unit` and new variables, by period."""
        then = history.as_of(vintage.entry)
        inputs = current_inputs(surveys(vintage), then, then.draw(vintage.draw), revise=True)
        super().__init__(history, replace(inputs, stored=vintage))
        self._surveys, self._added = surveys, added

    def seen_from(self, number: int) -> "ChangedOccasions":
        return ChangedOccasions(self._present, self.vintages[number], self._surveys, self._added)

    def load(self, numbers: Sequence[int], columns: Collection[str]) -> dict[int, Loaded]:
        with self.history.held():
            return {n: self._with_added(each) for n, each in super().load(numbers, columns).items()}

    def _with_added(self, loaded: Loaded) -> Loaded:
        if (given := self._added.get(loaded.data.period)) is None:
            return loaded
        answers = loaded.data.answers
        rows = np.where(answers.responded, locate(answers.units, given["unit"].to_numpy()), -1)
        values = {column.name: np.append(column.to_numpy(), np.nan)[rows] for column in given.drop("unit")}
        answers = replace(answers, values={**answers.values, **values})
        return replace(loaded, data=replace(loaded.data, answers=answers))
