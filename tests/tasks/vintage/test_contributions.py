"""The stored terms give every level, under every scheme."""

import polars as pl
import pytest

from occasio.sql.contributions import exposed_values
from testkit import price_surveys
from testkit.surveys import registers

MISSED = """
    WITH sums AS (
        SELECT period, variable, domain, sum(direct) / coalesce(sum(denominator_direct), 1) AS direct,
            sum(composite) / coalesce(sum(denominator_composite), 1) AS composite
        FROM contributions GROUP BY ALL
    )
    SELECT estimate, if(estimator = 'direct', direct, composite)
    FROM estimates LEFT JOIN sums USING (period, variable, domain)
    WHERE statistic = 'level' AND estimator IN ('direct', 'composite') AND estimate <> 0
        AND NOT ends_with(domain, '(rest)')
"""


@pytest.mark.parametrize("scheme", ["prn", "independent", "chotai-kulldorff", "des-raj"])
def test_the_view_gives_every_level(survey, scheme):
    ratios = {"per_hour": ["turnover", "hours"]}
    estimates = {"ratios": ratios, "domains": ["region", "form"], "outliers": "winsorise"}
    survey.set(rotation={"scheme": scheme, "rate": 0.3}, estimates=estimates)
    if scheme != "prn":
        survey.set(design={"method": "pps-wr" if scheme == "des-raj" else "rhc"})
    for number, (period, table) in enumerate(registers(3).items()):
        survey.put("frames", period, table.drop("turnover"))
        row = pl.int_range(pl.len()) + number
        answers = table.with_columns(hours=pl.col("employees") * 7 + row % 5, form=(row // 2 % 3).cast(str))
        survey.put("responses", period, answers.filter(row % 7 > 0))
    survey.store()

    published, summed = zip(*survey.query(MISSED), strict=True)
    assert len(published) > 70
    assert summed == pytest.approx(published, rel=1e-9)


def test_disclosure_control_gets_each_units_own_value_and_its_contribution(survey):
    populations = registers(2)
    survey.add(populations).store()
    history = survey.history()
    found = exposed_values(history, history.latest_vintages["2026-02"], "composite")

    sampled = populations["2026-02"].join(survey.read("2026-02"), on="unit_id", how="semi")
    assert found.units["x"].sum() == pytest.approx(sampled["turnover"].sum())
    for domain, level in found.by_domain("region").group_by("domain").agg(pl.sum("c")).rows():
        row = survey.estimate("2026-02", domain=domain, estimator="composite")
        assert level == pytest.approx(row["estimate"])


def test_a_price_index_stores_the_weights_that_give_its_links(survey):
    price_surveys.priced(survey)
    price_surveys.month(survey, "2026-01")
    price_surveys.month(survey, "2026-02", a=12, d=9).store()

    links = """
        SELECT domain, sum(composite) / sum(denominator_composite) FROM contributions
        WHERE period = '2026-02' GROUP BY ALL
    """
    assert dict(survey.query(links)) == pytest.approx(
        dict(survey.query("SELECT domain, link FROM price_links WHERE period = '2026-02'"))
    )
    history = survey.history()
    for vintage in history.vintages:
        assert exposed_values(history, vintage, "composite").units["x"].to_list() == pytest.approx(
            [0.3, 0.1, 0.2, 0.4]
        )
