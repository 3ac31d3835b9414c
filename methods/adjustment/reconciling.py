"""Making levels add up, by least squares."""

from collections.abc import Sequence

import numpy as np
from scipy.sparse import csr_array, diags_array, eye_array

from occasio.methods.arrays import Bools, Floats, divide

# Most sums follow from others, so the equations are singular. A small ridge lets them be factorised, and
# solving again for what is left takes its effect away.
_RIDGE, _ROUNDS = 1e-10, 5
_LARGE_PART = 0.1


def sum_matrix(by_period: Sequence[Sequence[Sequence[int]]], series: int) -> csr_array:
    """A row for each sum of each period, which is 0 on flattened levels that add up.

    A sum lists the column of its whole, and then those of its parts.
    """
    sums = [np.add(each, period * series) for period, own in enumerate(by_period) for each in own]
    columns, starts = np.concatenate([np.zeros(0, int), *sums]), np.cumsum([0, *map(len, sums)])
    signs = np.ones(len(columns))
    signs[starts[:-1]] = -1
    return csr_array((signs, columns, starts), shape=(len(sums), len(by_period) * series))


def nearest(start: Floats, leeway: Floats, rows: csr_array, targets: Floats | float) -> Floats:
    """The y with the least Σ (y - start)² / leeway among those for which `rows @ y` is nearest the targets.

    >>> nearest(np.array([9.0, 1, 2]), np.array([0.0, 1, 2]), sum_matrix([[[0, 1, 2]]], 3), 0.0).round(6)
    array([9., 3., 6.])
    """
    from scipy.sparse.linalg import splu

    if not rows.shape[0]:
        return start
    scale = divide(1, np.sqrt(rows.power(2) @ leeway))
    scaled = diags_array(scale) @ rows
    moves = diags_array(leeway) @ scaled.T
    normal = (scaled @ moves + _RIDGE * eye_array(len(scale))).tocsc()
    solve = splu(normal, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0).solve
    for _ in range(_ROUNDS):
        start = start + moves @ solve(scale * (targets - rows @ start))
    return start


def spreading(marked: Bools, sources: csr_array, targets: csr_array) -> Bools:
    """The marks after each row with a marked source has marked its targets, for as long as that adds any."""
    while not np.array_equal(wider := marked | (targets.T @ (sources @ marked)), marked):
        marked = wider
    return marked


def completed(levels: Floats, sums: csr_array) -> Floats:
    """The levels with those that follow from a sum, and then with parts that are moved to fit their wholes.

    A small part is not worked out from the others, since it would take up all of their errors.
    """
    flat, members = levels.flatten(), abs(sums)
    while True:
        lacking, known = np.isnan(flat), np.nan_to_num(flat)
        sign, column = sums @ lacking, members @ (lacking * np.arange(len(flat)))
        values = -sign * (sums @ known)
        found = (members @ lacking == 1) & ((sign < 0) | (divide(values, (sums < 0) @ known) > _LARGE_PART))
        if not found.any():
            break
        flat[column[found].astype(np.int64)] = values[found]
    whole = sums[members @ lacking == 0]
    is_part = (whole > 0).T @ np.ones(whole.shape[0]) > 0
    return np.where(lacking, np.nan, nearest(known, np.abs(known) * is_part, whole, 0.0)).reshape(
        levels.shape
    )
