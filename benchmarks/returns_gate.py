"""How often sound files are held, and wrong ones are not: `python -m benchmarks.returns_gate FOLDER`.

Each survey goes through the store month by month, and no decision is ever taken.
"""

import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import polars as pl

from benchmarks.populations import DATA
from benchmarks.real_surveys import texas
from occasio.sql.responses import load_answers, load_quotes
from occasio.tasks.estimate.inputs import current_inputs
from occasio.tasks.review.gate.verdict import judge_files
from occasio.tasks.vintage.next_vintage import estimate_from
from testkit.surveys import SurveyFolder

COLLAPSE = "2020-03"
AIRLINE_TOTALS = ["flights", "late_flights", "cancelled", "delay_minutes", "weather_minutes"]


def airlines(folder, n=240, data=DATA):
    table = pl.read_csv(data / "airline_stations.csv.gz")
    survey = SurveyFolder(
        folder,
        frame={"strata": ["region"], "size": "size_filled"},
        design={"sample_size": n},
        rotation={"rate": 0.04},
        estimates={"totals": AIRLINE_TOTALS, "domains": []},
        gate={"allow_gaps": True},
    )
    for (period,), rows in table.drop_nulls("size_filled").partition_by("period", as_dict=True).items():
        survey.put("frames", period, rows.select("unit_id", "region", "size_filled"))
        survey.put("responses", period, rows.select("period", "unit_id", *AIRLINE_TOTALS))
    return survey


def scanner(folder, file, unit, n, data=DATA):
    """A price survey whose units are the distinct values of the columns `unit`, on yearly frames.

    A year's sizes are its own expenditure. A unit that rotates in gives its previous prices.
    """
    rows = pl.read_csv(data / file).rename({"stratum": "item"}, strict=False)
    rows = rows.with_columns(
        unit_id=pl.concat_str(unit, separator="-"),
        year=pl.col("period").str.head(4),
        t=pl.col("period").rank("dense"),
    )
    before = rows.select("outlet_id", "product_id", pl.col("t") + 1, previous_price="price")
    rows = rows.join(before, on=["outlet_id", "product_id", "t"], how="left")
    survey = SurveyFolder(
        folder,
        frame={"strata": ["item"], "size": "size", "frequency": "annual"},
        design={"sample_size": n},
        rotation={"rate": 1 / 12},
        estimates={"totals": None, "domains": None},
        prices={"product": "product_id", "previous_price": "previous_price", "levels": ["item"]},
    )
    for (year,), own in rows.partition_by("year", as_dict=True).items():
        survey.put("frames", year, own.group_by("unit_id", "item").agg(size=pl.sum("expenditure")))
    for (period,), own in rows.partition_by("period", as_dict=True).items():
        survey.put("responses", period, own.select("unit_id", "product_id", "price", "previous_price"))
    return survey


def stored(survey):
    """Stores every month. The real frames change more than their own gate allows."""
    for period in sorted(survey.load().responses().files):
        survey.store(period=period, override="as the source has it")
    return survey


def months_held(survey):
    return sorted(period for (period,) in survey.query("SELECT DISTINCT period FROM holds"))


def _with_answers(history, inputs, answers):
    """The history and the inputs, had these answers come as the period's only file."""
    own = inputs.responses[-1]
    history, heading = history.as_of(own.entry - 1), replace(own, entry=history.last_entry + 1)
    return history.with_pending(heading, answers.tables()), replace(
        inputs, responses=[*inputs.responses[:-1], heading]
    )


def _later_months(survey):
    opened, history = survey.load(), survey.history()
    for draw in list(history.draws.values())[1:]:
        yield history, current_inputs(opened, history, draw)


def hundredfold_caught(survey, rng, per_month):
    """For a random price made 100 times too large or too small: whether that quote is then a suspect."""
    for history, inputs in _later_months(survey):
        answers = load_quotes(history, inputs.responses[-1])
        for row in rng.choice(len(answers.quotes), per_month):
            factor = np.where(np.arange(len(answers.quotes)) == row, rng.choice([100, 0.01]), 1)
            wrong = replace(answers, quotes=answers.quotes.with_columns(pl.col("price") * factor))
            estimated = estimate_from(*_with_answers(history, inputs, wrong))
            quote = answers.quotes.select("unit", "product").row(int(row))
            suspects = estimated.tables()["review"].filter("suspect").select("unit", "product").rows()
            yield quote in suspects and any(each.is_doubt for each in estimated.findings)


def accidents_caught(survey, column, rng):
    """For each kind of accident in one column: in which months the gate holds it."""
    caught = {}
    for history, inputs in _later_months(survey):
        before, answers = (load_answers(history, each) for each in inputs.responses[-2:])
        values, copied = answers.values[column], dict(zip(before.units, before.values[column], strict=True))
        accidents = {
            "last month's values": np.array([copied.get(unit, np.nan) for unit in answers.units]),
            "a fifth as 0": np.where(rng.random(len(values)) < 0.2, 0, values),
            "a fifth as -9": np.where(rng.random(len(values)) < 0.2, -9, values),
            "a currency worth 1.96": values / 1.95583,
        }
        for name, wrong in accidents.items():
            changed = replace(answers, values={**answers.values, column: wrong})
            verdict = judge_files(*_with_answers(history, inputs, changed), {}, ())
            caught.setdefault(name, []).append(column in verdict.rows["variable"])
    return caught


def main(root, seed=1):
    rng = np.random.default_rng(seed)
    for name, survey, column in (
        ("Texas bars", texas(root / "texas")[0], "tax"),
        ("Airline stations", airlines(root / "airlines"), "flights"),
    ):
        months, held = list(stored(survey).history().latest_vintages), months_held(survey)
        calm = [[period for period in each if period < COLLAPSE] for each in (held, months)]
        print(f"{name}: {len(calm[0])} of {len(calm[1])} months before {COLLAPSE} are held; all: {held}")
        for accident, caught in accidents_caught(survey, column, rng).items():
            print(f"  {accident}: held in {sum(caught)} of {len(caught)} months", flush=True)
    for file, unit, n in (
        ("scanner_milk.csv", ["item", "outlet_id"], 1000),
        ("scanner_milk.csv", ["product_id", "outlet_id"], 60),
        ("scanner_coffee_sugar.csv.gz", ["item", "outlet_id"], 1000),
        ("scanner_coffee_sugar.csv.gz", ["product_id", "outlet_id"], 300),
    ):
        survey = stored(scanner(root / f"{file[:12]}-{n}", file, unit, n))
        history, caught = survey.history(), list(hundredfold_caught(survey, rng, per_month=5))
        print(
            f"{file}, up to {n:,} units by {unit[0]} and outlet: {len(history.open_reviews)} of "
            f"{len(history.latest_vintages)} months need review; "
            f"{sum(caught)} of {len(caught)} wrong prices do",
            flush=True,
        )


if __name__ == "__main__":
    main(Path(sys.argv[1]))
