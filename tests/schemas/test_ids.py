import polars as pl
from hypothesis import given
from hypothesis import strategies as st

from occasio.schemas.ids import id_order

PIECES = st.sampled_from(["0", "1", "a", "é", "ü", "00000000", "SE-5560-"])


@given(
    prefix=PIECES,
    ids=st.lists(st.none() | st.lists(PIECES, min_size=1, max_size=5).map("".join), max_size=60),
)
def test_the_order_is_that_of_a_plain_sort(prefix, ids):
    series = pl.Series([each and prefix + each for each in ids], dtype=pl.String)
    assert series.gather(id_order(series)).equals(series.sort())
