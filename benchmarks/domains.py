"""What calibration does to domains: `python -m benchmarks.domains [CASE ...]`, or `months` for Texas in 2016.

Every figure is the composite's, by the functions of a run, on the same samples with and without calibration.
A change is that between two months' own levels. ± gives the Monte Carlo error, by resampling the replicates.
"""

import sys
import tempfile
import warnings
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from benchmarks.populations import DATA
from occasio.methods.estimation.level_terms import level_of
from occasio.methods.estimation.spans import Span
from occasio.methods.series import STATISTICS
from occasio.schemas.compared_designs import with_changes
from occasio.schemas.domains import EVERYONE
from occasio.schemas.survey import Survey
from occasio.tasks.estimate.fitting import fit
from occasio.tasks.estimate.memory_occasions import MemoryOccasions
from occasio.tasks.estimate.occasions import load_window
from occasio.tasks.simulate.preparing import Request, prepare
from occasio.tasks.simulate.replicates import refusals
from testkit.surveys import SurveyFolder


@dataclass(frozen=True)
class Case:
    file: str
    variable: str
    period: str
    n: int
    strata: str
    rate: float
    by: str
    crossed_with: str
    nonresponse: float = 0.0
    size: str = "size_filled"

    def survey(self, folder, **estimates):
        domains = [self.by, [self.by, self.crossed_with]]
        return SurveyFolder(
            Path(folder) / "survey",
            frequency="monthly" if "-" in self.period else "annual",
            frame={"strata": [self.strata], "size": self.size},
            design={"sample_size": self.n},
            rotation={"rate": self.rate},
            estimates={"totals": [self.variable], "domains": domains, **estimates},
        ).load()


_AIRLINES = ("2019-07", 240, "region", 0.04, "carrier", "region")
CASES = {
    "counties": Case(
        "us_counties.csv.gz", "person_deaths", "2020", 300, "region", 0.25, "state", "stratum", size="size"
    ),
    "flights": Case("airline_stations.csv.gz", "flights", *_AIRLINES),
    "nonresponse": Case("airline_stations.csv.gz", "flights", *_AIRLINES, nonresponse=0.2),
    "texas": Case("texas_bars.csv.gz", "tax", "2016-07", 1000, "sector", 0.04, "county", "sector"),
    "weather": Case("airline_stations.csv.gz", "weather_minutes", *_AIRLINES),
    "coal": Case("coal_mines.csv", "production_tons", "2017", 180, "mine_type", 0.25, "stratum", "mine_type"),
}


def played(case, survey, occasions, replicates, seed=1):
    """The known variable, and for each replicate what a run would know of its occasions."""
    request = Request(DATA / case.file, period=case.period, occasions=occasions)
    candidate = prepare(survey, request).experiment.candidates[0]
    known, rng = candidate.variables[0], np.random.default_rng(seed)

    def replicate():
        refuses = refusals(rng, *known.values.shape, case.nonresponse, 0.5)
        surveyed = known.surveyed(candidate.draw(rng.random(len(refuses)), refuses, rng), refuses)
        every = MemoryOccasions(survey, surveyed)
        every.compared = range(len(surveyed))
        return surveyed, load_window(every, [each.columns for each in known.breakdowns]).breakdowns

    return known, (replicate() for _ in range(replicates))


def fitted(settings, surveyed, breakdowns):
    """The last occasion's fit, in the domains that all of a replicate's fits share."""
    window = load_window(MemoryOccasions(Survey(Path(), settings), surveyed))
    coded = [
        replace(data, codes={key: loaded.codes(each) for key, each in breakdowns.items()})
        for data, loaded in zip(window.surveyed, surveyed[-len(window.surveyed) :], strict=True)
    ]
    return fit(
        next(iter(settings.variables.values())), replace(window, surveyed=coded, breakdowns=breakdowns)
    )


def levels(one, breakdown, estimator="composite"):
    """Without their errors, which take most of the time."""
    linear, codes = one.estimator.fit.linear, one.window.codes(breakdown)
    codes = linear.codes_on(-1, codes, False)
    terms = linear.estimators[estimator].weights[-1] * one.estimator.treated_values[:, :, 0]
    return np.bincount(codes.ravel() + 1, terms.ravel(), len(breakdown.values) + 1)[1:]


def median_ratio(errors, reference):
    """The median domain's MSE over its MSE in the reference, and its Monte Carlo error."""
    rng, both = np.random.default_rng(0), ~np.isnan(errors + reference)
    top, bottom = (np.where(both, each**2, 0.0) for each in (errors, reference))
    counts = np.vstack([np.ones(len(top)), rng.multinomial(len(top), np.full(len(top), 1 / len(top)), 300)])
    with np.errstate(invalid="ignore"):
        medians = np.nanmedian((counts @ top) / (counts @ bottom), axis=1)
    return medians[0], medians[1:].std()


def ratio_text(errors, reference):
    return "{:.3f}±{:.3f}".format(*median_ratio(errors, reference))


def coverage(errors, margins):
    """The mean over the domains and the replicates that have an interval."""
    known = ~np.isnan(errors + margins) & (margins > 0)
    return (np.abs(errors) <= margins)[known].mean()


def study(case, replicates):
    """Errors and margins as replicates by domains, by kind of figure and by whether it is calibrated."""
    with tempfile.TemporaryDirectory() as folder:
        survey = case.survey(folder, calibrate={"size": [case.by]})
    plain = with_changes(survey, ("estimates", "calibrate", {})).settings
    known, plays = played(case, survey, 6, replicates)
    by, cross = known.breakdowns
    truth, found = {each.columns: known.domain_levels(each) for each in (by, cross)}, {}
    for surveyed, breakdowns in plays:
        places = {key.columns: breakdowns[key.columns].coded(key.values) for key in (by, cross)}
        margin = next(iter(surveyed[-1].data.margins.values()))
        is_group = by.values.is_in(np.array(margin.labels)[margin.group < margin.pool].tolist()).to_numpy()
        groups, own = places[by.columns][is_group], breakdowns[by.columns]
        before, now = truth[by.columns][-2:, is_group]
        for name, settings in (("plain", plain), ("calibrated", survey.settings)):
            fits = [fitted(settings, each, breakdowns) for each in (surveyed, surveyed[:-1])]

            def keep(kind, statistic, chosen, true, name=name):
                own = statistic.at(chosen)
                found.setdefault((name, kind), []).append((own.estimate - true, own.margin_towards(true)))

            def level(breakdown, one=fits[0]):
                count = len(breakdown.values) if breakdown else 1
                return one.estimator.estimate(one.window.codes(breakdown), count)["composite"]["level"]

            keep("all", level(None), [0], known.truth[EVERYONE, "level"])
            keep("level", in_domains := level(own), groups, now)
            keep("small", in_domains, places[by.columns][~is_group], truth[by.columns][-1, ~is_group])
            keep("cross", level(breakdowns[cross.columns]), places[cross.columns], truth[cross.columns][-1])
            pair = np.array([levels(each, own) for each in fits])
            span = Span(
                [
                    level_of(each.estimator, "composite", each.window.codes(own), len(own.values))
                    for each in fits
                ]
            )
            change = span.statistic(STATISTICS["change"], pair)
            keep("change", change, groups, now - before)
            if name == "plain":
                last, previous = (levels(each, own, "direct")[groups] for each in fits)
                found.setdefault(("direct", "level"), []).append((last - now, last))
                found.setdefault(("direct", "change"), []).append((last - previous - now + before, last))
    return {key: tuple(map(np.array, zip(*rows, strict=True))) for key, rows in found.items()}


def report(name, replicates):
    found = study(CASES[name], replicates)
    print(f"{name}: {found['plain', 'level'][0].shape[1]} groups, {replicates} replicates")
    for kind in ("level", "change"):
        plain, calibrated, direct = (found[each, kind] for each in ("plain", "calibrated", "direct"))
        print(
            f"  groups' {kind}: MSE / direct {ratio_text(plain[0], direct[0])} plain, "
            f"{ratio_text(calibrated[0], direct[0])} calibrated; "
            f"coverage {coverage(*plain):.3f}, {coverage(*calibrated):.3f}"
        )
    for kind in ("small", "cross", "all"):
        plain, calibrated = found["plain", kind], found["calibrated", kind]
        print(
            f"  {kind}: MSE calibrated / plain {ratio_text(calibrated[0], plain[0])}; "
            f"coverage {coverage(*plain):.3f}, {coverage(*calibrated):.3f}",
            flush=True,
        )


def months(replicates):
    """The regions and counties of Texas in each month of 2016."""
    case = Case("texas_bars.csv.gz", "tax", "2016-12", 1000, "sector", 0.04, "region", "county")
    choices = {"plain": [], "region": ["region"], "region and county": ["region", "county"]}
    with tempfile.TemporaryDirectory() as folder:
        survey = case.survey(folder, domains=["region", "county"], calibrate={"size": ["region", "county"]})
    settings = {
        name: with_changes(survey, ("estimates", "calibrate", {"size": by} if by else {})).settings
        for name, by in choices.items()
    }
    known, plays = played(case, survey, 17, replicates)
    region, errors, negative = known.breakdowns[0], {name: [] for name in choices}, dict.fromkeys(choices, 0)
    truth = known.domain_levels(region)[-13:]
    for surveyed, breakdowns in plays:
        regions, counties = breakdowns.values()
        for name, own in settings.items():
            fits = [fitted(own, surveyed[:end], breakdowns) for end in range(5, 18)]
            errors[name].append(
                [levels(each, regions)[regions.coded(region.values)] for each in fits] - truth
            )
            negative[name] += sum(int((levels(each, counties) < 0).sum()) for each in fits)
    print(f"months: {replicates} replicates; negative county levels: {negative}")
    for name in list(choices)[1:]:
        for kind, of in (("level", lambda each: each[:, 1:]), ("change", lambda each: np.diff(each, axis=1))):
            own, plain = of(np.array(errors[name])), of(np.array(errors["plain"]))
            ratios = (ratio_text(own[:, month], plain[:, month]) for month in range(12))
            print(f"  by {name}, the median region's {kind}, MSE / plain:", *ratios, flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore", RuntimeWarning)
    count = int(next((each for each in sys.argv[1:] if each.isdigit()), 200))
    for chosen in [each for each in sys.argv[1:] if not each.isdigit()] or [*CASES, "months"]:
        months(count) if chosen == "months" else report(chosen, count)
