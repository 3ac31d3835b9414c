"""Running replicates. Each has its own seed, so it does not matter which batch or worker runs it."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np
from numpy.typing import NDArray

from occasio.methods.arrays import Bools, Floats, Ints, group_count, group_sum
from occasio.methods.rotation.occasion import Occasion
from occasio.methods.series import from_levels
from occasio.tasks.estimate.figures import ESTIMATORS
from occasio.tasks.simulate.experiment import Candidate, Experiment, blamed_on
from occasio.tasks.simulate.known_domains import DOMAIN_STATISTICS

CASES = tuple(product(("level", *(each.name for each in from_levels())), ESTIMATORS))
BANDS = (0.0, 0.05, 0.3, 0.8, 1.0)
"""Of the take-some units' planned probability."""
CERTAINTY = 1 << 40
"""Probabilities are added as whole multiples of one over this, so that the order cannot change the sum."""
MOST_REPLICATES = 1_000_000


@dataclass(frozen=True, repr=False)
class Record:
    """What became of one design. The first four arrays have a row for each replicate."""

    estimates: Floats
    """By variable and case: the estimate, its standard error and its margin on the side of the truth."""
    domains: NDArray[np.float32]
    """By variable, statistic and estimator: the error, the standard error and the margin in each domain."""
    counts: Floats
    """The last sample's units, the previous sample's take-some units, and how many of those it kept."""
    bands: Floats
    """By band: the units selected, and the sum of the planned probabilities."""
    selected: Ints
    """For each unit of the last frame, how often."""
    planned: Ints
    """The sum of its planned probabilities, in units of `CERTAINTY`."""


def run_batch(experiment: Experiment, first: int, count: int) -> list[Record]:
    """A record for each design. The designs share their random numbers."""
    records = []
    for candidate in experiment.candidates:
        with blamed_on(candidate.label):
            records.append(join(_replicate(experiment, candidate, n) for n in range(first, first + count)))
    return records


def join(records: Iterable[Record]) -> Record:
    """One record from several, given in the order of their replicates."""
    rows, selected, planned = [], np.zeros(1, dtype=np.int64), np.zeros(1, dtype=np.int64)
    for each in records:
        rows.append((each.estimates, each.domains, each.counts, each.bands))
        selected, planned = selected + each.selected, planned + each.planned
    estimates, domains, counts, bands = (np.concatenate(part) for part in zip(*rows, strict=True))
    return Record(estimates, domains, counts, bands, selected, planned)


def _replicate(experiment: Experiment, candidate: Candidate, number: int) -> Record:
    seeds = np.random.SeedSequence(experiment.seed, spawn_key=(number,)).spawn(3)
    for_prns, for_draws, for_refusals = (np.random.Generator(np.random.PCG64(seed)) for seed in seeds)
    units, periods = map(int, candidate.steering.values.shape)
    refuses = refusals(for_refusals, units, periods, experiment.nonresponse, experiment.persistence)
    occasions = candidate.draw(for_prns.random(units), refuses, for_draws)
    last = occasions[-1]
    selected = group_count(last.sample.units, len(last.key))
    estimates, domains = _estimates(candidate, occasions, refuses)
    return Record(
        estimates[None],
        domains[None].astype(np.float32),
        _counts(occasions)[None],
        _bands(last, selected)[None],
        selected,
        np.rint(last.design.probability * CERTAINTY).astype(np.int64),
    )


def refusals(rng: np.random.Generator, units: int, periods: int, rate: float, persistence: float) -> Bools:
    """A share `persistence` of the units decide once and for all, and the others on each occasion."""
    if not rate:
        return np.zeros((units, periods), dtype=np.bool_)
    refuses, lasting = rng.random((units, periods)) < rate, rng.random((units, 1)) < persistence
    return np.where(lasting, refuses[:, :1], refuses)


def _estimates(candidate: Candidate, occasions: Sequence[Occasion], refuses: Bools) -> tuple[Floats, Floats]:
    wanted = candidate.survey.settings.estimates
    result = np.full((len(candidate.variables), len(CASES), 3), np.nan)
    count = sum(len(each.values) for each in candidate.variables[0].breakdowns)
    domains = np.full((len(result), len(DOMAIN_STATISTICS), 2, 3, count), np.nan)
    for rows, by_domain, variable in zip(result, domains, candidate.variables, strict=True):
        found, errors = variable.estimate_from(occasions, refuses)
        if errors is not None:
            by_domain[:] = errors
        for row, (statistic, estimator) in zip(rows, CASES, strict=True):
            if (each := found.get(estimator, {}).get(statistic)) is not None:
                margin = each.margin_towards(variable.truth.get(statistic, np.nan), wanted.confidence)
                row[:] = each.estimate[0], each.standard_error[0], margin[0]
    return result, domains


def _counts(occasions: Sequence[Occasion]) -> Floats:
    now = occasions[-1].key[occasions[-1].sample.units]
    if len(occasions) == 1:
        return np.array([len(now), np.nan, np.nan])
    previous = occasions[-2]
    take_some = previous.key[previous.sample.units[~previous.sample.take_all]]
    return np.array([len(now), len(take_some), np.isin(take_some, now).sum()], dtype=np.float64)


def _bands(occasion: Occasion, selected: Ints) -> Floats:
    take_some = ~occasion.design.take_all
    probability = occasion.design.probability[take_some]
    band = np.digitize(probability, BANDS[1:-1])
    return np.stack([group_sum(band, each, len(BANDS) - 1) for each in (selected[take_some], probability)], 1)
