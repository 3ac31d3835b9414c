import numpy as np
import polars as pl
import pytest

from occasio.schemas.errors import InputError
from testkit.series_surveys import approve, firms, published, released, steady


@pytest.mark.slow
def test_the_same_answers_by_another_method_are_a_break_until_revised(survey):
    vat = np.random.default_rng(1).lognormal(4, 1, 200).round()
    survey.set(
        frequency="annual",
        frame={"strata": [], "size": "size"},
        design={"sample_size": 20},
        rotation={"rate": 0},
        release={"max_cv": 1},
    )
    population = firms(range(200)).with_columns(vat_sales=vat, turnover=vat)
    survey.add({"2025": population}).store()
    approve(survey, reason="Checked")
    survey.put("decisions", "2026", "unit_id,decision,reason\n*,accept,The answers really are the same\n")
    survey.set(estimates={"auxiliary": {"turnover": "vat_sales"}}).add({"2026": population}).store()
    with pytest.raises(InputError, match=r"turnover has a break in 2026, since estimates\.auxiliary changed"):
        approve(survey)
    assert set(published(survey)["period"]) == {"2025"}

    approve(survey, reason="A better method")
    assert released(survey, "change")["2026"] == pytest.approx(vat.sum() - released(survey)["2025"]) != 0
    assert released(survey, "percent_change", "status") == {"2026": "break"}
    assert set(published(survey).filter(statistic="level")["status"]) == {None}

    survey.store(revise=True)
    approve(survey)
    assert released(survey, "percent_change") == {"2026": pytest.approx(0, abs=1e-9)}
    assert set(published(survey)["status"]) == {None}


@pytest.mark.slow
@pytest.mark.parametrize(
    "switch", [{"estimates": {"outliers": "winsorise"}}, {"responses": {"nonrespondents": "in-scope"}}]
)
def test_every_figure_across_a_break_is_marked_and_it_takes_one_reason(survey, switch):
    steady(survey, 4).set(release={"base": 2025}).store()
    steady(survey, 6).set(**switch).store()
    with pytest.raises(InputError, match="has a break in 2026-Q1"):
        approve(survey, "2026-Q1")
    approve(survey, "2026-Q1", reason="Agreed")
    approve(survey)
    marked = published(survey).filter(status="break", domain="all").group_by("period").agg("statistic")
    on_a_year = {"year_change", "year_percent_change", "index"}
    assert {period: set(names) for period, names in marked.rows()} == {
        "2026-Q1": {"change", "percent_change", *on_a_year},
        "2026-Q2": on_a_year,
    }


def test_a_new_currency_of_the_surveys_own_is_a_break_and_a_new_rate_is_none(survey):
    in_euros = firms(range(20)).with_columns(unit=pl.lit("EUR"))
    survey.set(frame={"strata": [], "size": "size"}, responses={"currency": "unit"})
    for month, rates in enumerate([(1, 1.17), (1, 1.15), (0.87, 1)], start=1):
        survey.set(responses={"rates": dict(zip(("EUR", "GBP"), rates, strict=True))})
        survey.add({f"2026-0{month}": in_euros.with_columns(turnover=100 + month + pl.int_range(20))}).store()
    approve(survey, "2026-02")
    with pytest.raises(InputError, match=r"has a break in 2026-03, since responses\.rates changed"):
        approve(survey)
