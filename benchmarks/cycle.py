"""The speed of a month's estimates. `python -m benchmarks` runs these."""

import os
import subprocess
import sys

import numpy as np
import polars as pl

from benchmarks import populations, real_surveys
from benchmarks.populations import last_panel
from benchmarks.timed import best_of
from occasio.cli.demos.register import generate
from occasio.methods.estimation.estimator import Estimator, Responses
from occasio.methods.planning.simulation import Period, play
from occasio.methods.prices import FrameSample, PriceIndex, make_basket, make_quotes
from occasio.methods.rotation.occasion import Rotation
from occasio.methods.selection.design import make_design
from occasio.tasks.collect.decisions import with_news
from occasio.tasks.history.continuity import open_history
from occasio.tasks.run.agenda import StepKind
from occasio.tasks.run.loop import RunRequest
from occasio.tasks.run.plain_run import run_plainly
from occasio.tasks.vintage.next_vintage import estimate
from testkit import price_surveys
from testkit.surveys import SurveyFolder


def beside_svy(scratch):
    import svy

    rng, units, count = np.random.default_rng(1), 1_000_000, 1000
    size = np.tile(rng.lognormal(1.5, 1.2, (units, 1)), 5)
    values = size * rng.lognormal(0, 0.4, (units, 1)) * rng.lognormal(0, 0.1, size.shape)
    occasions = play(populations.generated(size, values, 200, 500).periods, Rotation(rate=0.25), rng)
    panel, last, domain = last_panel(occasions), occasions[-1], rng.integers(count, size=units)
    codes, drawn = np.tile(domain[panel.key, None], 5), last.sample.units
    ours, _ = best_of(3, lambda: Estimator(panel, Responses(values[panel.key])).estimate(codes, count))
    columns = {
        "y": values[drawn, -1],
        "w": last.sample.weight,
        "h": last.design.strata[drawn],
        "d": domain[drawn],
    }
    sample = svy.Sample(pl.DataFrame(columns), svy.Design(wgt="w", stratum="h"))
    theirs, _ = best_of(2, lambda: sample.estimation.total("y", by="d"))
    yield f"{len(drawn):,} units: {ours:.2f} s, svy {theirs:.1f} s: {theirs / ours:.1f} times faster"


def late_estimates(scratch):
    """The 60th month is a December, with a year's total, so the 50th and the 24th are timed as well."""
    months = price_surveys.periods("2020-01", 60)
    totals = SurveyFolder(scratch / "totals", design={"sample_size": 2000}, rotation={"rate": 1 / 24})
    totals.add(dict(zip(months, generate(60, 20_000, 1, births=0.005), strict=True)))
    prices = price_surveys.priced(SurveyFolder(scratch / "prices"), sample_size=2000, strata=["item"])
    price_surveys.producers(prices.set(rotation={"rate": 1 / 24}), months, count=10_000)
    for name, survey in (("totals", totals), ("a chained index", prices)):
        seconds = {month: _estimating(survey, months[month - 1]) for month in (14, 24, 50, 60)}
        times = (
            f"month {month} {each:.2f} s ({each / seconds[14]:.2f} times)" for month, each in seconds.items()
        )
        yield f"{name}: {', '.join(times)}"


def _estimating(survey, period):
    """From the responses file to the rows of a vintage, with all earlier periods stored."""
    from occasio.tasks.collect.responses import validate_responses
    from occasio.tasks.run.locking import run_lock

    opened = survey.load()
    run_plainly(
        opened, RunRequest(opened.calendar.shift(period, -1), kinds=[StepKind.DRAW, StepKind.ESTIMATE])
    )
    survey.draw(period)
    draw, file = open_history(opened).draws[period], opened.responses().files[period]

    def work():
        # As in a run for this period alone, nothing is remembered from the attempt before.
        with run_lock(opened):
            fresh = open_history(opened)
            estimate(opened, with_news(fresh, [validate_responses(opened, fresh, draw, file)]), draw)

    return best_of(5, work)[0]


def price_index(scratch):
    seconds = []
    for count in (50_000, 500_000):
        ours, bare = _price_index(count)
        seconds.append(ours)
        yield f"{count:,} quotes: {ours:.2f} s, join and group-by {bare:.3f} s: {ours / bare:.1f} times"
    yield f"ten times the quotes take {seconds[1] / seconds[0]:.1f} times as long"


def _price_index(count):
    """13 months of five quotes a unit, from a rotating quarter of a frame with 200 items in 20 groups."""
    rng, frame = np.random.default_rng(1), np.arange(count // 5 * 4)
    size, item = rng.lognormal(0, 1, len(frame)), frame % 200
    period = Period(frame, make_design(size, count // 5 // 200, strata=item), size)
    samples = [each.sample for each in play([period] * 13, Rotation(rate=1 / 24), rng)]
    prices, tables = np.ones((len(frame), 5)), []
    for sample in samples:
        prices *= rng.lognormal(0, 0.02, prices.shape)
        unit, product = np.repeat(sample.units, 5), np.tile(np.arange(5), len(sample.units))
        tables.append(pl.DataFrame({"unit": unit, "product": product, "price": prices[unit, product]}))

    def ours():
        index, basket = PriceIndex(), make_basket(frame, size, levels={"group": item // 10, "item": item})
        for month, (sample, table) in enumerate(zip(samples, tables, strict=True)):
            quotes = make_quotes(*(column.to_numpy() for column in table))
            index.add(quotes, basket=None if month else basket, sample=FrameSample(frame, sample, item))
            index.figures()

    def bare():
        link = (pl.col("price") / pl.col("price_right")).log().mean()
        pairs = zip(tables[1:], tables, strict=False)
        pl.collect_all(
            [
                now.lazy().join(then.lazy(), ["unit", "product"]).group_by("unit").agg(link)
                for now, then in pairs
            ]
        )

    return best_of(3, ours)[0], best_of(5, bare)[0]


def catch_up(scratch):
    """The run starts a Prefect server of its own, with an empty database."""
    survey, months = real_surveys.texas(scratch / "texas")
    command = [sys.executable, "-c", "from occasio.cli.main import main; main()", "run"]
    alone = {**os.environ, "PREFECT_HOME": str(scratch / "prefect"), "PREFECT_API_URL": ""}
    seconds, _ = best_of(
        1, lambda: subprocess.run(command, cwd=survey.path, env=alone, check=True, capture_output=True)
    )
    yield f"{len(months)} months: {seconds / len(months):.2f} s a month"
    yield from real_surveys.texas_beside_the_truth(survey, months)
