import pickle

import numpy as np
import polars as pl
import pytest

from occasio.cli.demos.producers import generate
from occasio.schemas.errors import InputError
from occasio.tasks.simulate.preparing import Request, prepare
from occasio.tasks.simulate.replicates import refusals, run_batch
from occasio.tasks.simulate.summary import summarise
from testkit.price_surveys import periods, priced
from testkit.surveys import registers

WEIGHTS = {"construction": 5, "food": 1, "manufacturing": 1, "retail": 2, "transport": 1}
ESTIMATES = {"indexes": ["relative"], "index_weights": WEIGHTS, "ratios": {"share": ["pay", "turnover"]}}
ROW = pl.int_range(pl.len())
LONG = pl.concat(
    table.with_columns(period=pl.lit(period)) for period, table in registers(3).items()
).with_columns(relative=pl.col("turnover") / pl.col("employees") / 10, pay=pl.col("turnover") ** 0.9)


def prepared(survey, table=LONG, **flags):
    table.write_csv(path := survey.path / "population.csv")
    return prepare(survey.load(), Request(path, **flags))


def simulated(survey, replicates, table=LONG, **flags):
    made = prepared(survey, table, **flags)
    return summarise(made, run_batch(made.experiment, 0, replicates))


def assert_as_published(survey, period, variable, made, record):
    published = survey.read(period, "estimates").filter(variable=variable, domain="all")
    published = published.filter(pl.col("statistic") != "previous_level")
    found = {
        (case.statistic, case.estimator): row
        for case, row in zip(made.experiment.candidates[0].cases, record.estimates[0], strict=True)
        if (case.variable, case.domain.label) == (variable, "all") and not np.isnan(row[0])
    }
    assert set(found) == set(published.select("statistic", "estimator").rows())
    for real in published.iter_rows(named=True):
        *figures, margin = found[real["statistic"], real["estimator"]]
        assert figures == pytest.approx([real["estimate"], real["standard_error"]], rel=1e-8)
        # It is the one on the side of the truth.
        sides = real["ci_high"] - real["estimate"], real["estimate"] - real["ci_low"]
        assert pytest.approx(margin, rel=1e-8) in sides


@pytest.mark.slow
@pytest.mark.parametrize("key", ["turnover", "relative"])
def test_a_replicate_is_what_a_real_run_publishes_from_the_same_prns(survey, key):
    ids = LONG["unit_id"].unique().sort()
    stream = np.random.Generator(np.random.PCG64(np.random.SeedSequence(7, spawn_key=(0, 0))))
    table = LONG.join(pl.DataFrame({"unit_id": ids, "prn": stream.random(len(ids))}), "unit_id").with_columns(
        employees=pl.when(ROW % 31 > 0).then(pl.col("employees") * (ROW % 29 > 0)),
        must=ROW % 97 == 0,
        status=pl.when(ROW % 13 == 0).then(pl.lit("out_of_scope")),
    )
    survey.set(
        frame={"missing_size": "stratum-median", "min_size": 2, "force": "must"},
        prn={"column": "prn"},
        design={"allocation": "neyman", "sample_size": 120},
        estimates={**ESTIMATES, "key_variable": key},
    )
    survey.add(
        {period: rows for (period,), rows in table.partition_by("period", as_dict=True).items()}
    ).work()
    made = prepared(survey, table.sample(fraction=1, shuffle=True, seed=1), seed=7)
    (record,) = run_batch(made.experiment, 0, 1)
    assert made.ids[0].filter(record.selected == 1).to_list() == survey.read("2026-03")["unit_id"].to_list()
    for variable in ("turnover", "relative", "share"):
        assert_as_published(survey, "2026-03", variable, made, record)


def test_a_census_finds_the_truth_of_a_total_an_index_and_a_ratio(survey):
    table = LONG.with_columns(pl.when(ROW % 7 > 0).then(pl.col("relative", "turnover")))
    accuracy = simulated(survey.set(design={"sample_size": 900}, estimates=ESTIMATES), 2, table).accuracy
    last = table.filter(period="2026-03")
    indexes = (
        last.drop_nulls("relative")
        .group_by("industry")
        .agg(pl.col("relative").dot("employees") / pl.sum("employees"))
    )
    index = sum(WEIGHTS[label] * value for label, value in indexes.rows()) / sum(WEIGHTS.values())
    truth = accuracy.filter(statistic="level", estimator="direct")["truth"].to_list()
    assert truth == pytest.approx([last["turnover"].sum(), index, last["pay"].sum() / last["turnover"].sum()])
    assert accuracy.select("mse", "coverage").unique().rows() == [(0, 1)]


@pytest.mark.slow
def test_simple_random_sampling_has_its_textbook_figures(survey):
    survey.set(frame={"strata": [], "size": None}, design={"sample_size": 60}, rotation={"rate": 0.4})
    table = LONG.with_columns(turnover=pl.col("relative"))
    found = simulated(survey, 200, table, occasions=2, compare=["n=240"])
    y = table.filter(period="2026-03")["turnover"]
    small, large = found.accuracy.filter(statistic="level", estimator="direct").iter_rows(named=True)
    sample = found.samples.row(0, named=True)
    for row, column, expected in [
        (small, "bias", 0),
        (small, "mse", len(y) * (len(y) - 60) / 60 * y.var()),
        (small, "variance_ratio", 1),
        (small, "coverage", 0.95),
        (large, "mse_to_first", (len(y) - 240) / (len(y) - 60) / 4),
    ]:
        assert row[column] == pytest.approx(expected, abs=3.5 * row[f"{column}_error"]), column
    # Deaths, and the fixed size, cost a little more than the rate.
    assert sample["overlap"] == pytest.approx(0.6, abs=0.03)
    units = found.inclusion.filter(design="n=240")
    assert units["target"].to_numpy() == pytest.approx(240 / len(y))
    scores = (units["realised"] - units["target"]) / units["realised_error"]
    assert scores.std() == pytest.approx(1, abs=3.5 / (2 * len(y)) ** 0.5)


def test_designs_share_their_random_numbers_and_do_not_disturb_each_other(survey):
    flags = {"nonresponse": 0.2}
    alone = simulated(survey, 5, **flags).accuracy
    beside = simulated(survey, 5, compare=["rhc:prasad-graham:0.5", "sps"], **flags).accuracy
    assert beside.filter(design="sps:prn:0.25").equals(alone)
    assert beside.filter(design="sps")["mse_to_first"].unique().to_list() == [1]
    assert "unmatched" in beside.filter(design="rhc:prasad-graham:0.5")["estimator"]
    assert not simulated(survey, 5).accuracy.equals(alone)
    assert not simulated(survey, 5, seed=2, **flags).accuracy.equals(alone)


def test_refusals_have_their_rate_and_persistence():
    refuses = refusals(np.random.default_rng(1), 100_000, 2, 0.2, 0.5)
    assert refuses.mean() == pytest.approx(0.2, abs=0.005)
    assert refuses.all(axis=1).mean() == pytest.approx(0.5 * 0.2 + 0.5 * 0.04, abs=0.004)


def test_a_replicate_that_nobody_answers_is_counted_out(survey):
    survey.set(frame={"strata": []}, design={"sample_size": 3})
    assert 0 < simulated(survey, 30, occasions=1, nonresponse=0.8).accuracy["replicates"][0] < 30


def test_leading_periods_without_sizes_are_skipped(survey):
    made = prepared(survey, LONG.with_columns(pl.when(pl.col("period") > "2026-01").then("employees")))
    assert made.periods == ["2026-02", "2026-03"]
    assert 'Skipped "2026-01", with no sizes at all.' in [finding.text for finding in made.findings]
    assert prepared(survey.set(estimates={"window": 2}), period="2026-02").periods == ["2026-01", "2026-02"]


def test_another_surveys_settings_can_be_compared(survey):
    other = survey.path / "other.toml"
    other.write_text((survey.path / "survey.toml").read_text().replace('["industry"]', '["region"]'))
    inclusion = simulated(survey, 2, compare=[str(other)]).inclusion
    assert set(inclusion.filter(design=str(other))["stratum"]) == set(LONG["region"])


def test_what_goes_to_a_cluster_has_no_id_and_no_seed(survey):
    table = LONG.with_columns(unit_id="firm-" + pl.col("unit_id"))
    sent = pickle.dumps(prepared(survey.set(prn={"seed": "hush-hush"}), table).experiment)
    assert b"construction" in sent
    assert b"firm-" not in sent
    assert b"hush-hush" not in sent


@pytest.mark.parametrize(
    ("column", "text", "message"),
    [
        ("turnover", "lots", 'line 1302: turnover is not a number: "lots"'),
        ("employees", "few", 'line 1302: employees is not a number: "few"'),
        ("employees", None, "line 1302: the size, employees, is blank"),
        ("period", "March", 'line 1302: period is not a period: "March"'),
        ("unit_id", LONG["unit_id"][1301], "line 1302: unit_id appears more than once"),
    ],
)
def test_a_bad_cell_is_reported_by_its_line_in_the_file(survey, column, text, message):
    table = LONG.with_columns(
        pl.when(ROW == 1300).then(pl.lit(text)).otherwise(pl.col(column).cast(str)).alias(column)
    )
    with pytest.raises(InputError) as caught:
        prepared(survey, table)
    assert f"population.csv, {message}" in caught.value.details


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ({"compare": ["rhc"]}, '"rhc" cannot run with the scheme "prn"'),
        ({"compare": ["chotai:1"]}, "--compare chotai:1: rotation.rate leaves"),
        ({"compare": ["n=6"]}, "Design n=6: survey.toml, line .*cannot give each of the 5 strata"),
        ({"compare": ["1.5"]}, "rate cannot be 1.5"),
        ({"compare": ["paretto"]}, 'Did you mean "pareto"'),
        ({"compare": ["sps:pareto"]}, "given twice"),
        ({"compare": ["pareto", "pareto"]}, "there already"),
        ({"compare": ["chotai"], "occasions": 1}, "needs a pair of periods"),
        ({"occasions": 4}, "only 3 of its periods"),
        ({"period": "2027-01"}, "no frame can be made for 2027-01"),
        ({"variable": "pay"}, '"pay" is not estimated'),
        ({"nonresponse": 20}, "such as 0.2 for 20%"),
        ({"replicates": 1}, "--replicates cannot be 1"),
    ],
)
def test_what_cannot_be_done_is_refused(survey, flags, message):
    with pytest.raises(InputError, match=message):
        prepared(survey, **flags)


def test_a_new_stratum_is_no_true_change_in_an_index_with_fixed_weights(survey):
    survey.set(estimates={**ESTIMATES, "totals": [], "ratios": {}})
    is_food, is_last = pl.col("industry") == "food", pl.col("period") == "2026-03"
    table = LONG.filter(is_last | ~is_food).with_columns(
        relative=pl.when(is_food).then(3.0).when(is_last).then(1.1).otherwise(1.0)
    )
    accuracy = simulated(survey, 2, table).accuracy.filter(estimator="direct")
    level = (9 * 1.1 + 3.0) / 10
    assert dict(accuracy.select("statistic", "truth").rows()) == pytest.approx(
        {"level": level, "change": 0.1, "percent_change": 10 / (level - 0.1)}
    )
    assert accuracy["mse"].max() == pytest.approx(0)


@pytest.mark.slow
def test_a_design_is_compared_with_and_without_winsorising(survey):
    noise = pl.Series(np.random.default_rng(1).lognormal(0, 1.5, len(LONG)))
    table = LONG.with_columns(turnover=pl.col("employees") * noise)
    accuracy = simulated(survey, 60, table, compare=["winsorise"]).accuracy
    row = accuracy.filter(design="winsorise", statistic="level", estimator="direct").row(0, named=True)
    assert row["mse_to_first"] < 1
    made = prepared(survey.set(estimates={"outliers": "winsorise"}), compare=["untreated"])
    designs = {each.label: each.survey.settings.estimates.outliers for each in made.experiment.candidates}
    assert designs == {"sps:prn:0.25:winsorise": "winsorise", "untreated": "none"}


@pytest.mark.slow
def test_a_replicate_follows_a_real_run_with_yearly_frames_a_lane_an_auxiliary_and_treated_values(survey):
    rng, units = np.random.default_rng(2), 200
    for_prns, _, for_refusals = map(np.random.default_rng, np.random.SeedSequence(7, spawn_key=(0,)).spawn(3))
    size, season = rng.lognormal(3, 1.5, units).round() + 1, rng.lognormal(0, 0.8, (4, units))
    frame = pl.DataFrame({"unit_id": [f"u{n:03}" for n in range(units)], "prn": for_prns.random(units)})
    refuses, tables = refusals(for_refusals, units, 8, 0.2, 0.0), []
    survey.set(
        frequency="quarterly",
        frame={"strata": None, "frequency": "annual"},
        prn={"column": "prn", "share": 0.5},
        rotation={"frequency": "annual"},
        estimates={"domains": None, "outliers": "winsorise", "auxiliary": {"turnover": "sales"}},
    ).set(estimates={"totals": ["turnover", "home", "exports"], "sums": {"turnover": ["home", "exports"]}})
    for t in range(8):
        period, employees = f"{2026 + t // 4}-Q{t % 4 + 1}", size + rng.integers(3, size=units)
        table = frame.with_columns(
            period=pl.lit(period),
            employees=employees,
            sales=employees * rng.lognormal(0, 0.2, units),
            turnover=size * season[t % 4] * rng.lognormal(0, 0.05, units),
        )
        home = pl.col("turnover") * (size % 10) / 10
        table = table.with_columns(home=home, exports=pl.col("turnover") - home)
        if t % 4 == 0:
            survey.put("frames", period[:4], table.drop("turnover", "home", "exports", "period"))
        survey.put("responses", period, table.filter(~refuses[:, t]))
        tables.append(table)
    survey.store()
    made = prepared(survey, pl.concat(tables), seed=7, nonresponse=0.2, persistence=0.0)
    (record,) = run_batch(made.experiment, 0, 1)
    assert "2026-Q4" in survey.read("2027-Q4", "imputed")["imputed_from"]
    assert len(survey.read("2027-Q4", "outliers"))
    assert "year_change" in survey.read("2027-Q4", "estimates")["statistic"]
    for variable in ("turnover", "home", "exports"):
        assert_as_published(survey, "2027-Q4", variable, made, record)


def test_a_yearly_frame_misses_the_births_and_holds_the_dead_as_zeros(survey):
    survey.set(frame={"frequency": "annual"}, design={"sample_size": 900})
    row = simulated(survey, 2).accuracy.filter(statistic="level", estimator="direct").row(0, named=True)
    births = LONG.filter(period="2026-03").join(LONG.filter(period="2026-01"), "unit_id", "anti")
    assert len(births)
    assert row["bias"] == pytest.approx(-births["turnover"].sum())


@pytest.mark.slow
def test_a_price_index_is_judged_against_that_of_a_census(survey):
    made = generate(periods("2025-12", 14), 120, seed=1)
    table = pl.concat(
        rows.join(made.frames[period[:4]], "unit_id").with_columns(period=pl.lit(period))
        for period, rows in made.quotes.items()
    )
    priced(survey, sample_size=40, strata=["group"], size="turnover", previous_price="previous_price")
    accuracy = simulated(survey, 60, table, compare=["n=120"]).accuracy.filter(estimator="composite")
    assert accuracy.filter(design="n=120")["mse"].max() == pytest.approx(0, abs=1e-20)
    row = accuracy.filter(statistic="year_percent_change").row(0, named=True)
    assert row["variance_ratio"] == pytest.approx(1, abs=3.5 * row["variance_ratio_error"])
    assert row["bias"] == pytest.approx(0, abs=3.5 * row["bias_error"])


def test_each_domain_is_judged_against_its_own_truth_with_and_without_calibration(survey):
    survey.set(design={"sample_size": 160}, estimates={"calibrate": {"size": ["region"]}})
    rows = simulated(survey, 15, compare=["uncalibrated"], occasions=2).domains
    levels = rows.filter(statistic="level", estimator="composite")
    totals = LONG.filter(period="2026-03").group_by("region").agg(pl.sum("turnover"))
    truth = {f"region={region}": total for region, total in totals.rows()}
    assert dict(levels.select("domain", "truth").rows()) == pytest.approx(truth)
    assert levels.filter(design="uncalibrated")["mse_to_first"].median() > 2
