"""Array types, the package's error, and small grouped operations that NumPy lacks."""

from collections.abc import Callable
from functools import wraps
from typing import Concatenate, ParamSpec, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]
Owner = TypeVar("Owner")
Result = TypeVar("Result")
Arguments = ParamSpec("Arguments")
_PIECE = 1 << 15


class DesignError(ValueError):
    """A design that cannot be carried out, or an argument that makes no sense.

    `stratum` is the code of the stratum at fault, so that a caller can name it by its label.
    """

    def __init__(self, cause: str, remedy: str = "", *, stratum: int | None = None) -> None:
        self.cause, self.remedy, self.stratum = cause, remedy, stratum
        place = "" if stratum is None else f"stratum {stratum}: "
        super().__init__(f"{place}{cause}. {remedy}".rstrip())


def group_sum(groups: Ints, values: ArrayLike, count: int) -> Floats:
    """Sum of `values` for each of the codes 0 to `count - 1`."""
    return np.bincount(groups, weights=values, minlength=count).astype(np.float64, copy=False)


def uniforms(rng: np.random.Generator, shape: int | tuple[int, ...]) -> Floats:
    """Uniform numbers in [0, 1), the same under every version of NumPy.

    Stored draws are replayed, and NumPy promises PCG64's integers but not what `Generator.random` makes of
    them. Another generator, which only the library's callers can bring, may have integers of another width.
    """
    if not isinstance(rng.bit_generator, np.random.PCG64):
        return rng.random(shape)
    return (rng.bit_generator.random_raw(shape) >> np.uint64(11)) * 2.0**-53


def group_count(groups: Ints, count: int) -> Ints:
    """Frequency of each of the codes 0 to `count - 1`."""
    return np.bincount(groups, minlength=count)


def order_in_groups(groups: Ints, values: Floats) -> Ints:
    """The positions in order of group, value and position: `np.lexsort((values, groups))`, but faster.

    NumPy's stable sort is slow for floats and wide integers. So ties are broken by a key that is
    unique, and the groups are narrowed, as codes of up to 16 bits are sorted by radix.
    """
    length = len(values)
    rank = np.unique(values, return_inverse=True)[1]
    by_value = np.sort(rank * length + np.arange(length)) % length
    codes = groups[by_value].astype(np.min_scalar_type(groups.max(initial=0)))
    return by_value[np.argsort(codes, kind="stable")]


def rank_in_group(sorted_groups: Ints, count: int) -> Ints:
    """0, 1, 2, ... along each run of equal codes."""
    lengths = group_count(sorted_groups, count)
    return np.arange(len(sorted_groups)) - (np.cumsum(lengths) - lengths)[sorted_groups]


def divide(numerator: ArrayLike, denominator: ArrayLike, otherwise: float = 0.0) -> Floats:
    """The quotient, and `otherwise` where the denominator is zero."""
    top, bottom = np.asarray(numerator, dtype=np.float64), np.asarray(denominator, dtype=np.float64)
    # A masked division takes several times as long as a whole one that is then mended.
    with np.errstate(divide="ignore", invalid="ignore"):
        result = np.asarray(top / bottom)
    np.copyto(result, otherwise, where=bottom == 0)
    return result


def locate(keys: Ints, among: Ints) -> Ints:
    """The position of each key in `among`, or -1. Keys are small non-negative integers."""
    position = np.full(max(keys.max(initial=0), among.max(initial=0)) + 1, -1)
    position[among] = np.arange(len(among))
    return position[keys]


def positions_where(test: Callable[[slice], Bools], length: int) -> Ints:
    """Where a test holds. It gets a piece at a time, so that its workings stay in the processor's cache."""
    starts = range(0, max(length, 1), _PIECE)
    return np.concatenate([np.flatnonzero(test(slice(start, start + _PIECE))) + start for start in starts])


def extremes(values: Floats) -> tuple[float, float]:
    """The least and the greatest value, or NaN. Taken piece by piece, both need one reading of the memory."""
    pieces = (values[start : start + _PIECE] for start in range(0, len(values), _PIECE))
    found = np.array([(piece.min(), piece.max()) for piece in pieces])
    return float(found.min()), float(found.max())


def remembered(
    method: Callable[Concatenate[Owner, Arguments], Result],
) -> Callable[Concatenate[Owner, Arguments], Result]:
    """Keeps a method's results on its object. Unlike `functools.cache`, it lets the two be freed at once."""

    @wraps(method)
    def call(owner: Owner, /, *args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
        results: dict[object, Result] = vars(owner).setdefault(f"_results_of_{method.__name__}", {})
        if (key := (args, *kwargs.items())) not in results:
            results[key] = method(owner, *args, **kwargs)
        return results[key]

    return call
