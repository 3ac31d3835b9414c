"""A price survey through the pipeline: its figures, and what is doubted or refused."""

import polars as pl
import pytest

from occasio.schemas.errors import InputError
from occasio.schemas.findings import Topic
from testkit.price_surveys import FRAME, differences, month, periods, priced, quotes, series


def doubts(findings):
    return [each.text for each in findings if each.topic == Topic.NEEDS_REVIEW]


def test_an_index_that_can_be_checked_by_eye(survey):
    month(priced(survey), "2026-01", a={"x": 10, "y": 5})
    month(survey, "2026-02", a={"x": 12.1, "y": 5}, d=9)
    month(survey, "2026-03", a={"x": 12.1, "y": 6.05}, d=9)
    assert doubts(survey.work()) == []
    assert list(series(survey).values()) == pytest.approx(
        [100, 30 * 1.1 + 30 + 40 * 0.9, 30 * 1.21 + 30 + 36]
    )
    assert series(survey, domain="item=bread")["2026-03"] == pytest.approx(100 * (30 * 1.21 + 10) / 40)
    assert series(survey, "contribution", "group=food") == pytest.approx({"2026-02": 3, "2026-03": 330 / 99})
    assert series(survey, "quarter_mean") == pytest.approx({"2026-03": (100 + 99 + 102.3) / 3})
    direct, composite = survey.read("2026-03", "estimates").partition_by("estimator", include_key=False)
    assert direct.equals(composite)
    assert direct["standard_error"].to_list() == [0] * len(direct)
    assert survey.query("SELECT price FROM quotes WHERE unit_id = 'a' AND product = 'y' ORDER BY period") == [
        (5,),
        (5,),
        (6.05,),
    ]
    assert "ppi" in (survey.path / "output/2026-03/report.html").read_text()
    assert differences(survey) == []


def test_a_replaced_product_is_compared_with_its_previous_price_and_the_old_one_ends(survey):
    priced(survey, previous_price="was")
    header, rest = "unit_id,product,price,was,status\n", "b,x,10,,\nc,x,10,,\nd,,,,dead\n"
    for period, rows in {"2026-01": "a,old,10,8,\n", "2026-02": "a,old,,,dead\na,new,22,20,\n"}.items():
        survey.put("frames", period, FRAME)
        survey.put("responses", period, header + rows + rest)
    survey.store()
    assert series(survey, "percent_change", "item=bread") == pytest.approx({"2026-01": 25, "2026-02": 7.5})
    assert series(survey, "previous_level")["2026-01"] == 100
    assert survey.query("SELECT * FROM imputed_prices") == []
    assert survey.query("SELECT responded, out_of_scope FROM response_rates") == [(3, 1)] * 2
    assert "moved with its parent" in series(survey, domain="item=boards", column="note")["2026-02"]


@pytest.mark.parametrize(("missing", "back"), [("impute", 100), ("omit", 110)])
def test_a_missing_price_moves_with_its_parent_and_its_return_corrects_that(survey, missing, back):
    month(priced(survey, missing=missing), "2026-01")
    month(survey, "2026-02", a=None, b=11)
    month(survey, "2026-03", a=29 / 3, b=11)
    survey.store()
    assert list(series(survey, domain="item=bread").values()) == pytest.approx([100, 110, back])
    assert survey.query("SELECT unit_id, price FROM imputed_prices") == [("a", pytest.approx(11))] * (
        missing == "impute"
    )
    assert series(survey, column="standard_error")["2026-02"] > 0


def test_a_price_a_hundred_times_off_needs_review_until_it_is_accepted(survey):
    month(priced(survey), "2026-01")
    month(survey, "2026-02", b=1000)
    assert "1 doubtful quote" in doubts(survey.store())[0]
    row = survey.read("2026-02", "review").row(0, named=True)
    assert (row["unit_id"], row["product"], row["suspect"], row["expected_value"]) == (
        "b",
        "x",
        True,
        pytest.approx(10),
    )
    assert "100 times" in row["reason"]
    assert row["effect_percent"] == pytest.approx(100 * (1 - 100 / 1090))
    survey.put("decisions", "2026-02", "unit_id,decision,reason\nb,accept,checked by telephone\n")
    assert doubts(survey.store()) == []
    assert survey.read("2026-02", "review").is_empty()


def test_a_small_jump_and_a_long_imputation_are_listed_but_hold_nothing_up(survey):
    priced(survey)
    frame = FRAME.replace("b,food,bread,10", "b,food,bread,0.1")
    for t, period in enumerate(periods("2026-01", 4)):
        month(survey, period, frame, b=20 if t == 3 else 10, c={"x": 10, "y": 3} if t == 0 else 10)
    assert doubts(survey.store()) == []
    assert survey.read("2026-03", "review").is_empty()
    listed = dict(survey.read("2026-04", "review").select("unit_id", "reason").rows())
    assert listed == {"b": "the price rose by 100%", "c": "imputed for 3 periods"}


def test_new_codes_for_all_products_give_no_figure(survey):
    month(priced(survey), "2026-01")
    month(survey, "2026-02", **{unit: {"renamed": 12} for unit in "abcd"})
    assert "0% of the respondents' weight" in doubts(survey.store())[0]
    assert series(survey) == {"2026-01": 100, "2026-02": None}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (quotes(a=10, b="0", c=-1), "line 3: price is zero or negative .and in 1 more row: line 4"),
        (quotes(a=10, b=3) + "a,x,11\n", "line 2: product appears more than once for one unit .*line 4"),
        (quotes(a=10) + "b,,11\n", "line 3: product is blank beside a price"),
        (quotes(a="ten", b=3, c=4), "line 2: price is not a number"),
        (
            "unit_id,product,price,item\na,x,1,bread\na,y,1,bread\na,z,1,milk\n",
            "line 4: one unit_id is under more",
        ),
    ],
)
def test_bad_quotes_are_refused_with_their_lines_and_nothing_is_stored(survey, text, message):
    month(priced(survey), "2026-01").put("responses", "2026-01", text)
    with pytest.raises(InputError, match=f"responses/2026-01.csv, {message}"):
        survey.store()
    assert survey.query("SELECT kind FROM internal.ledger") == [("draw",)]


@pytest.mark.parametrize(
    ("row", "message"),
    [("e,wood,bread,5", "one item is under more than one group"), ("e,wood,,5", "item is blank")],
)
def test_a_frame_that_misplaces_a_unit_is_refused(survey, row, message):
    month(priced(survey), "2026-01", f"{FRAME}{row}\n")
    with pytest.raises(InputError, match=f"frames/2026-01.csv, line 6: {message}"):
        survey.store()


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        (None, "weights/2026.csv: there is no such file"),
        ("bread,1\nmilk,1\n", 'no weight for item "boards"'),
        ("bread,1\nmilk,1\nboards,1\nbeer,1\n", "line 5: item has a value that no unit"),
        ("bread,1\nmilk,0\nboards,1\n", "line 3: weight is zero or negative"),
        ("bread,1\nmilk,1\nboards,1\nmilk,2\n", "line 3: item appears more than once"),
    ],
)
def test_weights_that_do_not_fit_the_frame_are_refused(survey, rows, message):
    month(priced(survey, weights="weights/{period}.csv"), "2026-01")
    if rows:
        survey.put("weights", "2026", f"item,weight\n{rows}")
    with pytest.raises(InputError, match=message):
        survey.store()


def test_check_shows_the_index_and_stores_nothing(survey):
    month(priced(survey), "2026-01").put("frames", "2026-02", FRAME)
    survey.store()
    month(survey, "2026-02", d=11)
    month(survey, "2026-03")
    shown = survey.cli("check")
    assert (shown.status, "104" in shown.out) == (0, True)
    assert list(series(survey)) == ["2026-01"]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"estimates": {"totals": ["turnover"]}}, "estimates.totals cannot go with"),
        ({"prices": {"reference": "2026-Q1"}}, "prices.reference is neither a year nor a period"),
        ({"prices": {"formula": "laspeires"}}, 'Did you mean "laspeyres"'),
        ({"prices": {"levels": [], "weights": "w/{period}.csv"}}, "prices.weights has no level"),
    ],
)
def test_settings_that_make_no_index_are_explained(survey, settings, message):
    with pytest.raises(InputError, match=message):
        priced(survey).set(**settings).load()


@pytest.mark.slow
def test_a_census_through_the_pipeline_equals_piar(survey, data_folder):
    rows = pl.read_csv(data_folder / "scanner_coffee_sugar.csv.gz").select(
        "period", "price", product="product_id", unit_id=pl.format("{}|{}", "item", "outlet_id")
    )
    weights = pl.read_csv(data_folder / "piar/coffee_sugar_weights.csv")
    priced(survey, missing="omit", reference="2018")
    # The first weights are one month's spending, and the next a whole year's.
    survey.set(gate={"size_change": 20})
    for (period,), own in rows.partition_by("period", as_dict=True).items():
        frame = weights.filter(weight_year=max(int(period[:4]) - 1, 2017))
        survey.put("frames", period, frame.select("group", "item", unit_id="ea", size="expenditure"))
        survey.put("responses", period, own)
    survey.store()
    stored = survey.query("SELECT period, domain, statistic, estimate FROM estimates")
    ours = {
        (period, domain.split("=")[-1].replace("all", "total"), name): x for period, domain, name, x in stored
    }
    for period, level, link, _ in pl.read_csv(data_folder / "piar/coffee_sugar_reweighted.csv").rows():
        assert 1 + ours[period, level, "percent_change"] / 100 == pytest.approx(link, abs=1e-9)
    for period, level, value in pl.read_csv(data_folder / "piar/coffee_sugar_2018_is_1.csv").rows():
        assert ours[period, level, "level"] / 100 == pytest.approx(value, abs=1e-9)


@pytest.mark.parametrize("formula", ["laspeyres", "jevons"])
def test_returning_prices_give_100_whatever_sizes_the_later_frames_have(survey, formula):
    priced(survey, formula=formula).set(gate={"size_change": 100})
    month(survey, "2026-01")
    month(survey, "2026-02", FRAME.replace(",30", ",300"), a=14, d=7)
    month(survey, "2026-03", FRAME.replace(",40", ",4000"), a=8, c=15)
    month(survey, "2026-04", FRAME.replace(",20", ",2")).store()
    levels = series(survey)
    assert levels["2026-03"] != pytest.approx(100)
    assert levels["2026-04"] == pytest.approx(100)


def test_export_refuses_a_price_index(survey):
    month(priced(survey), "2026-01").store()
    outcome = survey.cli("export")
    assert (outcome.status, "view `quotes`" in outcome.err) == (2, True)


@pytest.mark.slow
def test_a_new_item_has_no_change_on_the_year_until_it_has_a_year_of_its_own(survey):
    priced(survey, frequency="quarterly", sample_size=5, previous_price="previous_price")
    for number, period in enumerate(periods("2025-Q1", 8, "quarterly")):
        cheese = period >= "2026"
        survey.put("frames", period, FRAME + "e,food,cheese,20\n" * cheese)
        rows = [f"{unit},{10 * 1.05**number},\n" for unit in "abcd"] + ["e,10,10\n"] * cheese
        survey.put(
            "responses", period, "product,unit_id,price,previous_price\n" + "".join(f"x,{r}" for r in rows)
        )
    survey.store()
    yearly = series(survey, "year_percent_change", "item=cheese")
    assert list(yearly.values()) == [None, None, None, pytest.approx(0)]
    note = series(survey, "year_percent_change", "item=cheese", "note")["2026-Q1"]
    assert note == "no estimate: it has been in the index for under a year"
    assert series(survey, "year_percent_change", "item=milk")["2026-Q1"] == pytest.approx(100 * (1.05**4 - 1))
