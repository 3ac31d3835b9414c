"""One column of codes and a file of their parents give every level of a tree."""

import numpy as np
import polars as pl
import pytest

from occasio.schemas.errors import InputError
from occasio.schemas.periods import CALENDARS
from occasio.tasks.outputs.files import write_published
from testkit.disclosure_audit import Audit
from testkit.price_surveys import differences, figures, month, priced
from testkit.series_surveys import QUARTERS, approve, benchmarks, census, published, released
from testkit.surveys import SurveyFolder, registers

TREE = """\
code,parent,label
47,,Retail trade
47.1,47,Stores
47.1,nofuel,
47.11,47.1,Food stores
47.19,47.1,Other stores
47.2,47,Specialists
47.2,nofuel,
47.3,47,Fuel
45,,Cars
nofuel,,Retail without fuel
"""
MONTHS = CALENDARS["monthly"]
CODES = ["47.11", "47.19", "47.2", "47.3", "45"]
ABOVE = {"47.1": CODES[:2], "nofuel": CODES[:3], "47": CODES[:4]}


def classified(survey, text=TREE, column="nace"):
    (survey.path / "tree.csv").write_text(text)
    return survey.set(estimates={"classifications": {column: "tree.csv"}})


def coded(months):
    """Registers in which a few units take another code each month."""
    rng = np.random.default_rng(1)
    codes, found = rng.choice(CODES, 1000), {}
    for period, table in registers(months).items():
        codes = np.where(rng.random(1000) < 0.02, rng.choice(CODES, 1000), codes)
        found[period] = table.with_columns(nace=codes[table["unit_id"].cast(int).to_numpy()])
    return found


def test_each_code_is_estimated_as_a_column_of_its_own_would_be(survey, tmp_path):
    tables, flags = coded(3), {f"in{n}": pl.col("nace").is_in(own) for n, own in enumerate(ABOVE.values())}
    tables = {
        period: table.with_columns(**flags).cast({pl.Boolean: pl.Int8}) for period, table in tables.items()
    }
    crosses = [[column, "region"] for column in ("nace", *flags)]
    classified(survey.add(tables)).set(estimates={"domains": crosses[:1], "calibrate": {}}).store()
    plain = SurveyFolder(
        tmp_path / "plain", estimates={"domains": ["nace", *flags, *crosses], "calibrate": {}}
    )
    plain.add(tables).store()
    names = {
        f"in{n}{cut}": f"nace{cut[:-1]}{code}" for n, code in enumerate(ABOVE) for cut in ("=1", "/region=1")
    }
    key, numbers = ["period", "domain", "statistic", "estimator"], ["estimate", "standard_error"]
    query = f"SELECT {', '.join(key + numbers)} FROM series WHERE NOT contains(domain, '(rest)')"
    ours, theirs = (pl.DataFrame(each.query(query), key + numbers, orient="row") for each in (survey, plain))
    theirs = theirs.with_columns(pl.col("domain").str.replace_many(names)).filter(
        ~pl.col("domain").str.starts_with("in")
    )
    ours, theirs = (
        each.filter(~pl.col("statistic").str.starts_with("like")).sort(key) for each in (ours, theirs)
    )
    assert ours[key].equals(theirs[key])
    assert {"nace=nofuel", "nace/region=47/north"} < set(ours["domain"])
    np.testing.assert_allclose(ours[numbers].to_numpy(), theirs[numbers].to_numpy(), rtol=1e-8)


def test_small_codes_are_calibrated_together_under_their_parent(survey):
    """Each of the two can expect seven units, and a group needs ten."""
    codes = np.repeat(CODES, [42, 42, 20, 20, 476])
    table = pl.DataFrame({"unit_id": range(600), "nace": codes, "employees": 1, "turnover": 1})
    classified(survey.add({"2026-01": table})).set(estimates={"domains": []}, frame={"strata": []})
    survey.set(design={"sample_size": 100}).store()
    found = {
        code: survey.estimate("2026-01", domain=f"nace={code}")["estimate"] for code in ("47.11", "47.1")
    }
    assert found["47.1"] == pytest.approx(84)
    assert found["47.11"] != pytest.approx(42)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (TREE.replace("47.3,47,", "47.3,74,"), r"tree.csv, line 9: parent is a code that the file lacks"),
        (TREE.replace("47,,", "47,47.11,"), r"tree.csv, line 2: the parents go round in a circle"),
        (TREE.replace("45,,", "45,45,"), r"tree.csv, line 10: the parents go round in a circle"),
        ("code,parent\n0,\n" + "".join(f"{n + 1},{n}\n" for n in range(5000)), "levels deep"),
        (TREE.replace("45,,", "46,,"), r"2026-01.csv, line \d+: nace has a code that tree.csv lacks"),
        (TREE + "45.1,45,\n", r"2026-01.csv, line \d+: nace has a code with further codes under it"),
    ],
    ids=["parent", "circle", "own parent", "deep", "code", "broad code"],
)
def test_a_fault_is_refused_with_its_lines(survey, text, message):
    with pytest.raises(InputError, match=message):
        classified(survey.add(coded(1)), text).draw("2026-01")


def shops(survey, count, first=0, calendar=QUARTERS):
    """A census in which one shop is alone in selling fuel."""
    rng = np.random.default_rng(first)
    codes = ["47.3", *np.repeat(["47.11", "47.19", "47.2", "45"], 5)]
    frame = pl.DataFrame(
        {"unit_id": range(21), "nace": codes, "region": ["north", "south", "west"] * 7, "size": 1}
    )
    for step in range(first, count):
        period = calendar.shift(calendar.holding("2025"), step)
        survey.put("frames", period[:4], frame)
        survey.put("responses", period, frame.select("unit_id", turnover=rng.uniform(800, 1200, 21)))
    return classified(census(survey))


@pytest.mark.slow
def test_the_audit_passes_with_a_tree_benchmarks_volumes_rounding_and_the_quality_file(survey):
    rows = [
        f"{MONTHS.shift('2025-01', step)},turnover,nace={code},{100 + step * place}\n"
        for place, code in enumerate(CODES)
        for step in range(13)
    ]
    (survey.path / "deflators.csv").write_text("period,variable,domain,value\n" + "".join(rows))
    benchmarks(survey, (2025, "turnover", "nace=47", 190_000))
    files = {"deflators": "deflators.csv", "benchmarks": "benchmarks.csv"}
    shops(survey, 13, calendar=MONTHS).set(
        frequency="monthly", release={**files, "base": 2025, "decimals": None}
    )
    survey.store()
    approve(survey)
    write_published(survey.load())
    assert released(survey, "year_total", domain="nace=47")["2025-12"] == 190_000
    volumes = published(survey).filter(period="2026-01", variable="turnover_volume", statistic="level")
    volume = dict(volumes["domain", "estimate"].rows())
    assert volume["nace=47.3"] is None
    assert None in (volume["nace=47"], volume["nace=nofuel"])
    audit = Audit(survey).read()
    assert audit.needs
    assert audit.narrowed() == []
    assert "Retail without fuel" in (survey.path / "published/index.html").read_text("utf-8")


def test_a_label_is_in_the_report_and_changes_no_vintage(survey):
    shops(survey, 1).work()
    approve(survey)
    assert "47 Retail trade" in (survey.path / "output/2025-Q1/report.html").read_text("utf-8")
    classified(survey, TREE.replace("Cars", "Vehicles")).store(revise=True)
    assert not survey.history().unapproved
    approve(survey)
    assert survey.history().published.rules.labels["nace=45"] == "Vehicles"
    (survey.path / "tree.csv").write_text(TREE.replace("47.2,nofuel,\n", ""))
    assert differences(survey) == []


def test_a_code_that_comes_to_hold_other_codes_has_a_break_and_a_new_one_no_past(survey):
    shops(survey, 3).set(disclosure={"enabled": False}).store()
    shops(survey, 4, first=3).set(release={"base": 2025})
    classified(survey, TREE.replace("47.2,nofuel,\n", "") + "all-stores,,\n47.1,all-stores,\n").store()
    approve(survey, reason="A test")
    statuses = {
        code: released(survey, "percent_change", "status", domain=f"nace={code}").get("2025-Q4")
        for code in ("47", "nofuel")
    }
    assert statuses == {"47": None, "nofuel": "break"}
    # Were its past taken for zeros, its index would be 400.
    assert released(survey, "index", domain="nace=all-stores") == {"2025-Q4": None}


def test_a_price_index_takes_its_levels_from_a_classification(survey, tmp_path):
    tree, plain = (
        "code,parent\nfood,\nwood,\nbread,food\nmilk,food\nboards,wood\n",
        SurveyFolder(tmp_path / "plain"),
    )
    for each in (classified(priced(survey, levels=["item"]), tree, "item"), priced(plain)):
        month(month(each, "2026-01"), "2026-02", a=11, c=9, d=12).store()
    theirs = figures(plain).with_columns(pl.col("domain").str.replace("group", "item"))
    assert figures(survey).sort(pl.all()).equals(theirs.sort(pl.all()))
    assert "item=food" in theirs["domain"]
