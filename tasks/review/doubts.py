"""When a vintage needs review: a suspect response, an implausible change or heavy imputation."""

from collections.abc import Iterator
from itertools import compress

import numpy as np

from occasio.methods.arrays import divide, group_count
from occasio.methods.estimation.estimator import Estimator
from occasio.methods.estimation.statistics import Statistic
from occasio.schemas.findings import Finding, Topic, band, counted, listed, roughly
from occasio.schemas.settings.whole import Settings
from occasio.tasks.estimate.domain_estimates import DomainEstimates
from occasio.tasks.estimate.window import OccasionData
from occasio.tasks.review.screening import Screened

RESCALED = "rescaled"
"""The cause of a doubt about a variable's unit of measure."""
_GREAT_CHANGE, _ALWAYS_TOO_GREAT = 2, 10
_TIMES_THE_USUAL_CHANGE = 3
_STANDARD_ERRORS = 2
_HEAVY_IMPUTATION = 0.2
_MUCH_OF_THE_AUXILIARY = 0.02
_TYPICAL_RELATIVE, _FEW = 50, 0.1


def doubts(
    settings: Settings, screened: Screened, overall: DomainEstimates, year_before: float
) -> Iterator[Finding]:
    variable, estimator = overall.fitted.variable, overall.fitted.estimator
    file = settings.decisions.path.replace("{period}", screened.window.period)
    change, auxiliary = overall.found["direct"].get("change"), None if variable.whole else variable.auxiliary
    texts, rescaled = [_suspect_responses(screened, file)], None
    if not screened.window.decisions.accept_the_period(screened.variable):
        texts += [
            rescaled := _implausible_change(screened, change, file),
            _heavy_imputation(screened, estimator, file),
            _impossible_relatives(screened, file) if estimator.observed.is_index else None,
            _outlying_auxiliary(screened, auxiliary, file) if auxiliary else None,
        ]
        if year_before and not any(texts):
            texts.append(_implausible_year(screened, estimator, year_before, file))
    for text in filter(None, texts):
        cause = RESCALED if text is rescaled else None
        yield Finding(Topic.NEEDS_REVIEW, f"{variable.name} {text}", variable=variable.name, cause=cause)


def _suspect_responses(screened: Screened, file: str) -> str | None:
    suspect, outlying = screened.suspect, screened.screen.outlying
    if not suspect.any():
        return None
    overall, *in_domains = (np.abs(each.of_doubt(outlying)[suspect]).max() for _, each in screened.influences)
    effect = f"{band(overall / 100)} of the estimate"
    if not (suspect & screened.overall.suspects()).any():
        effect = f"{band(max(in_domains) / 100)} of a domain's estimate"
    earlier = int((suspect & ~outlying[:, -1]).sum())
    when = f" ({earlier:,} from earlier periods that the figures still rest on)" if earlier else ""
    return (
        f"has {counted(int(suspect.sum()), 'response')} far from what is typical{when}, "
        f"the largest worth {effect}. See review.csv: correct a wrong value, "
        f"or decide on a true one in {file}."
    )


def _implausible_change(screened: Screened, change: Statistic | None, file: str) -> str | None:
    """Judged on totals of absolute values, which a change of sign leaves alone and a change of unit does not.

    Suspects have a finding of their own, and a checked unit's change is real, so both are left out.
    """
    found, panel = screened.screen, screened.window.panel
    explained = screened.suspect | screened.checks.cleared[:, -1]
    weight = found.weight * (~explained[:, None] & ~np.isnan(found.amount))
    magnitude = (weight * np.abs(np.nan_to_num(found.amount))).sum(axis=0)
    if found.is_ratio:
        magnitude = divide(magnitude, (weight * np.abs(np.nan_to_num(found.per))).sum(axis=0))
    else:
        # No weight makes up for a take-all nonrespondent.
        nonrespondents = panel.take_all & screened.missing & ~explained[:, None]
        magnitude += (nonrespondents * np.abs(np.nan_to_num(found.expected))).sum(axis=0)
    # A period with nothing in it gives no scale, so the one before it does.
    magnitude = np.r_[magnitude[:-1][magnitude[:-1] > 0], magnitude[-1]]
    if len(magnitude) < 2:
        return None
    factors = magnitude[1:] / magnitude[:-1]
    *earlier, step = np.abs(np.log(np.maximum(factors, 1e-300)))
    usual = np.median(earlier or [0.0])
    by_chance = change is None or abs(change.estimate[0]) < _STANDARD_ERRORS * change.standard_error[0]
    great = step > max(np.log(_GREAT_CHANGE), _TIMES_THE_USUAL_CHANGE * usual) and not by_chance
    if not (great or step > np.log(_ALWAYS_TOO_GREAT)):
        return None
    return (
        f"is about {roughly(factors[-1])} times its previous size. Check its unit of measure. "
        f"If the change is real, accept the units behind it, or the unit_id * for all, in {file}."
    )


def _implausible_year(screened: Screened, now: Estimator, year_before: float, file: str) -> str | None:
    """A year ago is outside the window, and a survey's first periods had nothing to be checked against."""
    factor = now.magnitude(~screened.checks.cleared[:, -1]) / year_before
    if not factor > 0 or abs(np.log(factor)) <= np.log(_ALWAYS_TOO_GREAT):
        return None
    return (
        f"is about {roughly(factor)} times its size of a year before. Check both periods' unit of measure. "
        f"If the change is real, accept the unit_id * in {file}."
    )


def _outlying_auxiliary(screened: Screened, column: str, file: str) -> str | None:
    """Only in the period that such a value first shows: a frame may serve for a year."""

    def strata(of: OccasionData) -> set[str]:
        found = of.auxiliaries.get(column)
        return set(compress(of.labels, found.far_out >= _MUCH_OF_THE_AUXILIARY)) if found else set()

    *earlier, last = screened.window.surveyed
    if not (new := strata(last) - (strata(earlier[-1]) if earlier else set())):
        return None
    return (
        f"is estimated against {column}, in which one unit of {listed(sorted(new))} has a value far beyond "
        f"what its size suggests, worth {band(last.auxiliaries[column].far_out.max())} of the total. "
        f"Correct the frame and redraw, or accept the unit_id * in {file}."
    )


def _impossible_relatives(screened: Screened, file: str) -> str | None:
    """Where many are zero or negative, the values are percent changes, which an index may average too."""
    values = screened.screen.value[:, -1]
    impossible = values <= 0
    count = int((impossible & ~screened.checks.cleared[:, -1]).sum())
    are_many = impossible.sum() > _FEW * (values > 0).sum()
    if not count or (are_many and np.nanmedian(values) < _TYPICAL_RELATIVE):
        return None
    return (
        f"has {counted(count, 'price relative')} of zero or less, which no price can give. "
        f"Correct each, or leave it blank. If they are percent changes, accept them in {file}."
    )


def _heavy_imputation(screened: Screened, estimator: Estimator, file: str) -> str | None:
    """The larger of the imputed units' shares of the estimate and of the frame's size."""
    panel, missing = estimator.panel, screened.missing[:, -1]
    stratum, take_some = panel.stratum[:, -1], panel.sampled[:, -1] & ~panel.take_all[:, -1]
    answers = group_count(stratum[take_some & ~missing], stratum.max() + 1)
    imputed = missing & (panel.take_all[:, -1] | (answers[stratum] == 0)) & ~screened.checks.cleared[:, -1]
    if not imputed.any():
        return None
    weight = divide(panel.sampled[:, -1], panel.probability[:, -1])
    size = weight * panel.design_size[:, -1]
    values = np.abs(np.nan_to_num(estimator.observed.values[:, -1, 0]))
    amount = divide(weight, estimator.observed.response_rate[:, -1]) * values
    share = max(float(divide(each[imputed].sum(), each.sum())) for each in (size, amount))
    if share <= _HEAVY_IMPUTATION:
        return None
    return (
        f"rests on imputation for {counted(int(imputed.sum()), 'nonrespondent')}, {band(share)} of the "
        f"population. Chase those at the top of nonrespondents.csv, or accept them in {file}."
    )
