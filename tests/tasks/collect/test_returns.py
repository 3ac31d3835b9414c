"""Returns as they come: for other days, in other currencies, in long files, and with more statuses."""

from datetime import date

import polars as pl
import pytest

from occasio.schemas.errors import InputError
from tests.returns import (
    FEBRUARY,
    GROWTH,
    JANUARY,
    ROW,
    census,
    change,
    holds,
    level,
    turnover_where,
    warnings,
)

DAYS = {"first_day": "start_date", "last_day": "end_date"}
MONEY = {"currency": "currency", "rates": {"EUR": 1, "BGN": 0.511292, "kEUR": 1000}}
LONG = {"question": "question", "value": "value"}


def covering(first, last, rows=ROW < 8):
    """February's file, in which some returns are for other days at the same daily rate."""
    days = (date.fromisoformat(last) - date.fromisoformat(first)).days + 1
    return turnover_where(rows, pl.col("turnover") * days / 28).with_columns(
        start_date=pl.when(rows).then(pl.lit(first)), end_date=pl.when(rows).then(pl.lit(last))
    )


def long(table):
    both = table.with_columns(staff=7.0)
    return both.unpivot(index="unit_id", variable_name="question").sort("unit_id", maintain_order=True)


@pytest.mark.parametrize("days", [("2026-02-01", "2026-03-07"), ("2026-01-01", "2026-03-31")])
def test_a_flow_is_scaled_to_the_period_and_a_stock_is_not(survey, days):
    survey.set(estimates={"totals": ["turnover", "staff"], "stocks": ["staff"]})
    staffed = (each.with_columns(staff=7) for each in (JANUARY, covering(*days)))
    census(survey, *staffed, **DAYS).store()
    assert level(survey, variable="turnover", statistic="percent_change") == pytest.approx(GROWTH)
    assert level(survey, variable="staff") == 280
    kept = survey.query("SELECT reported, value, last_day FROM reported_values WHERE unit_id = 'U00'")
    reported, used = covering(*days)["turnover"][0], FEBRUARY["turnover"][0]
    assert kept == [(pytest.approx(reported), pytest.approx(used), date.fromisoformat(days[1]))]


def test_currencies_and_scales_are_converted(survey):
    january = turnover_where(True, pl.col("turnover") / 0.511292, JANUARY).with_columns(
        currency=pl.lit("BGN")
    )
    currency = pl.when(ROW < 9).then(pl.lit("kEUR")).otherwise(pl.lit("eur"))
    february = turnover_where(ROW < 9, pl.col("turnover") / 1000).with_columns(currency=currency)
    assert warnings(census(survey, january, february, **MONEY).store()) == []
    assert change(survey) == pytest.approx(GROWTH)


def test_a_long_file_gives_what_a_wide_one_does(survey):
    census(survey, JANUARY, long(FEBRUARY), **LONG).store()
    assert change(survey) == pytest.approx(GROWTH)


_MIXED = turnover_where(ROW < 9, pl.col("turnover") / 0.511292).with_columns(
    valuta=pl.when(ROW < 9).then(pl.lit("BGN")).otherwise(pl.lit("EUR"))
)
_CLOSED = turnover_where(ROW < 3, None).with_columns(outcome=pl.when(ROW < 3).then(pl.lit("dead")))


@pytest.mark.parametrize(
    ("table", "settings", "total"),
    [
        (covering("2026-02-01", "2026-03-07"), DAYS, FEBRUARY["turnover"].sum()),
        (_MIXED, {**MONEY, "currency": "valuta"}, FEBRUARY["turnover"].sum()),
        (_CLOSED, {"status": "outcome"}, FEBRUARY["turnover"][3:].sum()),
        (_MIXED, {"ignored_columns": ["valuta"]}, _MIXED["turnover"].sum()),
        (
            FEBRUARY.with_columns(month=pl.lit("2025-12")),
            {"ignored_columns": ["month"]},
            FEBRUARY["turnover"].sum(),
        ),
    ],
)
def test_an_unread_column_holds_the_period_until_a_setting_and_a_plain_run(survey, table, settings, total):
    [doubt] = warnings(census(survey, None, table).store())
    assert f"responses.{next(iter(settings))}" in doubt
    assert holds(survey) == {"column": 1}
    assert not survey.store()[:-1]
    assert warnings(survey.set(responses=settings).store()) == []
    assert holds(survey) == {}
    assert level(survey) == pytest.approx(total)


def test_unread_columns_that_would_change_no_figure_pass(survey):
    table = turnover_where(ROW < 1, None).with_columns(
        valuta=pl.when(ROW > 0).then(pl.lit("EUR")),
        outcome=pl.when(ROW < 1).then(pl.lit("nonresponse")).otherwise(pl.lit("responded")),
        start_date=pl.lit("01/02/2026"),
        end_date=pl.lit("28/02/2026"),
    )
    assert warnings(census(survey, None, table).store()) == []


@pytest.mark.parametrize(("own", "held"), [("EUR", {"currency": 1}), (None, {})])
def test_a_blank_currency_holds_a_file_that_otherwise_names_the_survey_s_own(survey, own, held):
    currency = pl.when(ROW < 9).then(pl.lit("BGN")).when(ROW > 12).then(pl.lit(own, pl.String))
    census(survey, JANUARY.with_columns(currency=currency), **MONEY).store()
    assert holds(survey) == held


def test_several_amounts_are_held_until_those_that_are_money_are_listed(survey):
    table = JANUARY.with_columns(hours=10, currency=pl.lit("kEUR"))
    census(survey.set(estimates={"totals": ["turnover", "hours"]}), table, **MONEY).store()
    assert holds(survey) == {"currency": 1}
    survey.set(responses={"money": ["turnover"]}).store()
    assert (holds(survey), level(survey, "2026-01", variable="hours")) == ({}, 400)


def on_line_5(table, column, text):
    return table.with_columns(pl.when(ROW == 3).then(pl.lit(text)).otherwise(pl.col(column)).alias(column))


_DATED, _IN_EUROS = covering("2026-02-01", "2026-03-07"), FEBRUARY.with_columns(currency=pl.lit("EUR"))
_SYMBOLS = FEBRUARY.with_columns(turnover="€" + pl.col("turnover").cast(int).cast(str))
REFUSALS = {
    "no such day": (on_line_5(_DATED, "end_date", "2026-02-30"), DAYS, "line 5: end_date is not a date"),
    "backwards": (on_line_5(_DATED, "end_date", "2026-01-02"), DAYS, "line 5: end_date is before start_date"),
    "one end": (on_line_5(_DATED, "end_date", None), DAYS, "line 5: only one of"),
    "other days": (covering("2025-02-01", "2025-02-28"), DAYS, "line 2: the return covers no day of 2026-02"),
    "day or month first": (
        _DATED.with_columns(start_date=pl.lit("01/02/2026"), end_date=pl.lit("07/03/2026")),
        DAYS,
        "responses.format.dates",
    ),
    "unknown currency": (
        on_line_5(_IN_EUROS, "currency", "USD"),
        MONEY,
        "line 5: .* no rate.*responses.rates",
    ),
    "mixed symbols": (on_line_5(_SYMBOLS, "turnover", "£6453"), {}, "line 5: turnover mixes currencies"),
    "answered twice": (on_line_5(long(FEBRUARY), "question", "turnover"), LONG, "line 4: .* twice.*line 5"),
    "misspelt": (
        long(FEBRUARY).write_csv().replace("U01,turnover", "U01,turnvoer"),
        LONG,
        "line 4: .* nearly",
    ),
    "long without settings": (long(FEBRUARY), {}, "responses.question .* responses.value"),
    "unknown status": (FEBRUARY.with_columns(status=pl.lit("Clear")), {}, "responses.format.statuses"),
}


@pytest.mark.parametrize(("table", "settings", "message"), REFUSALS.values(), ids=REFUSALS)
def test_a_bad_row_is_refused_with_its_line_and_nothing_is_stored(survey, table, settings, message):
    with pytest.raises(InputError, match=message):
        census(survey, february=table, **settings).store()
    assert survey.query("SELECT DISTINCT period FROM responses") == [("2026-01",)]


def test_a_nil_return_is_a_zero_that_is_neither_imputed_nor_held_nor_closed(survey):
    dormant = turnover_where(ROW < 9, None).with_columns(status=pl.when(ROW < 9).then(pl.lit("Dormant")))
    census(survey, february=dormant, format={"statuses": {"Dormant": "nil"}}).store()
    assert level(survey) == pytest.approx(FEBRUARY["turnover"][9:].sum())
    assert holds(survey) == {}
    assert survey.read("2026-02", "response_rates").select("responded", "out_of_scope").row(0) == (40, 0)


@pytest.mark.slow
def test_the_offices_own_values_are_used_but_count_in_no_rate_and_move_no_imputation(survey):
    def with_guesses(factor):
        table = turnover_where(ROW < 10, pl.col("turnover") * factor).head(39)
        census(survey, february=table.with_columns(status=pl.when(ROW < 10).then(pl.lit("imputed")))).store()
        [imputed] = survey.read("2026-02", "imputed")["value"]
        assert level(survey) == pytest.approx(table["turnover"].sum() + imputed)
        return imputed

    assert with_guesses(1) == pytest.approx(with_guesses(1.6))
    assert survey.read("2026-02", "response_rates")["response_rate"].item() == 29 / 40


def test_one_cause_in_several_variables_is_one_warning(survey):
    survey.set(estimates={"totals": ["turnover", "exports", "purchases"]})
    table = JANUARY.head(32).with_columns(exports=pl.col("turnover") / 3, purchases=pl.col("turnover") / 2)
    [warning] = (each.text for each in census(survey, table).store() if each.topic == "imputed")
    assert '"exports", "purchases"' in warning


@pytest.mark.slow
def test_a_run_says_one_cause_once_and_each_period_keeps_its_own(survey, prefect_server):
    said = " ".join(census(survey, JANUARY.head(32), FEBRUARY.head(31)).cli("run").out.split())
    assert said.count("is imputed for") == 1
    assert '"2026-02" too' in said
    assert len(survey.query("FROM findings WHERE topic = 'imputed'")) == 2
