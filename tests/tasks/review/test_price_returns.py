"""Products and items that keep their identity or say that they have not, and sales that are ordinary."""

import numpy as np
import polars as pl
import pytest

from benchmarks import returns_gate
from occasio.schemas.errors import InputError
from testkit.price_surveys import FRAME, month, periods, priced, quotes, series
from tests.returns import holds, warnings


def put_rows(survey, period, header, *rows):
    survey.put("frames", period, FRAME)
    survey.put("responses", period, "\n".join([f"unit_id,product,{header}", *rows, ""]))


def packs(survey):
    """Every price stands still, and the pack of the unit that weighs 40% shrinks by a fifth."""
    put_rows(survey, "2026-01", "price,previous_price,quantity", *(f"{u},x,10,10,500" for u in "abcd"))
    put_rows(
        survey, "2026-02", "price,previous_price,quantity", *(f"{u},x,10,,500" for u in "abc"), "d,x,10,,400"
    )
    return survey


def test_a_smaller_pack_is_dearer_once_the_quantity_is_read(survey):
    findings = packs(priced(survey, sample_size=4, previous_price="previous_price")).store()
    [doubt] = warnings(findings)
    assert "prices.quantity" in doubt
    assert holds(survey) == {"column": 1}
    assert series(survey)["2026-02"] == 100

    survey.set(prices={"quantity": "quantity"}).store(revise=True)
    assert series(survey)["2026-02"] == pytest.approx(110)


@pytest.mark.parametrize(("before", "now"), [("007", "7"), ("1.10", "1.1"), ("ab1", "AB1")])
def test_a_product_that_returns_in_another_spelling_is_refused(survey, before, now):
    month(priced(survey), "2026-01", a={before: 10}).store()
    with pytest.raises(InputError, match=r"line 2: product differs .* only in its zeros or its case"):
        month(survey, "2026-02", a={now: 11}).store()


@pytest.mark.parametrize(("previous_price", "index"), [("", 70), ("7", 100)])
def test_a_new_line_after_a_clearance_is_held_unless_it_has_a_previous_price(survey, previous_price, index):
    priced(survey, previous_price="previous_price")
    steady = [f"{unit},x,10,10" for unit in "abc"]
    put_rows(survey, "2026-01", "price,previous_price", *steady, "d,old,10,10")
    put_rows(survey, "2026-02", "price,previous_price", *steady, "d,old,7,")
    put_rows(survey, "2026-03", "price,previous_price", *steady, f"d,new,10,{previous_price}")
    said = any("no previous price" in each.text and each.is_doubt for each in survey.store())
    listed = survey.read("2026-03", "review").filter(pl.col("reason").str.contains("sale price"))
    assert said == (listed["product"].to_list() == ["new"]) == (not previous_price)
    assert series(survey, domain="item=boards")["2026-03"] == pytest.approx(index)


def with_new_models(survey, steps, products):
    """Sixty like firms, of which the first few replace one of their products at `steps` times its price."""
    rng, units = np.random.default_rng(1), [f"u{number}" for number in range(60)]
    old = pl.DataFrame({"unit_id": units}).join(
        pl.DataFrame({"product": list("xyz"[:products])}), how="cross"
    )
    old = old.with_columns(price=rng.lognormal(4, 1, len(old)))
    step = pl.col("unit_id").replace_strict(units[: len(steps)], steps, default=None)
    is_new = (pl.col("product") == "x") & step.is_not_null()
    new = old.with_columns(
        product=pl.when(is_new).then(pl.lit("new")).otherwise("product"),
        price=pl.when(is_new).then(step).otherwise(1) * pl.col("price") * rng.lognormal(0, 0.005, len(old)),
    )
    for period, table in (("2026-01", old), ("2026-02", new)):
        survey.put(
            "frames", period, "unit_id,group,item,size\n" + "".join(f"{u},food,milk,1\n" for u in units)
        )
        survey.put("responses", period, table)
    return [each.text for each in priced(survey, sample_size=60).store() if each.is_doubt]


@pytest.mark.parametrize(
    ("steps", "products", "missed"),
    [
        ([1.1] * 20, 1, "+3.2%"),
        ([1.1] * 20, 3, "+1.1%"),
        ([0.9] * 4, 1, "-0.7%"),
        ([1.0] * 20, 1, None),
        ([1.3, 0.8, 1.1, 0.9, 1.2, 0.85], 1, None),
    ],
)
def test_prices_that_change_only_with_new_models_are_held(survey, steps, products, missed):
    doubts = with_new_models(survey, steps, products)
    assert [missed in each for each in doubts] == [True] * bool(missed)
    assert survey.read("2026-02", "review")["product"].to_list() == ["new"] * len(steps)
    if missed:
        survey.put("decisions", "2026-02", "unit_id,decision,reason\n*,accept,It is all quality\n")
        assert not any(each.is_doubt for each in survey.store())


def test_a_weight_that_has_lost_a_digit_is_held_until_it_is_corrected(survey):
    priced(survey, weights="weights/{period}.csv")
    survey.put("weights", "2025", "item,weight\nbread,400\nmilk,350\nboards,250\n")
    month(survey, "2025-12").store()
    survey.put("weights", "2026", "item,weight\nbread,410\nmilk,340\nboards,25\n")
    [doubt] = (each.text for each in month(survey, "2026-01", d=12).store() if each.is_doubt)
    assert '"boards"' in doubt

    survey.put("weights", "2026", "item,weight\nbread,410\nmilk,340\nboards,250\n")
    survey.store()
    assert holds(survey) == {}
    assert series(survey, "percent_change")["2026-01"] == pytest.approx(5)


def test_a_code_that_passes_to_other_units_is_a_break(survey):
    month(priced(survey), "2025-12").store()
    recoded = FRAME.replace("milk", "dairy").replace("bread", "milk")
    findings = month(survey, "2026-01", recoded).store()
    assert any("break in" in each.text and "milk" in each.text and each.is_doubt for each in findings)
    notes = {
        item: series(survey, domain=f"item={item}", column="note")["2026-01"] for item in ("milk", "boards")
    }
    assert "break" in notes["milk"]
    assert "break" not in (notes["boards"] or "")


@pytest.mark.slow
def test_a_sale_like_many_before_is_listed_and_holds_nothing(survey):
    units, months = [f"u{number}" for number in range(40)], periods("2026-01", 6)
    frame = "unit_id,group,item,size\n" + "".join(f"{unit},food,milk,1\n" for unit in units)
    priced(survey)
    for t, period in enumerate(months):
        survey.put("frames", period, frame)
        prices = {unit: (10 + n + t / 10) * (0.6 if n // 3 == t else 1) for n, unit in enumerate(units)}
        survey.put("responses", period, quotes(**prices))
    survey.store()
    first, last = (survey.read(period, "review") for period in (months[1], months[-1]))
    assert first["suspect"].any()
    assert (len(last), last["suspect"].any()) == (6, False)

    survey.put("responses", months[-1], quotes(**{**prices, "u30": 100 * prices["u30"]}))
    survey.store()
    assert survey.read(months[-1], "review").filter("suspect")["unit_id"].to_list() == ["u30"]


@pytest.mark.slow
def test_the_scanner_milk_seldom_needs_review_and_a_hundredfold_price_does(tmp_path, data_folder):
    survey = returns_gate.scanner(tmp_path / "milk", "scanner_milk.csv", ["item", "outlet_id"], 1000)
    history = returns_gate.stored(survey).history()
    assert len(history.open_reviews) <= len(history.latest_vintages) / 4
    assert np.mean(list(returns_gate.hundredfold_caught(survey, np.random.default_rng(1), 2))) >= 0.95
