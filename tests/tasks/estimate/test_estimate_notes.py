import polars as pl
import pytest

from occasio.tasks.estimate.figures import Note
from tests.tasks.review.firms import TURNOVER, UNIT, firms


@pytest.mark.parametrize(("impute", "on_the_others"), [("all", None), ("take-all", Note.INFLATED)])
def test_a_domain_of_nonrespondents_is_flagged_and_so_is_the_next_change(survey, impute, on_the_others):
    """Under reweighting, the imputed giant keeps the domain from being blank, and far too low."""
    survey.set(estimates={"impute": impute})
    months = firms(2)
    region = months["2026-01"]["region"][0]
    months["2026-01"] = months["2026-01"].with_columns(pl.when(pl.col("region") != region).then(TURNOVER))
    findings = survey.set(responses={"minimum_rate": 0.2}).add(months).store()
    levels = survey.read("2026-01", "estimates").filter(pl.col("domain") != "all")
    assert (
        levels["note"]
        .str.contains(Note.NONRESPONSE)
        .fill_null(False)
        .equals(levels["domain"] == f"region={region}")
    )
    assert set(levels.filter(pl.col("domain") != f"region={region}")["note"]) == {on_the_others}
    (finding,) = [each for each in findings if each.topic == "silent-domain"]
    assert f'"region={region}"' in finding.text
    where = {"domain": f"region={region}"}
    assert survey.estimate("2026-02", **where)["note"] is None
    assert Note.PREVIOUS_NONRESPONSE in survey.estimate("2026-02", statistic="change", **where)["note"]


def test_a_blank_ratio_says_that_its_denominator_is_zero(survey):
    table = firms(units=9)["2026-01"].with_columns(
        region=pl.Series(["north"] * 3 + ["south"] * 6), pay=500, hours=20
    )
    idle = table.with_columns(hours=pl.when(UNIT < "u003").then(0).otherwise("hours"))
    survey.set(design={"sample_size": 9}, estimates={"totals": [], "ratios": {"wage": ["pay", "hours"]}})
    survey.add({"2026-01": idle, "2026-02": table}).store()
    north = survey.estimate("2026-01", domain="region=north")
    assert (north["estimate"], north["note"]) == (None, "no estimate: the denominator is zero")
    change = survey.estimate("2026-02", domain="region=north", statistic="change")
    assert change["note"] == "no estimate: the previous period's denominator is zero"
