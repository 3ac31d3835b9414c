"""Parts that add up to their whole, and totals estimated against an auxiliary."""

import numpy as np
import polars as pl
import pytest

from occasio.methods.estimation.sums import decompose
from occasio.schemas.errors import InputError
from testkit.surveys import registers
from tests.peers import in_r

MONTHS = registers(3, units=400)
LAST = max(MONTHS)
SUMS = {"totals": ["home", "exports", "turnover"], "sums": {"turnover": ["home", "exports"]}}


def split(table, seed):
    rng = np.random.default_rng(seed)
    exports = (pl.col("turnover") * rng.random(len(table)) * (rng.random(len(table)) < 0.3)).round()
    return table.with_columns(exports=exports, home=pl.col("turnover") - exports)


def gaps(table, seed):
    """Each answer is left blank now and then, and so is the whole of the largest unit's return."""
    rng, is_largest = np.random.default_rng(seed), pl.col("employees") == pl.col("employees").max()
    return table.with_columns(
        pl.when(~is_largest & pl.Series(rng.random(len(table)) > 0.15)).then(name) for name in SUMS["totals"]
    )


def misses(survey, period):
    rows = survey.read(period, "estimates").filter(~pl.col("statistic").str.contains("percent"))
    wide = rows.pivot("variable", index=["domain", "statistic", "estimator"], values="estimate")
    return (wide["home"] + wide["exports"] - wide["turnover"]).abs()


@pytest.mark.slow
@pytest.mark.parametrize("damage", [lambda table, seed: table, gaps], ids=["complete", "with gaps"])
def test_parts_add_up_to_their_whole_in_every_figure(survey, damage):
    survey.set(estimates=SUMS).add(MONTHS, responses=False)
    for seed, (period, table) in enumerate(MONTHS.items()):
        survey.put("responses", period, damage(split(table, seed), seed))
    survey.store()
    assert misses(survey, LAST).max() < 1e-6
    assert misses(survey, LAST).count() > 30
    survey.set(estimates={"sums": None}).store(revise=True)
    assert misses(survey, LAST).max() > 100


def test_parts_that_contradict_their_whole_are_scaled_with_a_warning(survey):
    table = pl.DataFrame({"unit_id": ["a", "b"], "employees": 1, "home": [30, 5], "exports": [10, None]})
    survey.set(frame={"strata": None}, estimates={**SUMS, "domains": []})
    findings = survey.add({LAST: table.with_columns(turnover=pl.Series([80, 12]))}).store()
    assert [survey.estimate(LAST, variable=name)["estimate"] for name in SUMS["totals"]] == pytest.approx(
        [65, 27, 92]
    )
    assert any(each.warning and "In 1 return" in each.text for each in findings)


@pytest.mark.parametrize(
    ("estimates", "message"),
    [
        ({"sums": {"turnover": ["home", "export"]}}, 'names "export", which is not among the totals'),
        ({"sums": {"turnover": ["home", "turnover"]}}, "a part of itself"),
        ({"auxiliary": {"home": "register"}}, "as a part is estimated just as its whole is"),
        ({"auxiliary": {"turnover": "region"}}, "has another use"),
        ({"stocks": ["staff"]}, "not among the totals"),
    ],
)
def test_settings_that_cannot_hold_are_refused(survey, estimates, message):
    with pytest.raises(InputError, match=message):
        survey.set(estimates={**SUMS, **estimates}).load()


@pytest.fixture
def by_ratio(survey):
    """A stratified simple random sample, estimated against the register's turnover."""
    table = MONTHS[LAST].with_columns(
        register=(pl.col("turnover") * np.random.default_rng(1).lognormal(0, 0.3, len(MONTHS[LAST])))
    )
    design = {"sample_size": None, "sample_size_per_stratum": 12}
    survey.set(
        frame={"size": None},
        design=design,
        estimates={"auxiliary": {"turnover": "register"}, "calibrate": {}},
    )
    survey.add({LAST: table}).store()
    known = table.with_columns(count=pl.len().over("industry"), total=pl.sum("register").over("industry"))
    return known.join(survey.read(LAST).select("unit_id"), on="unit_id")


def test_with_equal_probabilities_it_is_the_separate_ratio_estimator(survey, by_ratio):
    total = variance = 0
    for _, rows in by_ratio.group_by("industry"):
        y, x, n, count = rows["turnover"].to_numpy(), rows["register"].to_numpy(), len(rows), rows["count"][0]
        ratio = y.sum() / x.sum()
        total += ratio * rows["total"][0]
        # Cochran's v2, which takes the variance of the ratio at the sample's mean of x.
        variance += (rows["total"][0] / x.mean()) ** 2 * (1 - n / count) / n * np.var(y - ratio * x, ddof=1)
    for estimator in ("direct", "composite"):
        row = survey.estimate(LAST, estimator=estimator)
        assert (row["estimate"], row["standard_error"]) == pytest.approx((total, variance**0.5), rel=1e-10)


@pytest.mark.slow
def test_it_equals_the_separate_ratio_estimator_of_rs_survey(survey, by_ratio, tmp_path):
    by_ratio.sort("industry").write_csv(tmp_path / "sample.csv")
    program = """
        rows <- read.csv("sample.csv")
        design <- svydesign(~1, strata = ~industry, fpc = ~count, data = rows)
        fitted <- svyratio(~turnover, ~register, design, separate = TRUE)
        found <- predict(fitted, total = as.list(tapply(rows$total, rows$industry, max)))
        say(c(found$total, found$se))
    """
    row = survey.estimate(LAST)
    assert [row["estimate"], row["standard_error"]] == pytest.approx(in_r(program, tmp_path), rel=1e-9)


def test_an_unusable_auxiliary_gives_way_to_one_in_line_with_the_size(survey):
    """Turnover is three times the auxiliary as it should be filled in, so the estimate has to be exact."""
    number = pl.col("unit_id").cast(int) % 10
    rate = pl.col("industry").rank("dense") * 7.0
    table = MONTHS[LAST].with_columns(
        turnover=3 * rate * pl.col("employees"), register=rate * pl.col("employees")
    )
    spoiled = (
        pl.when(number == 0)
        .then(None)
        .when(number == 1)
        .then(0)
        .when(number == 2)
        .then(-5)
        .otherwise("register")
    )
    survey.set(frame={"size": "employees"}, estimates={"auxiliary": {"turnover": "register"}})
    findings = survey.add({LAST: table.with_columns(register=spoiled)}).store()
    assert survey.estimate(LAST)["estimate"] == pytest.approx(table["turnover"].sum())
    assert any("register is blank, zero or negative" in each.text for each in findings)
    assert survey.cli("verify").status == 0


def test_a_part_beyond_its_whole_makes_no_blank_part_negative():
    parts = np.array([[[120.0], [30.0]], [[np.nan], [70.0]]])
    found = decompose(np.full((2, 1), 100.0), parts, np.ones((2, 1)))
    assert found.parts[:, :, 0].tolist() == [[100, 30], [0, 70]]
    assert found.at_odds[:, 0].tolist() == [True, False]
