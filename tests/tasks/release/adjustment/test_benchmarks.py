import numpy as np
import pytest

from occasio.schemas.errors import InputError
from occasio.schemas.file_format import FileFormat
from occasio.schemas.series_files import SeriesFile, read_series_file
from occasio.tasks.release.adjustment.benchmarks import with_benchmarks_met
from occasio.tasks.release.adjustment.outside_figures import OutsideFigures
from occasio.tasks.release.draft import Draft
from testkit.series_surveys import QUARTERS
from tests.tasks.release.adjustment.drafts import draft_of, given, levels_of, sums_among
from tests.tasks.series.constructed import column, constructed

RISING = list(range(100, 124, 2))
NORTH, SOUTH = "region=north", "region=south"


def read(tmp_path, text):
    (path := tmp_path / "benchmarks.csv").write_text(text)
    rows = read_series_file(path, path.name, SeriesFile(True, QUARTERS, ["y"]), FileFormat())
    return OutsideFigures("benchmarks", path.name, rows)


def met(draft, benchmarks, sums=None):
    return with_benchmarks_met(draft, benchmarks, sums or sums_among())[0]


@pytest.mark.parametrize(
    ("rows", "first_and_last"),
    [
        (["2022,2022-Q2,2023-Q1,440", "2023,2023-Q2,2024-Q1,480"], [104.44, 129.95]),
        (["2022,,,420", ",2024-Q1,2024-Q4,520"], [101.27, 134.10]),
    ],
    ids=["fiscal years", "years apart"],
)
def test_a_benchmark_covers_any_run_of_periods(tmp_path, rows, first_and_last):
    text = "year,first_period,last_period,value,variable,domain\n" + "".join(f"{row},y,all\n" for row in rows)
    levels = levels_of(met(draft_of({"all": RISING}, "2022-Q1"), read(tmp_path, text)))
    assert levels[[0, -1]] == pytest.approx(first_and_last, abs=0.005)


def test_a_stock_at_the_years_end_has_one_period(tmp_path):
    draft = draft_of({"all": [70, 90, 110, 130]}, totals=["y"], stocks=["y"])
    benchmarks = read(tmp_path, "first_period,last_period,variable,domain,value\n2024-Q4,2024-Q4,y,all,123.5")
    assert levels_of(met(draft, benchmarks)) == pytest.approx([66.5, 85.5, 104.5, 123.5])


@pytest.mark.parametrize(
    ("header", "row", "message"),
    [
        ("year,unit", "2024,thousands", 'nothing would be read from its column "unit"'),
        ("year,first_period", "2024,2024-Q2", "line 2: only one of its two periods"),
        ("first_period,last_period", "2024-Q3,2024-Q2", "line 2: last_period is before"),
        ("year,first_period,last_period", "2021,2024-Q1,2024-Q2", "line 2: none of its periods"),
        ("first_period,last_period", "2024-01,2024-Q2", "line 2: first_period is misspelled"),
        ("year", "", "line 2: the row has no year"),
        ("year,first_period,last_period", "2024,,,y,all,1\n,2024-Q1,2024-Q4", "line 2: .* more than once"),
    ],
)
def test_a_column_that_is_not_read_or_an_unclear_span_is_refused(tmp_path, header, row, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, f"{header},variable,domain,value\n{row},y,all,9\n")


def test_levels_of_mixed_signs_are_moved_by_adding_and_keep_their_errors():
    draft = met(draft_of({"all": [300, 200, -180, -300]}), given(("2024", "y", "all", 24)))
    assert levels_of(draft) == pytest.approx([301, 201, -179, -299])
    assert list(column(draft.series["y"], "level", "standard_error").values()) == [1] * 4


@pytest.mark.parametrize("overall", [[], [("2024", "y", "all", 1626)]])
def test_a_group_follows_its_division_and_the_whole_its_divisions(overall):
    ten, eleven = np.array([130, 134, 137, 141]), np.array([220, 226, 233, 239])
    levels = {"division=10": ten, "division=11": eleven, "group=10.1": ten, "group=11.1": eleven}
    sums = sums_among(["division=10", "group=10.1"], ["division=11", "group=11.1"])
    divisions = [("2024", "y", "division=10", 636), ("2024", "y", "division=11", 990)]
    draft = met(draft_of({"all": ten + eleven, **levels}), given(*overall, *divisions), sums)
    assert levels_of(draft, "group=11.1") == pytest.approx(eleven * 990 / 918, rel=1e-4)
    assert levels_of(draft).sum() == pytest.approx(1626)


def test_a_benchmark_for_one_domain_or_part_leaves_the_others_be():
    section = {"totals": ["y", "home", "exports"], "sums": {"y": ["home", "exports"]}}
    every = [
        constructed({"all": [v] * 4}, name=n, **section) for n, v in [("y", 9), ("home", 6), ("exports", 3)]
    ]
    draft = met(Draft.of(every), given(("2025", "exports", "all", 16)))
    assert [levels_of(draft, variable=name)[0] for name in section["totals"]] == pytest.approx(
        [10, 6, 4], 1e-5
    )


def regions(years):
    north, south = np.random.default_rng(1).uniform(90, 110, (2, 4 * years))
    return draft_of({"all": north + south, NORTH: north, SOUTH: south}), sums_among([NORTH], [SOUTH])


def test_older_benchmarks_of_the_domains_put_no_step_into_the_whole():
    draft, sums = regions(3)
    overall = [("2024", "y", "all", 800), ("2025", "y", "all", 960)]
    domains = [("2024", "y", NORTH, 390), ("2024", "y", SOUTH, 410)]
    alone, together = (levels_of(met(draft, given(*rows), sums)) for rows in (overall, overall + domains))
    assert together[4:] == pytest.approx(alone[4:], rel=1e-3)


def test_a_small_domain_with_no_benchmark_does_not_take_up_the_discrepancies_of_the_large_ones():
    north, south, isle = np.array([80, 120] * 4), np.array([120, 80] * 4), np.ones(8)
    draft = draft_of({"all": north + south + isle, NORTH: north, SOUTH: south, "region=isle": isle})
    rows = [("2024", "y", "all", 804.4), ("2024", "y", NORTH, 440), ("2024", "y", SOUTH, 360)]
    draft = met(draft, given(*rows), sums_among([NORTH], [SOUTH], ["region=isle"]))
    assert levels_of(draft, "region=isle") == pytest.approx([1.1] * 8, rel=0.02)


def test_rounded_benchmarks_pass_and_those_that_contradict_each_other_do_not():
    draft, sums = regions(1)
    domains = [("2024", "y", NORTH, 390), ("2024", "y", SOUTH, 410)]
    rounded = met(draft, given(("2024", "y", "all", 801), *domains), sums)
    assert levels_of(rounded) == pytest.approx(
        levels_of(rounded, NORTH) + levels_of(rounded, SOUTH), rel=1e-12
    )
    with pytest.raises(InputError, match="do not add up"):
        met(draft, given(("2024", "y", "all", 850), *domains), sums)
    with pytest.raises(InputError, match="a level of y, region=south negative"):
        met(draft, given(("2024", "y", "all", 380), domains[0]), sums)
