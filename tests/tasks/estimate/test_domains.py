import numpy as np
import polars as pl
import pytest

from occasio.schemas.errors import InputError
from testkit.surveys import registers

MONTHS = registers(3, units=400)
FIRST, SECOND, THIRD = MONTHS
IS_DOMAIN = pl.col("domain") != "all"


def figures(survey, period, statistic, estimator="composite"):
    rows = survey.read(period, "estimates").filter(statistic=statistic, estimator=estimator)
    return dict(rows.select("domain", "estimate").rows())


def census_of_eight(survey, domain):
    survey.set(frame={"strata": None}, design={"sample_size": 8}, estimates={"domains": [domain]})
    return pl.DataFrame({"unit_id": list("abcdefgh"), "employees": 100})


def test_domains_add_up_with_the_rest_shown(survey):
    county = (pl.col("unit_id").cast(int) % 60).cast(str)
    survey.set(estimates={"domains": ["county", ["industry", "region"]]})
    survey.add({period: table.with_columns(county=county) for period, table in MONTHS.items()}).store()
    rows = survey.read(THIRD, "estimates").filter(~pl.col("statistic").str.contains("percent|like"))
    assert rows.filter(domain="county=(rest)", statistic="level", estimator="composite").height == 1
    assert "quarter_total" in rows["statistic"]
    for _, case in rows.group_by("statistic", "estimator"):
        for label in ("county=", "industry/region="):
            parts = case.filter(pl.col("domain").str.starts_with(label))["estimate"].sum()
            assert parts == pytest.approx(case.filter(~IS_DOMAIN)["estimate"].item(), abs=1e-3)


def test_a_cross_is_the_domain_of_a_column_that_joins_the_two(survey):
    joined = pl.concat_str("industry", "region", separator="/")
    survey.set(estimates={"domains": ["both", ["industry", "region"]]})
    survey.add({period: table.with_columns(both=joined) for period, table in MONTHS.items()}).store()
    rows = survey.read(THIRD, "estimates")
    plain, cross = (rows.filter(pl.col("domain").str.starts_with(label)) for label in ("both=", "industry/"))
    assert len(plain) > 100
    assert cross.with_columns(pl.col("domain").str.replace("industry/region", "both")).equals(plain)


def test_cells_that_would_share_a_label_are_refused(survey):
    frame = census_of_eight(survey, ["a", "b"]).with_columns(
        a=pl.Series(["x/y", "x"] * 4), b=pl.Series(["z", "y/z"] * 4), turnover=1
    )
    with pytest.raises(InputError, match='share the label "x/y/z"'):
        survey.add({FIRST: frame}).store()


def test_a_domain_that_the_questionnaire_asks(survey):
    frame = census_of_eight(survey, "exporter")
    for period, exporter in ((FIRST, ["yes", "no"] * 4), (SECOND, ["yes"] * 6 + [None, "no"])):
        survey.put("frames", period, frame)
        turnover = pl.int_range(1, 9) * 100
        survey.put(
            "responses", period, frame.select("unit_id", turnover=turnover, exporter=pl.Series(exporter))
        )
    survey.store()
    assert figures(survey, FIRST, "level") == {"all": 3600, "exporter=no": 2000, "exporter=yes": 1600}
    assert figures(survey, SECOND, "level") == pytest.approx(
        {"all": 3600, "exporter=no": 800, "exporter=yes": 2100, "exporter=(blank)": 700}
    )
    assert figures(survey, SECOND, "change")["exporter=yes"] == pytest.approx(500)
    assert survey.cli("verify").status == 0


def test_domains_that_vanish_and_appear_have_their_changes(survey):
    frame = census_of_eight(survey, "region")
    before = frame.with_columns(region=pl.Series(["north"] * 2 + ["south"] * 6), turnover=1000)
    after = frame.with_columns(region=pl.Series(["east"] + ["south"] * 7), turnover=1010)
    survey.add({FIRST: before, SECOND: after}).store()
    expected = {"all": 80, "region=east": 1010, "region=north": -2000, "region=south": 1070}
    for estimator in ("direct", "composite"):
        assert figures(survey, SECOND, "change", estimator) == pytest.approx(expected)
    assert survey.estimate(SECOND, domain="region=north")["standard_error"] == 0
    query = f"SELECT domain, estimate FROM series WHERE (period, statistic) = ('{SECOND}', 'change')"
    assert dict(survey.query(query)) == pytest.approx(expected)


def grown(table, seed=1):
    """The same units a month on, 1.3% larger on average."""
    noise = np.random.default_rng(seed).normal(1.013, 0.005, len(table))
    return table.with_columns(turnover=pl.col("turnover") * noise)


def test_a_recoded_giant_gives_a_note_and_a_change_like_for_like(survey):
    # A fixed allocation, or the giant would take most of its old industry's sample with it.
    survey.set(
        estimates={"domains": ["industry"]}, design={"sample_size": None, "sample_size_per_stratum": 40}
    )
    is_giant = pl.col("employees") == pl.col("employees").max()
    before = MONTHS[FIRST].with_columns(
        pl.when(is_giant).then(pl.col(c) * 5).otherwise(c) for c in ("employees", "turnover")
    )
    old = before.filter(is_giant)["industry"][0]
    new = before.filter(pl.col("industry") != old)["industry"][0]
    after = grown(before).with_columns(industry=pl.when(is_giant).then(pl.lit(new)).otherwise("industry"))
    findings = survey.add({FIRST: before, SECOND: after}).store()
    assert any(each.topic == "domains" and each.warning for each in findings)
    assert figures(survey, SECOND, "percent_change")[f"industry={old}"] < -10
    for domain in (f"industry={old}", f"industry={new}"):
        assert "units moved" in survey.estimate(SECOND, domain=domain, statistic="change")["note"]
        row = survey.estimate(
            SECOND, domain=domain, statistic="like_for_like_percent_change", estimator="composite"
        )
        members = after["industry"] == domain.removeprefix("industry=")
        true = 100 * (after.filter(members)["turnover"].sum() / before.filter(members)["turnover"].sum() - 1)
        assert abs(row["estimate"] - true) < max(3 * row["standard_error"], 0.5) < 3


def test_renamed_strata_keep_their_changes_and_their_precision(survey, tmp_path):
    survey.set(estimates={"domains": ["industry"]}).add(
        {FIRST: MONTHS[FIRST], SECOND: MONTHS[SECOND]}
    ).store()
    kept = survey.read(SECOND, "estimates").filter(IS_DOMAIN)
    survey.put(
        "frames", SECOND, MONTHS[SECOND].with_columns(industry="N" + pl.col("industry")).drop("turnover")
    )
    survey.set(gate={"vanished_strata": 1}).redraw("the codes changed")
    survey.store()
    renamed = survey.read(SECOND, "estimates").filter(pl.col("domain").str.starts_with("industry=N"))
    for now, before in (("level", "level"), ("like_for_like_change", "change")):
        numbers = ("estimate", "standard_error")
        found, expected = renamed.filter(statistic=now), kept.filter(statistic=before)
        if kept.filter(statistic=f"like_for_like_{before}").height:
            expected = kept.filter(statistic=f"like_for_like_{before}")
        np.testing.assert_allclose(found.select(numbers), expected.select(numbers), rtol=1e-6)
