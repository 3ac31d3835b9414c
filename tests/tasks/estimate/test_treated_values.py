import re

import numpy as np
import polars as pl
import pytest

from occasio.tasks.history.continuity import open_history
from occasio.tasks.outputs.export import microdata
from testkit.surveys import registers


def test_a_lumpy_value_is_not_blown_up_by_one_peer(survey):
    survey.set(frame={"strata": None}, design={"sample_size": 8}, estimates={"domains": None})
    frame = pl.DataFrame({"unit_id": list("abcdefgh"), "employees": 100})
    values = {"2026-01": [900, 0, 0, 5, 0, 0, 0, 0], "2026-02": [None, 300, 0, 0, 700, 0, 200, 0]}
    survey.add({period: frame.with_columns(turnover=pl.Series(y)) for period, y in values.items()}).store()
    assert survey.estimate("2026-02")["estimate"] == pytest.approx(1200 * 8 / 7)
    assert survey.read("2026-02", "imputed")["imputed_from"].to_list() == ["size"]
    assert "outliers" not in survey.tables("2026-02")


@pytest.mark.slow
def test_the_year_before_imputes_a_seasonal_value_and_its_correction_revises_it(survey):
    survey.set(
        frequency="quarterly",
        frame={"strata": None},
        design={"sample_size": 30},
        estimates={"domains": None, "window": 2},
    )
    season = np.random.default_rng(1).lognormal(5, 1, (4, 30))
    frame = pl.DataFrame({"unit_id": [f"u{n:02}" for n in range(30)], "employees": 10})
    tables = {
        f"{2026 + t // 4}-Q{t % 4 + 1}": frame.with_columns(turnover=season[t % 4] * 1.1 ** (t // 4))
        for t in range(6)
    }
    survey.add(tables).put("responses", "2027-Q2", tables["2027-Q2"][1:])
    for factor in (1, 2):
        year_before = season[1] * np.r_[factor, np.ones(29)]
        survey.put("responses", "2026-Q2", frame.with_columns(turnover=year_before))
        survey.store()
        (row,) = survey.read("2027-Q2", "imputed").select("value", "imputed_from").rows()
        assert row == (pytest.approx(1.1 * year_before[0]), "2026-Q2")
    assert survey.cli("verify").status == 0
    history = open_history(survey.load())
    (exported,) = microdata(survey.load(), history, history.vintage_of(history.latest), 2)
    assert exported.values["turnover"] @ exported.weight == pytest.approx(
        survey.estimate("2027-Q2")["estimate"]
    )


def with_an_outlier(survey):
    """Two untreated months, in both of which a small sampled unit reports a hundred times too much."""
    tables = registers(2)
    survey.add(tables, responses=False).store()
    unit = survey.read("2026-02").filter(rotation="matched").sort("weight")["unit_id"][-3]
    turnover = pl.col("turnover") * pl.when(pl.col("unit_id") == unit).then(100).otherwise(1)
    for period, table in tables.items():
        parts = {"home": turnover * 0.75, "exports": turnover * 0.25}
        survey.put("responses", period, table.with_columns(turnover, **parts))
    survey.store()
    return unit


@pytest.mark.slow
def test_what_winsorising_takes_off_is_listed_reported_and_replayed(survey):
    survey.set(
        estimates={"totals": ["turnover", "home", "exports"], "sums": {"turnover": ["home", "exports"]}}
    )
    unit = with_an_outlier(survey)
    before = {name: survey.estimate("2026-02", estimator=name) for name in ("direct", "composite")}
    survey.set(estimates={"outliers": "winsorise"}).work(revise=True)
    outliers, levels = (
        survey.read("2026-02", "outliers"),
        survey.read("2026-02", "estimates").filter(statistic="level"),
    )
    assert outliers.row(0)[1:4] == ("turnover", unit, "winsorise")
    report = (survey.path / "output/2026-02/report.html").read_text(encoding="utf-8")
    section = re.search(r'id="outliers".*?</section>', report, flags=re.DOTALL)[0]
    for name, untreated in before.items():
        now, own = survey.estimate("2026-02", estimator=name), levels.filter(estimator=name)
        where = f"period = '2026-02' AND variable = 'turnover' AND estimator = '{name}'"
        ((taken_off,),) = survey.query(f"SELECT taken_off FROM winsorising WHERE {where}")
        assert 0 < taken_off == pytest.approx(untreated["estimate"] - now["estimate"])
        assert f"{taken_off:,.0f}" in section
        assert now["standard_error"] == pytest.approx(untreated["standard_error"])
        regions = own.filter(pl.col("domain") != "all", variable="turnover")
        parts = own.filter(pl.col("variable") != "turnover", domain="all")
        assert [regions["estimate"].sum(), parts["estimate"].sum()] == pytest.approx([now["estimate"]] * 2)
    listed = outliers.filter(variable="turnover")["taken_off"].sum()
    assert listed == pytest.approx(before["direct"]["estimate"] - survey.estimate("2026-02")["estimate"])
    assert (survey.path / "output/2026-02/outliers.csv").is_file()
    assert survey.cli("verify").status == 0


@pytest.mark.slow
def test_an_export_warns_that_its_replicates_lack_what_winsorising_cut_off(survey):
    with_an_outlier(survey)
    assert "too small a standard error" not in survey.cli("export").out
    survey.set(estimates={"outliers": "winsorise"}).store(revise=True)
    assert "too small a standard error" in survey.cli("export").out


@pytest.mark.slow
def test_a_value_at_weight_one_is_listed_and_not_winsorised_as_well(survey):
    unit = with_an_outlier(survey)
    before = survey.estimate("2026-02")["estimate"]
    survey.put("decisions", "2026-01", f"unit_id,decision,reason\n{unit},weight-one,confirmed\n")
    survey.store()
    (row,) = survey.read("2026-02", "outliers").rows(named=True)
    assert (row["unit_id"], row["treatment"]) == (unit, "weight-one")
    assert row["taken_off"] == pytest.approx(before - survey.estimate("2026-02")["estimate"])
    survey.set(estimates={"outliers": "winsorise"}).store(revise=True)
    assert survey.read("2026-02", "outliers").filter(unit_id=unit).rows(named=True) == [row]
