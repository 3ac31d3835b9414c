"""The stored chain: corrections, weights, the reference, and the state that is carried."""

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

from occasio.methods.prices import FrameSample, PriceIndex, make_basket, make_quotes
from occasio.schemas.findings import Topic
from occasio.sql.occasions import load_occasion
from occasio.tasks.history.continuity import open_history
from testkit.price_surveys import FRAME, differences, figures, month, periods, priced, producers, series
from testkit.surveys import SurveyFolder

QUARTERS = periods("2025-Q4", 6, "quarterly")


def reasons(survey):
    return dict(survey.query("SELECT period, arg_max(reason, vintage) FROM vintages GROUP BY ALL"))


@pytest.mark.slow
def test_a_correction_revises_every_later_period_but_a_decision_none(survey):
    priced(survey).set(estimates={"window": 2})
    for period in periods("2026-01", 4):
        month(survey, period, d=10 if period < "2026-02" else {"new": 10})
    survey.store()
    month(survey, "2026-02", d={"x": 12, "new": 10}).store()
    assert list(series(survey).values()) == pytest.approx([100, 108, 108, 108])
    assert reasons(survey)["2026-04"] == "the index for 2026-03 changed"
    survey.put("decisions", "2026-02", "unit_id,decision,reason\n*,accept,seen\n")
    survey.store()
    assert survey.query("SELECT max(vintage) FROM vintages WHERE period = '2026-04'") == [(2,)]


def test_a_period_without_responses_is_bridged_under_review_until_they_come(survey):
    month(month(priced(survey), "2026-01"), "2026-03", d=11).put("frames", "2026-02", FRAME)
    assert any(
        each.topic == Topic.NEEDS_REVIEW and "linked to 2026-01" in each.text for each in survey.store()
    )
    assert (series(survey), series(survey, "percent_change")) == (
        pytest.approx({"2026-01": 100, "2026-03": 104}),
        {},
    )
    month(survey, "2026-02", d=11).store()
    assert series(survey, "percent_change") == pytest.approx({"2026-02": 4, "2026-03": 0})


@pytest.mark.slow
def test_weights_come_from_the_years_file_and_a_new_file_revises_that_year(survey):
    priced(survey, weights="weights/{period}.csv")
    for period, price in {"2026-11": 10, "2026-12": 11, "2027-01": 12.1}.items():
        month(survey, period, d=price)
    survey.put("weights", "2026", "item,weight\nbread,1\nmilk,1\nboards,2\n")
    path = survey.put("weights", "2027-01", "item,weight\nbread,8\nmilk,1\nboards,1\n")
    survey.store()
    assert list(series(survey).values()) == pytest.approx([100, 105, 105 * 1.01])
    path.write_text("item,weight\nbread,7\nmilk,1\nboards,2\n")
    survey.store()
    assert series(survey)["2027-01"] == pytest.approx(105 * 1.02)
    assert list(map(reasons(survey).get, ["2026-12", "2027-01"])) == [
        "first estimate",
        "new weights for 2027",
    ]
    path.unlink()
    month(survey, "2027-02", d=11).store()
    assert series(survey)["2027-02"] == pytest.approx(105 * (0.8 + 0.2))
    assert differences(survey) == []


def test_a_birth_and_a_new_item_count_from_the_next_basket(survey):
    grown = FRAME + "e,wood,doors,25\n"
    month(priced(survey, reference="2026-11"), "2026-11")
    month(survey, "2026-12", grown, d=11, e=10)
    month(survey, "2027-01", grown, d=11, e=12).store()
    assert list(series(survey).values()) == pytest.approx([100, 104, 104 * 1.04])
    assert series(survey, domain="item=doors") == pytest.approx({"2027-01": 110 * 1.2})


def test_all_periods_move_to_a_new_reference_together_and_only_on_request(survey):
    month(month(priced(survey), "2026-01"), "2026-02", d=12.5).store()
    month(survey.set(prices={"reference": "2026-02"}), "2026-03", d=15)
    assert any("--revise" in each.text for each in survey.store())
    assert list(series(survey).values()) == pytest.approx([100, 110, 120])
    survey.store(revise=True)
    assert list(series(survey).values()) == pytest.approx([100 / 1.1, 100, 120 / 1.1])


@pytest.mark.slow
def test_the_published_series_never_mixes_two_scales(survey):
    def published():
        rows = pl.read_csv(survey.path / "published/series.csv").filter(domain="all", estimator="composite")
        return rows.filter(statistic="level")["estimate"].to_list()

    month(month(priced(survey, reference="2026-03"), "2026-01"), "2026-02", d=12.5).store()
    survey.approve("--earlier")
    assert published() == pytest.approx([100, 110])
    month(survey, "2026-03", d=15).store()
    assert 'lacks "2026-01", "2026-02"' in survey.approve().out
    assert published() == pytest.approx([100])
    survey.approve("--earlier")
    assert published() == pytest.approx([100 / 1.2, 110 / 1.2, 100])


def sampled(survey, **prices):
    priced(survey, sample_size=18, frequency="quarterly", strata=["group"], reference="2026", **prices)
    made = producers(survey, QUARTERS)
    for t, (period, rows) in enumerate(made.quotes.items()):
        made.quotes[period] = rows.filter(pl.col("unit_id").str.tail(2).cast(int) % 5 != t % 5)
        survey.put("responses", period, made.quotes[period])
    return made


@pytest.mark.slow
def test_the_stored_state_gives_what_a_chain_in_memory_does(survey):
    made = sampled(survey)
    survey.store()
    opened, index = survey.load(), PriceIndex(periods_per_year=4, first_period=4)
    key = dict(survey.query("SELECT unit_id, unit FROM internal.register"))
    products = pl.Enum(pl.concat(rows["product"] for rows in made.quotes.values()).unique())
    for period, draw in open_history(opened).draws.items():
        drawn = load_occasion(open_history(opened), draw, draw.entry)
        frame, rows, basket = made.frames[period[:4]], made.quotes[period], None
        if period in ("2025-Q4", "2026-Q1", "2027-Q1"):
            basket = make_basket(drawn.key, frame["turnover"], levels=frame.select("group", "item").to_dict())
        quotes = make_quotes(
            list(map(key.get, rows["unit_id"])), rows["product"].cast(products).to_physical(), rows["price"]
        )
        index.add(quotes, basket=basket, sample=FrameSample(drawn.key, drawn.sample, drawn.design.strata))
    stored = (
        figures(survey).filter(estimator="direct").rows_by_key(["period", "statistic", "domain"], unique=True)
    )
    for t, period in enumerate(QUARTERS):
        for name, figure in index.figures(t, reference=[1, 2, 3, 4]).items():
            ours = np.array([stored[period, name, domain][1:] for domain in figure.domains], dtype=float)
            assert ours[:, 0] == pytest.approx(figure.estimate)
            assert np.nan_to_num(ours[:, 1]) == pytest.approx(figure.standard_error)
    assert series(survey, "year_mean") == pytest.approx({"2026-Q4": 100})


@pytest.mark.slow
def test_a_correction_in_the_reference_year_ends_where_a_fresh_start_does(survey, tmp_path):
    made = sampled(survey, formula="jevons")
    survey.store()
    fresh = SurveyFolder(tmp_path / "fresh")
    sampled(fresh, formula="jevons")
    corrected = made.quotes["2026-Q2"].filter(pl.col("unit_id") > "P0012").with_columns(pl.col("price") * 1.1)
    for each in (survey, fresh):
        each.put("responses", "2026-Q2", corrected)
        each.store()
    assert_frame_equal(figures(survey), figures(fresh))
    assert reasons(survey)["2025-Q4"] == "2026 is 100"
    assert differences(survey) == []


@pytest.mark.slow
def test_units_out_of_scope_are_topped_up_and_a_weight_of_one_counts(survey):
    priced(survey, sample_size=12, levels=[], previous_price="previous_price")
    made = producers(survey, ["2026-01"])
    survey.draw("2026-01")
    sample = survey.read("2026-01").filter(~pl.col("take_all"))["unit_id"]
    status = pl.when(pl.col("unit_id").is_in(sample[:3].implode())).then(pl.lit("out_of_scope"))
    survey.put("responses", "2026-01", made.quotes["2026-01"].with_columns(status=status))
    survey.top_up("2026-01")
    for alone in (None, sample[4]):
        if alone:
            survey.put(
                "decisions", "2026-01", f"unit_id,decision,reason\n{alone},weight-one,unlike the rest\n"
            )
        survey.store()
        links = (
            made.quotes["2026-01"]
            .group_by("unit_id")
            .agg(link=(pl.col("price") / pl.col("previous_price")).log().mean().exp())
        )
        rows = survey.read("2026-01").join(links, on="unit_id")
        certain = pl.col("take_all") | pl.col("unit_id").eq_missing(alone)
        rest = made.frames["2026"]["turnover"].sum() - rows.filter(certain)["size"].sum()
        stands_for = pl.col("size") * pl.col("weight")
        weight = (
            pl.when(certain).then("size").otherwise(stands_for * rest / stands_for.filter(~certain).sum())
        )
        rows = rows.with_columns(w=weight).filter(~pl.col("unit_id").is_in(sample[:3].implode()))
        assert len(rows) == 12
        assert series(survey)["2026-01"] == pytest.approx(100 * np.average(rows["link"], weights=rows["w"]))
    assert differences(survey) == []


@pytest.mark.slow
def test_a_closed_unit_stays_closed_without_a_row_and_is_warned_of_if_it_returns(survey):
    priced(survey)
    month(survey, "2026-01")
    month(survey, "2026-02").put(
        "responses", "2026-02", "unit_id,product,price,status\na,x,10,\nb,,,dead\nc,x,10,\nd,x,10,\n"
    )
    month(month(survey, "2026-03", b=None), "2026-04", b=20)
    survey.store()
    rates = "SELECT out_of_scope, response_rate FROM response_rates WHERE period = '2026-03'"
    assert survey.query(rates) == [(1, 1.0)]
    told = "SELECT period FROM findings WHERE warning AND text LIKE '%10% of % weight are back after%'"
    assert survey.query(told) == [("2026-04",)]
    assert differences(survey) == []
