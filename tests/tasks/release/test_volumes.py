"""Volumes: the finest domains are deflated, and then added up."""

import numpy as np
import polars as pl
import pytest

from occasio.schemas.errors import InputError
from occasio.tasks.release.volumes import volume_of
from occasio.tasks.series.notes import SeriesNote
from testkit.price_surveys import differences
from testkit.series_surveys import QUARTERS, approve, published, released, steady
from tests.tasks.outputs.pages import Report, shows
from tests.tasks.release.adjustment.drafts import given, sums_among
from tests.tasks.series.constructed import column, constructed

PERIODS = QUARTERS.between("2024-Q1", "2025-Q1")
TREE = {"47.11": "47.1 47 nofuel", "47.19": "47.1 47 nofuel", "47.2": "47 nofuel", "47.3": "47", "45": ""}
LEVELS = {"47.11": 220.0, "47.19": 120.0, "47.2": 52.0, "47.3": 150.0, "45": 99.0}
PRICES = {"47.11": 1.1, "47.19": 1.2, "47.3": 1.5, "47": 1.04, "all": 0.9}


def volumes(prices=PRICES, hidden=(), levels=LEVELS):
    """The last quarter's. The north has a quarter of each code, and prices were level in the base year."""
    cells = {
        (*(f"nace={each}" for each in [*reversed(above.split()), code]), f"region={region}"): share
        * levels[code]
        for code, above in TREE.items()
        for region, share in (("north", 0.25), ("south", 0.75))
    }
    labels = dict.fromkeys(["all", *(label for cell in cells for label in cell)])
    totals = {label: [sum(v for cell, v in cells.items() if label in ("all", *cell))] * 5 for label in labels}
    series = constructed(totals, PERIODS[0])
    series = series.without(np.tile(np.isin(list(series.place), [f"nace={each}" for each in hidden]), (5, 1)))
    rows = [
        (period, "y", code if code == "all" else f"nace={code}", value)
        for code, price in prices.items()
        for period, value in zip(PERIODS, [80, 80, 80, 80, price and 80 * price], strict=True)
        if value
    ]
    found = volume_of(series, given(*rows).rows, "2024", sums_among(*cells))
    return dict(zip((label.split("=")[-1] for label in found.place), found.levels[-1], strict=True)), found


def test_volumes_equal_a_calculation_by_hand_on_a_tree_of_three_levels():
    found, series = volumes()
    # 47.2 takes the deflator of 47, and 45 that of the whole. The own deflators of those two go unused.
    finest = {"47.11": 200, "47.19": 100, "47.2": 50, "47.3": 100, "45": 110}
    sums = {"47.1": 300, "nofuel": 350, "47": 450, "all": 560, "north": 140, "south": 420}
    assert found == pytest.approx(finest | sums)
    assert column(series, "year_percent_change")["2025-Q1"] == pytest.approx(100 * (560 / 641 - 1))
    assert column(series, "year_total")["2024-Q4"] == pytest.approx(4 * 641)
    assert column(series, "level", "standard_error")["2025-Q1"] == pytest.approx(560 / 641)
    assert column(series, "level", "note", "region=north")["2025-Q1"] == SeriesNote.IMPLIED
    assert column(series, "level", "note")["2025-Q1"] is None


def test_hidden_cells_are_deflated_as_one_however_they_share_their_sum():
    hidden = ("47.11", "47.1", "47.3", "nofuel")
    found, series = volumes(hidden=hidden)
    assert found["47"] == pytest.approx(100 + 50 + (220 + 150) / 1.3)
    assert found["all"] == pytest.approx(found["47"] + 110)
    assert np.isnan([found[code] for code in hidden]).all()
    assert column(series, "level", "note", "nace=47")["2025-Q1"] == SeriesNote.AS_ONE
    np.testing.assert_equal(volumes(hidden=hidden, levels=LEVELS | {"47.11": 20.0, "47.3": 350.0})[0], found)


def test_a_missing_deflator_blanks_its_volume_and_the_sums_above():
    found, series = volumes(PRICES | {"47.3": None})
    assert {code for code, value in found.items() if np.isnan(value)} == {
        "47.3",
        "47",
        "all",
        "north",
        "south",
    }
    assert column(series, "level", "note")["2025-Q1"] == SeriesNote.NO_DEFLATOR


def deflators(survey, north, south):
    rows = [
        f"{QUARTERS.shift('2025-Q1', step)},turnover,region={region},{value}\n"
        for region, values in (("north", north), ("south", south))
        for step, value in enumerate(values)
    ]
    (survey.path / "deflators.csv").write_text("period,variable,domain,value\n" + "".join(rows))
    return survey.set(release={"deflators": "deflators.csv", "base": 2025})


def test_a_release_keeps_its_deflators_and_says_which_are_missing_or_revised(survey):
    deflators(steady(survey, 5), [100] * 4 + [125], [100] * 4).store()
    with pytest.raises(InputError, match='lacks deflators for "2026-Q1"'):
        approve(survey)
    approve(deflators(survey, [100] * 4 + [125], [100] * 5))
    north, south = (released(survey, domain=f"region={each}")["2026-Q1"] for each in ("north", "south"))
    assert released(survey, variable="turnover_volume")["2026-Q1"] == pytest.approx(north / 1.25 + south)
    assert list(released(survey, "index", variable="turnover_volume")) == list(released(survey, "index"))
    assert "revises 1 deflator" in approve(deflators(survey, [100] * 4 + [110], [100] * 5))
    assert survey.query("SELECT DISTINCT variable, cause FROM release_revisions") == [
        ("turnover_volume", "revised deflators")
    ]
    for north, cause in (
        ([100, 0, 100, 100], "line 3: value is not above 0"),
        ([100], "lacks a part of 2025"),
    ):
        with pytest.raises(InputError, match=cause):
            approve(deflators(survey, north, [100] * 5))
    (survey.path / "deflators.csv").unlink()
    assert differences(survey) == []


def test_the_approver_sees_the_volumes_that_will_be_published(survey):
    deflators(steady(survey, 5), [100] * 4 + [125], [100] * 5).work()
    [[[name, *cells, _]]] = Report(survey, "2026-Q1").tables("headlines")
    assert "Approved vintage 1 of 2025-Q1 to 2026-Q1." in survey.approve("--earlier").out
    for cell, statistic in zip(
        cells, ("level", "index", "percent_change", "year_percent_change"), strict=True
    ):
        assert shows(cell, released(survey, statistic, variable=name)["2026-Q1"])


def test_another_surveys_monthly_index_deflates_a_quarterly_total(survey):
    months = [f"{2025 + month // 12}-{month % 12 + 1:02}" for month in range(16)]
    own = {"all": [100] * 12 + [110, 120, 130, 500], "region=north": [100] * 12 + [150] * 4}
    own |= {"region=south": [100] * 15 + [None], "item=bread": [1] * 16}
    rows = [
        (month, "ppi", domain, statistic, value and value * factor, None if value else "confidential", 7)
        for domain, values in own.items()
        for month, value in zip(months, values, strict=True)
        for statistic, factor in (("level", 1), ("change", -1))
    ]
    columns = ["period", "variable", "domain", "statistic", "estimate", "status", "release"]
    pl.DataFrame(rows, columns, orient="row", infer_schema_length=None).write_csv(survey.path / "ppi.csv")
    steady(survey, 5, totals=["turnover", "jobs"], stocks=["jobs"])
    survey.set(release={"deflators": "ppi.csv", "base": 2025}).store()
    approve(survey)
    north, south = (released(survey, domain=f"region={each}")["2026-Q1"] for each in ("north", "south"))
    assert released(survey, variable="turnover_volume")["2026-Q1"] == pytest.approx(north / 1.5 + south / 1.2)
    assert set(published(survey)["variable"]) == {"turnover", "turnover_volume", "jobs"}
