import polars as pl

from occasio.tasks.estimate.estimate_findings import composite_warnings
from tests.surveys import registers


def test_a_composite_that_an_old_value_makes_worse_is_reported(survey):
    months = registers(4, units=3000)
    survey.set(design={"sample_size": 200}).add(months, responses=False).store()
    march, april = (survey.read(period).filter(~pl.col("take_all")) for period in ("2026-03", "2026-04"))
    leaver = march.join(april, on="unit_id", how="anti").sort("weight")["unit_id"][-1]
    # The unit is not seen again, so nothing in the matched units gives its value away.
    odd = pl.when(pl.col("unit_id") == leaver).then(pl.col("turnover") * 15).otherwise("turnover")
    survey.add({**months, "2026-03": months["2026-03"].with_columns(turnover=odd)}).work()
    [(period, text, is_warning)] = survey.query(
        "SELECT period, text, warning FROM findings WHERE topic = 'composite'"
    )
    direct, composite = (
        survey.estimate(period, estimator=name)["standard_error"] for name in ("direct", "composite")
    )
    assert (period, is_warning) == ("2026-04", True)
    assert f"up to {composite / direct:.1f} times" in text
    assert "publish the direct figures" in (survey.path / "output/2026-04/report.html").read_text()


def test_an_ordinary_survey_gets_no_such_warning(survey):
    assert not [each for each in survey.add(registers(5)).store() if each.topic == "composite"]


def test_blank_and_zero_standard_errors_are_passed_over():
    rows = [("y", "all", "level", "direct", 0.0), ("y", "all", "level", "composite", 1e-9)]
    rows += [("y", "all", "change", "direct", None), ("y", "all", "change", "composite", 5.0)]
    table = pl.DataFrame(
        rows, ["variable", "domain", "statistic", "estimator", "standard_error"], orient="row"
    )
    assert list(composite_warnings("y", table)) == []
