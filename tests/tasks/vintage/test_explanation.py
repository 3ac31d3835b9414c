"""Units' contributions sum to every figure of the series, and the parts of a change to the change."""

import polars as pl
import pytest
from hypothesis import HealthCheck, Phase, given, settings
from hypothesis import strategies as st

from occasio.api import open_survey
from testkit import price_surveys
from testkit.series_surveys import benchmarks, steady, turning_over
from testkit.surveys import SurveyFolder
from tests.api.populations import approve_each, eventful, put

PARTS = ["continuing", "rotation", "frame", "nonresponse", "treatment", "composite", "adjustment"]


def assert_explained(survey, period, breakdowns, *, estimator="composite", published=False, exact=True):
    """If `exact`, no row without a unit may make up a difference. Gives the units of the whole."""
    opened, whole = open_survey(survey.path), {}
    series = opened.series(published=published).filter(period=period, estimator=estimator)
    series = series.filter(~pl.col("domain").str.ends_with("(rest)")).drop_nulls("estimate")
    for (variable,), figures in series.group_by("variable"):
        options = {"estimator": estimator, "published": published}
        # An index of relatives is broken down by stratum unasked.
        own = [*breakdowns, "stratum"] if figures["domain"].str.starts_with("stratum=").any() else breakdowns
        units = pl.concat(opened.contributions(period, variable, breakdown=b, **options) for b in own)
        margin = 1e-9 * figures.filter(statistic="level")["estimate"].abs().max()
        for statistic in ("level", "change"):
            wanted = dict(figures.filter(statistic=statistic).select("domain", "estimate").rows())
            sums = dict(units.drop_nulls(statistic).group_by("domain").agg(pl.sum(statistic)).rows())
            assert {**dict.fromkeys(wanted, 0.0), **sums} == pytest.approx(wanted, abs=margin), variable
        changed = units.drop_nulls("change")
        assert changed.select(pl.sum_horizontal(PARTS)).to_series().to_list() == pytest.approx(
            changed["change"].to_list(), abs=margin
        )
        assert not (exact and units["unit_id"].has_nulls()), units.filter(pl.col("unit_id").is_null())
        whole[variable] = units.filter(domain="all")
    return whole


def played(folder, seed, nonresponse, estimates, decisions, **others):
    ratios = {"per_hour": ["turnover", "hours"]}
    domains = estimates.get("domains", ["region", "form", ["industry", "region"]])
    survey = SurveyFolder(folder, estimates={"ratios": ratios, "domains": domains, **estimates}, **others)
    made = eventful(3, seed, nonresponse=nonresponse)
    for period, (frame, _) in made.items():
        survey.put("frames", period, frame)
    survey.store()
    for period, (_, responses) in made.items():
        answered = (
            survey.read(period).filter(take_all=False).join(responses.drop_nulls("turnover"), "unit_id")
        )
        largest = answered.top_k(decisions, by=pl.col("turnover") * pl.col("weight"))
        survey.put("decisions", period, largest.select("unit_id", decision=pl.lit("weight-one"), reason=1))
    put(survey, made).store()
    return survey, ["all", *domains]


@pytest.mark.slow
@pytest.mark.parametrize("impute", ["all", "take-all"])
def test_with_everything_at_once_each_part_is_there_and_all_add_up(tmp_path, impute):
    estimates = {"outliers": "winsorise", "impute": impute}
    if impute == "all":
        # With a domain that the questionnaire asks for, nonrespondents would be made up for by weights.
        estimates["domains"] = ["region", ["industry", "region"]]
    survey, breakdowns = played(tmp_path / "survey", 1, 0.2, estimates, decisions=1)
    units = assert_explained(survey, "2026-03", breakdowns)["turnover"]
    assert all(units[part].abs().sum() > 1 for part in PARTS[:-1])
    assert {"reported", "imputed", "off-frame", "not-sampled"} <= set(units["status"])
    assert ("nonresponse" in units["status"]) == (impute == "take-all")


@pytest.mark.slow
@settings(max_examples=20, phases=[Phase.generate], suppress_health_check=list(HealthCheck))
@given(
    seed=st.integers(0, 10_000),
    nonresponse=st.sampled_from([0.3, 0.15, 0]),
    outliers=st.sampled_from(["winsorise", "none"]),
    calibrate=st.sampled_from([{"size": ["region"]}, {"count": ["all"], "payroll": ["industry"]}, {}]),
    relatives=st.sampled_from([None, "fixed-base", "previous-period"]),
    decisions=st.integers(0, 3),
    sample_size=st.sampled_from([80, 30, 200]),
    size_power=st.sampled_from([1.0, 0.5]),
    estimator=st.sampled_from(["composite", "direct"]),
)
def test_contributions_and_parts_sum_to_every_published_level_and_change(
    tmp_path_factory,
    seed,
    nonresponse,
    outliers,
    calibrate,
    relatives,
    decisions,
    sample_size,
    size_power,
    estimator,
):
    estimates = {"outliers": outliers, "calibrate": calibrate}
    estimates |= {"indexes": ["price"], "relatives": relatives} if relatives else {}
    survey, breakdowns = played(
        tmp_path_factory.mktemp("property") / "survey",
        *(seed, nonresponse, estimates, decisions),
        design={"sample_size": sample_size, "size_power": size_power},
        disclosure={"enabled": False},
    )
    approve_each(survey)
    assert_explained(survey, "2026-03", breakdowns, estimator=estimator, published=True)


def census_of(survey, *periods):
    """Each period is the units' values. None is no answer."""
    survey.set(frame={"strata": [], "size": "size"}, estimates={"domains": []}, gate={"births": 1})
    for number, values in enumerate(periods, start=1):
        table = pl.DataFrame({"unit_id": list(values), "size": 1, "turnover": list(values.values())})
        survey.add({f"2026-0{number}": table})
    survey.store()
    return open_survey(survey.path)


def test_each_event_goes_to_its_own_part(survey):
    before = {"grows": 100, "stays": 100, "silent": None, "dies": 30}
    units = census_of(survey, before, {"grows": 120, "stays": 110, "silent": 50, "born": 7}).contributions()
    parts = units.unpivot(PARTS, index="unit_id", value_name="made").filter(pl.col("made").abs() > 1e-9)
    imputed = survey.read("2026-01", "imputed")["value"].item()
    assert {(unit, part): value for unit, part, value in parts.rows()} == pytest.approx(
        {
            ("grows", "continuing"): 20,
            ("stays", "continuing"): 10,
            ("dies", "frame"): -30,
            ("born", "frame"): 7,
            ("silent", "nonresponse"): 50 - imputed,
        }
    )


def test_a_unit_does_not_stand_out_merely_for_entering_the_sample(survey):
    frame = pl.DataFrame({"unit_id": range(400), "industry": 1, "region": 1, "employees": range(20, 420)})
    tables = {
        p: frame.with_columns(turnover=g * pl.col("employees")) for p, g in (("2026-01", 10), ("2026-02", 11))
    }
    survey.add(tables, responses=False).store()
    odd = survey.read("2026-02").filter(rotation="matched")["unit_id"][0]
    lifted = pl.when(pl.col("unit_id") == int(odd)).then(1.2).otherwise(1)
    survey.add({**tables, "2026-02": tables["2026-02"].with_columns(pl.col("turnover") * lifted)}).store()
    units = open_survey(survey.path).contributions(estimator="direct")
    assert units["unit_id"][0] == odd
    assert units["excess"][1:].abs().max() == pytest.approx(0, abs=1e-6)
    assert units["change"].abs().max() > 3 * units["change"][0]


def test_the_latest_and_the_approved_vintage_are_each_explained(survey):
    census_of(survey, {"a": 10, "b": 20}, {"a": 11, "b": 22})
    approve_each(survey)
    opened = census_of(survey, {"a": 10, "b": 21}, {"a": 12, "b": 22})
    for published, changes in ((True, {"a": 1, "b": 2}), (False, {"a": 2, "b": 1})):
        units = opened.contributions(published=published)
        assert dict(units.select("unit_id", "change").rows()) == pytest.approx(changes)


@pytest.mark.slow
@pytest.mark.parametrize("adjustment", ["births", "benchmarks"])
def test_what_a_release_adds_is_a_part_of_its_own(survey, adjustment):
    if adjustment == "births":
        turning_over(survey, 6).set(release={"births": "link", "first_birth_factor": 1.08})
    else:
        steady(survey, 6).set(release={"benchmarks": "benchmarks.csv"})
        benchmarks(survey, (2025, "turnover", "all", 9000))
    survey.store()
    approve_each(survey)
    units = assert_explained(survey, "2026-Q2", ["all", "region"], published=True, exact=False)["turnover"]
    (added,) = units.filter(pl.col("unit_id").is_null()).rows(named=True)
    assert added["adjustment"] == added["change"] != 0


@pytest.mark.slow
@pytest.mark.parametrize("formula", ["laspeyres", "jevons"])
def test_a_price_index_is_explained_across_a_change_of_weights(survey, formula):
    periods = price_surveys.periods("2025-11", 4)
    price_surveys.producers(price_surveys.priced(survey, sample_size=40, formula=formula), periods)
    survey.store()
    for period in periods:
        assert_explained(survey, period, ["all", "group", "item"], exact=False)
        assert not open_survey(survey.path).contributions(period)["unit_id"].has_nulls()
