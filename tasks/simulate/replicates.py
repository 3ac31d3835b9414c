"""Running replicates. Each has its own seed, so it does not matter which batch or worker runs it."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from occasio.methods.arrays import Bools, Floats, Ints, group_count, group_sum
from occasio.methods.rotation.occasion import Occasion
from occasio.tasks.simulate.experiment import CandidateDesign, Experiment, blamed_on

BANDS = (0.0, 0.05, 0.3, 0.8, 1.0)
"""Of the take-some units' planned probability."""
CERTAINTY = 1 << 40
"""Probabilities are added as whole multiples of one over this, so that the order cannot change the sum."""
MOST_REPLICATES = 1_000_000


@dataclass(frozen=True, repr=False)
class Record:
    """What became of one design. The first three arrays have a row for each replicate."""

    estimates: Floats
    """For each of its cases: the estimate, its standard error and its margin on the side of the truth."""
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
        rows.append((each.estimates, each.counts, each.bands))
        selected, planned = selected + each.selected, planned + each.planned
    estimates, counts, bands = (np.concatenate(part) for part in zip(*rows, strict=True))
    return Record(estimates, counts, bands, selected, planned)


def _replicate(experiment: Experiment, candidate: CandidateDesign, number: int) -> Record:
    seeds = np.random.SeedSequence(experiment.seed, spawn_key=(number,)).spawn(3)
    for_prns, for_draws, for_refusals = (np.random.Generator(np.random.PCG64(seed)) for seed in seeds)
    units, periods = map(int, candidate.steering.values.shape)
    refuses = refusals(for_refusals, units, periods, experiment.nonresponse, experiment.persistence)
    occasions = candidate.draw(for_prns.random(units), refuses, for_draws)
    last = occasions[-1]
    selected = group_count(last.sample.units, len(last.key))
    planned = np.rint(last.design.probability * CERTAINTY).astype(np.int64)
    estimates = np.vstack([each.estimate_from(occasions, refuses) for each in candidate.variables])
    return Record(estimates[None], _counts(occasions)[None], _bands(last, selected)[None], selected, planned)


def refusals(rng: np.random.Generator, units: int, periods: int, rate: float, persistence: float) -> Bools:
    """A share `persistence` of the units decide once and for all, and the others on each occasion."""
    if not rate:
        return np.zeros((units, periods), dtype=np.bool_)
    refuses, lasting = rng.random((units, periods)) < rate, rng.random((units, 1)) < persistence
    return np.where(lasting, refuses[:, :1], refuses)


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
