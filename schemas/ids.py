"""Putting ids in order, and spotting ids and codes that have lost their leading zeros."""

import numpy as np
import polars as pl

from occasio.methods.arrays import Ints


def id_order(ids: pl.Series) -> Ints:
    """The permutation that sorts text by its bytes, blanks first.

    Comparing millions of strings is slow, so it sorts their bytes as integers: eight at first, and then
    four more at a time among those that still tie.
    """
    text = ids.fill_null("").rechunk()
    _, bounds, content = text.to_arrow(compat_level=pl.CompatLevel.oldest()).buffers()
    edges = np.frombuffer(bounds, np.int64)[: len(text) + 1]
    padded = np.concatenate([np.frombuffer(content, np.uint8), np.zeros(8, np.uint8)])
    words = np.ndarray(len(padded) - 7, ">u8", padded, strides=(1,))
    masks = np.array([2**64 - 2 ** (64 - 8 * kept) for kept in range(9)], dtype=np.uint64)

    def word(starts: Ints, ends: Ints) -> np.ndarray:
        return np.asarray(words[np.minimum(starts, ends)] & masks[np.clip(ends - starts, 0, 8)])

    lowest, highest = str(text.min()).encode(), str(text.max()).encode()
    depth = next((at for at, byte in enumerate(lowest) if byte != highest[at]), len(lowest))
    key = word(edges[:-1] + depth, edges[1:])
    order = pl.Series(key).arg_sort().to_numpy().astype(np.int64)
    key, places = key[order], np.arange(len(order))
    for skipped in range(depth + 8, int(np.diff(edges).max(initial=0)), 4):
        starts_run = np.concatenate([[True], key[1:] != key[:-1], [True]])
        tied = ~(starts_run[:-1] & starts_run[1:])
        places, run = places[tied], np.cumsum(starts_run[:-1][tied], dtype=np.uint64)
        rows = order[places]
        key = run << np.uint64(32) | word(edges[rows] + skipped, edges[rows + 1]) >> np.uint64(32)
        within = np.argsort(key)
        order[places], key = rows[within], key[within]
        if not len(places):
            break
    return order


def zero_twins(new: pl.Series, missing: pl.Series) -> pl.DataFrame:
    """Pairs of a `new` and a `missing` value that differ only in their leading zeros."""
    if not (new.str.starts_with("0").any() or missing.str.starts_with("0").any()):
        new = missing = new.clear()
    left, right = (
        pl.DataFrame({name: values, "digits": values.str.strip_chars_start("0")})
        for name, values in (("new", new), ("missing", missing))
    )
    return left.join(right, on="digits").drop("digits").sort("new", "missing")


LOST_ZEROS_REMEDY = (
    "A spreadsheet does this to a column of numbers: export it again with that column as text."
)
