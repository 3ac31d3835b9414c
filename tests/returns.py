"""A generated census of 40 firms whose turnover grows by 5% from January to February."""

import numpy as np
import polars as pl

IDS = [f"U{number:02}" for number in range(40)]
_RNG = np.random.default_rng(1)
_EMPLOYEES = np.rint(_RNG.lognormal(3, 0.6, 40))
JANUARY = pl.DataFrame({"unit_id": IDS, "turnover": np.rint(_EMPLOYEES * _RNG.uniform(150, 250, 40))})
FEBRUARY = JANUARY.with_columns((pl.col("turnover") * _RNG.uniform(1.02, 1.08, 40)).round())
GROWTH = 100 * (FEBRUARY["turnover"].sum() / JANUARY["turnover"].sum() - 1)
ROW = pl.int_range(pl.len())


def census(survey, january=JANUARY, february=None, **responses):
    """With the files of the months that are given."""
    survey.set(frame={"strata": [], "frequency": "annual"}, design={"sample_size": 40})
    survey.set(estimates={"domains": []}, responses=responses)
    survey.put("frames", "2026", pl.DataFrame({"unit_id": IDS, "employees": _EMPLOYEES}))
    for period, table in (("2026-01", january), ("2026-02", february)):
        if table is not None:
            survey.put("responses", period, table)
    return survey


def turnover_where(condition, value, table=FEBRUARY):
    return table.with_columns(turnover=pl.when(condition).then(value).otherwise("turnover"))


def level(survey, period="2026-02", **where):
    return survey.estimate(period, **where)["estimate"]


def change(survey):
    return level(survey, statistic="percent_change")


def holds(survey):
    """What the gate holds against the latest vintages: the cause, and the count."""
    return dict(survey.query("SELECT cause, count FROM holds WHERE NOT accepted"))


def warnings(findings):
    return [each.text for each in findings if each.warning]
