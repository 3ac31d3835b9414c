import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from occasio.tasks.series.figures import FigureStatus
from occasio.tasks.series.notes import SeriesNote
from occasio.tasks.series.rows import as_rows
from tests.tasks.series.constructed import column, constructed

YEAR_AND_A_HALF = {"all": [100, 110, 120, 70, 150, 160]}


def only(series, period):
    return (np.array(series.timeline.periods) == period)[:, None] & np.ones(series.levels.shape, bool)


def having(series, status):
    return set(as_rows([series]).filter(status=status).select("period", "statistic").rows())


@given(st.lists(st.none() | st.integers(-1000, 1000), min_size=15, max_size=26).filter(any))
def test_each_figure_is_what_a_reader_works_out_from_the_levels(levels):
    series = constructed({"all": levels}, first="2025-01")
    by_hand = {
        "change": ([1], lambda now, then: now - then),
        "percent_change": ([1], lambda now, then: 100 * (now - then) / abs(then) if then else None),
        "year_change": ([12], lambda now, then: now - then),
        "quarter_total": ([1, 2], lambda *months: sum(months)),
        "year_total": (range(1, 12), lambda *months: sum(months)),
    }
    for statistic, (lags, formula) in by_hand.items():
        wanted = {}
        for place, period in enumerate(series.timeline.periods):
            ends_its_span = "total" not in statistic or (place + 1) % (len(lags) + 1) == 0
            if levels[place] is not None and place >= max(lags) and ends_its_span:
                used = [levels[place - lag] for lag in (0, *lags)]
                wanted[period] = None if None in used else formula(*used)
        assert column(series, statistic) == pytest.approx(wanted)


def test_a_figure_that_lacks_a_level_says_so_and_has_no_error():
    series = constructed({"all": [100, None, 120]})
    assert column(series, "change", "note") == {"2025-Q3": SeriesNote.LACKS_LEVEL}
    assert column(series, "change", "standard_error") == {"2025-Q3": None}


def test_scaling_moves_every_figure_and_its_error_and_leaves_a_note():
    series = constructed(YEAR_AND_A_HALF).scaled(np.array([[1.0], [2], [2], [2], [2], [2]]), "doubled")
    assert column(series, "level", "ci_high")["2025-Q2"] == 224
    assert column(series, "change")["2025-Q2"] == 120
    assert column(series, "change", "standard_error")["2025-Q3"] == 2
    assert column(series, "percent_change", "standard_error")["2025-Q3"] == pytest.approx(1)
    assert column(series, "year_total") == {"2025-Q4": 700}
    assert [column(series, "level", "note")[each] for each in ("2025-Q1", "2025-Q2")] == [None, "doubled"]
    assert column(series, "year_change", "note")["2026-Q1"] == "doubled"


@pytest.mark.parametrize("status", [FigureStatus.UNRELIABLE, FigureStatus.CONFIDENTIAL])
def test_a_status_travels_with_its_level_into_each_figure_that_uses_it(status):
    series = constructed(YEAR_AND_A_HALF)
    assert having(series.marked(status, only(series, "2025-Q2")), status) == {
        ("2025-Q2", "level"),
        *((period, name) for period in ("2025-Q2", "2025-Q3") for name in ("change", "percent_change")),
        ("2025-Q4", "year_total"),
        ("2026-Q2", "year_change"),
        ("2026-Q2", "year_percent_change"),
    }


def test_nothing_that_is_left_of_a_series_depends_on_a_hidden_level():
    one, other = (constructed({"all": [100, hidden, 120, 70, 150, 160]}) for hidden in (110, 987))
    one, other = (each.without(only(each, "2025-Q2")).scaled(1.5, "scaled") for each in (one, other))
    rows = as_rows([one.adding(index=one.rebased("2025"))])
    assert rows.equals(as_rows([other.adding(index=other.rebased("2025"))]))
    assert np.array_equal(one.surveyed["level"].estimate, other.surveyed["level"].estimate, equal_nan=True)
    hidden = rows.filter(status="confidential").select(
        "estimate", "standard_error", "ci_low", "ci_high", "note"
    )
    assert set(hidden.rows()) == {(None,) * 5}


def test_an_index_has_its_level_s_status_and_relative_error():
    series = constructed({"all": [100, 200, 300, 200, 400]}, error=10.0)
    series = series.marked(FigureStatus.UNRELIABLE, only(series, "2026-Q1"))
    series = series.adding(index=series.rebased("2025"))
    assert list(column(series, "index").values()) == [50, 100, 150, 100, 200]
    assert set(column(series, "index", "standard_error").values()) == {5}
    assert list(column(series, "index", "status").values()) == [None] * 4 + ["unreliable"]


def test_up_to_half_of_a_base_year_is_filled_in_from_the_shares_of_the_shown_periods():
    series = constructed({"all": [100, 300, 200, 200], "region=north": [10, 99, 60, 50]})
    for periods, first_index in (([1], 100 * 10 / 45), ([1, 2, 3], None)):
        hidden = series.without(np.outer(np.isin(range(4), periods), [False, True]))
        index = column(hidden.adding(index=hidden.rebased("2025")), "index", domain="region=north")
        assert (index["2025-Q1"], index["2025-Q2"]) == (pytest.approx(first_index), None)


def test_only_the_figures_across_a_new_era_are_breaks():
    series = constructed(YEAR_AND_A_HALF)
    assert having(series.divided_into(series.timeline.eras(["2026-Q1"]), "new"), "break") == {
        *(("2026-Q1", name) for name in ("change", "percent_change")),
        *(
            (period, f"year_{name}")
            for period in ("2026-Q1", "2026-Q2")
            for name in ("change", "percent_change")
        ),
    }


def test_a_domain_that_begins_later_takes_its_place_in_its_breakdown():
    levels = {"all": [3, 6], "region=south": [3, 4], "size=small": [3, 6], "region=north": [None, 2]}
    assert list(constructed(levels).place) == ["all", "region=north", "region=south", "size=small"]
