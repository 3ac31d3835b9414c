"""Small generated surveys on which a wrong figure is easy to give. They lie in `data/cases/`."""

import gzip
import shutil
import tomllib
from pathlib import Path

import polars as pl
import pytest
import xlsxwriter

from occasio.schemas.errors import InputError
from occasio.tasks.estimate.figures import Note
from testkit.surveys import SurveyFolder, registers

CASES = Path(__file__).parent / "data" / "cases"
ESTIMATORS = ("direct", "composite")


@pytest.fixture
def case(tmp_path):
    def opened(name, **settings):
        survey = SurveyFolder(tmp_path / name)
        shutil.copytree(CASES / name, survey.path, dirs_exist_ok=True)
        for packed in list(survey.path.glob("*/*.gz")):
            packed.with_suffix("").write_bytes(gzip.decompress(packed.read_bytes()))
            packed.unlink()
        survey.settings = tomllib.loads((survey.path / "survey.toml").read_text())
        return survey.set(**settings)

    return opened


def figure(survey, period, column="estimate", **where):
    return survey.estimate(period, **{"estimator": "composite", **where})[column]


def responses(survey, period):
    return pl.read_csv(survey.path / "responses" / f"{period}.csv")


def doubts(findings):
    return [each.text for each in findings if each.topic == "needs-review"]


def test_january_refresh(case):
    (survey := case("january-refresh")).store()
    direct, composite = (figure(survey, "2026-01", "standard_error", estimator=name) for name in ESTIMATORS)
    assert composite < 1.01 * direct


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_parts_do_not_add(case, estimator):
    (survey := case("parts-do-not-add", estimates={"sums": {"turnover": ["home", "exports"]}})).store()
    whole, *parts = (
        figure(survey, "2026-03", variable=name, estimator=estimator)
        for name in ("turnover", "home", "exports")
    )
    assert sum(parts) == pytest.approx(whole, rel=1e-12)


def test_domains_do_not_add(case):
    (survey := case("domains-do-not-add")).store()
    levels = survey.read("2026-04", "estimates").filter(statistic="level", estimator="composite")
    counties = levels.filter(pl.col("domain") != "all")["estimate"]
    assert counties.sum() == pytest.approx(figure(survey, "2026-04"), rel=1e-12)


def test_imputation_blowup(case):
    (survey := case("imputation-blowup")).store()
    [imputed] = survey.read("2026-02", "imputed")["value"]
    assert 0 <= imputed <= max(900, responses(survey, "2026-02")["capex"].max())
    assert figure(survey, "2026-02") < 2100


def test_domain_without_respondents(case):
    (survey := case("domain-without-respondents")).store()
    assert Note.NONRESPONSE in figure(survey, "2026-01", "note", domain="region=north")


def test_outlier_weight(case):
    survey = case("outlier-weight")
    assert doubts(survey.store())
    survey.put("decisions", "2026-01", "unit_id,decision,reason\nu0095,weight-one,Confirmed\n")
    assert not doubts(survey.store())
    assert figure(survey, "2026-01") == pytest.approx(519_600, rel=0.005)


def test_stratum_jumper(case):
    (survey := case("stratum-jumper")).store()
    flagged = survey.query("SELECT period FROM reviews WHERE unit_id = 'u151' AND suspect ORDER BY period")
    assert [period for (period,) in flagged] == ["2026-02", "2026-03", "2026-04", "2026-05"]
    assert "u151" in survey.read("2026-05", "influence").filter(~pl.col("in_sample"))["unit_id"]


def test_zero_denominator_note(case):
    (survey := case("zero-denominator-note")).store()
    assert figure(survey, "2026-01", "note", domain="region=north") == "no estimate: the denominator is zero"


def test_forced_zero_size(case):
    (survey := case("forced-zero-size")).store()
    zero = pl.read_csv(survey.path / "frames/2026-01.csv").filter(employees=0)["unit_id"].item()
    assert survey.read("2026-01").filter(unit_id=zero)["take_all"].item()


def test_domain_from_responses(case):
    (survey := case("domain-from-responses")).store()
    assert [figure(survey, "2026-01", domain=f"exporter={each}") for each in ("yes", "no")] == [1600, 2000]


def test_domain_vanishes(case):
    (survey := case("domain-vanishes")).store()
    changes = [
        figure(survey, "2026-02", domain=f"region={each}", statistic="change")
        for each in ("north", "east", "south")
    ]
    assert changes == pytest.approx([-2000, 1010, 1070])


def test_reclassified_unit(case):
    (survey := case("reclassified-unit")).store()
    for domain in ("industry=A", "industry=B"):
        assert "units moved" in figure(survey, "2026-02", "note", domain=domain, statistic="change")
        alike = survey.estimate(
            "2026-02", domain=domain, statistic="like_for_like_percent_change", estimator="composite"
        )
        assert alike["ci_low"] < 1.3 < alike["ci_high"] < 2


def test_renamed_strata(case):
    (survey := case("renamed-strata")).store(period="2026-02")
    survey.store(period="2026-03", override="The codes are new")
    alike = survey.read("2026-03", "estimates").filter(
        statistic="like_for_like_change", estimator="composite"
    )
    new_codes = pl.read_csv(survey.path / "frames/2026-03.csv", infer_schema=False)["industry"].unique()
    assert {f"industry={code}" for code in new_codes} <= set(alike.drop_nulls("estimate")["domain"])
    assert alike["estimate"].sum() == pytest.approx(figure(survey, "2026-03", statistic="change"))


def test_index_change(case):
    (survey := case("index-change", estimates={"relatives": "previous-period"})).store()
    assert figure(survey, "2026-03") == pytest.approx(106.1, abs=0.2)
    assert figure(survey, "2026-03", statistic="percent_change") == pytest.approx(1, abs=0.1)


def test_index_reweighting_as_change(case):
    (survey := case("index-reweighting-as-change")).store()
    assert figure(survey, "2026-02", statistic="change") == pytest.approx(0)


def test_monthly_relative_carried(case):
    (survey := case("monthly-relative-carried", estimates={"relatives": "previous-period"})).store()
    assert figure(survey, "2026-03", statistic="percent_change") == pytest.approx(0)


def test_price_relative_zero_negative(case):
    survey = case("price-relative-zero-negative", estimates={"relatives": "fixed-base"})
    with pytest.raises(InputError, match="line 2: rel is zero or negative"):
        survey.store()
    assert "zero or less" in doubts(survey.set(estimates={"relatives": None}).store())[0]
    survey.put("responses", "2026-01", responses(survey, "2026-01").filter(pl.col("rel") > 0))
    survey.store()
    assert figure(survey, "2026-01") == pytest.approx(102.48, abs=0.005)


@pytest.mark.parametrize(
    ("name", "silent", "reporter"), [("combined-return", "u01", "u00"), ("merger", "u273", "u860")]
)
def test_a_return_that_covers_two_units(case, name, silent, reporter):
    survey = case(name)
    covered = pl.DataFrame({"unit_id": [silent], "reported_with": [reporter]})
    others = responses(survey, "2026-02").filter(pl.col("unit_id") != silent)
    survey.put("responses", "2026-02", pl.concat([others, covered], how="diagonal"))
    survey.store()
    assert survey.read("2026-02", "imputed").is_empty()
    if name == "combined-return":
        assert figure(survey, "2026-02") == pytest.approx(8000)
    else:
        change = survey.estimate("2026-02", statistic="percent_change", estimator="composite")
        assert change["ci_low"] < 1.33 < change["ci_high"] < 2


def test_split(case):
    survey = case("split")
    parent = pl.when(pl.col("unit_id").str.starts_with("kid")).then(pl.lit("u860"))
    survey.put("responses", "2026-02", responses(survey, "2026-02").with_columns(part_of=parent))
    survey.store()
    change = survey.estimate("2026-02", statistic="percent_change", estimator="composite")
    assert change["ci_low"] < 1.33 < change["ci_high"] < 2


def test_code_loses_zero(survey):
    survey.set(frame={"strata": []}, design={"sample_size": 6}, estimates={"domains": ["group"]})
    units = {"unit_id": list("abcdef"), "employees": 9, "group": ["10.1"] * 3 + ["11.0"] * 3, "turnover": 100}
    survey.add({"2026-01": pl.DataFrame(units), "2026-02": pl.DataFrame(units)}).store()
    assert figure(survey, "2026-02", domain="group=11.0") == 300


@pytest.mark.parametrize("stored", [0, 7])
def test_formula_not_calculated(survey, stored):
    units = registers(1, units=100)["2026-01"]
    survey.set(design={"sample_size": 100}).add({"2026-01": units}, responses=False)
    (survey.path / "responses").mkdir()
    with xlsxwriter.Workbook(survey.path / "responses" / "2026-01.xlsx") as workbook:
        sheet = workbook.add_worksheet()
        sheet.write_column("A1", ["unit_id", *units["unit_id"]])
        sheet.write_column("B1", ["turnover", *units["turnover"]])
        sheet.write_formula("B5", "=40+2", value=stored)
    with pytest.raises(InputError, match="line 5: turnover is a formula that has not been calculated"):
        survey.store()
