import re
import subprocess
import sys
import tomllib

import numpy as np
import polars as pl
import pytest

from occasio.tasks.plan import make_plan
from testkit.surveys import SurveyFolder, registers

POPULATIONS = {
    period: table.with_columns(
        relative=pl.col("turnover") / pl.col("employees") / 10, pay=pl.col("turnover") ** 0.9
    )
    for period, table in registers(4, units=1500).items()
}
FIRST = {period: POPULATIONS[period] for period in ("2026-01", "2026-02")}
WEIGHTS = {"construction": 5, "food": 1, "manufacturing": 1, "retail": 2, "transport": 1}
ESTIMATES = {"indexes": ["relative"], "index_weights": WEIGHTS, "ratios": {"share": ["pay", "turnover"]}}


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder = SurveyFolder(
        tmp_path_factory.mktemp("plan") / "survey", design={"sample_size": 200}, estimates=ESTIMATES
    )
    folder.add(FIRST).work()
    return folder


@pytest.mark.parametrize("variable", ["turnover", "relative", "share"])
def test_the_present_design_is_given_the_precision_that_was_published(finished, variable):
    made, published = (
        make_plan(finished.load(), 0.02, variable),
        finished.estimate("2026-02", variable=variable),
    )
    assert made.present.respondents.level == pytest.approx(published["estimate"], rel=1e-9)
    assert made.present.cv == pytest.approx(published["standard_error"] / published["estimate"], rel=0.02)


@pytest.mark.slow
def test_it_writes_nothing_and_leaves_prefect_alone(finished):
    def contents():
        return {path: path.is_file() and path.read_bytes() for path in finished.path.rglob("*")}

    before = contents()
    script = (
        "import sys; from occasio.cli.main import execute\n"
        "assert execute(['plan', sys.argv[1]]) == 0 and 'prefect' not in sys.modules"
    )
    out = subprocess.run(
        [sys.executable, "-c", script, finished.path], capture_output=True, check=True
    ).stdout
    assert contents() == before
    assert b"0.25 (present)" in out
    assert b"PPS is better" in out


@pytest.mark.slow
def test_the_line_to_paste_draws_the_planned_sample_from_the_waiting_frame(survey):
    odd = pl.col("industry").replace("food", 'f"o\\o]d, é')
    populations = {period: table.with_columns(odd) for period, table in POPULATIONS.items()}
    survey.set(design={"sample_size": 200}).add({p: populations[p] for p in FIRST}).work()
    survey.add({"2026-03": populations["2026-03"]}, responses=False)
    out = survey.cli("plan", "--cv", "0.025").out
    assert "the frame of 2026-03 and the responses of 2026-02" in out
    made = make_plan(survey.load(), 0.025)
    assert 0.024 < made.optimal.cv <= 0.025
    pasted = tomllib.loads(re.search(r"(?m)^sample_size_per_stratum = .*", out)[0])
    survey.set(design={"sample_size": None, **pasted}).work()
    drawn = survey.read("2026-03")["stratum"].value_counts().sort("stratum")
    assert drawn.rows() == list(zip(made.labels, made.optimal.sample_sizes, strict=True))


@pytest.mark.slow
def test_a_two_phase_survey_on_a_new_base_learns_from_its_last_pair(survey):
    survey.set(design={"sample_size": 200, "method": "rhc"}, rotation={"scheme": "chotai"})
    survey.add(dict(list(POPULATIONS.items())[:3])).work()
    rates = make_plan(survey.load(), 0.02).rates
    assert rates.correlation > 0.85
    assert (min(rates.errors), max(rates.errors)) == (0.1, 0.9)
    assert rates.errors[0.7].composite_level < rates.errors[0.1].composite_level


def test_it_says_what_it_cannot_tell(survey):
    survey.add({"2026-01": FIRST["2026-01"]}, responses=False).work()
    outcome = survey.cli("plan")
    assert outcome.status == 2
    assert "no responses on turnover" in outcome.err
    survey.put("responses", "2026-01", FIRST["2026-01"].filter(pl.int_range(pl.len()) % 4 > 0))
    survey.work()
    outcome = survey.cli("plan", "--cv", "0.001")
    assert outcome.status == 2
    assert "No sample reaches a CV of 0.100%" in outcome.err
    assert "Too few take-some units have answered twice" in outcome.out
    assert "sample_size =" not in outcome.out
    assert "such as 0.02 for 2%" in survey.cli("plan", "--cv", "2").err
    assert 'Did you mean "turnover"' in survey.cli("plan", "--variable", "turnovr").err
    assert (
        "frame.strata has changed"
        in survey.set(frame={"strata": ["region"]}, estimates={"domains": []}).cli("plan").err
    )


def test_rounding_errors_give_no_verdict_on_pps(survey):
    survey.add({"2026-01": FIRST["2026-01"].with_columns(turnover=pl.col("employees") * 0.7)}).work()
    assert "No stratum has a sampling error" in survey.cli("plan").out


@pytest.mark.slow
def test_the_change_on_a_year_before_is_planned_down_to_slow_rates(survey):
    survey.set(frequency="quarterly", design={"sample_size": 200}, rotation={"rate": 0.1})
    quarters = ["2026-Q1", "2026-Q2", "2026-Q3", "2026-Q4", "2027-Q1"]
    survey.set(estimates={"domains": None}).add(dict(zip(quarters, registers(5, 1500).values(), strict=True)))
    survey.store()
    made, published = make_plan(survey.load(), 0.02), survey.estimate("2027-Q1", statistic="year_change")
    level = survey.estimate("2027-Q1")["estimate"]
    assert made.rates.yearly[0.1][0] == pytest.approx(published["standard_error"] / level, rel=0.25)
    assert made.rates.yearly[1 / 36][1] < made.rates.yearly[0.1][1] < made.rates.yearly[0.3][1]
    out = survey.cli("plan").out
    assert "1/36" in out
    assert "a year apart is 0." in out


@pytest.mark.parametrize("variable", ["turnover", "share"])
def test_each_domain_is_given_about_the_precision_that_was_published(finished, variable):
    made = make_plan(finished.load(), 0.02, variable)
    [regions] = made.breakdowns
    for domain, cv in zip(regions.domains, regions.cvs(made.present), strict=True):
        published = finished.estimate("2026-02", variable=variable, domain=domain)
        assert cv == pytest.approx(published["standard_error"] / published["estimate"], rel=0.1)


@pytest.mark.slow
def test_a_power_is_advised_where_the_spread_does_not_grow_with_the_size_and_is_planned_right(survey):
    table = POPULATIONS["2026-01"]
    noise = np.random.default_rng(1).normal(0, 1, len(table))
    table = table.with_columns(turnover=100 * pl.col("employees") + 40 * pl.col("employees").sqrt() * noise)
    survey.set(design={"sample_size": 200}).add({"2026-01": table}).store()
    out = survey.cli("plan").out
    assert "Put size_power = 0." in out
    assert "It may be" in out

    survey.set(design={"size_power": 0.5}).add({"2026-02": table}, responses=False)
    assert re.search(r"replaces \d+ units", survey.cli("check").out)
    survey.add({"2026-02": table}).store()
    published, present = survey.estimate("2026-02"), make_plan(survey.load(), 0.02).present
    assert present.cv == pytest.approx(published["standard_error"] / published["estimate"], rel=0.03)
    sample = survey.read("2026-02").filter(~pl.col("take_all"), stratum="retail")
    assert (sample["inclusion_probability"] / sample["size"].sqrt()).std() < 1e-12
