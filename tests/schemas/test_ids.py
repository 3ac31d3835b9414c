import numpy as np
import polars as pl
from hypothesis import given
from hypothesis import strategies as st

from occasio.schemas.ids import id_order, pair_ids

PIECES = st.sampled_from(["0", "1", "a", "é", "ü", "00000000", "SE-5560-"])
IDS = st.lists(PIECES, min_size=1, max_size=5).map("".join)


@given(
    prefix=PIECES,
    ids=st.lists(st.none() | IDS, max_size=60),
)
def test_the_order_is_that_of_a_plain_sort(prefix, ids):
    series = pl.Series([each and prefix + each for each in ids], dtype=pl.String)
    assert series.gather(id_order(series)).equals(series.sort())


@given(
    left=st.lists(IDS, unique=True, max_size=40),
    right=st.lists(IDS, unique=True, max_size=40),
    sort=st.booleans(),
)
def test_pairs_are_the_ids_that_both_lists_have(left, right, sort):
    left = sorted(left) if sort else left
    here, there = pair_ids(pl.Series(left, dtype=pl.String), pl.Series(right, dtype=pl.String))
    assert sorted(zip(here, there, strict=True)) == [
        (at, right.index(each)) for at, each in enumerate(left) if each in right
    ]


def test_long_lists_are_paired_across_the_pieces_in_which_they_are_streamed():
    rng = np.random.default_rng(1)
    left, right = (rng.choice(600_000, 400_000, replace=False) for _ in range(2))
    here, there = pair_ids(*("SE-5560-" + pl.Series(each * 7919).cast(pl.String) for each in (left, right)))
    assert np.array_equal(left[here], right[there])
    assert np.array_equal(np.sort(left[here]), np.intersect1d(left, right))
