"""Codes that begin, end, split and merge, and the back series that cover them."""

import numpy as np
import polars as pl
import pytest

from occasio.tasks.release.adjustment.back_series import with_back_series
from occasio.tasks.release.adjustment.recodings import changed_codes
from testkit.price_surveys import FRAME, month, priced
from testkit.series_surveys import QUARTERS, approve, census, published, released
from tests.tasks.release.adjustment.drafts import draft_of, given, levels_of, sums_among

NORTH, SOUTH = "region=north", "region=south"


def recoded(survey, before, after, history=None):
    """A census in which each unit has 100 in 2024-Q4 and then 105. `history` starts in 2024-Q1."""
    for period, codes, value in (("2024-Q4", before, 100), ("2025-Q1", after, 105)):
        frame = pl.DataFrame({"nace": codes.split()}).with_row_index("unit_id").with_columns(size=10)
        survey.put("frames", period[:4], frame)
        survey.put(
            "responses", period, frame.select("unit_id", turnover=value + pl.int_range(pl.len()) / 1e6)
        )
    census(survey, domains=["nace"], stocks=[]).store()
    if history:
        rows = [
            f"{QUARTERS.shift('2024-Q1', step)},turnover,nace={code},{value}\n"
            for code, values in history.items()
            for step, value in enumerate(values)
        ]
        (survey.path / "history.csv").write_text("period,variable,domain,value\n" + "".join(rows))
        survey.set(release={"history": "history.csv"})
    approve(survey, reason="The codes are new")
    return survey


def test_a_merger_ends_one_code_and_breaks_the_other(survey):
    recoded(survey, "45 45 45 47 47 47 50 50 50", "47 47 47 47 47 47 50 50 50", {"45": [280, 290, 295, 300]})
    rows = published(survey)
    assert set(rows.filter(status="break").select("period", "domain", "statistic").rows()) == {
        ("2025-Q1", "nace=47", "change"),
        ("2025-Q1", "nace=47", "percent_change"),
    }
    assert set(rows.filter(domain="nace=45")["period"]) == set(QUARTERS.within("2024"))
    assert not rows["note"].str.contains("like_for_like").any()
    assert survey.cli("verify").status == 0


def test_back_cast_series_join_at_the_recoding_or_are_taken_as_they_are(survey):
    history = {"47": [1000, 1100, 1150, 1200, 1260], "95": [250, 280, 290, 300]}
    recoded(survey, "45 45 45 47 47 47 50 50 50", "47 47 47 47 47 47 95 95 95", history)
    assert list(released(survey, domain="nace=47").values()) == pytest.approx([500, 550, 575, 600, 630])
    assert list(released(survey, domain="nace=95").values()) == pytest.approx([250, 280, 290, 300, 315])
    assert released(survey, "year_percent_change", domain="nace=95") == pytest.approx({"2025-Q1": 26}, 1e-5)
    assert released(survey, "percent_change", "status", domain="nace=47")["2025-Q1"] == "history"
    assert list(released(survey).values()) == pytest.approx([750, 830, 865, 900, 945])


def test_a_back_cast_code_does_not_give_away_the_hidden_code_that_it_comes_from(survey):
    history = {"95": [100] * 4, "96": [600] * 4}
    recoded(survey, "45 46 46 46 50 50 50 50 50 50", "95 95 95 95 96 96 96 96 96 96", history)
    assert released(survey, column="status", domain="nace=45") == {"2024-Q4": "confidential"}
    assert released(survey, domain="nace=95")["2024-Q4"] is None
    assert released(survey, domain="nace=96")["2024-Q4"] == 600


def test_a_price_index_that_takes_in_another_code_has_a_break_on_the_year_but_not_in_its_link(survey):
    priced(survey, frequency="quarterly").set(disclosure={"enabled": False})
    for step, period in enumerate(QUARTERS.between("2024-Q1", "2025-Q1")):
        month(survey, period, FRAME if period < "2025" else FRAME.replace("milk", "bread"), a=10 + step)
    survey.store()
    approve(survey, reason="The codes are new")
    broken = published(survey).filter(status="break").select("period", "domain", "statistic").rows()
    assert broken == [("2025-Q1", "item=bread", each) for each in ("year_change", "year_percent_change")]


def test_only_a_move_of_over_a_twentieth_is_a_recoding_and_births_are_none():
    a, b, c, d, nowhere = (frozenset(each) for each in ("a", "b", "c", "d", ""))
    flows = [
        (a, a, 96, 96),
        (a, b, 4, 4),
        (b, b, 20, 20),
        (c, c, 9, 9),
        (nowhere, c, 0, 9),
        (d, nowhere, 1, 0),
    ]
    assert list(changed_codes(flows)) == [("b", "recoded", "b"), ("d", "ends", None)]


def carried_back(levels, hidden=(), **history):
    """From 2024-Q1, with a back series from 2023-Q3. `hidden` has places and labels."""
    draft, marks = draft_of(levels), np.zeros((len(levels["all"]), len(levels)), dtype=bool)
    for place, label in hidden:
        marks[place, draft.series["y"].place[label]] = True
    rows = [
        (QUARTERS.shift("2023-Q3", step), "y", label if label == "all" else f"region={label}", value)
        for label, values in history.items()
        for step, value in enumerate(values)
    ]
    draft = draft.with_every_series(lambda series: series.without(marks))
    return with_back_series(draft, given(*rows), sums_among(*([label] for label in list(levels)[1:])))


def test_back_series_add_up_and_one_that_is_not_given_follows_from_the_others():
    levels = {"all": [100], NORTH: [60], SOUTH: [40]}
    both = carried_back(levels, all=[80, 90, 100], north=[100, 90, 100], south=[100, 90, 100])
    assert levels_of(both) == pytest.approx([80, 90, 100])
    assert levels_of(both, NORTH) == pytest.approx([48, 54, 60])
    assert levels_of(carried_back(levels, north=[1, 2, 3], south=[4, 4, 4])) == pytest.approx([60, 80, 100])
    assert levels_of(carried_back(levels, all=[8, 9, 10], north=[1, 2, 3]), SOUTH) == pytest.approx(
        [60, 50, 40]
    )


def test_a_domain_that_was_hidden_at_the_join_gets_its_past_once_all_that_is_tied_to_it_is_shown():
    levels = {"all": [100, 200], "region=east": [50, 100], NORTH: [30, 60], SOUTH: [20, 40]}
    history = {"all": [8, 9, 10], "east": [8, 9, 10], "north": [8, 9, 10], "south": [8, 9, 10]}
    at_first = [(0, NORTH), (0, SOUTH)]
    shown_later = levels_of(carried_back(levels, at_first, **history), NORTH)
    assert shown_later == pytest.approx([24, 27, np.nan, 60], nan_ok=True)
    another_secondary = carried_back(levels, [*at_first, (1, SOUTH), (1, "region=east")], **history)
    assert levels_of(another_secondary, NORTH) == pytest.approx([np.nan] * 3 + [60], nan_ok=True)
