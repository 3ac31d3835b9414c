import re
import subprocess
import sys
import tomllib

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

from occasio.api import SurveyWarning, open_survey
from testkit.surveys import SurveyFolder, registers

POPULATIONS = {
    period: table.with_columns(
        relative=pl.col("turnover") / pl.col("employees") / 10,
        pay=pl.col("turnover") ** 0.9,
        floor=pl.col("employees") * (20 + pl.col("unit_id").cast(int) % 5),
    )
    for period, table in registers(3, units=1500).items()
}
FIRST = {period: POPULATIONS[period] for period in ("2026-01", "2026-02")}
WEIGHTS = {"construction": 5, "food": 1, "manufacturing": 1, "retail": 2, "transport": 1}
ESTIMATES = {
    "totals": ["turnover", "pay"],
    "auxiliary": {"pay": "floor"},
    "indexes": ["relative"],
    "index_weights": WEIGHTS,
    "ratios": {"share": ["pay", "turnover"]},
}


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder = SurveyFolder(
        tmp_path_factory.mktemp("plan") / "survey", design={"sample_size": 300}, estimates=ESTIMATES
    )
    folder.set(release={"estimator": "direct"}).add(FIRST).store()
    return folder


def pasted(out):
    return tomllib.loads(re.search(r"(?m)^sample_size_per_stratum = .*", out)[0])


@pytest.mark.parametrize("variable", ["turnover", "pay", "relative", "share"])
def test_the_present_design_is_given_about_the_precision_that_was_estimated(finished, variable):
    planned = open_survey(finished.path).plan(cv=0.05, variables=variable).domains
    estimated = finished.read("2026-02", "estimates").filter(
        variable=variable, statistic="level", estimator="direct"
    )
    both = planned.join(estimated, "domain")
    ratio = both["present_cv"] / both["margin"] / (both["standard_error"] / both["estimate"])
    assert ratio.filter(both["domain"] == "all").item() == pytest.approx(1, abs=0.2)
    assert len(ratio) >= 5
    assert ratio.median() == pytest.approx(1, abs=0.2)


def test_each_target_goes_to_its_domains_and_python_gives_the_commands_tables(finished, tmp_path):
    targets = {"all": 0.02, "pay:region": 0.04, "region": 0.05, "region=north": 0.03}
    words = [word for key, cv in targets.items() for word in ("--cv", f"{key}={cv}")]
    command = ["plan", finished.path, *words, "--change", "0.02", "--output", tmp_path]
    script = (
        "import sys; from occasio.cli.main import execute\n"
        "assert execute(sys.argv[1:]) == 0 and 'prefect' not in sys.modules"
    )
    store = finished.load().store.read_bytes()
    subprocess.run([sys.executable, "-c", script, *command], check=True)
    plan = open_survey(finished.path).plan(cv=targets, change=0.02)
    assert finished.load().store.read_bytes() == store
    for name, table in plan._asdict().items():
        assert_frame_equal(pl.read_csv(tmp_path / f"{name}.csv"), table)
    rows = plan.domains.drop_nulls("target")
    target = {row[:3]: row[3] for row in rows.select("variable", "statistic", "domain", "target").rows()}
    assert len(target) == 10
    assert (target["turnover", "level", "region=north"], target["turnover", "level", "region=east"]) == (
        0.03,
        0.05,
    )
    assert (target["pay", "level", "region=north"], target["turnover", "change", "all"]) == (0.04, 0.02)
    assert 0.98 < (rows["cv"] / rows["target"]).max() < 1.0001


def test_a_given_size_is_used_up_and_does_better_than_the_present_design(finished):
    plan = open_survey(finished.path).plan(cv={"stratum": 0.01}, sample_size=300)
    rows = plan.domains.drop_nulls("target")
    assert plan.strata["sample_size"].sum() == 300
    assert 0.01 < rows["cv"].max() < rows["present_cv"].max()


@pytest.mark.slow
def test_new_strata_and_a_new_size_on_a_waiting_frame_draw_the_planned_sample(survey):
    odd = pl.col("region").replace("north", 'n"o\\r]th, é')
    populations = {period: table.with_columns(odd) for period, table in POPULATIONS.items()}
    survey.set(design={"sample_size": 200}).add({p: populations[p] for p in FIRST}).store()
    survey.add(
        {"2026-03": populations["2026-03"].with_columns(staff=pl.col("employees") + 1)}, responses=False
    )
    survey.set(frame={"strata": ["region"], "size": "floor"})
    assert "stand in" not in survey.cli("plan").out
    out = survey.set(frame={"size": "staff"}).cli("plan", "--cv", "region=0.05").out
    assert "frames/2026-03.csv" in out
    assert "The past frames lack staff" in out
    survey.set(design={"sample_size": None, **pasted(out)}).store(period="2026-03", override="a new design")
    sample, before = survey.read("2026-03"), set(survey.read("2026-02")["unit_id"])
    assert dict(sample["stratum"].value_counts().rows()) == pasted(out)["sample_size_per_stratum"]
    now = set(sample["unit_id"])
    assert f"adds {len(now - before)} units and drops {len(before - now)}." in out


def test_it_says_what_it_cannot_do(survey):
    table = FIRST["2026-01"]
    table = table.with_columns(owner=pl.when(region="east").then(pl.lit("one")).otherwise("unit_id"))
    survey.set(disclosure={"enterprise": "owner"}).add({"2026-01": table}, responses=False).store()
    assert "no responses" in survey.cli("plan").err
    survey.put("responses", "2026-01", table.filter(pl.int_range(pl.len()) % 4 > 0))
    survey.store()
    outcome = survey.cli("plan", "--cv", "0.001", "--cv", "region=0.2", "--details")
    domains = pl.read_csv(survey.path / "plan/domains.csv")
    assert outcome.status == 2
    assert f"{domains['census_cv'][0]:.2%} for turnover's level in all" in outcome.err
    assert 'too few enterprises to publish "region=east"' in outcome.out
    assert sum(pasted(outcome.out)["sample_size_per_stratum"].values()) < len(table) / 2
    with pytest.warns(SurveyWarning, match="even in a census"):
        open_survey(survey.path).plan(cv=0.001)
    for arguments, words in (
        (("--cv", "2"), "such as 0.02 for 2%"),
        (("--cv", "region"), "like 0.01 or region=0.05"),
        (("--cv", "regoin=0.1"), 'Did you mean "region"'),
        (("--variable", "turnovr"), 'Did you mean "turnover"'),
        (("--change", "0.1"), "twice running"),
        (("--sample-size", "4"), "Raise it to"),
        (("--since", "2026-02"), "no responses"),
        (("--frame", "nowhere.csv"), "nowhere.csv"),
    ):
        assert words in survey.cli("plan", *arguments).err


def test_rounding_errors_give_no_verdict_on_pps(survey):
    survey.add({"2026-01": FIRST["2026-01"].with_columns(turnover=pl.col("employees") * 0.7)}).store()
    assert "No stratum has a sampling error" in survey.cli("plan", "--details").out


@pytest.mark.slow
def test_a_two_phase_survey_on_a_new_base_learns_from_its_last_pair(survey):
    survey.set(design={"sample_size": 200, "method": "rhc"}, rotation={"scheme": "chotai"})
    survey.add(POPULATIONS).store()
    rows = dict(re.findall(r"(?m)^(0\.\d) +[\d.]+% +([\d.]+)%", survey.cli("plan", "--details").out))
    assert (min(rows), max(rows)) == ("0.1", "0.9")
    assert float(rows["0.7"]) < float(rows["0.1"])


@pytest.mark.slow
def test_the_change_on_a_year_before_is_given_about_its_estimated_error(survey):
    survey.set(frequency="quarterly", design={"sample_size": 200}, rotation={"rate": 0.1})
    quarters = ["2026-Q1", "2026-Q2", "2026-Q3", "2026-Q4", "2027-Q1"]
    survey.add(dict(zip(quarters, registers(5, 1500).values(), strict=True))).store()
    whole = open_survey(survey.path).plan(year_change=0.03).domains.row(0, named=True)
    change, level = (
        survey.estimate("2027-Q1", statistic=e, estimator="composite") for e in ("year_change", "level")
    )
    estimated = change["standard_error"] / level["estimate"]
    assert whole["present_cv"] / whole["margin"] == pytest.approx(estimated, rel=0.25)
    assert "1/36" in survey.cli("plan", "--details").out


@pytest.mark.slow
def test_a_lower_power_needs_fewer_units_where_the_spread_hardly_grows_with_the_size(survey):
    table = POPULATIONS["2026-01"]
    noise = np.random.default_rng(1).normal(0, 1, len(table))
    table = table.with_columns(turnover=100 * pl.col("employees") + 40 * pl.col("employees").sqrt() * noise)
    survey.set(design={"sample_size": 200}).add({"2026-01": table}).store()
    out = survey.cli("plan", "--cv", "0.006", "--details").out
    sizes = dict(re.findall(r"(?m)^(1|0\.5)(?: \(present\))? +(\d+)$", out))
    assert int(sizes["0.5"]) < 0.9 * int(sizes["1"])
    assert re.search(
        r"replaces \d+ units", survey.set(design={"size_power": 0.5}).add({"2026-02": table}).cli("check").out
    )
