"""Small generated surveys whose true series are known, for the tests of a release's adjustments."""

import os
import shutil

import numpy as np
import polars as pl
import pytest

from occasio.schemas.periods import CALENDARS
from occasio.tasks.release.approval import ApprovalRequest, propose, store_release
from occasio.tasks.release.editions import stored_edition

QUARTERS = CALENDARS["quarterly"]
needs_x13 = pytest.mark.skipif(
    not shutil.which(os.environ.get("OCCASIO_X13", "x13as_ascii")), reason="x13as_ascii is not installed"
)


def census(survey, **estimates):
    """Quarterly, on one frame a year."""
    return survey.set(
        frequency="quarterly",
        frame={"strata": [], "size": "size", "frequency": "annual"},
        design={"sample_size": 1000},
        estimates=estimates,
    )


def firms(numbers):
    rows = [(f"u{number:03}", ("north", "south")[number % 2], 10) for number in numbers]
    return pl.DataFrame(rows, ["unit_id", "region", "size"], orient="row")


def turning_over(survey, count):
    """A hundred like firms, of which two give way to new ones each quarter. The total is always 10,000."""
    for step in range(count):
        period, frame = QUARTERS.shift("2025-Q1", step), firms(range(step // 4 * 8, step // 4 * 8 + 100))
        is_dead = pl.int_range(pl.len()) < step % 4 * 2
        answers = frame.select(
            "unit_id", status=pl.when(is_dead).then(pl.lit("dead")), turnover=pl.when(~is_dead).then(100)
        )
        survey.put("frames", period[:4], frame)
        survey.put("responses", period, answers)
    return census(survey)


def steady(survey, count, frame=None, **estimates):
    """The same firms in every quarter from 2025, with a season, growth and a little noise."""
    frame, rng = firms(range(20)) if frame is None else frame, np.random.default_rng(1)
    for step in range(count):
        period = QUARTERS.shift("2025-Q1", step)
        home, exports = 5 * frame["size"].to_numpy() * pattern(step) * rng.lognormal(0, 0.03, (2, len(frame)))
        answers = frame.select("unit_id", turnover=home + exports, home=home, exports=exports, jobs="size")
        survey.put("frames", period[:4], frame)
        survey.put("responses", period, answers)
    return census(survey, **estimates)


def pattern(step):
    return (0.9, 1.0, 0.95, 1.15)[step % 4] * 1.01**step


def back_series(survey, domains, first="2019-Q1", last="2025-Q2"):
    """Write history.csv with the pattern of `steady`, on another scale."""
    rng, start = np.random.default_rng(2), QUARTERS.number("2025-Q1")
    rows = [
        (period, "turnover", domain, 50 * pattern(QUARTERS.number(period) - start) * rng.lognormal(0, 0.005))
        for domain in domains
        for period in QUARTERS.between(first, last)
    ]
    table = pl.DataFrame(rows, ["period", "variable", "domain", "value"], orient="row")
    table.write_csv(survey.path / "history.csv")
    return table


def benchmarks(survey, *rows):
    text = "".join(",".join(map(str, row)) + "\n" for row in [("year", "variable", "domain", "value"), *rows])
    (survey.path / "benchmarks.csv").write_text(text)


def approve(survey, period=None, reason=None, earlier=True):
    """Release a period and those before it, and write no file. Gives what the approver is told."""
    opened, history = survey.load(), survey.history()
    request = ApprovalRequest("me", period, reason, earlier=earlier, draft=survey.digest(period, earlier))
    proposal = propose(opened, history, request)
    store_release(opened, history, proposal)
    record = proposal.composed and proposal.composed.record
    return " ".join([*(each.text for each in record.findings), *record.objections]) if record else ""


def published(survey):
    history = survey.history()
    return stored_edition(history, history.published).file()


def released(survey, statistic="level", column="estimate", **where):
    """One published series, by period. By default the overall turnover."""
    where = {"variable": "turnover", "domain": "all", "estimator": "composite", **where}
    return dict(published(survey).filter(statistic=statistic, **where).select("period", column).rows())
