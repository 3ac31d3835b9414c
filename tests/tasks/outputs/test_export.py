"""Exported weights give each variable's direct figures, and equal those of R's `survey::calibrate`."""

import numpy as np
import polars as pl
import pytest

from testkit.surveys import registers
from tests.peers import in_r

PERIOD = "2026-01"
TABLE = registers(1)[PERIOD].with_columns(
    vat=pl.col("employees") * pl.Series(np.random.default_rng(1).lognormal(3, 0.6, 600)),
    staff=pl.col("employees") + pl.int_range(pl.len()) % 3,
)


def exported(survey, replicates=20):
    assert survey.cli("export", "--replicates", replicates).status == 0
    return [pl.read_csv(path) for path in sorted((survey.path / "export" / PERIOD).iterdir())]


@pytest.mark.parametrize("calibrate", [None, {"size": ["region"], "count": ["all"]}])
def test_each_variable_gets_its_own_weights(survey, calibrate):
    estimates = {"totals": ["turnover", "staff"], "auxiliary": {"turnover": "vat"}, "calibrate": calibrate}
    survey.set(estimates=estimates).add({PERIOD: TABLE.drop("staff")})
    survey.put("responses", PERIOD, TABLE.filter(pl.int_range(pl.len()) % 7 > 0))
    survey.store()
    for variable in ("turnover", "staff"):
        [rows] = (each for each in exported(survey) if variable in each.columns)
        assert set(rows["size"]) <= set(TABLE["employees"])
        for region, total in rows.group_by("region").agg(pl.col("weight").dot(variable)).rows():
            published = survey.estimate(PERIOD, variable=variable, domain=f"region={region}")
            assert total == pytest.approx(published["estimate"])


def test_the_replicates_are_calibrated_too_and_give_the_groups_errors(survey):
    survey.set(design={"sample_size": 200}, estimates={"calibrate": {"size": ["region"]}})
    survey.add({PERIOD: TABLE}).store()
    [rows] = exported(survey, 400)
    replicates = pl.col("^replicate_.*$")
    for (region,), own in rows.group_by("region"):
        sizes, totals = (own.select(replicates.dot(each)).to_numpy() for each in ("size", "turnover"))
        assert np.median(sizes) == pytest.approx(TABLE.filter(region=region)["employees"].sum())
        error = survey.estimate(PERIOD, domain=f"region={region}")["standard_error"]
        assert totals.std() == pytest.approx(error, rel=0.2)


@pytest.mark.slow
@pytest.mark.parametrize("bounds_bind", [False, True])
def test_r_finds_the_same_weights_and_the_published_totals(survey, tmp_path, bounds_bind):
    survey.set(design={"sample_size": 200}).add({PERIOD: TABLE}, responses=False).store()
    sample = survey.read(PERIOD).filter(~pl.col("take_all")).select("unit_id", design_weight="weight")
    # The sample shows too little of an amount that is far larger outside it.
    factor = (
        pl.when(pl.col("unit_id").is_in(sample["unit_id"].implode()))
        .then(1)
        .otherwise(1.5 if bounds_bind else 1)
    )
    table = TABLE.with_columns(pl.col("vat") * factor)
    survey.set(estimates={"calibrate": {"size": ["region"], "vat": ["all"]}}).add({PERIOD: table})
    survey.redraw("with the amounts")
    survey.store()
    [rows] = exported(survey)
    taken = survey.read(PERIOD).filter("take_all")["unit_id"]
    table.filter(~pl.col("unit_id").is_in(taken.implode())).write_csv(tmp_path / "frame.csv")
    table.join(sample, on="unit_id").sort("unit_id").write_csv(tmp_path / "sample.csv")
    program = """
        frame <- read.csv("frame.csv"); rows <- read.csv("sample.csv")
        model <- ~ 0 + employees:industry + vat + I(employees * (region == "north")) +
            I(employees * (region == "south")) + I(employees * (region == "east"))
        design <- svydesign(~1, weights = ~design_weight, data = rows)
        say(weights(calibrate(design, model, colSums(model.matrix(model, frame)), variance = rows$employees,
            bounds = c(1 / 3, 3), epsilon = 1e-12, maxit = 200)))
    """
    own = rows.filter(~pl.col("take_all")).sort("unit_id")["weight"]
    assert own.to_list() == pytest.approx(in_r(program, tmp_path), rel=1e-6)
    [(at_a_bound, missed)] = survey.query(
        "SELECT min(min_g) < 0.33334 OR max(max_g) > 2.99999, bool_or(missed) FROM calibration"
    )
    assert (at_a_bound, missed) == (bounds_bind, False)

    program = """
        design <- svrepdesign(data = read.csv("microdata.csv"), weights = ~weight, type = "bootstrap",
            repweights = "replicate_[0-9]+", combined.weights = TRUE)
        say(coef(svytotal(~turnover, design))); say(coef(svyby(~turnover, ~region, design, svytotal)))
    """
    domains = ["all", *(f"region={each}" for each in sorted(set(TABLE["region"])))]
    published = [survey.estimate(PERIOD, domain=each)["estimate"] for each in domains]
    assert in_r(program, survey.path / "export" / PERIOD) == pytest.approx(published, rel=1e-9)
