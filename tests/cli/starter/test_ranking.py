import gzip
import io

import polars as pl
import pytest

from occasio.cli.starter.profiles import Profile
from occasio.cli.starter.ranking import choose_id, choose_levels, choose_size
from tests.cli.starter.public_lists import LISTS

SIZES = [5, 12, 40, 7, 150, 23, 9, 61]
NAMES = [f"Firm {letter}" for letter in "ABCDEFGH"]
SERIALS = list(range(100, 108))


def profiles(columns):
    table = pl.DataFrame(columns).cast(pl.String)
    return [Profile(column, column.name, position) for position, column in enumerate(table) if column.count()]


@pytest.mark.parametrize(
    ("columns", "expected", "is_sure"),
    [
        (
            {"siret": [f"9000000{i}000011" for i in range(8)], "identifiant": [None] * 7 + ["W1"]},
            "siret",
            True,
        ),
        ({"Utility ID": [1, 1, 2, 2, 3, 3, 4, 4], "Plant Code": SERIALS}, "Plant Code", True),
        ({"EmployerName": NAMES, "EmployerId": SERIALS}, "EmployerId", True),
        ({"No": range(1, 9), "Org nr": SERIALS}, "Org nr", True),
        ({"Zip code": SERIALS, "Phone number": SERIALS, "ref": SERIALS}, "ref", True),
        ({"parent_id": SERIALS, "unit_id": SERIALS}, "unit_id", True),
        ({"employees": SIZES, "name": NAMES}, "name", False),
        ({"name": NAMES, "id": [*SERIALS[:7], 100]}, "id", False),
        ({"No": range(1, 9), "employees": SIZES}, "No", False),
        ({"vat_id": SERIALS, "tax_id": SERIALS[::-1]}, "vat_id", False),
        ({"region": ["N", "S"] * 4}, "region", False),
    ],
)
def test_an_id_is_full_and_unique_and_any_doubt_is_said(columns, expected, is_sure):
    choice = choose_id(profiles(columns))
    assert (choice.name, not choice.doubt) == (expected, is_sure)


@pytest.mark.parametrize(
    "column",
    [
        {"EmployerId": [19, 1907, 21, 44, 19280, 35, 942, 49]},
        {"Employee number": SIZES},
        {"employees_year": [2020, 2021, 2024, 2024, 2019, 2023, 2024, 2022]},
        {"founded": SIZES},
        {"postcode": [1067, 2000, 99084, 1099, 4109, 80331, 1069, 6108]},
        {"place": ["01067", "02000", "99084", "01099", "04109", "80331", "01069", "06108"]},
        {"size": [1, 1, 1, 2, 1, 1, 5, 1, 3, 1, 2, 1]},
        {"size_class": [1, 1, 2, 3, 11, 12, 21, 53]},
        {"sic": [111, 1110, 47110, 111, 2410, 99999, 150, 620]},
        {"sales growth": SIZES},
        {"EmployerSize": ["250 to 499", "500 to 999"] * 4},
    ],
    ids=lambda column: next(iter(column)),
)
def test_a_size_is_never_an_id_a_year_a_postcode_or_a_class(column):
    assert choose_size(profiles(column)).name is None


@pytest.mark.parametrize(
    ("columns", "expected", "is_sure"),
    [
        ({"Number of employees": SIZES, "area": SIZES}, "Number of employees", True),
        ({"no_employees": SIZES}, "no_employees", True),
        ({"Antal anställda": ["1 200", "3", "(D)", "14", "7", "2", "95", "5"]}, "Antal anställda", True),
        ({"staff men": SIZES, "staff women": SIZES, "staff total": SIZES}, "staff total", True),
        ({"turnover 2024": SIZES, "turnover 2025": SIZES}, "turnover 2025", False),
        ({"height": range(170, 178), "x": SIZES}, "x", False),
        ({"employees": [None] * 6 + [3, 50], "turnover": SIZES}, "turnover", True),
    ],
)
def test_a_size_is_skewed_and_positive_and_any_doubt_is_said(columns, expected, is_sure):
    choice = choose_size(profiles(columns))
    assert (choice.name, not choice.doubt) == (expected, is_sure)


def test_a_price_index_gets_only_levels_that_nest():
    columns = {"item": list("aabbccdd"), "group": list("XXXXYYYY"), "category": list("pqrpqrpq")}
    assert choose_levels(profiles(columns)) == ["group", "item"]


@pytest.mark.parametrize("name", LISTS)
def test_a_frame_like_a_public_list_gets_its_id_and_no_wrong_size_in_silence(init, name):
    public = LISTS[name]
    started = init(public.frame(units=200, seed=1))
    unit, size, _ = started.roles
    assert unit == public.id
    assert size in public.sizes or "Choose with --size" in started.out
    assert "cannot be drawn" not in started.out


@pytest.mark.parametrize("units", [20, 200])
def test_most_public_lists_get_their_size(units):
    right = 0
    for public in LISTS.values():
        right += choose_size(profiles(public.frame(units, seed=2).drop(public.id))).name in public.sizes
    assert right >= len(LISTS) - 2


@pytest.mark.slow
@pytest.mark.parametrize(
    ("file", "sizes"),
    [
        ("coal_mines.csv", ["employees"]),
        ("ghgrp_facilities.csv.gz", ["co2e", "co2"]),
        ("us_counties.csv.gz", ["population"]),
        ("airline_stations.csv.gz", ["flights"]),
        ("texas_bars.csv.gz", ["tax"]),
    ],
)
def test_a_real_population_gets_its_id_and_no_wrong_size_in_silence(init, data_folder, file, sizes):
    content = (data_folder / file).read_bytes()
    table = pl.read_csv(
        io.BytesIO(gzip.decompress(content) if file.endswith("gz") else content), infer_schema=False
    )
    started = init(
        table.filter(pl.col("period") == pl.col("period").max()).drop("size", "size_filled", strict=False)
    )
    unit, size, _ = started.roles
    assert unit == "unit_id"
    assert size in sizes or "Choose with --size" in started.out
