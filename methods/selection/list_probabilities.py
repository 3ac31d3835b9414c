"""The probabilities of a Poisson sample given its size, and the list probabilities that yield wanted ones.

Sums over all samples overflow, and their recursions cancel. Instead, the chance of each sample size is
read off the size's characteristic function, the product of `q + p e^{iθ}` over the units, by a discrete
Fourier inversion. Dividing out a unit's factor gives the same chances for the list without that unit.
"""

from collections.abc import Iterator
from functools import cached_property, lru_cache

import numpy as np
from numpy.typing import NDArray

from occasio.methods.arrays import DesignError, Floats, Ints

_MAX_ITERATIONS = 300
_RELATIVE_TOLERANCE, _ABSOLUTE_TOLERANCE = 1e-12, 1e-15
# Terms below exp(-42), about 1e-18, are left out.
_NEGLIGIBLE = 42.0
# Units are taken in blocks that fit the processor's cache.
_BLOCK = 2048
_LARGEST_CACHED = 4096


class ConditionedList:
    """Independent selections with the given log odds, kept only when there are `n` of them.

    Needs `0 < n < len(log_odds)`, and log odds that are `centred`, so that `n` is a likely size.
    """

    def __init__(self, log_odds: Floats, n: int) -> None:
        self.n = n
        self.p, self.q = _probabilities(log_odds)
        self._angle, weight = _nodes(float(self.p @ self.q), len(log_odds))
        self._turn = np.exp(1j * self._angle)
        terms = weight * np.exp(-1j * n * self._angle)
        for block in _blocks(len(log_odds)):
            terms *= self._factors(block).prod(axis=1)
        # Scaled by the chance of size n, which every conditional probability is divided by.
        self._terms = terms / terms.real.sum()

    def _factors(self, units: Ints | slice) -> NDArray[np.complex128]:
        factors: NDArray[np.complex128] = self._turn[:, None] * self.p[units]
        factors.real += self.q[units]
        return factors

    @cached_property
    def chances(self) -> tuple[Floats, Floats]:
        """Each unit's π and 1 - π, computed apart so that neither loses digits."""
        p, q = self.p, self.q
        shifted = (self._terms * self._turn ** np.array([[1], [0], [-1]])).real.copy()
        cosine, sine = np.cos(self._angle / 2)[:, None] ** 2, np.sin(self._angle / 2)[:, None] ** 2
        # The inverse of a factor is its conjugate over its squared modulus, which keeps this real.
        gap = (q - p) ** 2
        below, at, above = np.hstack([shifted @ (1 / (cosine + sine * gap[b])) for b in _blocks(len(p))])
        tiny = np.finfo(np.float64).tiny
        return np.maximum(p * (q * below + p * at), tiny), np.maximum(q * (q * at + p * above), tiny)

    def joint(self, rows: Ints, columns: Ints) -> Floats:
        """π_jk for each pair; meaningless where j = k."""
        if self.n == 1:
            return np.zeros((len(rows), len(columns)))
        (both,) = self._without_pairs(rows, columns, (2,))
        return np.outer(self.p[rows], self.p[columns]) * np.maximum(both, 0)

    def pair_weights(self, rows: Ints, columns: Ints) -> Floats:
        """(π_j π_k - π_jk) / π_jk for each pair; meaningless where j = k."""
        both, one, neither = self._without_pairs(rows, columns, (2, 1, 0))
        # π_j π_k - π_jk is P(only j) P(only k) - P(both) P(neither). In this form the units' own
        # probabilities factor out, so a π near 0 or 1 costs no digits.
        excess = np.maximum(one * one - both * neither, 0)
        return np.outer(self.q[rows], self.q[columns]) * excess / np.maximum(both, 1e-300)

    def _without_pairs(self, rows: Ints, columns: Ints, fewer: tuple[int, ...]) -> list[Floats]:
        """For each pair, the chance that the other units give `n - fewer`, over the chance of size n."""
        left, right = self._terms / self._factors(rows).T, 1 / self._factors(columns)
        parts = np.vstack([right.real, -right.imag])
        shifted = (left * self._turn**count for count in fewer)
        return [np.hstack([terms.real, terms.imag]) @ parts for terms in shifted]


def solve(target: Floats, n: int) -> ConditionedList:
    """The list whose inclusion probabilities are `target`: all strictly between 0 and 1, and summing to n."""
    if len(target) > _LARGEST_CACHED:
        return _solve(target, n)
    return _solve_cached(target.tobytes(), n)


@lru_cache(maxsize=256)
def _solve_cached(target: bytes, n: int) -> ConditionedList:
    # A simulation draws from the same small strata thousands of times.
    return _solve(np.frombuffer(target), n)


def _solve(target: Floats, n: int) -> ConditionedList:
    # Centring removes the rounding error in the targets' sum, which no design could match.
    log_odds = wanted = centred(np.log(target / (1 - target)), n)
    target, complement = _probabilities(wanted)
    spread = target * complement
    # Raising one unit's odds lowers the others' π. Full steps overshoot where a few units hold most of
    # the variance of the size, and swing for ever between two units; this share is at most a half.
    damping = 1 - spread.max() / spread.sum()
    tolerance = _RELATIVE_TOLERANCE * target + _ABSOLUTE_TOLERANCE
    for _ in range(_MAX_ITERATIONS):
        conditioned = ConditionedList(log_odds, n)
        inside, outside = conditioned.chances
        distance = np.abs(inside - target)
        if (distance <= tolerance).all():
            return conditioned
        log_odds = centred(log_odds + damping * (wanted - np.log(inside / outside)), n)
    raise DesignError(
        f"the conditional Poisson list probabilities did not converge in {_MAX_ITERATIONS} steps: "
        f"an inclusion probability is still {distance.max():.3g} from its target",
        "Lower take_all_probability, raise the smallest sizes, or choose another method.",
    )


def centred(log_odds: Floats, n: int) -> Floats:
    """The log odds plus the constant that makes the expected size `n`; the design stays the same."""
    low, high = -np.inf, np.inf
    shift = 0.0
    for _ in range(200):
        shifted = log_odds + shift
        odds = np.exp(-np.abs(shifted))
        lesser = odds / (1 + odds)
        # Summing each unit's distance from 0 or 1 keeps the digits of probabilities near 1.
        gap = n - np.count_nonzero(~np.signbit(shifted)) + np.copysign(lesser, shifted).sum()
        step = gap / max(lesser @ (1 - lesser), 1e-300)
        if abs(step) < 1e-8:
            return shifted + float(step)
        low, high = (shift, high) if gap > 0 else (low, shift)
        shift += min(max(step, -8.0), 8.0)
        if not low < shift < high:
            shift = (low + high) / 2
    raise DesignError(f"the list probabilities are too extreme to give samples of {n}", "Check them and n.")


def _probabilities(log_odds: Floats) -> tuple[Floats, Floats]:
    odds = np.exp(np.clip(log_odds, -700, 700))
    q = 1 / (1 + odds)
    return odds * q, q


def _nodes(variance: float, unit_count: int) -> tuple[Floats, Floats]:
    """The angles in [0, π) at which the characteristic function matters, and their weights."""
    # With m nodes the inversion confuses sizes that are m apart. Bernstein's inequality says how far
    # from n a size must be to have no chance; the 3 allows for two units left out.
    reach = _NEGLIGIBLE / 3 + np.sqrt(_NEGLIGIBLE**2 / 9 + 2 * _NEGLIGIBLE * variance) + 3
    # An odd count avoids θ = π, where the factor of a unit with p = 1/2 is zero.
    count = min(int(reach), unit_count + 1) | 1
    angle = 2 * np.pi / count * np.arange(count // 2 + 1)
    # The modulus is at most exp(-variance * (1 - cos θ)), and two units hold at most 1/2 of the variance.
    angle = angle[(variance - 0.5) * (1 - np.cos(angle)) < _NEGLIGIBLE]
    # Each angle but 0 also stands for its mirror image.
    return angle, np.where(angle > 0, 2.0, 1.0)


def _blocks(length: int) -> Iterator[slice]:
    return (slice(start, start + _BLOCK) for start in range(0, length, _BLOCK))
