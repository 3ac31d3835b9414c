"""One variable's responses as they came in, screened in the light of the decisions."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from occasio.methods.arrays import Bools, Floats, Ints, divide
from occasio.methods.estimation.estimator import Estimator, Responses, observe
from occasio.methods.fieldwork.influence import Influence, Weighing, last_true
from occasio.methods.fieldwork.screening import Checks, Screen, screen
from occasio.schemas.domains import EVERYONE
from occasio.schemas.settings.variables import Variable
from occasio.tasks.estimate.decisions import Decision
from occasio.tasks.estimate.window import Window


@dataclass(frozen=True)
class Screened:
    variable: str
    window: Window
    missing: Bools
    """Sampled, in scope as far as is known, and without a value; as units by occasions."""
    checks: Checks
    screen: Screen
    influences: list[tuple[list[str], Influence]]
    """For each set of domains, with their names. The whole population comes first."""
    suspect: Bools
    """For each unit: it has outliers that hold up publication."""

    @property
    def overall(self) -> Influence:
        return self.influences[0][1]

    @property
    def periods(self) -> pl.Series:
        return pl.Series([each.period for each in self.window.surveyed])

    def shown_occasion(self, flagged: Bools) -> Ints:
        """For each unit, the occasion of its last outlier if it is flagged, and else of its last value."""
        outlying = self.screen.outlying & flagged[:, None]
        return last_true(
            np.where(outlying.any(axis=1, keepdims=True), outlying, ~np.isnan(self.screen.amount))
        )

    def previous_values(self, rows: Ints, occasions: Ints) -> Floats:
        """What the units reported in the period just before each of these occasions."""
        numbers = np.array([occasion.number for occasion in self.window.panel.occasions])
        adjacent = numbers[occasions - 1] == numbers[occasions] - 1
        return np.where(adjacent, self.screen.value[rows, occasions - 1], np.nan)


def screen_variable(window: Window, variable: Variable, estimator: Estimator | None = None) -> Screened:
    """Without an estimator, the composite is taken to weigh the values as the direct estimator does."""
    panel, responses = window.panel, window.responses(variable)
    checks = _checks(window, responses, variable)
    observed = observe(panel, responses)
    found = screen(panel, observed, checks)
    composite, taken_off = np.zeros(found.weight.shape), np.zeros(found.weight.shape)
    composite[:, -1] = found.weight[:, -1]
    if estimator is not None:
        # A value that stands alone enters the estimator shrunk by its usual weight.
        shrunk = np.where(checks.alone, panel.probability * observed.response_rate, 1.0)
        composite, taken_off = estimator.own_terms()["composite"].weights * shrunk, estimator.taken_off
    weighing = Weighing(panel, found, composite, taken_off)
    influences = [([EVERYONE.label], Influence(weighing, window.codes(None), 1))]
    # A value shows most in the finest of the codes that hold it.
    for breakdown in (each for each in window.breakdowns_of(variable) if not each.layer):
        labels = [domain.label for domain in breakdown.domains]
        influences.append((labels, Influence(weighing, window.codes(breakdown), len(labels))))
    suspect = influences[0][1].suspects()
    for _, influence in influences[1:]:
        suspect |= influence.unit_errors_in_domain()
    # The estimator may have worked a blank out from the rest of its sum.
    missing = panel.sampled & (np.isnan(observed.values[:, :, 0]) if estimator is None else ~estimator.seen)
    return Screened(variable.name, window, missing, checks, found, influences, suspect)


def nil_returns(window: Window) -> Bools:
    """As units by occasions. The status vouches for their zeros, as a decision would."""
    return np.asarray(window.lined_up(lambda each: each.answers.nil) == 1)


def _checks(window: Window, responses: Responses, variable: Variable) -> Checks:
    """A decision clears the unit's values up to its own period, and that one only while it is unchanged.

    One on the whole of a sum covers its parts, and the other way round.
    """
    panel, columns = window.panel, variable.columns
    related = [each.name for each in (variable, *variable.wholes_above, *variable.parts_below)]
    numbers = np.array([occasion.number for occasion in panel.occasions])
    answers = [each for each in (responses.values, responses.denominator) if each is not None]
    cleared, before = nil_returns(window), np.full(len(panel.key), np.nan)
    for row, decision in window.decisions.on_units(panel, *related):
        checked = _checked(decision, columns)
        cleared[row] |= numbers < decision.occasion
        for t in np.flatnonzero(numbers == decision.occasion):
            now = [each[row, t] for each in answers]
            cleared[row, t] |= checked is None or np.array_equal(checked, now, equal_nan=True)
        if checked is not None and decision.occasion < numbers[0]:
            before[row] = divide(checked[0], checked[1], np.nan) if len(checked) == 2 else checked[0]
    return Checks(cleared, window.decisions.alone(panel, responses, *related), before)


def _checked(decision: Decision, columns: Sequence[str]) -> Floats | None:
    if decision.checked is None:
        return None
    return np.array([decision.checked.get(column) for column in columns], dtype=np.float64)
