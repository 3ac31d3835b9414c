"""Generated populations with all that makes estimation hard, and a comparison of two tables of figures."""

import numpy as np
import polars as pl
from polars.testing import assert_frame_equal

from occasio.cli.demos.register import generate
from testkit.price_surveys import periods
from testkit.series_surveys import approve

FRAME_COLUMNS = ("unit_id", "industry", "region", "employees", "payroll")


def eventful(count, seed=1, *, units=400, nonresponse=0.15, first="2026-01", frequency="monthly"):
    """By period, a frame and a census's responses.

    Units are born, die, miss one frame, move between regions, close, and give an outlier or no answer.
    """
    rng, made = np.random.default_rng(seed), {}
    for period, table in zip(periods(first, count, frequency), generate(count, units, seed), strict=True):

        def chance(rate, rows=table.height):
            return pl.Series(rng.random(rows) < rate)

        noise = rng.lognormal(0, 0.1, (3, len(table)))
        table = table.with_columns(
            region=pl.when(chance(0.03)).then(pl.lit("north")).otherwise("region"),
            payroll=(pl.col("employees") * 30 * noise[0]).cast(int),
            turnover=pl.col("turnover") * pl.when(chance(0.02)).then(25).otherwise(1),
            hours=pl.when(~chance(nonresponse / 3)).then(pl.col("employees") * 150 * noise[1]),
            price=100 * noise[2] ** 0.2,
            form=pl.when(chance(0.05)).then(None).otherwise(pl.col("unit_id").cast(int) % 3).cast(str),
            status=pl.when(chance(0.02)).then(pl.lit("dead")),
            is_listed=~chance(0.02),
            answers=~chance(nonresponse),
        ).filter("is_listed")
        values = pl.when(pl.col("status").is_null()).then(pl.col("turnover", "hours", "price")).name.keep()
        made[period] = (
            table.select(FRAME_COLUMNS),
            table.filter("answers").select("unit_id", "status", "form", values),
        )
    return made


def put(survey, made):
    for period, (frame, responses) in made.items():
        survey.put("frames", period, frame)
        survey.put("responses", period, responses)
    return survey


def approve_each(survey):
    """A period that needs review takes a reason of its own."""
    history = survey.history()
    for period, vintage in history.latest_vintages.items():
        if history.approved_vintages.get(period) != vintage:
            approve(survey, period, "checked")


def assert_same_figures(ours, theirs):
    assert len(theirs) > 0
    assert_frame_equal(ours, theirs, rel_tol=1e-9, abs_tol=1e-9)
