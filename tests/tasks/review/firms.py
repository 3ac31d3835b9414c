"""A small generated population, and ways to spoil its returns and to decide on them."""

import numpy as np
import polars as pl

from occasio.schemas.findings import Topic
from occasio.tasks.history.continuity import open_history
from occasio.tasks.run.verification import altered_rows, checks

UNIT, TURNOVER = pl.col("unit_id"), pl.col("turnover")


def firms(months=1, units=300, seed=1):
    """By period, the same firms, each with about 100 of turnover for each employee. The first is a giant."""
    rng = np.random.default_rng(seed)
    employees = np.r_[400, rng.integers(3, 30, units - 1)]
    frame = pl.DataFrame(
        {
            "unit_id": [f"u{number:03}" for number in range(units)],
            "industry": rng.choice(["A", "B"], units),
            "region": rng.choice(["north", "south"], units),
            "employees": employees,
        }
    )
    usual = 100 * employees * rng.lognormal(0, 0.25, units)
    return {
        f"2026-{month:02}": frame.with_columns(turnover=(usual * rng.lognormal(0, 0.04, units)).round(1))
        for month in range(1, months + 1)
    }


def with_turnover(table, unit, value):
    return table.with_columns(turnover=pl.when(unit == UNIT).then(value).otherwise(TURNOVER))


def drawn(survey, months):
    """Draw every period, and give the samples."""
    survey.add(months, responses=False).store()
    return {period: survey.read(period) for period in months}


def answer(survey, months):
    for period, table in months.items():
        survey.put("responses", period, table)
    return survey.store()


def lightest(sample):
    """The id of the unit with the largest weight."""
    return sample.sort("weight", "unit_id")["unit_id"][-1]


def decide(survey, period, *rows):
    survey.put(
        "decisions",
        period,
        "\n".join(["unit_id,decision,reason,variable", *(r + "," * (3 - r.count(",")) for r in rows), ""]),
    )
    return survey.store()


def doubts(survey, period):
    sql = f"SELECT text FROM findings WHERE topic = '{Topic.NEEDS_REVIEW}' AND period = '{period}'"
    return [text for (text,) in survey.query(sql)]


def suspects(survey, period, name="review"):
    return survey.read(period, name).filter("suspect")["unit_id"].unique().to_list()


def vintages(survey):
    return [number for (number,) in survey.query("SELECT vintage FROM occasions ORDER BY period")]


def differences(survey):
    """What `verify` finds."""
    opened = survey.load()
    replayed = [text for check in checks(opened, open_history(opened)) for text in check.run()]
    return altered_rows(opened.store) + replayed
