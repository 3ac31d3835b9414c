"""What is done to one series before and after a seasonal adjustment. NaN is a level that is not known."""

from dataclasses import dataclass

import numpy as np

from occasio.methods.adjustment.rescaling import interpolated
from occasio.methods.arrays import Bools, Floats, divide, group_sum

_FEW_ZEROS = 0.15
# X-13 spends one of its 80 regressors on each.
_MOST_MISSING = 36


@dataclass(frozen=True)
class ModelInput:
    span: slice
    """The periods that can be modelled."""
    levels: Floats
    """Of the span."""
    in_logs: bool
    is_closed: Bools
    """For every period: the level is zero at that time of most years, so it has no seasonal factor."""


def prepared(levels: Floats, per_year: int, *, logs_allowed: bool = True) -> ModelInput:
    """The levels as a model can take them: in logarithms, unless some are negative or many are zero.

    A zero is then given as missing, since no seasonal factor explains it or changes it.
    """
    season, is_zero, is_known = np.arange(len(levels)) % per_year, levels == 0, ~np.isnan(levels)

    def in_season(marks: Bools) -> Floats:
        return group_sum(season, marks, per_year)[season]

    is_closed = 2 * in_season(is_zero) > in_season(is_known)
    few_zeros = (is_zero & ~is_closed).sum() < _FEW_ZEROS * (is_known & ~is_closed).sum()
    in_logs = bool(logs_allowed and few_zeros and not (levels < 0).any())
    is_usable = is_known & ~(in_logs & (is_zero | is_closed))
    given = np.where(is_usable, levels, np.nan)
    # A time of year with no level at all cannot be estimated, so its neighbours stand in.
    given = np.where(in_season(is_usable) == 0, interpolated(given), given)
    last = np.flatnonzero(is_usable).max(initial=-1)
    later_gaps = np.cumsum(np.isnan(given[: last + 1])[::-1])[::-1]
    first = np.flatnonzero(is_usable[: last + 1] & (later_gaps <= _MOST_MISSING)).min(initial=last + 1)
    return ModelInput(slice(first, last + 1), given[first : last + 1], in_logs, is_closed & in_logs)


def moves_in_steps(levels: Floats) -> bool:
    """Whether most periods repeat the one before, as a regulated price does. There is no season then."""
    steps = np.diff(levels[~np.isnan(levels) & (levels != 0)])
    return bool(2 * np.count_nonzero(steps) < len(steps))


def with_factors_of(levels: Floats, old_levels: Floats, old_adjusted: Floats) -> Floats:
    """The levels as an earlier adjustment's factors make them. NaN where it had none.

    >>> with_factors_of(np.array([10.0, 24.0]), np.array([10.0, 20.0]), np.array([12.0, 15.0]))
    array([12., 18.])
    """
    if (np.r_[levels, old_levels] < 0).any():
        return old_adjusted + (levels - old_levels)
    return old_adjusted * np.where(levels == old_levels, 1.0, divide(levels, old_levels, np.nan))
