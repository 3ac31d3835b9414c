"""Fitting one variable's estimator to a window, with its auxiliary, its decisions and its sum."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from occasio.methods.arrays import Bools, DesignError, divide
from occasio.methods.estimation.auxiliary import against
from occasio.methods.estimation.estimator import Estimator, Responses
from occasio.methods.estimation.relatives import IndexEstimator
from occasio.methods.estimation.sums import Decomposition, decompose, estimator_of_part, whole_from_parts
from occasio.methods.estimation.winsorising import winsorised
from occasio.schemas.settings import Settings
from occasio.sql.responses import Answers
from occasio.tasks.estimate.window import Window, columns_of


def fit_variable(settings: Settings, whole: Window, variable: str) -> tuple[Window, Estimator]:
    """The estimator over the occasions that have answers for this variable, and those occasions."""
    if (parent := settings.estimates.whole_of(variable)) is not None:
        return _fit_part(settings, whole, variable, parent)
    answered = [each for each in whole.surveyed if _has_answers(settings, each.answers, variable)]
    if not answered or answered[-1] is not whole.surveyed[-1]:
        raise DesignError("no unit gave a value")
    window = whole.only(answered)
    if column := settings.estimates.auxiliary.get(variable):
        auxiliaries = [each.auxiliaries.get(column) for each in window.surveyed]
        window = replace(window, panel=against(window.panel, auxiliaries))
    treat = None
    if settings.estimates.outliers == "winsorise":
        treat = partial(winsorised, spared=at_weight_one(settings, window, variable))
    kind = IndexEstimator if variable in settings.estimates.indexes else Estimator
    return window, kind(window.panel, _responses(settings, window, variable), treat)


def at_weight_one(settings: Settings, window: Window, variable: str) -> Bools:
    """The values that a decision has set apart, on this variable or on another in the same sum."""

    def top(name: str) -> str:
        return top(whole) if (whole := settings.estimates.whole_of(name)) else name

    alone = np.zeros_like(window.panel.sampled)
    for name in settings.estimates.names if window.decisions.taken else ():
        if top(name) == top(variable):
            alone |= window.decisions.alone(window.panel, window.responses(settings, name), name)
    return alone


def decomposition_as_given(settings: Settings, window: Window, variable: str) -> Decomposition:
    """A whole of `estimates.sums` and its parts, before any decision."""
    parts = np.array([window.responses(settings, part).values for part in settings.estimates.sums[variable]])
    if (parent := settings.estimates.whole_of(variable)) is None:
        values = whole_from_parts(window.responses(settings, variable).values, parts)
    else:
        values = decomposition_as_given(settings, window, parent).parts[
            settings.estimates.sums[parent].index(variable)
        ]
    earlier = window.earlier_values(settings.estimates.sums[variable])
    return decompose(values, parts, divide(1, window.panel.probability), earlier)


def _fit_part(settings: Settings, whole: Window, variable: str, parent: str) -> tuple[Window, Estimator]:
    window, estimator = fit_variable(settings, whole, parent)
    parts = np.array(_decided_parts(settings, window, parent))
    number = settings.estimates.sums[parent].index(variable)
    earlier = window.earlier_values(settings.estimates.sums[parent])
    return window, estimator_of_part(estimator, parts, number, window.responses(settings, variable), earlier)


def _responses(settings: Settings, window: Window, variable: str) -> Responses:
    responses = window.responses(settings, variable)
    if variable not in settings.estimates.sums:
        return window.decisions.applied(window.panel, responses, variable)
    given = decomposition_as_given(settings, window, variable).whole
    decided = window.decisions.applied(window.panel, replace(responses, values=given), variable)
    # A decision on a part alone carries over to the whole.
    summed = np.sum(_decided_parts(settings, window, variable), axis=0)
    return replace(decided, values=np.where(decided.values == given, summed, decided.values))


def _decided_parts(settings: Settings, window: Window, variable: str) -> list[np.ndarray]:
    parts, given = settings.estimates.sums[variable], decomposition_as_given(settings, window, variable).parts
    responses = window.responses(settings, variable)
    return [
        window.decisions.applied(window.panel, replace(responses, values=values), part).values
        for part, values in zip(parts, given, strict=True)
    ]


def _has_answers(settings: Settings, answers: Answers, variable: str) -> bool:
    def known(columns: Sequence[str]) -> np.ndarray:
        return np.asarray(np.all([~np.isnan(answers.values_of(column)) for column in columns], axis=0))

    given = known(columns_of(settings, variable)) | known(settings.estimates.sums.get(variable, [variable]))
    return bool((given & ~answers.zero).any() or given.all())
