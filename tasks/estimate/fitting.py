"""Fitting a variable's estimator to a window. The run, `check`, `export` and `simulate` all do it here."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from occasio.methods.arrays import Bools, DesignError, Floats, divide
from occasio.methods.estimation.auxiliary import calibrated_to
from occasio.methods.estimation.estimator import Estimator, Responses
from occasio.methods.estimation.relatives import IndexEstimator
from occasio.methods.estimation.sums import Decomposition, decompose, estimators_of_parts, whole_from_parts
from occasio.methods.estimation.winsorising import winsorised
from occasio.schemas.settings.variables import Variable
from occasio.sql.responses import Answers
from occasio.tasks.estimate.window import Window


@dataclass(frozen=True)
class Fitted:
    variable: Variable
    window: Window
    """The occasions that have answers for the variable."""
    estimator: Estimator


def fit(variable: Variable, window: Window) -> Fitted:
    """With the variable's auxiliary, calibration, decisions, outlier treatment and place in a sum.

    The composite's weights also depend on the window's breakdowns: see `methods/composite/fallback.py`.
    """
    top = _fit_alone(variable.top, window)
    parts = list(_fit_parts(top))
    top.estimator.fall_back(top.window.partitions(top.variable), [each.estimator for each in parts])
    return next(each for each in (top, *parts) if each.variable.name == variable.name)


def _fit_alone(variable: Variable, window: Window) -> Fitted:
    answered = [each for each in window.surveyed if _has_answers(each.answers, variable)]
    if not answered or answered[-1] is not window.surveyed[-1]:
        raise DesignError("no unit gave a value")
    window = with_margins(with_auxiliary(window.only(answered), variable), variable)
    treat = partial(winsorised, spared=at_weight_one(window, variable)) if variable.is_winsorised else None
    kind = IndexEstimator if variable.is_relatives else Estimator
    return Fitted(variable, window, kind(window.panel, _responses(window, variable), treat))


def with_auxiliary(window: Window, variable: Variable) -> Window:
    if (column := variable.auxiliary) is None:
        return window
    auxiliaries = [each.auxiliaries.get(column) for each in window.surveyed]
    return replace(window, panel=calibrated_to(window.panel, auxiliaries))


def with_margins(window: Window, variable: Variable) -> Window:
    totals = window.calibrated_to(variable)
    margins = tuple([each.margins.get(total) for each in window.surveyed] for total in totals)
    return replace(window, panel=replace(window.panel, margins=margins)) if margins else window


def at_weight_one(window: Window, variable: Variable) -> Bools:
    """The values that a decision has set apart, on this variable or on another in the same sum."""
    alone = np.zeros_like(window.panel.sampled)
    for each in (variable.top, *variable.top.parts_below) if window.decisions.taken else ():
        alone |= window.decisions.alone(window.panel, window.responses(each), each.name)
    return alone


def decomposition_as_given(window: Window, variable: Variable) -> Decomposition:
    """A whole of `estimates.sums` and its parts, before any decision."""
    parts = np.array([window.responses(part).values for part in variable.parts])
    if (whole := variable.whole) is None:
        values = whole_from_parts(window.responses(variable).values, parts)
    else:
        values = decomposition_as_given(window, whole).parts[whole.parts.index(variable)]
    earlier = window.earlier_values([part.name for part in variable.parts])
    return decompose(values, parts, divide(1, window.panel.probability), earlier)


def _fit_parts(whole: Fitted) -> Iterator[Fitted]:
    """All the parts below a whole, at any depth."""
    window, parts = whole.window, whole.variable.parts
    if not parts:
        return
    values = np.array(_decided_parts(window, whole.variable))
    earlier = window.earlier_values([part.name for part in parts])
    estimators = estimators_of_parts(whole.estimator, values, [window.responses(p) for p in parts], earlier)
    for part, estimator in zip(parts, estimators, strict=True):
        yield (fitted := Fitted(part, window, estimator))
        yield from _fit_parts(fitted)


def _responses(window: Window, variable: Variable) -> Responses:
    responses = window.responses(variable)
    if not variable.parts:
        return window.decisions.applied(window.panel, responses, variable.name)
    given = decomposition_as_given(window, variable).whole
    decided = window.decisions.applied(window.panel, replace(responses, values=given), variable.name)
    # A decision on a part alone carries over to the whole.
    summed = np.sum(_decided_parts(window, variable), axis=0)
    return replace(decided, values=np.where(decided.values == given, summed, decided.values))


def _decided_parts(window: Window, variable: Variable) -> list[Floats]:
    given, responses = decomposition_as_given(window, variable).parts, window.responses(variable)
    return [
        window.decisions.applied(window.panel, replace(responses, values=values), part.name).values
        for part, values in zip(variable.parts, given, strict=True)
    ]


def _has_answers(answers: Answers, variable: Variable) -> bool:
    def known(columns: Sequence[str]) -> Bools:
        return np.asarray(np.all([~np.isnan(answers.values_of(column)) for column in columns], axis=0))

    given = known(variable.columns) | known([part.name for part in variable.parts] or variable.columns)
    return bool((given & ~answers.zero).any() or given.all())
