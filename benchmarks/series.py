"""The published series beside the truth: `python -m benchmarks.series [linking] [retail] [spans] [speed]`."""

import resource
import subprocess
import sys
import tempfile
from collections import Counter
from pathlib import Path

import numpy as np
import polars as pl

from benchmarks.populations import DATA
from occasio.schemas.periods import CALENDARS
from occasio.tasks.release.adjustment.seasonal_fits import SeasonalTask, fitted
from occasio.tasks.release.adjustment.seasonal_model import candidates
from occasio.tasks.release.adjustment.x13 import X13, Job, series_block
from testkit.series_surveys import approve, published
from testkit.surveys import SurveyFolder

# The file, variable, strata and sample size; the first month, and the last that is scored.
PANELS = {
    "Texas bars": ("texas_bars.csv.gz", "tax", "sector", 1000, "2015-01", "2017-05"),
    "Flights": ("airline_stations.csv.gz", "flights", "region", 240, "2018-01", "2020-02"),
}
_SCORED = ("level", "percent_change", "year_percent_change")


def approved(survey, period):
    approve(survey, period, "A benchmark")
    return published(survey)


def on_yearly_frames(folder, panel, sample_size, seed=1):
    """January's units serve all year, and one with no row is a zero. Gives the survey and the true totals."""
    file, variable, strata, _, first, last = PANELS[panel]
    table = pl.read_csv(DATA / file, infer_schema=False).filter(
        pl.col("period").is_between(pl.lit(first), pl.lit(last))
    )
    survey = SurveyFolder(
        folder,
        frame={"size": "size_filled", "strata": [strata], "frequency": "annual"},
        prn={"seed": seed},
        design={"sample_size": sample_size},
        rotation={"rate": 0.04},
        estimates={"totals": [variable], "domains": []},
    )
    truth = {}
    for (period,), rows in table.sort("period").group_by("period", maintain_order=True):
        if period.endswith("-01"):
            survey.put("frames", period[:4], frame := rows.select("unit_id", strata, "size_filled"))
        answers = frame.select("unit_id").join(rows.select("unit_id", variable), "unit_id", "left")
        survey.put("responses", period, answers.fill_null("0"))
        truth[period] = rows[variable].cast(float).sum()
    survey.store()
    return survey, truth


def first_release_errors(survey, truth):
    """By `births`: the errors in points of the level and its changes, in each month after the first year."""
    periods, totals, errors = list(truth), np.array(list(truth.values())), {"none": [], "link": []}
    for t, period in enumerate(periods):
        if t < 12:
            approved(survey, period)
        for births in errors if t >= 12 else ():
            rows = approved(survey.set(release={"births": births}), period).filter(period=period)
            level, month, year = (rows.filter(statistic=each)["estimate"].item() for each in _SCORED)
            true_month, true_year = 100 * (totals[t] / totals[[t - 1, t - 12]] - 1)
            errors[births].append((100 * (level / totals[t] - 1), month - true_month, year - true_year))
    return errors


def root_mean_square(errors):
    return np.sqrt(np.mean(np.square(errors), axis=0))


def linking(scratch, seeds=5):
    for panel, (_, _, _, sample_size, *_) in PANELS.items():
        for size, count in ((10**6, 1), (sample_size, seeds)):
            runs = [
                first_release_errors(*on_yearly_frames(scratch / f"{panel} {size} {seed}", panel, size, seed))
                for seed in range(1, count + 1)
            ]
            for births in runs[0]:
                figures = root_mean_square([row for run in runs for row in run[births]])
                design = "a census" if count == 1 else f"{count} samples of {size:,}"
                yield f"{panel}, {design}, births = {births}: level, month, year {figures.round(2).tolist()}"


def retail_series(first, last, folder=DATA):
    """For each kind of business: its levels `unadjusted`, and as the Census Bureau `adjusted` them."""
    table = pl.read_csv(folder / "us_retail.csv").filter(
        pl.col("period").is_between(pl.lit(first), pl.lit(last))
    )
    return table.with_columns(pl.col("unadjusted").cast(float)).partition_by("naics")


def retail_gaps(every, hidden=0, country=None):
    """The gaps in points to the last 24 official monthly changes, with some of the last 36 months hidden."""
    program, rng, gaps = X13.find(), np.random.default_rng(1), []
    for rows in every:
        levels = rows["unadjusted"].to_numpy().copy()
        levels[-1 - rng.choice(36, hidden, replace=False)] = np.nan
        ours = fitted(
            program, SeasonalTask(rows["period"].to_list(), levels, True, country=country)
        ).seasonally
        changes = [100 * each[-24:] / each[-25:-1] for each in (ours, rows["adjusted"].to_numpy())]
        gaps += np.abs(changes[0] - changes[1]).tolist()
    return np.array(gaps)[~np.isnan(gaps)]


def retail(scratch):
    for last, hidden, country in [("2019", 0, None), ("2019", 3, None), ("2020", 0, None), ("2019", 0, "US")]:
        gaps = retail_gaps(retail_series("2010-01", f"{last}-12") * (5 if hidden else 1), hidden, country)
        figures = f"median {np.median(gaps):.3f}, worst {gaps.max():.1f}"
        yield f"2010 to {last}, {hidden} months hidden, calendar {country}: {len(gaps)} gaps, {figures}"


def spans(scratch):
    """Every run of 3 to 12 calendar years, by the month and summed to quarters."""
    program, outcomes = X13.find(), Counter()
    for years in range(3, 13):
        for first in range(2000, 2022 - years):
            quarters = CALENDARS["quarterly"].between(f"{first}-Q1", f"{first + years - 1}-Q4")
            for rows in retail_series(f"{first}-01", f"{first + years - 1}-12"):
                levels = rows["unadjusted"].to_numpy()
                for periods, own in (
                    (rows["period"].to_list(), levels),
                    (quarters, levels.reshape(-1, 3).sum(1)),
                ):
                    fit = fitted(program, SeasonalTask(periods, own, is_flow=True))
                    outcomes[
                        fit.failure or ("adjusted" if fit.has_season else "adjusted, with no season")
                    ] += 1
    yield from (f"{count} {outcome}" for outcome, count in outcomes.items())


def _cpu_seconds(work):
    def used():
        return sum(
            sum(resource.getrusage(who)[:2]) for who in (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN)
        )

    before, result = used(), work()
    return used() - before, result


def speed(scratch, count=600):
    """The yardstick is one run of the program on a list of ready files, which is its fastest form."""
    table = pl.read_csv(DATA / "us_retail.csv").filter(pl.col("period").str.starts_with("201"))
    real, rng = table["unadjusted"].to_numpy().reshape(-1, 120), np.random.default_rng(1)
    series = real[np.arange(count) % len(real)] * rng.lognormal(0, 0.01, (count, 120))
    periods, program = CALENDARS["monthly"].between("2010-01", "2019-12"), X13.find()
    specification = candidates(periods, [], None, is_flow=True)[0].specification(periods, None, in_logs=True)
    jobs = [Job("2010-01", each, specification) for each in series]
    for number, job in enumerate(jobs):
        (scratch / f"s{number}.spc").write_text(f"{series_block(job)}\n{job.specification}\n")
    # The program takes at most 500 series in a list.
    lists = [scratch / f"list{start}.mta" for start in range(0, count, 300)]
    for place, path in enumerate(lists):
        path.write_text("".join(f"s{number}\n" for number in range(count)[300 * place :][:300]))
    commands = [[program.path, "-m", path.stem, "-s", "-n", "-q"] for path in lists]
    theirs, _ = _cpu_seconds(
        lambda: [subprocess.run(each, cwd=scratch, capture_output=True) for each in commands]
    )
    ours, results = _cpu_seconds(
        lambda: [fitted(program, SeasonalTask(periods, each, True)) for each in series]
    )
    assert len(list(scratch.glob("*.d11"))) == sum(not each.failure for each in results) == count
    yield f"{count} series: {ours:.1f} s of CPU, the program alone {theirs:.1f} s: {ours / theirs:.2f} times"


if __name__ == "__main__":
    studies = {each.__name__: each for each in (linking, retail, spans, speed)}
    for name in sys.argv[1:] or studies:
        with tempfile.TemporaryDirectory() as scratch:
            for line in studies[name](Path(scratch)):
                print(f"{name}: {line}", flush=True)
