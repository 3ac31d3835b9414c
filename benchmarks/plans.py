"""Plans from one year, judged on the next: `python -m benchmarks.plans [SURVEYS [REPLICATES]]`.

Each survey is a year of real runs with its own seed. The judge is a simulation on the next year's values,
with its own calibrated estimator. Everyone answers, and a unit that has left counts as zero.
"""

import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import polars as pl
from scipy.sparse import csr_array

from benchmarks.populations import DATA
from benchmarks.registers import monthly_frames
from occasio.methods.margins import margin_of
from occasio.methods.planning.population import DomainCells, Units
from occasio.methods.planning.targets import PlanTargets, Respondents
from occasio.methods.selection.design import Planner
from occasio.tasks.plan.planning import Planning
from occasio.tasks.plan.request import PlanRequest
from testkit.surveys import SurveyFolder

POWER, CALIBRATE_MIN = 0.75, 10
CASES = [
    ("texas_bars", 2015, "sector", 1000, "region", {"tax": 0.05}),
    ("texas_bars", 2016, "sector", 1000, "region", {"tax": 0.05}),
    ("airline_stations", 2018, "region", 240, "carrier", {"flights": 0.03, "late_flights": 0.08}),
]


def year_of(table, year, columns, variables):
    """January's frame, and its units' values in each month."""
    frame = table.filter(period=f"{year}-01").sort("unit_id")
    frame = frame.select("unit_id", *columns, size=pl.when(pl.col("size").cast(float) > 0).then("size"))
    months = table.filter(pl.col("period").str.starts_with(str(year))).sort("period").partition_by("period")
    return frame, {
        rows["period"][0]: frame.select("unit_id")
        .join(rows.select("unit_id", *variables), "unit_id", "left", maintain_order="left")
        .fill_null("0")
        for rows in months
    }


@dataclass
class Truth:
    """In place of a forecast: the first-order variances from all the values, as a mean over the months."""

    cells: DomainCells
    domain: np.ndarray
    values: np.ndarray
    """Months by units, as shares of the domain's total."""

    @property
    def calibrate_min(self):
        return np.full(self.cells.domain_count, float(CALIBRATE_MIN))

    def by_cell(self, design, calibrated):
        cells, take_some, factor = self.cells, ~design.take_all, 1 / design.probability - 1
        x, y = design.size * take_some, self.values * take_some
        ratio = np.array([np.bincount(self.domain, each) for each in y]) / np.bincount(self.domain, x).clip(
            1e-9
        )
        within = cells.sums(factor * ((y - ratio[:, self.domain] * x) ** 2).mean(axis=0))
        ratio = cells.sums(y.T).T / cells.sums(x)[cells.stratum].clip(1e-9)
        across = cells.sums((factor * y**2).T).T - 2 * ratio * cells.sums((factor * x * y).T).T
        across += ratio**2 * cells.sums(factor * x**2)[cells.stratum]
        return np.where(calibrated[cells.domain], within, across.mean(axis=0).clip(0))


def best_possible(frame, domain, values, target):
    key, count = np.arange(len(domain)), domain.max() + 1
    members = csr_array(np.r_[[key >= 0], domain == np.arange(count)[:, None]].astype(float))
    cells = DomainCells(Units(key, frame.size, frame.size_adjusted, frame.strata, members))
    respondents, cv = Respondents(cells, np.ones(len(key)), key), np.r_[np.nan, np.full(count, target)]
    planner, truth = Planner(frame.size, frame.strata, size_power=POWER), Truth(cells, domain, values)
    return PlanTargets(planner, [truth], cv[None], respondents, respondents.needed(3)).smallest().n.sum()


def simulated_cvs(design, domain, values, replicates, rng):
    """Sequential Poisson samples, calibrated to the size in the strata and the larger domains."""
    count, some = domain.max() + 1, np.flatnonzero(~design.take_all)
    margin = margin_of(range(count), domain, design.size, design, CALIBRATE_MIN)
    groups = np.c_[
        np.eye(design.stratum_count)[design.strata], np.eye(margin.pool + 1)[margin.group[domain], :-1]
    ]
    members, totals = np.eye(count)[domain], design.size[some] @ groups[some]
    known = values[:, design.take_all] @ members[design.take_all]
    strata = [(some[design.strata[some] == h], n) for h, n in enumerate(design.take_some_n) if n]
    squares = np.zeros(count)
    for _ in range(replicates):
        rank = rng.random(len(domain)) / design.probability
        units = np.concatenate([own[np.argpartition(rank[own], n - 1)[:n]] for own, n in strata])
        z, weight = groups[units], 1 / design.probability[units]
        mass = weight * design.size[units]
        weight = weight * (1 + z @ np.linalg.lstsq(z.T * mass @ z, totals - mass @ z)[0])
        squares += ((known + values[:, units] * weight @ members[units] - 1) ** 2).mean(axis=0)
    return np.sqrt(squares / replicates)


def accuracy(scratch, surveys, replicates):
    rng = np.random.default_rng(1)
    for file, year, strata, n, breakdown, targets in CASES:
        table, found = pl.read_csv(DATA / f"{file}.csv.gz", infer_schema=False), {}
        table = table.with_columns(pl.col(strata, breakdown).fill_null("unknown"))
        (frame, months), (coming, later) = (
            year_of(table, e, (strata, breakdown), targets) for e in (year, year + 1)
        )
        domain = np.unique(coming[breakdown].to_numpy(), return_inverse=True)[1]
        for seed in range(surveys):
            survey = SurveyFolder(
                scratch / f"{file}-{year}-{seed}",
                frame={
                    "size": "size",
                    "missing_size": "stratum-median",
                    "strata": [strata],
                    "frequency": "annual",
                },
                prn={"seed": seed},
                design={"sample_size": n, "size_power": POWER},
                rotation={"rate": 1 / 24},
                estimates={"totals": list(targets), "domains": [], "calibrate": {}, "window": 2},
                release={"estimator": "direct"},
            )
            survey.put("frames", year, frame)
            for period, answers in months.items():
                survey.put("responses", period, answers)
            survey.store()
            survey.put("frames", year + 1, coming)
            survey.set(estimates={"domains": [breakdown], "calibrate": {"size": [breakdown]}})
            for new_strata in (strata, breakdown):
                for variable, target in targets.items():
                    request = PlanRequest({breakdown: target}, variables=[variable])
                    made = Planning(
                        survey.set(frame={"strata": [new_strata]}).load(), survey.history(), request
                    )
                    assert made.frame.ids.equals(coming["unit_id"])
                    values = np.array([each[variable].cast(float) for each in later.values()])
                    values /= np.array([np.bincount(domain, each) for each in values])[:, domain]
                    if (key := (variable, new_strata)) not in found:
                        found[key] = best_possible(made.frame, domain, values, target), [], []
                    found[key][1].append(made.strata["sample_size"].sum())
                    found[key][2].append(simulated_cvs(made.design, domain, values, replicates, rng) / target)
        for (variable, new_strata), (best, sizes, ratios) in found.items():
            sizes, worst = np.array(sizes) / best, np.max(ratios, axis=1)
            yield (
                f"{variable} {year + 1}, strata {new_strata}: best n {best}; n / best {np.median(sizes):.2f} "
                f"({sizes.min():.2f} to {sizes.max():.2f}); "
                f"within 1.25: {np.mean(np.array(ratios) <= 1.25):.0%}; "
                f"worst domain {np.median(worst):.2f}, at most {worst.max():.2f}"
            )


def planning(scratch):
    variables, rng, units = [f"y{number}" for number in range(10)], np.random.default_rng(1), 100_000
    settings = {"design": {"sample_size": 10_000}, "estimates": {"totals": variables, "domains": []}}
    survey, lasting = SurveyFolder(scratch / "plan", **settings), rng.lognormal(0, 0.4, (10, units))
    for period, table in monthly_frames(units, 3, 200):
        # Two breakdowns that cut across the strata at random, which is the hardest case.
        frame = table.with_columns(a=pl.int_range(pl.len()) % 499, b=pl.int_range(pl.len()) % 101)
        values = table["employees"].to_numpy() * lasting * rng.lognormal(0, 0.1, lasting.shape)
        survey.put("frames", period, frame)
        survey.put("responses", period, table.select("unit_id", **dict(zip(variables, values, strict=True))))
    survey.store()
    survey.set(estimates={"domains": ["a", "b"], "calibrate": {"size": ["a", "b"]}})
    start, request = (
        time.process_time(),
        PlanRequest({"all": 0.005, "a": 0.1, "b": 0.05}, variables=variables),
    )
    made = Planning(survey.load(), survey.history(), request)
    seconds, rows = time.process_time() - start, made.domains.drop_nulls("target")
    assert (rows["cv"] <= 1.0001 * rows["target"]).all()
    total = made.strata["sample_size"].sum()
    yield f"{len(rows):,} targets, 200 strata: a sample of {total:,} in {seconds:.0f} CPU s"


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        surveys, replicates = [*map(int, sys.argv[1:]), *(10, 500)[len(sys.argv) - 1 :]]
        for line in accuracy(Path(folder), surveys, replicates):
            print(line, flush=True)
