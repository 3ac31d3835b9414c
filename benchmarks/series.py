"""The published series beside the truth: `python -m benchmarks.series [linking] [retail] [speed]`."""

import resource
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import polars as pl

from benchmarks.populations import DATA
from occasio.schemas.x13_specification import default_specification
from occasio.tasks.release.adjustment.x13 import X13, Failure, Job, series_block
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


def retail_gaps(folder, first="2010-01"):
    """By kind of business: the gaps in points to the official adjusted monthly changes of 2018 and 2019.

    The last three months are surveyed, as a census of one unit for each kind. The rest is the back series.
    """
    table = pl.read_csv(DATA / "us_retail.csv", schema_overrides={"naics": pl.String})
    table = table.filter(pl.col("period").is_between(pl.lit(first), pl.lit("2019-12")))
    table = table.with_columns(domain="naics=" + pl.col("naics"))
    survey = SurveyFolder(
        folder,
        frame={"size": None, "strata": []},
        estimates={"domains": ["naics"]},
        release={"history": "history.csv", "seasonal": "x13", "base": "2015"},
    )
    units = table.select("period", "naics", unit_id="naics", turnover="unadjusted")
    survey.add(
        {period: units.filter(period=period).drop("period") for period in ("2019-10", "2019-11", "2019-12")}
    )
    old = table.select("period", "domain", variable=pl.lit("turnover"), value="unadjusted")
    old.filter(pl.col("period") <= "2019-10").write_csv(folder / "history.csv")
    survey.store()
    for period in survey.history().latest_vintages:
        rows = approved(survey, period)
    official = table.with_columns(official=100 * pl.col("adjusted").pct_change().over("naics"))
    ours = rows.filter(pl.col("period") >= "2018", statistic="seasonally_adjusted_percent_change")
    return ours.join(official, ["period", "domain"]).select(
        "naics", gap=pl.col("estimate") - pl.col("official")
    )


def retail(scratch):
    gaps = retail_gaps(scratch / "retail")
    by_series = gaps.group_by("naics").agg(rms=(pl.col("gap") ** 2).mean().sqrt())["rms"]
    yield f"median gap of {gaps['gap'].count()} changes: {gaps['gap'].abs().median():.2f} points"
    yield f"RMS gap: {by_series.median():.2f} in the median series, {by_series.max():.2f} at most"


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
    jobs, program = [Job("2010-01", each, default_specification(is_flow=True)) for each in series], X13.find()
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
    ours, results = _cpu_seconds(lambda: program.adjust_all(jobs))
    assert len(list(scratch.glob("*.d11"))) == sum(not isinstance(each, Failure) for each in results) == count
    yield f"{count} series: {ours:.1f} s of CPU, the program alone {theirs:.1f} s: {ours / theirs:.2f} times"


if __name__ == "__main__":
    studies = {each.__name__: each for each in (linking, retail, speed)}
    for name in sys.argv[1:] or studies:
        with tempfile.TemporaryDirectory() as scratch:
            for line in studies[name](Path(scratch)):
                print(f"{name}: {line}", flush=True)
