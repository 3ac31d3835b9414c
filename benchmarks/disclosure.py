"""Disclosure control on the Texas bars: `python -m benchmarks.disclosure [1000] [3000] [census] [speed]`."""

import resource
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np
import polars as pl

from benchmarks.populations import DATA
from occasio.tasks.outputs.files import write_published
from occasio.tasks.release.disclosure.periods import Past, protect_period
from occasio.tasks.release.draft import ReleaseInputs
from testkit.disclosure_audit import Audit, month_by_month
from testkit.series_surveys import approve
from testkit.surveys import SurveyFolder

DOMAINS = ["region", ["region", "county"], "sector", ["region", "sector"], ["region", "county", "sector"]]
CENSUS = 10**6
_REVISED = ("2016-04", "2016-08", "2016-12")
_LOST = "2016-10"


def texas(folder, first, last, sample_size):
    """Each month has its own frame. Gives the survey, the bars' rows by month and each bar's chain."""
    table = pl.read_csv(DATA / "texas_bars.csv.gz", infer_schema=False)
    table = table.filter(pl.col("period").is_between(pl.lit(first), pl.lit(last))).sort("period")
    survey = SurveyFolder(
        folder,
        frame={"size": "size_filled", "strata": ["sector"]},
        design={"sample_size": sample_size},
        rotation={"rate": 0.04},
        estimates={"totals": ["tax"], "domains": DOMAINS},
        disclosure={"enterprise": "group_id"},
    )
    months = {period: rows for (period,), rows in table.group_by("period", maintain_order=True)}
    for period, rows in months.items():
        survey.put(
            "frames", period, rows.select("unit_id", "group_id", "sector", "region", "county", "size_filled")
        )
        survey.put("responses", period, rows.select("unit_id", "tax"))
    return survey, months, dict(table.select("unit_id", "group_id").rows())


def one_month(folder):
    survey, *_ = texas(folder, "2016-08", "2016-08", CENSUS)
    survey.store()
    approve(survey, reason="A benchmark")
    return survey.read("2016-08", "cells")


def fifteen_months(folder, sample_size):
    """Three months are first released on the tax office's first figures, and revised a month later.

    After October's release, the store is put back as it was before that month.
    """
    survey, months, chains = texas(folder, "2016-01", "2017-03", sample_size)
    audit, cells = Audit(survey, chains), []
    store, backups = survey.load().store, {}
    for period in sorted([*months, _LOST]):
        if period in backups:
            store.write_bytes(backups[period])
            cells.pop()
        elif period == _LOST:
            backups[period] = store.read_bytes()
        for each in (each for each in _REVISED if each <= period):
            tax = "tax_first" if each == period else "tax"
            survey.put("responses", each, months[each].select("unit_id", tax=pl.coalesce(tax, "tax")))
        survey.store(period=period)
        for each in (each for each in survey.history().latest_vintages if each == period or each in _REVISED):
            if approve(survey, each, "A benchmark", earlier=False):
                write_published(survey.load())
                audit.read()
        cells.append(survey.read(period, "cells"))
    hidden, is_atom = pl.col("state") != "shown", pl.col("breakdown") == "region/county/sector"
    value = pl.col("value").abs()
    is_empty = (pl.col("enterprises") == 0) & (value == 0)
    means = (
        pl.concat(cells)
        .group_by("period")
        .agg(
            cells=pl.len(),
            primaries=(~is_empty & (pl.col("state") == "primary")).sum(),
            others=(~is_empty & hidden & (pl.col("state") != "primary")).sum(),
            empty=(is_empty & hidden).sum(),
            value_hidden=100 * value.filter(hidden, is_atom).sum() / value.filter(is_atom).sum(),
        )
    )
    figures = {name: round(means[name].mean(), 1) for name in means.columns[1:]}
    yield f"{figures}; {len(audit.narrowed())} of {len(audit.needs):,} sensitive cells are narrowed"


def each_month_alone(folder, sample_size):
    survey, _, chains = texas(folder, "2016-01", "2016-06", sample_size)
    survey.set(disclosure={"hold": 0}).store()
    for period in survey.history().latest_vintages:
        approve(survey, period, "A benchmark", earlier=False)
    write_published(survey.load())
    audit = Audit(survey, chains).read(month_by_month(survey))
    yield f"each of six months alone: {len(audit.narrowed())} of {len(audit.needs):,} are narrowed"


def late_returns(folder, sample_size):
    """Each month goes out on four fifths of the first figures, and is revised in the next month's release."""
    survey, months, _ = texas(folder, "2016-01", "2017-03", sample_size)
    rng, stopped = np.random.default_rng(1), []
    for period, rows in months.items():
        first = rows.select("unit_id", tax=pl.coalesce("tax_first", "tax"))
        survey.put("responses", period, first.filter(rng.random(len(rows)) >= 0.2))
        survey.store(period=period)
        stopped.append("enterprise's own value, which" in approve(survey, reason="A benchmark"))
        survey.put("responses", period, rows.select("unit_id", "tax"))
    yield f"the rule on revisions stops {sum(stopped)} of {len(stopped) - 1} approvals that revise a month"


def _seconds(work):
    start = time.process_time()
    return work(), time.process_time() - start


def speed(folder):
    """Ten times the cells come from ten copies of the state, each with its own regions and other values."""
    for copies in (1, 10):
        survey, months, _ = texas(folder / str(copies), "2016-07", "2016-08", CENSUS)
        rng = np.random.default_rng(1)
        for period, rows in months.items():
            rows = pl.concat(
                rows.with_columns(
                    pl.col("unit_id", "group_id", "region") + f"-{copy}",
                    pl.col("tax").cast(float) * pl.Series(rng.lognormal(0, 0.2 * (copy > 0), len(rows))),
                )
                for copy in range(copies)
            )
            survey.put("frames", period, rows.drop("tax"))
            survey.put("responses", period, rows.select("unit_id", "tax"))
        survey.store(period="2016-07")
        survey.draw("2016-08")
        _, estimating = _seconds(survey.store)
        opened, history = survey.load(), survey.history()
        vintage, settings = history.latest_vintages["2016-08"], opened.settings
        inputs = ReleaseInputs(opened, history, [vintage], settings.release_rules)
        work = partial(protect_period, inputs, vintage, settings.disclosure, Past({}, set()))
        cells, protecting = min((_seconds(work) for _ in range(2)), key=lambda each: each[1])
        memory = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
        yield f"{len(cells):,} cells: {protecting:.2f} CPU s, estimating {estimating:.2f} s; {memory:.2f} GB"


if __name__ == "__main__":
    for name in sys.argv[1:] or ["1000", "3000", "census", "speed"]:
        with tempfile.TemporaryDirectory() as scratch:
            folder, size = Path(scratch), int(name) if name.isdigit() else CENSUS
            studies = [
                fifteen_months(folder / "all", size),
                each_month_alone(folder / "alone", size),
                late_returns(folder / "late", size),
            ]
            for study in [speed(folder)] if name == "speed" else studies:
                for line in study:
                    print(f"{name}: {line}", flush=True)
