"""The units sampled on a run of occasions, lined up for estimation, and what was observed of them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from occasio.methods.arrays import Bools, Floats, Ints, group_count, locate
from occasio.methods.margins import Margin
from occasio.methods.rotation.occasion import Occasion


@dataclass(frozen=True)
class Panel:
    """Matrices have a row for each unit and a column for each occasion, the one to estimate last.

    An occasion whose responses are not in is left out, so the occasions' numbers may have gaps.
    """

    occasions: tuple[Occasion, ...]
    key: Ints
    position: Ints
    """Where the unit stands in the occasion's frame; -1 off the frame."""
    size: Floats
    """What values are estimated against: the size, or an auxiliary variable. 0 off the frame."""
    stratum: Ints
    """The occasion's own codes; -1 off the frame."""
    probability: Floats
    """0 off the frame."""
    take_all: Bools
    sampled: Bools
    design_size: Floats
    """The size that the probabilities follow, or follow a power of."""
    take_some_size: tuple[Floats, ...]
    """For each occasion and stratum, the sum of `size` over the whole frame's take-some units."""
    margins: tuple[Sequence[Margin | None], ...] = ()
    """For each total that is calibrated to, its margin on each occasion whose frame has the columns."""

    @property
    def has_previous(self) -> bool:
        """Whether the occasion just before the last is in the panel."""
        return len(self.occasions) > 1 and self.occasions[-2].number == self.occasions[-1].number - 1

    @property
    def targets(self) -> Ints:
        """The columns to estimate: the previous occasion's, if it is there, and the last."""
        return np.arange(len(self.occasions) - 1 - self.has_previous, len(self.occasions))

    def spread(self, per_occasion: Sequence[Floats | Ints | Bools], otherwise: float = np.nan) -> Floats:
        """A matrix from one vector per occasion, each with a value for every unit of its frame."""
        columns = [
            np.where(position >= 0, values[position], otherwise)
            for position, values in zip(self.position.T, per_occasion, strict=True)
        ]
        return np.stack(columns, axis=1)


def line_up(occasions: Sequence[Occasion]) -> Panel:
    """The panel of all units that were selected on any of the occasions."""
    # The order of first appearance follows the ids, so no sum depends on how keys were handed out.
    listed = np.concatenate([_keys_of_interest(occasion) for occasion in reversed(occasions)])
    key = listed[np.sort(np.unique(listed, return_index=True)[1])]
    position = np.stack([locate(key, occasion.key) for occasion in occasions], axis=1)
    size, probability = np.zeros(position.shape), np.zeros(position.shape)
    stratum = np.full(position.shape, -1)
    take_all, sampled = np.zeros(position.shape, dtype=np.bool_), np.zeros(position.shape, dtype=np.bool_)
    for t, occasion in enumerate(occasions):
        design, sample = occasion.design, occasion.sample
        listed_now = position[:, t] >= 0
        units = position[listed_now, t]
        size[listed_now, t] = design.size[units]
        stratum[listed_now, t] = design.strata[units]
        probability[listed_now, t] = design.probability_of(units)
        if occasion.stretch is not None:
            probability[:, t] = np.minimum(probability[:, t] * occasion.stretch[stratum[:, t]], 1.0)
        rows = locate(occasion.key[sample.units], key)
        probability[rows, t] = sample.inclusion_probability
        take_all[rows, t] = sample.take_all
        sampled[rows, t] = True
    totals = tuple(occasion.design.take_some_size for occasion in occasions)
    return Panel(tuple(occasions), key, position, size, stratum, probability, take_all, sampled, size, totals)


def nearest_occasion(known: Bools) -> Ints:
    """For each unit and occasion, the nearest one where `known` holds; the earlier of two, or else any."""
    columns, far = np.arange(known.shape[1]), 2 * known.shape[1]
    before = np.maximum.accumulate(np.where(known, columns, -far), axis=1)
    after = np.minimum.accumulate(np.where(known, columns, far)[:, ::-1], axis=1)[:, ::-1]
    nearest = np.where(columns - before <= after - columns, before, after)
    return np.where(known.any(axis=1, keepdims=True), nearest, 0)


def domain_on(t: int, domains: Ints) -> Ints:
    """Each unit's domain on occasion t, as a column. One that is off the frame then goes with its peers."""
    present, known = domains[:, t] >= 0, domains[:, t].copy()
    if present.all():
        return known[:, None]
    elsewhere = domains[~present]
    known[~present] = elsewhere[np.arange(len(elsewhere)), nearest_occasion(elsewhere >= 0)[:, t]]
    count = int(domains.max()) + 1
    heir = np.arange(count + 1)
    heir[-1] = -1
    # Map each vanished domain to the one that most of its units moved to.
    gone = np.append(group_count(domains[present, t], count) == 0, False)
    unit, column = np.nonzero(gone[domains] & present[:, None])
    pairs, sizes = np.unique(domains[unit, column] * count + domains[unit, t], return_counts=True)
    old, new = np.divmod(pairs[np.argsort(sizes, kind="stable")], max(count, 1))
    heir[old] = new
    codes: Ints = np.where(present, domains[:, t], heir[known])[:, None]
    return codes


def _keys_of_interest(occasion: Occasion) -> Ints:
    design, sample = occasion.design, occasion.sample
    keys = [occasion.key[sample.units]]
    # A Poisson sample can miss a stratum altogether; its units are then imputed.
    missed = design.take_some_n > 0
    missed[design.strata[sample.units[~sample.take_all]]] = False
    if missed.any() and occasion.selections is None:
        keys.append(occasion.key[missed[design.strata]])
    if occasion.selections is not None:
        keys.append(occasion.selections.key)
    return np.concatenate(keys)


@dataclass(frozen=True)
class Observed:
    """One variable over a panel, or a ratio's numerator and denominator."""

    values: Floats
    """Units by occasions by 1 or 2 variables: NaN where not observed, for both variables alike.

    A scheme gets them with the take-all and the `predicted` nonrespondents imputed. Off the frame a unit is
    NaN too, and counts as zero.
    """
    out_of_scope: Bools
    """Units by occasions: found dead or out of scope, and so an observed zero."""
    response_rate: Floats
    """Units by occasions: the chance that the unit has a value if sampled, which its weight is divided by."""
    answer_rate: Floats
    """The chance that it has one of its own. Both are 1 for take-all units."""
    predicted: Bools
    """The take-some nonrespondents that are imputed, so that no weight has to stand in for them."""
    certain: Bools
    """The zeros that could not have been missed, and so stand for no nonrespondent."""
    alive: Bools
    """Known to be in scope, with or without a value, from an answer then or later."""
    is_index: bool
    """The variables are size times price relative, and size."""
    year_before: Floats | None = None
    """Like `values`: what the unit answered a year before each occasion, or NaN."""
    carries_over: bool = True
    """A unit's value on one occasion may stand in for its value on another."""
    earlier: Sequence[Floats] = ()
    """For some periods before the panel, oldest first: the answers as given, or NaN."""
    office_made: Bools | np.bool_ = np.False_
    """The values that the office imputed, which are no guide to any other unit's."""
    passed_on: Floats | float = 0.0
    """Like `values`: what each respondent passes on to the `predicted` units. Only variances use it."""

    @property
    def is_ratio(self) -> bool:
        """An index is one too. A zero adds to neither of its totals, and so shows nothing of its spread."""
        return bool(self.values.shape[2] == 2)
