"""The smallest sample under limits on sums over the strata: Bethel's problem, with take-all units.

Each round tries five sample sizes in every stratum, finds their best mix by linear programming, and tries
closer ones around that. So a stratum's part in a sum may be any function of its own sample size.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.optimize import linprog
from scipy.sparse import csr_array, eye_array, hstack

from occasio.methods.arrays import Bools, Floats, Ints
from occasio.methods.selection.allocation import smallest_sizes
from occasio.methods.selection.design import Design, Planner

_STEPS = np.arange(-2, 3)[:, None]
_TOLERANCE = 1e-6
_MOST_ROUNDS = 40
_LIMITS_AT_A_TIME = 200
_MOST_STRATA_SOLVED_EXACTLY = 40
"""With more, fractions are rounded up, which costs at most a unit for each limit that binds."""


@dataclass(frozen=True)
class Limits:
    loads: Callable[[Design], csr_array]
    """Limits by strata: what each stratum adds to each sum."""
    most: Floats


@dataclass(frozen=True)
class Solution:
    n: Ints
    prices: Floats
    """For each limit, the units that loosening it by 1 would save, at the margin."""


def smallest_sample(planner: Planner, limits_near: Callable[[Design], Limits]) -> Solution:
    """The sample sizes with the least total. `limits_near` gives limits that hold good near a design."""
    floor, census = smallest_sizes(planner), planner.unit_count

    def allowed(n: Floats | Ints) -> Ints:
        return smallest_sizes(planner, np.minimum(np.rint(n), census).astype(np.int64))

    n, factor = allowed(np.sqrt(floor * census)), (census / floor).max() ** 0.25
    prices = np.zeros(1)
    for _ in range(_MOST_ROUNDS):
        limits = limits_near(planner.design(n))
        distance = np.maximum(np.abs(n * factor**_STEPS - n), np.abs(_STEPS))
        sizes = np.array([allowed(each) for each in n + np.sign(_STEPS) * distance])
        loads = [limits.loads(planner.design(each)) for each in sizes]
        # Where even the largest sizes do not do, they are taken, and the next round looks as far again.
        most = np.maximum(limits.most, loads[-1].sum(axis=1))
        suffices = (most <= limits.most + _TOLERANCE).all()
        mix, prices = _best_mix(sizes, loads, most, np.broadcast_to(prices > 0, len(most)))
        is_last = suffices and (n * (factor - 1)).max() <= 1
        if is_last and len(n) <= _MOST_STRATA_SOLVED_EXACTLY:
            mix, _ = _best_mix(sizes, loads, most, prices > 0, whole=True)
        n = allowed(np.ceil(mix - _TOLERANCE) if is_last else mix)
        if is_last or (n == census).all():
            break
        factor **= 0.5 if suffices else 1
    # A mix of two sizes does not give quite what the size between them does.
    while True:
        limits = limits_near(design := planner.design(n))
        load = limits.loads(design)
        short = (abs(load[load.sum(axis=1) > limits.most + 2 * _TOLERANCE]).sum(axis=0) > 0) & (n < census)
        if not short.any():
            return Solution(n, prices)
        n = allowed(np.ceil(n * (1 + 0.005 * short)))


def _best_mix(
    sizes: Ints, loads: list[csr_array], most: Floats, binding: Bools, *, whole: bool = False
) -> tuple[Floats, Floats]:
    """Each stratum's mean size in the cheapest mix, and the limits' prices. A `whole` mix has one size each.

    Few limits bind, so others are added to those that are thought to be `binding` only when broken.
    """
    table, used = hstack(loads, format="csr"), binding.copy()
    one_each, ones = hstack([eye_array(sizes.shape[1])] * len(sizes)), np.ones(sizes.shape[1])
    while True:
        rows, bounds = table[used], most[used] + _TOLERANCE / 10
        found = linprog(sizes.ravel(), rows, bounds, one_each, ones, integrality=int(whole))  # type: ignore[call-overload]
        if found.x is None:
            raise ArithmeticError(found.message)
        excess = np.where(used, 0, table @ found.x - most)
        if excess.max() <= _TOLERANCE:
            prices = np.zeros(len(most))
            prices[used] = -found.ineqlin.marginals
            return (found.x.reshape(sizes.shape) * sizes).sum(axis=0), prices
        worst = np.argsort(-excess)[:_LIMITS_AT_A_TIME]
        used[worst[excess[worst] > _TOLERANCE]] = True
