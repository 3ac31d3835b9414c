"""The view `series` and `methods/series.py` are two copies of one arithmetic."""

from datetime import date

import duckdb
import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from occasio.methods.series import from_levels
from occasio.schemas.periods import CALENDARS
from occasio.schemas.settings import Settings
from occasio.sql.statements import migrations
from occasio.tasks.estimate.inputs import ComparisonPeriods

DEFINITIONS = [
    {"totals": ["y"]},
    {"totals": ["y"], "outliers": "winsorise"},
    {"ratios": {"y": ["a", "b"]}},
    {"ratios": {"y": ["a", "c"]}},
    {"indexes": ["y"], "relatives": "fixed-base"},
    {"indexes": ["y"], "relatives": "previous-period"},
]
LEVELS = st.sampled_from([None, 0.0]) | st.floats(-1e6, 1e6).map(lambda level: round(level, 3))
PERIODS = st.tuples(
    st.sampled_from([1] * 12 + [2]), st.sampled_from([True] * 12 + [False]), LEVELS, st.integers(0, 15)
)


@pytest.fixture(scope="module")
def store():
    with duckdb.connect() as connection:
        connection.execute("\n".join(migrations()))
        yield connection


def insert(store, table, rows):
    store.register("rows", pl.DataFrame(rows, infer_schema_length=None).to_arrow())
    store.execute(f"DELETE FROM internal.{table}; INSERT INTO internal.{table} BY NAME FROM rows")


@settings(max_examples=40)
@given(
    st.sampled_from(list(CALENDARS)),
    st.lists(st.sampled_from(DEFINITIONS), min_size=2, max_size=2),
    st.lists(PERIODS, min_size=15, max_size=26),
)
def test_the_view_gives_what_python_gives(store, frequency, definitions, events):
    """Periods may be skipped, left out of the series, blank, zero, negative or defined anew."""
    calendar, entries, known = CALENDARS[frequency], [], {}
    period = calendar.containing(date(2019, 12, 1))
    for number, (step, chosen, level, redefined) in enumerate(events):
        reach = ComparisonPeriods(calendar, calendar.shift(period, step), period if number else None)
        given = {"name": "s", "frequency": frequency, "design": {"sample_size": 1}}
        own, period = Settings(**given, estimates=definitions[redefined == 7]), reach.period
        entries.append((number, reach, own, level))
        if chosen:
            known[period] = (np.nan if level is None else level, own.variables["y"].definition)
    insert(store, "ledger", [{"entry": n, "survey": "s", "period": r.period} for n, r, *_ in entries])
    days = [(n, calendar.first_day(r.period), calendar.last_day(r.period)) for n, r, *_ in entries]
    insert(store, "draw", [{"entry": n, "number": n, "first_day": a, "last_day": z} for n, a, z in days])
    insert(
        store,
        "vintage",
        [{"entry": n, "draw": n, "method": 3, "settings": s.for_the_record()} for n, _, s, _ in entries],
    )
    expected, rows = {}, []
    for number, reach, own, level in entries:
        heading = {"entry": number, "variable": "y", "domain": "all", "estimator": "direct"}
        rows.append({**heading, "position": 0, "statistic": "level", "estimate": level})
        for place, statistic in enumerate(from_levels(), start=1):
            if not (needed := reach.within(statistic.reach)) or reach.period not in known:
                continue
            # The view must not pass on what the vintage itself made of the statistic.
            rows.append({**heading, "position": place, "statistic": statistic.name, "estimate": 123456.0})
            levels = [known.get(each, (np.nan, None)) for each in needed]
            comparable = [
                value if alike == own.variables["y"].definition else np.nan for value, alike in levels
            ]
            expected[reach.period, statistic.name] = float(statistic.of(np.array(comparable))[0])
    insert(store, "estimate", rows)
    chosen = [number for number, reach, *_ in entries if reach.period in known]
    query = (
        "SELECT period, statistic, estimate FROM internal.series_of(?::INTEGER[]) WHERE statistic <> 'level'"
    )
    found = {
        (p, s): np.nan if value is None else value
        for p, s, value in store.execute(query, [chosen]).fetchall()
    }
    assert found == pytest.approx(expected, rel=1e-9, abs=1e-6, nan_ok=True)
