"""Calibrating both estimators' final weights to the frame's totals in groups of domains."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np

from occasio.methods.arrays import Bools, Floats, Ints, divide, group_sum
from occasio.methods.composite.cells import Cells
from occasio.methods.composite.g_weights import g_weights
from occasio.methods.composite.regression import NormalEquations, Regressors
from occasio.methods.margins import Margin
from occasio.methods.panel import Panel, domain_on, nearest_occasion

MOST_LEVERAGE = 0.75
# A group that misses its total by more than this share has an error that its residuals would not show.
_NEARLY_MET = 0.02


class Groups:
    """The groups of one occasion. A unit is in the same one on all the others, as it is in its domain."""

    def __init__(self, cells: Cells, target: int) -> None:
        self.cells, self.target, panel = cells, target, cells.panel
        self.margins = {place: own for place, each in enumerate(panel.margins) if (own := each[target])}
        """By their places among the panel's."""
        sizes = [len(each.total) for each in self.margins.values()]
        self.first = np.cumsum([0, *sizes])
        """Where each margin's groups start, and the last one's end."""
        self.totals = np.concatenate([np.zeros(0), *(each.total for each in self.margins.values())])
        self.domain = np.zeros((len(sizes), len(panel.key)), dtype=np.int64)
        self.group, self._per_size = self.domain.copy(), np.zeros((len(sizes), *panel.size.shape))
        for row, (place, margin) in enumerate(self.margins.items()):
            self.domain[row], self._per_size[row] = _lined_up(panel, panel.margins[place], margin, target)
            self.group[row] = self.first[row] + np.append(margin.group, margin.pool)[self.domain[row]]
        self.mass = cells.weight * cells.g_weight * cells.size * (cells.respondent | cells.predicted)
        """d x for the units whose weights may be changed, as units by occasions."""
        self.equations = cache(lambda t: NormalEquations(self.regressors(t), self.mass[:, t]))
        self.g = self.g_for((cells.weight * cells.g_weight)[:, target])
        """For each unit, the factor on its direct weight."""

    def regressors(self, t: int, units: Bools | slice = slice(None)) -> Regressors:
        panel = self.cells.panel
        return Regressors(
            np.maximum(panel.stratum[units, t], 0),
            self.group[:, units],
            self._per_size[:, units, t],
            panel.occasions[t].design.stratum_count,
            len(self.totals),
        )

    def reached(self, *, absolute: bool = False) -> Floats:
        """What the calibrated direct weights give for each group's total, or its `absolute` values'."""
        cells, t, regressors = self.cells, self.target, self.regressors(self.target)
        load = (cells.weight * cells.g_weight * cells.size * ~cells.panel.take_all)[:, t]
        if absolute:
            regressors = replace(regressors, per_size=np.abs(regressors.per_size))
        return regressors.sums(load * self.g)[1]

    @cached_property
    def misses(self) -> Floats:
        """The share by which each group's total is missed. Amounts that cancel count in full."""
        reached = self.reached()
        cancelled = self.reached(absolute=True) - np.abs(reached)
        return divide(
            np.abs(reached - self.totals),
            np.where(self.totals == 0, np.abs(reached), np.abs(self.totals)) + cancelled,
        )

    def g_for(self, weight: Floats) -> Floats:
        """The factors that calibrate weights which meet the strata's sizes, such as a replicate's."""
        cells, t = self.cells, self.target
        mass, free, g = weight * cells.size[:, t], self.mass[:, t] > 0, np.ones(len(weight))
        if len(self.totals) and free.any():
            totals = self.totals - self.regressors(t).sums(mass * cells.imputed[:, t])[1]
            g[free] = g_weights(self.regressors(t, free), mass[free], totals)
        return g

    def balanced(self, extra: Floats, fixed: Bools | None = None) -> Floats:
        """The nearest weights to `extra` under which the strata's and groups' totals are 0 on each occasion.

        Added to calibrated weights, they leave them calibrated. The `fixed` ones stay as they are.
        """
        extra, size = extra.copy(), self.cells.size
        for t in range(extra.shape[1]):
            regressors, mass = self.regressors(t), self.mass[:, t]
            if fixed is not None and mass[fixed[:, t]].any():
                mass = mass * ~fixed[:, t]
                equations = NormalEquations(regressors, mass)
            else:
                equations = self.equations(t)
            excess = regressors.fitted(*equations.solve(*regressors.sums(extra[:, t] * size[:, t])))
            extra[:, t] -= divide(mass, size[:, t]) * excess
        return extra

    def homes(self, place: int, codes: Ints) -> Ints | None:
        """For each group of a margin, the domain that holds it. None if `codes` split any of its domains."""
        margin, row = self.margins[place], list(self.margins).index(place)
        listed = self.cells.panel.size[:, self.target] > 0
        domain, codes = self.domain[row, listed], codes[listed]
        home = np.full(len(margin.labels), -1)
        home[domain] = codes
        if not np.array_equal(home[domain], codes):
            return None
        homes = np.full(len(margin.total), -1)
        homes[margin.group] = home
        # The pool has domains that no sample shows, so only the whole is known to hold it.
        homes[margin.pool] = -1
        return homes

    def left_to_chance(self, y: Floats, codes: Ints, home: Ints) -> Floats:
        """The values less what the groups that lie within their own domain, its `home`, explain of them.

        Calibrated weights estimate that part without error. What remains is still to be fitted to the strata.
        Its residuals are raised by 1 / (1 - h), since a unit with the leverage h has drawn the fit to itself.
        """
        held, block = np.unique(np.append(home, -1), return_inverse=True)
        block, result = block[:-1], y.copy()
        for t in range(y.shape[1]):
            regressors, equations, size = self.regressors(t), self.equations(t), self.cells.size[:, t]
            inside = (home[self.group] == codes[:, t]) & (codes[:, t] >= 0)
            own_block = (block[self.group] * inside).max(axis=0)
            amount, per_size = divide(self.mass[:, t], size) * y[:, t], regressors.per_size * inside
            places, shape = regressors.stratum * len(held) + own_block, (regressors.stratum_count, len(held))
            in_strata = group_sum(places, amount, shape[0] * shape[1]).reshape(shape)
            side = group_sum(self.group.ravel(), (per_size * amount).ravel(), len(home))
            side -= (equations.means * in_strata[:, block]).sum(axis=0)
            slopes = equations.solve_apart(side, block - 1)
            ratios = divide(in_strata, equations.stratum_mass[:, None])
            np.subtract.at(ratios.T, block, (equations.means * slopes).T)
            result[:, t] -= size * (per_size * slopes[self.group]).sum(axis=0)
            residual = result[:, t] - size * ratios.ravel()[places]
            leverage = self.mass[:, t] * divide(per_size**2, equations.squares[self.group]).sum(axis=0)
            leverage = np.minimum(leverage, MOST_LEVERAGE)
            result[:, t] += residual * leverage / (1 - leverage)
        return result


@dataclass(frozen=True)
class Calibration:
    groups: Sequence[Groups]
    """For each target occasion."""

    @staticmethod
    def of(cells: Cells) -> "Calibration":
        return Calibration([Groups(cells, int(t)) for t in cells.panel.targets])

    @property
    def g(self) -> Floats:
        """Units by occasions: 1 on those that are no target."""
        g = np.ones(self.groups[0].mass.shape)
        for each in self.groups:
            g[:, each.target] = each.g
        return g

    def homes(self, domains: Ints, count: int) -> list[Ints]:
        """For each target occasion and group, the domain that holds it, or -1."""
        if count == 1 and (domains == 0)[self.groups[0].mass > 0].all():
            return [np.zeros(len(each.totals), dtype=np.int64) for each in self.groups]
        found = [{p: each.homes(p, domains[:, each.target]) for p in each.margins} for each in self.groups]
        # A change needs the same kind of residuals on both sides.
        split = {place for own in found for place, homes in own.items() if homes is None}
        result = []
        for each, own in zip(self.groups, found, strict=True):
            home = np.full(len(each.totals), -1)
            for start, (place, homes) in zip(each.first, own.items(), strict=False):
                if homes is not None and place not in split:
                    home[start : start + len(homes)] = homes
            result.append(np.where(each.misses <= _NEARLY_MET, home, -1))
        return result


def _lined_up(
    panel: Panel, margins: Sequence[Margin | None], own: Margin, target: int
) -> tuple[Ints, Floats]:
    """Each unit's place among the target's domains or -1, and its z / x as units by occasions."""
    place = {label: number for number, label in enumerate(own.labels)}
    codes, values = np.full(panel.size.shape, -1), np.zeros(panel.size.shape)
    for t, margin in enumerate(margins):
        if margin is not None:
            listed = panel.position[:, t] >= 0
            units = panel.position[listed, t]
            numbers = np.array([place.setdefault(label, len(place)) for label in margin.labels])
            codes[listed, t], values[listed, t] = numbers[margin.domain[units]], margin.value[units]
    per_size = divide(values, panel.size)
    if None in margins:
        per_size = np.take_along_axis(per_size, nearest_occasion(codes >= 0), axis=1)
    domain = domain_on(target, codes)[:, 0]
    return np.where(domain < len(own.labels), domain, -1), per_size
