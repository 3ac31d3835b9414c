"""A fixed number of in-scope units from a frame that holds others too (Ohlsson 1998, section 2.4)."""

from dataclasses import replace

import numpy as np

from occasio.methods.arrays import DesignError, Floats, Ints, divide, group_count
from occasio.methods.rotation.occasion import Occasion
from occasio.methods.selection.design import Planner, Sample
from occasio.methods.selection.order_sampling import first_in_order


def next_on_list(occasion: Occasion, prn: Floats, out_of_scope: Ints) -> tuple[Ints, Floats]:
    """The positions of the units to add, and the strata's stretch once they are added.

    `out_of_scope` holds the positions of all sampled units found so. Each stratum is refilled to its
    planned size while its list lasts. Take-all units are not found anew, as that could evict a unit.
    """
    if (occasion.rotation.scheme, occasion.rotation.method) != ("prn", "sps") or occasion.offset is None:
        remedy = 'It works with design.method = "sps" and rotation.scheme = "prn".'
        raise DesignError("a top-up needs the ordered list of a sequential Poisson sample", remedy)
    design, units, count = occasion.design, occasion.sample.units, occasion.design.stratum_count
    sampled = group_count(design.strata[units], count)
    net = sampled - group_count(design.strata[out_of_scope], count)
    wanted = design.take_all_count + design.take_some_n - net
    waiting = (wanted > 0)[design.strata]
    waiting[units] = False
    score = occasion.rotation.lane.distance(prn, occasion.offset) / design.measure
    added = np.sort(first_in_order(np.flatnonzero(waiting), score[waiting], design.strata, wanted))
    return added, _stretch(occasion, sampled + group_count(design.strata[added], count))


def with_top_up(occasion: Occasion, added: Ints, stretch: Floats) -> Occasion:
    """The occasion with more units. Its design, and so the next offsets, stay as planned."""
    design = occasion.design
    units = np.concatenate([occasion.sample.units, added])
    order = np.argsort(units)
    units, matched = units[order], np.pad(occasion.matched, (0, len(added)))[order]
    probability = np.minimum(design.probability_of(units) * stretch[design.strata[units]], 1.0)
    sample = Sample(units, probability, 1 / probability, design.take_all[units], design.shortfall)
    return replace(occasion, sample=sample, matched=matched, stretch=stretch)


def _stretch(occasion: Occasion, n: Ints) -> Floats:
    """The factor on π at which the probabilities, capped at 1, sum to the larger sample size."""
    design = occasion.design
    larger = Planner(design.measure, design.strata, force=design.take_all, take_all_probability=1).attempt(n)
    smallest = np.full(design.stratum_count, np.inf)
    np.minimum.at(smallest, design.strata, design.probability)
    stretch = np.where(larger.take_some_n > 0, divide(larger.slope, design.slope), 2 / smallest)
    return np.where(n > design.take_all_count + design.take_some_n, stretch, 1.0)
