"""A fitted variable's statistics for one period: in the whole population, and in each breakdown."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from occasio.methods.arrays import Bools, Floats, Ints
from occasio.methods.estimation.relatives import Found
from occasio.schemas.domains import Domain
from occasio.schemas.survey import Survey
from occasio.tasks.draw.sizing import by_label
from occasio.tasks.estimate.breakdowns import Breakdown, domains_of
from occasio.tasks.estimate.fitting import Fitted
from occasio.tasks.estimate.window import Window


@dataclass(frozen=True)
class DomainEstimates:
    fitted: Fitted
    breakdown: Breakdown | None
    """None for the whole population."""
    codes: Ints
    found: Found
    census: Bools
    """Domains by (previous, current), as is `absent`."""
    absent: Bools
    fixed_weights: Mapping[str, float] | None = None
    """`estimates.index_weights`, for the strata of the last frame."""

    @property
    def domains(self) -> list[Domain]:
        return domains_of(self.breakdown)

    @property
    def asked(self) -> bool:
        return self.breakdown is not None and self.breakdown.asked


def estimate_overall(survey: Survey, fitted: Fitted) -> DomainEstimates:
    window, estimator, fixed = fitted.window, fitted.estimator, _fixed_weights(survey, fitted)
    found = (
        estimator.estimate_with_weights(*strata_and_weights(window, fixed)) if fixed else estimator.estimate()
    )
    census = window.census(None)
    return DomainEstimates(fitted, None, window.codes(None), found, census, np.zeros_like(census), fixed)


def estimate_breakdowns(overall: DomainEstimates) -> Iterator[DomainEstimates]:
    fitted, window = overall.fitted, overall.fitted.window
    for breakdown in window.breakdowns_of(fitted.variable):
        codes, periods = window.codes(breakdown), [each.period for each in window.compared]
        absent = np.stack([breakdown.absent(period) for period in periods], axis=1)
        census = window.census(breakdown)
        found = fitted.estimator.estimate(codes, len(breakdown.domains), asked=breakdown.asked, absent=absent)
        yield DomainEstimates(fitted, breakdown, codes, found, census, absent)


def strata_and_weights(window: Window, fixed: Mapping[str, float]) -> tuple[Ints, Floats]:
    """The arguments of `Estimator.estimate_with_weights`."""
    return window.strata_among(list(fixed)), np.column_stack([list(fixed.values())] * 2)


def _fixed_weights(survey: Survey, fitted: Fitted) -> dict[str, float] | None:
    table, last = survey.settings.estimates.index_weights, fitted.window.surveyed[-1]
    if table is None or not fitted.variable.is_relatives:
        return None
    weights = by_label(survey, "estimates.index_weights", table, last.labels, f"the frame for {last.period}")
    return dict(zip(last.labels, weights, strict=True))
