import numpy as np
import pandas as pd
import polars as pl
import pytest

from occasio.api import RotatingSample

UNITS = np.random.default_rng(1).permutation(120)
FRAME = pd.DataFrame({"unit_id": UNITS, "staff": 1 + UNITS % 30})


def drawn(frame, **options):
    return RotatingSample(size="staff", sample_size=60, seed=1, **options).draw(frame)


@pytest.mark.parametrize("dtype", ["int32", "Int64", "float64", "str", "object", "category"])
def test_the_sample_merges_with_the_frame_that_was_given(dtype):
    frame = FRAME.assign(
        unit_id=FRAME["unit_id"].astype(dtype),
        code=UNITS % 4,
        owned=UNITS % 2 == 0,
        born=pd.Timestamp("2020-01-01") + pd.to_timedelta(UNITS, "D"),
        region=pd.Categorical(np.where(UNITS % 3, "north", "south")),
        weight=UNITS / 7,
    )
    sample = drawn(frame, strata="code").to_pandas().drop(columns="weight")
    same = sample.rename(columns={"frame_weight": "weight"}).merge(frame, on=[*frame.columns.drop("staff")])
    assert len(same) == 60
    assert (same["size"] == same["staff"]).all()


@pytest.mark.parametrize(
    ("column", "labels"),
    [
        (pd.cut(FRAME["staff"], [0, 10, 20]), ["(0, 10]", "(10, 20]", "(blank)"]),
        (pd.cut(FRAME["staff"], [0, 10, 30], labels=["small", "large"]), ["large", "small"]),
        (pd.Categorical(UNITS % 3, [0, 1, 2]).remove_categories(2), ["0", "1", "(blank)"]),
        (pd.PeriodIndex(np.where(UNITS % 2, "2026Q1", "2026Q2"), freq="Q"), ["2026-Q1", "2026-Q2"]),
        (
            pd.PeriodIndex(np.where(UNITS % 2, "2026-01", None), freq="M").astype("category"),
            ["2026-01", "(blank)"],
        ),
        ([10 if each % 2 else "10a" for each in UNITS], ["10", "10a"]),
    ],
)
def test_categories_intervals_and_periods_are_domains(column, labels):
    panel = RotatingSample(sample_size=120, seed=1)
    frame = FRAME.assign(kind=column)
    before = frame.copy()
    responses = panel.draw(frame).to_pandas()[["unit_id", "staff"]]
    figures = panel.estimate(responses, totals="staff", domains="kind").filter(estimator="direct")
    assert figures["domain"].to_list() == ["all", *(f"kind={each}" for each in labels)]
    assert figures["estimate"][1:].sum() == FRAME["staff"].sum()
    pd.testing.assert_frame_equal(frame, before)


def test_the_id_may_be_the_index_and_be_spelled_otherwise():
    expected = drawn(pl.from_pandas(FRAME))
    assert expected["unit_id"].dtype == pl.Int64
    assert drawn(FRAME.rename(columns={"unit_id": "Unit ID"}).set_index("Unit ID")).equals(expected)
    assert drawn(FRAME.set_index("unit_id", drop=False)).equals(expected)
