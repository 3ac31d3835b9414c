"""Checks on the arguments of the papers' formulas, which describe one stratum at a time."""

import numpy as np
from numpy.typing import ArrayLike

from occasio.methods.arrays import DesignError, Floats, Ints
from occasio.methods.selection import arguments
from occasio.methods.selection.arguments import require
from occasio.methods.selection.take_all import ROUNDING_TOLERANCE


def finite(values: ArrayLike, name: str, length: int | None = None) -> Floats:
    array = arguments.numbers(values, name, length)
    require(np.isfinite(array), name, array, "Give a finite number for each unit.")
    return array


def probabilities(values: ArrayLike, name: str = "probability", length: int | None = None) -> Floats:
    array = arguments.numbers(values, name, length)
    require((array > 0) & (array <= 1), name, array, "A probability is above 0 and at most 1.")
    return array


def sample_size(n: float) -> int:
    whole = int(arguments.sample_sizes(n, 1)[0])
    if whole == 0:
        raise DesignError("n is 0", "A sample has at least one unit.")
    return whole


def shares(size: ArrayLike, n: float = 1) -> Floats:
    """Each unit's share of the total size, none so large that a sample of `n` would give it π above 1."""
    sizes = arguments.sizes(size)
    scaled = sizes / sizes.max()
    share: Floats = scaled / scaled.sum()
    check_room(share, n)
    return share


def check_room(share: Floats, n: float) -> None:
    if sample_size(n) * share.max() > 1 + ROUNDING_TOLERANCE:
        raise DesignError(
            f"a sample of {n} gives size[{share.argmax()}] an inclusion probability of {n * share.max():.6g}",
            "Set the take-all units aside, and lower n by their number.",
        )


def population(y: ArrayLike, size: ArrayLike, n: float = 1) -> tuple[Floats, Floats]:
    """Each unit's share of the size, and how far its y / share lies from the total of y."""
    share = shares(size, n)
    values = finite(y, "y", len(share))
    if len(share) < 2:
        raise DesignError("the population has one unit", "These formulas need at least two.")
    return share, values / share - values.sum()


def take_some(y: ArrayLike, probability: ArrayLike) -> tuple[Floats, Floats]:
    """y / π and π for a sample's take-some units, of which a variance needs two."""
    chance = probabilities(probability)
    values = finite(y, "y", len(chance))
    drawn = chance < 1
    check_pair(int(drawn.sum()))
    return values[drawn] / chance[drawn], chance[drawn]


def check_pair(count: int) -> None:
    if count < 2:
        cause = f"the sample has {count} take-some unit(s)"
        raise DesignError(cause, "A variance estimate needs at least two.")


def positions(values: ArrayLike, name: str, length: int) -> Ints:
    """Distinct positions in a list of `length` units."""
    array = np.asarray(values)
    if array.ndim != 1 or (array.size and array.dtype.kind not in "iu"):
        raise DesignError(f"{name} is not a list of positions", "Give integers from 0, as in Sample.units.")
    array = array.astype(np.int64)
    require((array >= 0) & (array < length), name, array, f"Positions run from 0 to {length - 1}.")
    require(np.bincount(array, minlength=length)[array] == 1, name, array, "List each unit once.")
    return array


def check_equation(equation: int, known: tuple[int, ...]) -> None:
    if equation not in known:
        raise DesignError(f"equation is {equation!r}", f"Choose one of {', '.join(map(str, known))}.")
