"""The review order and the rule for `NeedsReview` on the Texas bars: `python -m benchmarks.review FOLDER`.

Each survey goes through the store, month by month from 2015-01, and no decision is ever taken.
"""

import math
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import polars as pl

from benchmarks.populations import DATA
from occasio.schemas.findings import Topic
from occasio.sql.responses import load_answers
from occasio.tasks.estimate.inputs import current_inputs
from occasio.tasks.history.continuity import open_history
from occasio.tasks.vintage.next_vintage import estimate_from
from testkit.surveys import SurveyFolder

REVIEWED = 0.05
SLIP, MATTERS = 1000, 0.02


def texas_months(first="2015-01", last="2017-05"):
    table = pl.read_csv(DATA / "texas_bars.csv.gz").filter(
        pl.col("period").is_between(pl.lit(first), pl.lit(last))
    )
    table = table.with_columns(pl.col("tax_first").fill_null(pl.col("tax")))
    return {rows["period"][0]: rows for rows in table.sort("period").partition_by("period")}


def run_texas(folder, months, returns, *, n, seed, **estimates):
    """The survey with every month stored, whose responses are the column `returns`."""
    survey = SurveyFolder(
        folder,
        frame={"strata": ["sector"], "size": "size_filled"},
        prn={"seed": seed},
        design={"sample_size": n},
        rotation={"rate": 1 / 12},
        estimates={"totals": ["tax"], "domains": ["region"], **estimates},
    )
    for period, rows in months.items():
        survey.put("frames", period, rows.select("unit_id", "sector", "region", "size_filled"))
        survey.put("responses", period, rows.select("unit_id", tax=returns))
    survey.store()
    return survey


def errors_removed(survey, months):
    """For each month, the weighted absolute error of the first returns, and that of the top of review.csv."""
    for period, rows in months.items():
        tables = survey.tables(period)
        sample = tables["sample"].join(rows.select("unit_id", "tax", "tax_first"), on="unit_id")
        errors = sample.select(
            "unit_id", error=pl.col("weight") * (pl.col("tax_first") - pl.col("tax")).abs()
        )
        top = tables["review"].head(math.floor(REVIEWED * len(sample)))
        yield errors["error"].sum(), errors.join(top, on="unit_id")["error"].sum()


def months_in_review(survey):
    return survey.query(f"SELECT count(DISTINCT period) FROM findings WHERE topic = '{Topic.NEEDS_REVIEW}'")[
        0
    ][0]


def slips_caught(survey, months, rng, per_month):
    """For random slips that move the untreated total by 2%: whether the unit itself is a suspect.

    A month that needs review for another reason earns nothing.
    """
    opened = survey.load()
    history = open_history(opened)
    for period in months:
        inputs = current_inputs(opened, history, history.draws[period])
        answers = load_answers(history, inputs.responses[-1])
        values = answers.values_of("tax")
        weighted = survey.read(period)["weight"].to_numpy() * values
        for row in rng.choice(np.flatnonzero((SLIP - 1) * weighted >= MATTERS * weighted.sum()), per_month):
            typed = {"tax": np.where(np.arange(len(values)) == row, SLIP * values, values)}
            heading = replace(inputs.responses[-1], entry=history.last_entry + 1)
            slipped = history.with_pending(heading, replace(answers, values=typed).tables())
            estimated = estimate_from(slipped, replace(inputs, responses=[*inputs.responses[:-1], heading]))
            suspects = estimated.tables()["review"].filter("suspect")["unit"]
            yield answers.units[row] in suspects and Topic.NEEDS_REVIEW in [
                each.topic for each in estimated.findings
            ]


def main(root, sizes=(300, 1000, 3000), seed=11):
    months = texas_months()
    for n in sizes:
        first = run_texas(root / f"first-{n}", months, "tax_first", n=n, seed=seed)
        whole, removed = np.sum(list(errors_removed(first, months)), axis=0)
        final = run_texas(root / f"final-{n}", months, "tax", n=n, seed=seed, outliers="winsorise")
        caught = list(slips_caught(final, months, np.random.default_rng(seed), per_month=4))
        print(
            f"{n:,} units: the top {REVIEWED:.0%} holds {removed / whole:.0%} of the error; "
            f"{months_in_review(final)} of {len(months)} months need review; "
            f"{sum(caught)} of {len(caught)} slips are caught",
            flush=True,
        )


if __name__ == "__main__":
    main(Path(sys.argv[1]))
