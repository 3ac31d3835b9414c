"""Estimating one total, index or ratio under any scheme, from the responses as they came in."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from occasio.methods.arrays import Bools, DesignError, Floats, Ints, divide, group_count, locate
from occasio.methods.composite.cells import form_cells
from occasio.methods.composite.fallback import Partition, with_fallback
from occasio.methods.composite.terms import Members
from occasio.methods.estimation.statistics import (
    Statistic,
    as_ratio,
    statistics_of,
    weighted_mean,
    with_covariances,
    with_empty_domains,
)
from occasio.methods.fieldwork.imputation import Imputer
from occasio.methods.fieldwork.response_rates import in_answering_strata, response_rates, stopping_factors
from occasio.methods.panel import Observed, Panel, domain_on
from occasio.methods.scheme import Fit
from occasio.methods.scheme_table import SCHEMES
from occasio.methods.totals import Totals, UnitTerms, WeightedValues

# Both standard errors are estimates. Under this ratio, the direct sample has more often missed a large unit.
_CLEARLY_WORSE = 1.5


@dataclass(frozen=True)
class Responses:
    """What fieldwork found, as the panel's units by occasions. Units outside a sample are ignored."""

    values: Floats
    """NaN where there is no answer."""
    denominator: Floats | None = None
    """Makes the estimate a ratio of two totals."""
    is_index: bool = False
    """The values are price relatives, to be weighted by size over the units in scope."""
    responded: Bools | None = None
    """The unit answered, though perhaps not this question. By default, where there is a value."""
    out_of_scope: Bools | None = None
    """Dead or out of scope: an observed zero."""
    certain: Bools | None = None
    """The zeros that would have been known even without a response."""
    year_before: Floats | None = None
    """Units by occasions by the value and any denominator: the answers of a year before, or NaN."""
    carries_over: bool = True
    """False for relatives to the period before: a nonrespondent does not raise its prices again."""
    was_closed: Bools | None = None
    """Dead or out of scope when last heard of before, and so a zero unless it answers."""
    earlier: Sequence[Floats] = ()
    """For some periods before the panel, oldest first: units by the value and any denominator, or NaN."""
    office_made: Bools | None = None
    """The values that the office imputed. They are used, but stand for no nonrespondent."""
    imputes_all: bool = False
    """Take-some nonrespondents are imputed too. Otherwise the respondents take on their weight."""


def observe(panel: Panel, responses: Responses) -> Observed:
    """The values to total, before any imputation, and each unit's chance of being observed."""
    nobody = np.zeros_like(panel.sampled)
    zero = nobody if responses.out_of_scope is None else responses.out_of_scope & panel.sampled
    if responses.is_index:
        columns = [panel.size * responses.values, panel.size]
    else:
        columns = [v for v in (responses.values, responses.denominator) if v is not None]
    values = np.where(zero[:, :, None], 0.0, np.stack(columns, axis=2))
    seen = panel.sampled & ~np.isnan(values).any(axis=2)
    values[~seen] = np.nan
    responded = seen if responses.responded is None else responses.responded | seen
    certain = nobody if responses.certain is None else responses.certain & zero
    alive = np.logical_or.accumulate((responded & panel.sampled & ~zero)[:, ::-1], axis=1)[:, ::-1] & ~zero
    carried = nobody if responses.was_closed is None else responses.was_closed & zero
    office_made = nobody if responses.office_made is None else responses.office_made & seen
    rates = response_rates(panel, seen, responded, zero, certain | office_made, carried)
    stopping = stopping_factors(panel, zero)
    year_before = None if responses.is_index else responses.year_before
    return Observed(
        values,
        zero,
        stopping if responses.imputes_all else rates * stopping,
        rates,
        in_answering_strata(panel, seen & ~zero) & ~seen if responses.imputes_all else nobody,
        certain,
        alive,
        responses.is_index,
        year_before,
        responses.carries_over,
        responses.earlier,
        office_made,
    )


@dataclass(frozen=True)
class OwnTerms:
    """The last occasion's level is the sum of `weights * y`. Both matrices are units by occasions."""

    weights: Floats
    residuals: Floats
    """y - R x for the whole population, and 0 where the unit was not observed. Linearised for a ratio."""


@dataclass(frozen=True)
class PartOf:
    """Makes a variable one of several that add up to a whole. It is known just where the whole is."""

    whole: "Estimator"
    shares: Floats
    """Units by occasions: the part's share of what is imputed for the whole, or taken off it."""


class Estimator:
    """Every occasion of the panel must have at least one observed value.

    `treat` is handed the fitted estimator, and returns the values to estimate from, as units by occasions.
    The standard errors stay those of the untreated values.
    """

    def __init__(
        self,
        panel: Panel,
        responses: Responses,
        treat: Callable[["Estimator"], Floats] | None = None,
        *,
        part_of: PartOf | None = None,
    ) -> None:
        self.panel = panel
        self.partitions: Sequence[Partition] = ()
        self.is_direct = False
        """The composite was clearly the less precise, so the direct estimator stands in its place."""
        self._overall: tuple[Fit, dict[str, Totals]] | None = None
        observed = observe(panel, responses)
        self.seen = ~np.isnan(observed.values[:, :, 0])
        self.imputed = (panel.take_all & ~self.seen) | observed.predicted
        self.imputer = Imputer(panel, observed)
        self.never_negative = not (observed.values < 0).any()
        observed = replace(observed, passed_on=self.imputer.passed_on(self.imputed))
        if part_of is not None:
            self._follow(observed, part_of)
            return
        self.observed = replace(observed, values=self.imputer.fill(self.imputed))
        self.fit = self._fitted(self.observed)
        self.taken_off = np.zeros(self.seen.shape)
        """Each value less its treated one."""
        if treat is not None:
            self.taken_off = np.nan_to_num(self.observed.values[:, :, 0] - treat(self))

    @property
    def treated_values(self) -> Floats:
        """What the final weights multiply, as units by occasions by a total or a ratio's two."""
        linear = self.fit.linear
        values = np.nan_to_num(self.observed.values if linear is None else linear.values)
        values[:, :, 0] -= self.taken_off
        return values

    def fall_back(self, partitions: Sequence[Partition], parts: Sequence["Estimator"] = ()) -> None:
        """Give the whole, or else some domains, the direct figures if they need them.

        The `parts` keep their whole's weights.
        """
        self.partitions = partitions
        if len(self.panel.occasions) == 1:
            return
        if self.is_direct or self._composite_is_worse():
            for each in (self, *parts):
                each.is_direct, each.fit = True, each.fit.as_direct()
            return
        if (linear := self.fit.linear) is None:
            return
        values = np.concatenate([each.treated_values for each in (self, *parts)], axis=2)
        estimators = with_fallback(linear, values, partitions).estimators
        for each in (self, *parts) if estimators is not linear.estimators else ():
            assert each.fit.linear is not None
            each.fit = Fit.of_weights(replace(each.fit.linear, estimators=estimators))

    def _composite_is_worse(self) -> bool:
        """By the overall level's stated variance, on either occasion. A census is mended as a domain is."""
        totals = self.totals()
        direct, composite = (totals[name].covariance[0].diagonal() for name in ("direct", "composite"))
        has_error = direct > (1e-6 * totals["direct"].estimate[0, :, 0]) ** 2
        return bool((has_error & (composite > _CLEARLY_WORSE**2 * direct)).any())

    def reverted(self, domains: Ints, count: int, *, asked: bool = False) -> Bools:
        """The domains whose composite level is the direct one for that reason, by (previous, current)."""
        found, linear = np.zeros((count, 2), dtype=np.bool_), self.fit.linear
        if linear is not None and linear.estimators["composite"].reverted is not None:
            members = linear.members(domains, count, asked)
            found[:, -len(members) :] = linear.reverted_domains("composite", members).T
        return found

    def estimate(
        self, domains: Ints | None = None, count: int = 1, *, asked: bool = False, absent: Bools | None = None
    ) -> dict[str, dict[str, Statistic]]:
        """Statistics by estimator and name. `domains` holds codes, as units by occasions, -1 for none.

        Domains that are `asked` come from the questionnaire, and are not known for units outside a sample.
        `absent` marks, as domains by (previous, current), those with no unit on the frame, whose total is 0.
        """
        totals = self.totals(domains, count, asked=asked)
        if absent is not None and absent.any() and not self.observed.is_ratio:
            totals = {name: with_empty_domains(each, absent) for name, each in totals.items()}
        return self._statistics(totals)

    def own_terms(self) -> dict[str, OwnTerms]:
        """By estimator. A scheme without weights of its own gets the design weights for both."""
        if (linear := self.fit.linear) is None:
            weights, residuals = design_terms(self.panel, self.observed)
            weights[:, :-1] = 0
            own = OwnTerms(weights, self._linearised(weights, residuals))
            return {"direct": own, "composite": own}
        everyone, found = Members(linear.cells, np.zeros(self.seen.shape, dtype=np.int64), 1), {}
        units = np.arange(len(self.seen))
        for name, weighting in linear.estimators.items():
            each = [e.at(units, np.zeros_like(units))[0] for e in linear.residuals(name, [everyone])[0]]
            weights = weighting.weights[-1]
            found[name] = OwnTerms(weights, self._linearised(weights, np.stack(each, axis=2)))
        return found

    def weighted_values(self) -> Mapping[str, WeightedValues]:
        """The last occasion's `direct` and `composite` totals term by term, after any treatment."""
        taken_off = self.taken_off[:, :, None] * (np.arange(self.observed.values.shape[2]) == 0)
        if (linear := self.fit.linear) is not None:
            weights, values = (
                {n: e.weights[-1] for n, e in linear.estimators.items()},
                linear.values - taken_off,
            )
            return {name: WeightedValues(each, each[:, :, None] * values) for name, each in weights.items()}
        if not taken_off.any():
            return self.fit.weighted_values()
        return self._fitted(replace(self.observed, values=self.observed.values - taken_off)).weighted_values()

    def counted_in(self, domains: Ints, *, asked: bool = False) -> Ints:
        """The domain in which each of the `weighted_values` counts, as units by occasions."""
        follows_the_unit = self.fit.linear is not None and not asked
        return np.broadcast_to(domain_on(-1, domains), domains.shape) if follows_the_unit else domains

    def estimate_with_weights(self, strata: Ints, weights: Floats) -> dict[str, dict[str, Statistic]]:
        """The mean of the strata's estimates, with a fixed weight for each on (previous, current)."""
        totals = self.totals(strata, len(weights))
        found = self._statistics({name: weighted_mean(each, weights) for name, each in totals.items()})
        # A stratum that has left the frame has no code.
        gone = (self.seen & ~self.observed.out_of_scope & (strata < 0))[:, self.panel.targets].any()
        for name, statistics in found.items():
            before, now = (np.isnan(totals[name].estimate[:, :, 0]) & (weights > 0)).T
            for statistic, each in statistics.items():
                omits = now.any() if statistic == "level" else gone or (before != now).any()
                statistics[statistic] = replace(each, omits_strata=bool(omits))
        return found

    def imputed_share(self) -> float:
        return self.share_of(self.imputed)

    def magnitude(self, counted: Bools | bool = True) -> float:
        """The level from absolute values, in which a change of unit shows and one of sign does not."""
        weight = divide(counted, self.panel.probability[:, -1] * self.observed.response_rate[:, -1])
        sums = np.einsum("i,iv->v", weight, np.abs(np.nan_to_num(self.observed.values[:, -1])))
        return float(divide(sums[0], sums[1]) if self.observed.is_ratio else sums[0])

    def carried_outliers_share(self) -> float:
        """How much of the last occasion's total is at stake because an unusual answer was carried on."""
        at_stake = self.imputer.carried_outliers(self.imputed & self.panel.take_all).sum()
        return float(divide(at_stake, self._weighted_magnitudes().sum()))

    def long_imputed_share(self) -> float:
        """How much of that total is imputed for units whose last answer is older than the panel."""
        return self.share_of(self.imputer.from_earlier(self.imputed & self.panel.take_all))

    def share_of(self, values: Bools) -> float:
        """The part that these values have in the last occasion's total, by absolute value."""
        weighted = self._weighted_magnitudes()
        return float(divide(weighted[values[:, -1]].sum(), weighted.sum()))

    def _weighted_magnitudes(self) -> Floats:
        magnitude = np.abs(np.nan_to_num(self.observed.values[:, -1, 0]))
        if (linear := self.fit.linear) is not None:
            return np.asarray(magnitude * linear.estimators["direct"].weights[-1][:, -1])
        return divide(magnitude, self.panel.probability[:, -1] * self.observed.response_rate[:, -1])

    def _statistics(self, totals: dict[str, Totals]) -> dict[str, dict[str, Statistic]]:
        has_previous = self.panel.has_previous
        found = {name: statistics_of(each, has_previous=has_previous) for name, each in totals.items()}
        for statistic in {"level", "previous_level"} & found["direct"].keys():
            for each in found.values():
                each[statistic] = replace(each[statistic], never_negative=self.never_negative)
            # A composite spreads a large unit's term over several occasions, but is as likely to miss one.
            direct, composite = found["direct"][statistic], found["composite"][statistic]
            freedom = np.minimum(direct.degrees_of_freedom, composite.degrees_of_freedom)
            found["composite"][statistic] = replace(composite, degrees_of_freedom=freedom)
        return found

    def totals(
        self, domains: Ints | None = None, count: int = 1, *, asked: bool = False
    ) -> dict[str, Totals]:
        """What `estimate` makes its statistics from. A ratio's two totals have become one figure."""
        if domains is None:
            if self._overall is None or self._overall[0] is not self.fit:
                self._overall = self.fit, self.totals(np.zeros(self.seen.shape, dtype=np.int64))
            return self._overall[1]
        imputation = self.imputer.error_covariance(self.imputed, domains, count)
        supported = self._supported(domains, count)
        results = {}
        for name, totals in self._treated_totals(domains, count, asked).items():
            known = replace(totals, estimate=np.where(supported[:, :, None], totals.estimate, np.nan))
            known = with_covariances(known, lambda matrix: matrix + imputation)
            results[name] = as_ratio(known) if known.estimate.shape[2] == 2 else known
        # Where this occasion's own denominator is zero, another estimator's is only noise.
        undefined = np.isnan(results["direct"].estimate)
        return {
            name: replace(each, estimate=np.where(undefined, np.nan, each.estimate))
            for name, each in results.items()
        }

    def _follow(self, observed: Observed, part_of: PartOf) -> None:
        whole, shares = part_of.whole, part_of.shares
        if whole.fit.linear is None:
            raise DesignError("this scheme cannot make parts add up", 'Use the scheme "prn".')
        imputed = whole.observed.values * shares[:, :, None]
        self.observed = replace(observed, values=np.where(self.imputed[:, :, None], imputed, observed.values))
        self.fit = Fit.of_weights(whole.fit.linear.for_part(self.observed, shares))
        self.taken_off = whole.taken_off * shares

    def _fitted(self, observed: Observed) -> Fit:
        fit = SCHEMES[self.panel.occasions[-1].rotation.scheme].fit(self.panel, observed)
        return fit.as_direct() if self.is_direct else fit

    def _treated_totals(self, domains: Ints, count: int, asked: bool) -> dict[str, Totals]:
        linear, taken_off = self.fit.linear, np.zeros(self.observed.values.shape)
        taken_off[:, :, 0] = self.taken_off
        if linear is None:
            terms = design_unit_terms(self.panel, self.observed, domains)
            found = {
                name: replace(each, terms=terms) for name, each in self.fit.totals(domains, count).items()
            }
            if not taken_off.any():
                return found
            treated = self._fitted(replace(self.observed, values=self.observed.values - taken_off))
            return {
                n: replace(found[n], estimate=e.estimate) for n, e in treated.totals(domains, count).items()
            }
        found = linear.totals(domains, count, asked)
        if taken_off.any():
            members = linear.members(domains, count, asked)
            for name, each in found.items():
                each.estimate[:, -len(members) :] -= linear.weighted_sums(name, members, taken_off)
        return found

    def _linearised(self, weights: Floats, residuals: Floats) -> Floats:
        if residuals.shape[2] == 1:
            return residuals[:, :, 0]
        top, bottom = np.einsum("it,itv->v", weights, np.nan_to_num(self.observed.values))
        return residuals[:, :, 0] - divide(top, bottom) * residuals[:, :, 1]

    def _supported(self, domains: Ints, count: int) -> Bools:
        """Whether a domain's figure rests on any unit of its own, on (previous, current)."""
        panel = self.panel
        supported = np.zeros((count, 2), dtype=np.bool_)
        for t in panel.targets:
            stratum, answered = panel.stratum[:, t], self.seen[:, t] & ~self.observed.out_of_scope[:, t]
            take_some = answered & ~panel.take_all[:, t]
            # Where a stratum has no take-some answer, the scheme imputes its sampled units.
            no_answer = group_count(stratum[take_some], panel.occasions[t].design.stratum_count) == 0
            missed = group_count(stratum[panel.sampled[:, t] & ~panel.take_all[:, t]], len(no_answer)) == 0
            stood_in = (stratum >= 0) & no_answer[stratum] & (panel.sampled[:, t] | missed[stratum])
            own = answered if self.observed.is_ratio else self.seen[:, t]
            counted = (own | ((self.imputed[:, t] | stood_in) & ~self.seen[:, t])) & (domains[:, t] >= 0)
            supported[:, t - panel.targets[-1] - 1] = group_count(domains[counted, t], count) > 0
        return supported


def design_terms(panel: Panel, observed: Observed) -> tuple[Floats, Floats]:
    """The weights after nonresponse, as units by occasions, and the residuals, by variables too."""
    weights, values = np.zeros(panel.size.shape), observed.values
    for t, occasion in enumerate(panel.occasions):
        weights[locate(occasion.key[occasion.sample.units], panel.key), t] = occasion.sample.weight
    seen, cells = ~np.isnan(values[:, :, 0]), form_cells(panel, observed)
    weights = divide(weights * seen, observed.response_rate)
    basis, residuals = weights * cells.informs_ratio, []
    for y in np.moveaxis(np.nan_to_num(values), -1, 0):
        ratio = divide(cells.total(basis * y), cells.total(basis * panel.size))
        residuals.append((y - ratio[cells.code] * panel.size) * seen)
    return weights, np.stack(residuals, axis=2)


def design_unit_terms(panel: Panel, observed: Observed, domains: Ints) -> UnitTerms:
    """A stand-in for the estimators' own terms, which shows as well as they would how few units matter."""
    weights, residuals = design_terms(panel, observed)
    terms, targets = np.zeros((len(weights), 2, residuals.shape[2])), panel.targets
    terms[:, -len(targets) :] = (np.sqrt(weights * np.maximum(weights - 1, 0))[:, :, None] * residuals)[
        :, targets
    ]
    domain = np.where(domains[:, -1] >= 0, domains[:, -1], domains[:, targets[0]])
    own = terms[domain >= 0].reshape(-1, 2 * residuals.shape[2])
    return UnitTerms(domain[domain >= 0], np.stack([own, 0 * own, 0 * own]))
