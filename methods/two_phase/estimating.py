"""Fitting the estimators of a panel's last occasion, and setting the previous total beside its own."""

from collections.abc import Iterator

import numpy as np

from occasio.methods.arrays import Bools, DesignError, Ints
from occasio.methods.panel import Observed, Panel
from occasio.methods.scheme import Fit
from occasio.methods.totals import Remark, Totals, WeightedValues
from occasio.methods.two_phase.pair import Pair
from occasio.methods.two_phase.schemes import PAIRED
from occasio.methods.two_phase.single_phase import (
    DrawValues,
    SinglePhase,
    take_all_total,
    take_all_values,
    whole_sample,
)


def fit(panel: Panel, observed: Observed) -> Fit:
    """The estimators of the last occasion. The one before is fitted by its own scheme, which may differ."""
    last = len(panel.occasions) - 1
    if _lacks_base(panel, last):
        cause = "the second occasion of a pair cannot be estimated without its base"
        raise DesignError(cause, "Give the previous occasion's responses first.")
    current = _model(panel, observed, last)
    remarks = tuple(_remarks(panel, current))
    if isinstance(current, Pair):
        if current.lacks_beta:
            remarks += (Remark("too few matched respondents to estimate β, so it is taken as 1"),)
        remarks += tuple(_remarks(panel, current.base, -2))
        return Fit(current.totals, current.parameters, remarks, weighted_values=current.weighted_values)
    previous = None
    if panel.has_previous and _lacks_base(panel, last - 1):
        remarks += (Remark("no change is estimated, since the base of the previous pair is missing"),)
    elif panel.has_previous:
        previous = _model(panel, observed, last - 1)
        remarks += tuple(_remarks(panel, previous, -2))
    unlinked = _Unlinked(panel, observed, previous, current)
    return Fit(unlinked.totals, {}, remarks, weighted_values=unlinked.weighted_values)


def _lacks_base(panel: Panel, t: int) -> bool:
    occasions = panel.occasions
    return occasions[t].phase == 2 and (t == 0 or occasions[t - 1].number != occasions[t].number - 1)


def _model(panel: Panel, observed: Observed, t: int) -> Pair | SinglePhase:
    occasion = panel.occasions[t]
    if occasion.selections is None:
        return whole_sample(panel, observed, t)
    return Pair(panel, observed, t, occasion.selections, PAIRED[occasion.rotation.scheme].beta)


class _Unlinked:
    """A sample drawn independently of the occasion before, so the two totals have no covariance."""

    def __init__(
        self, panel: Panel, observed: Observed, previous: Pair | SinglePhase | None, current: SinglePhase
    ) -> None:
        self._panel, self._observed, self._models = panel, observed, (previous, current)

    def totals(self, domains: Ints, count: int) -> dict[str, Totals]:
        variables = self._observed.values.shape[2]
        levels = [None if model is None else self._levels(model, domains, count) for model in self._models]
        results = {}
        for name in ("direct", "composite"):
            estimate = np.full((count, 2, variables), np.nan)
            covariance, freedom = np.zeros((count, 2, variables, 2, variables)), np.ones(count)
            for t, level in enumerate(levels):
                if level is not None:
                    estimate[:, t], covariance[:, t, :, t] = level[name].estimate, level[name].covariance
                    freedom = level[name].degrees_of_freedom
            results[name] = Totals(estimate, covariance.reshape(count, 2 * variables, -1), freedom)
        return results

    def weighted_values(self) -> dict[str, WeightedValues]:
        answers = self._models[1].answers
        level = answers.weighted(answers.weight, self._panel.size.shape)
        level += take_all_values(self._panel, self._observed, answers.t)
        return {"direct": level, "composite": level}

    def _levels(self, model: Pair | SinglePhase, domains: Ints, count: int) -> dict[str, Totals]:
        """One occasion's totals, as domains by variables."""
        if isinstance(model, Pair):
            now = slice(self._observed.values.shape[2], None)
            return {
                name: Totals(each.estimate[:, 1], each.covariance[:, now, now], each.degrees_of_freedom)
                for name, each in model.totals(domains, count).items()
            }
        some = model.totals(domains, count)
        certain = take_all_total(self._panel, self._observed, model.answers.t, domains, count)
        level = Totals(some.estimate + certain, some.covariance, some.degrees_of_freedom)
        return {"direct": level, "composite": level}


def _findings(model: Pair | SinglePhase) -> Iterator[tuple[str, DrawValues, Bools]]:
    """What there is to say, about which of a part's strata."""
    borrowed = "fewer than two take-some respondents{}, so the variance is borrowed from other units"
    imputed = "no take-some respondent, so the values are imputed from other units"
    if isinstance(model, SinglePhase):
        yield borrowed.format(""), model.answers, model.answers.thin & ~model.answers.nonresponding
        yield imputed, model.answers, model.answers.nonresponding
        return
    old, new = model.matched.answers, model.fresh.answers
    entrants = np.arange(len(new.thin)) == len(old.thin)
    yield borrowed.format(" in the matched part"), old, old.thin & ~old.nonresponding
    yield borrowed.format(" in the unmatched part"), new, new.thin & ~new.nonresponding & ~entrants
    yield borrowed.format(" among the births"), new, new.thin & ~new.nonresponding & entrants
    only_fresh = model.only_fresh & ~new.nonresponding & ~entrants
    yield "no matched respondent, so the unmatched part stands alone", new, only_fresh
    yield "no unmatched respondent, so the matched part stands alone", new, model.only_matched
    yield imputed, new, new.nonresponding & ~model.only_matched


def _remarks(panel: Panel, model: Pair | SinglePhase, occasion: int = -1) -> Iterator[Remark]:
    for text, answers, strata in _findings(model):
        units = answers.rows.unit[strata[answers.rows.stratum] & answers.asked]
        if len(units):
            yield Remark(text, tuple(np.unique(panel.stratum[units, answers.t]).tolist()), occasion)
