"""Occasio beside an office's usual practice: `python -m benchmarks.beside_practice [PANEL ...]`.

Occasio has the settings that `init` writes, and its figures come from the functions that a run uses. Both
sides have the same sample size, PRNs and refusals. ± is the Monte Carlo error, by resampling the replicates.
"""

import argparse
import tempfile
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from benchmarks.populations import DATA
from benchmarks.usual_practice import Practice
from occasio.methods.arrays import group_count
from occasio.methods.estimation.spans import Span
from occasio.methods.series import STATISTICS
from occasio.schemas.domains import EVERYONE
from occasio.tasks.estimate.domain_estimates import estimate_breakdowns, estimate_overall
from occasio.tasks.estimate.figures import UNRELIABLE
from occasio.tasks.estimate.fitting import fit
from occasio.tasks.estimate.memory_occasions import MemoryOccasions
from occasio.tasks.estimate.occasions import load_window
from occasio.tasks.estimate.period_figures import period_figures
from occasio.tasks.estimate.terms import terms_of
from occasio.tasks.simulate.preparing import Request, prepare
from testkit.surveys import SurveyFolder

NONRESPONSE, LASTING = 0.2, 0.5
_LARGE = 0.05
"""A large domain has this share of the whole."""
_USUAL_REPLICATES = 3
"""For each of Occasio's, since they cost far less."""
ERROR, STANDARD_ERROR, COVERED, MARKED = range(4)
"""What an outcome holds."""


@dataclass(frozen=True)
class Panel:
    file: str
    variable: str
    last: str
    n: int
    strata: str
    domains: str
    periods: int = 9
    judged: int = 6

    @property
    def is_monthly(self):
        """The practice keeps its bands for a year, so the annual panels serve for coverage alone."""
        return "-" in self.last

    @property
    def rate(self):
        return 1 / 24 if self.is_monthly else 0.25

    def survey(self, folder, **estimates):
        return SurveyFolder(
            Path(folder) / "survey",
            frequency="monthly" if self.is_monthly else "annual",
            frame={"strata": [self.strata], "size": "size_filled"},
            design={"sample_size": self.n, "size_power": 0.75},
            rotation={"rate": self.rate},
            estimates={"totals": [self.variable], "domains": [self.domains], "outliers": "winsorise"}
            | estimates,
        ).load()


_FLIGHTS = Panel("airline_stations.csv.gz", "flights", "2019-10", 240, "region", "carrier")
_TEXAS = Panel("texas_bars.csv.gz", "tax", "2016-10", 1000, "sector", "region")
PANELS = {
    "flights": _FLIGHTS,
    "late": replace(_FLIGHTS, variable="late_flights"),
    "texas": _TEXAS,
    # No constant of the estimator was chosen on the following.
    "delay-2018": replace(_FLIGHTS, variable="delay_minutes", last="2018-10"),
    "texas-2015": replace(_TEXAS, last="2015-10"),
    "coal": Panel("coal_mines.csv", "production_tons", "2017", 180, "mine_type", "stratum", 7, 3),
    "emitters": Panel("ghgrp_facilities.csv.gz", "co2e", "2020", 600, "stratum", "state", 7, 3),
}


class Trial:
    """One panel's population, on which both sides can be played."""

    def __init__(self, panel, **estimates):
        with tempfile.TemporaryDirectory() as folder:
            survey = panel.survey(folder, **estimates)
        request = Request(DATA / panel.file, period=panel.last, occasions=panel.periods)
        self.panel, self.settings = panel, survey.settings
        self.candidate = prepare(survey, request).experiment.candidates[0]
        self.known = self.candidate.variables[0]
        self.breakdown, self.values = self.known.breakdowns[0], self.known.values
        self.size, self.stratum = np.zeros(self.values.shape), np.full(self.values.shape, -1)
        for t, (key, design) in enumerate(zip(self.candidate.keys, self.candidate.designs, strict=True)):
            self.size[key, t], self.stratum[key, t] = design.size, design.strata
        first = self.candidate.designs[0]
        self.sample_sizes = first.take_some_n + group_count(first.strata[first.take_all], first.stratum_count)
        self.practice = Practice.planned(self.size, self.stratum, self.sample_sizes, panel.rate)
        self.truth = self.levels(self.values)
        self.large = 1 + np.flatnonzero(self.truth[:, 1:].sum(axis=0) >= _LARGE * self.truth[:, 0].sum())

    def levels(self, terms):
        """The judged periods and the one before, by the whole and then the domains."""
        return np.c_[terms.sum(axis=0), self.breakdown.levels(terms)][-self.panel.judged - 1 :]

    def chances(self, rng, *, by_size=False):
        """The PRNs and the refusals. `by_size`, the smaller half of a sample refuses twice as often."""
        rate = np.full(self.values.shape, NONRESPONSE)
        if by_size:
            design = self.candidate.designs[0]
            middle = np.quantile(design.size, 0.5, weights=design.probability, method="inverted_cdf")
            rate *= np.where(self.size < middle, 4 / 3, 2 / 3)
        chance, lasting = rng.random(rate.shape), rng.random((len(rate), 1)) < LASTING
        return rng.random(len(rate)), np.where(lasting, chance[:, :1], chance) < rate

    def usual_errors(self, prn, refuses):
        """The practice's in each judged period: (level, change) by periods by the whole and the domains."""
        errors = self.levels(self.practice.terms(self.values, prn, refuses)) - self.truth
        return np.stack([errors[1:], np.diff(errors, axis=0)])

    def own_outcome(self, prn, refuses, rng, judged):
        """Occasio's in one of the judged periods: (level, change) by outcome by the whole and the domains.

        The change is the published one, between the levels that the two periods' own runs gave.
        """
        answered = self.known.surveyed(self.candidate.draw(prn, refuses, rng), refuses)
        end, key = len(answered) - self.panel.judged + judged, self.breakdown.columns
        now, before = (self._estimated(answered[: last + 1]) for last in (end, end - 1))
        tables = []
        for own, earlier, columns in zip(now, before, ((), key), strict=True):
            labels = [each.label for each in (self.breakdown.domains if columns else [EVERYONE])]
            sides = [_level(each, columns, labels) for each in (own, earlier)]
            levels, terms, marks = zip(*sides, strict=True)
            change = Span(terms).statistic(STATISTICS["change"], np.array([e.estimate for e in levels]))
            truth = self.truth[judged : judged + 2, 1:] if columns else self.truth[judged : judged + 2, :1]
            tables.append(
                [
                    _outcome(levels[0], truth[1], marks[0]),
                    _outcome(change, truth[1] - truth[0], marks[0] | marks[1]),
                ]
            )
        return np.concatenate(tables, axis=-1)

    def _estimated(self, answered):
        survey = self.candidate.survey
        window = load_window(MemoryOccasions(survey, answered), [self.breakdown.columns])
        overall = estimate_overall(survey, fit(self.known.variable, window))
        return overall, *estimate_breakdowns(overall)


def _level(estimates, columns, labels):
    """The published level in the domains with these labels, its terms, and whether it is unreliable."""
    figure, terms = period_figures(estimates)[1], terms_of(estimates.fitted, columns, "composite")
    place = np.array([terms.domains.index(each) if each in terms.domains else -1 for each in labels])
    level = figure.numbers.at(place).scaled(np.where(place < 0, np.nan, 1.0))
    marked = np.any([figure.has(note) for note in UNRELIABLE], axis=0)[place]
    return level, terms.level.in_domains(place), marked | np.isnan(level.standard_error)


def _outcome(statistic, truth, marked):
    error = statistic.estimate - truth
    covered = np.abs(error) <= statistic.margin_towards(truth) + 1e-9 * np.abs(truth)
    return np.stack([error, statistic.standard_error, covered, marked])


def compare(trial, replicates, *, by_size=False, seed=10):
    """Occasio's outcomes, and the practice's mean squared errors over the judged periods, by replicate.

    A sample's errors in successive periods are much alike, so each of Occasio's replicates judges one period.
    """
    own, usual = [], []
    for number in range(replicates * (_USUAL_REPLICATES if trial.panel.is_monthly else 1)):
        rng = np.random.default_rng([seed, number])
        prn, refuses = trial.chances(rng, by_size=by_size)
        if trial.panel.is_monthly:
            usual.append((trial.usual_errors(prn, refuses) ** 2).mean(axis=1))
        if number < replicates:
            own.append(trial.own_outcome(prn, refuses, rng, number % trial.panel.judged))
    return np.array(own), np.array(usual)


def mse_ratios(own, usual, domains):
    """The median of these domains' MSE over the practice's, for (level, change), with Monte Carlo errors."""
    rng, squares, usual = np.random.default_rng(0), own[:, :, ERROR][..., domains] ** 2, usual[..., domains]

    def ratios(pick):
        return np.median(np.nanmean(pick(squares), axis=0) / pick(usual).mean(axis=0), axis=1)

    resampled = [ratios(lambda rows: rng.choice(rows, len(rows))) for _ in range(200)]
    return ratios(lambda rows: rows), np.std(resampled, axis=0)


def coverage(own):
    """For (level, change): that of the whole, and that of all the domains' figures that are not marked."""
    counted = own[:, :, MARKED, 1:] == 0
    in_domains = (own[:, :, COVERED, 1:] * counted).sum(axis=(0, 2)) / counted.sum(axis=(0, 2))
    return own[:, :, COVERED, 0].mean(axis=0), in_domains


def _report(name, trial, own, usual):
    print(f"{name}: {len(own)} replicates, {len(trial.large)} large domains; level / change")
    for label, domains in (("whole", [0]), ("median large domain", trial.large)):
        if len(usual):
            ratios = zip(*mse_ratios(own, usual, domains), strict=True)
            print(f"  MSE ÷ practice, {label}:", " / ".join(f"{r:.2f} ± {error:.2f}" for r, error in ratios))
    errors, stated = own[:, :, ERROR, 0], own[:, :, STANDARD_ERROR, 0]
    rmse = np.sqrt((errors**2).mean(axis=0))
    whole, in_domains = coverage(own)
    lines = {
        "coverage, whole": whole,
        "coverage, unmarked domains": in_domains,
        "share marked, whole": own[:, :, MARKED, 0].mean(axis=0),
        "share marked, domains": own[:, :, MARKED, 1:].mean(axis=(0, 2)),
        "median standard error ÷ RMSE, whole": np.median(stated, axis=0) / rmse,
        "bias ÷ RMSE, whole": errors.mean(axis=0) / rmse,
    }
    for label, (level, change) in lines.items():
        print(f"  {label}: {level:.3f} / {change:.3f}", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("panels", nargs="*", default=list(PANELS), help=", ".join(PANELS))
    parser.add_argument("--replicates", type=int, default=600)
    parser.add_argument("--by-size", action="store_true", help="small units refuse twice as often")
    parser.add_argument("--seed", type=int, default=10)
    options = parser.parse_args()
    for name in options.panels:
        trial = Trial(PANELS[name])
        _report(name, trial, *compare(trial, options.replicates, by_size=options.by_size, seed=options.seed))


if __name__ == "__main__":
    main()
