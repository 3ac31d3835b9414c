"""What lanes, rest and predecessors achieve, by simulation: `python -m benchmarks.burden [NAME ...]`."""

import sys
from dataclasses import replace
from itertools import combinations, pairwise

import numpy as np
import polars as pl

from benchmarks.populations import DATA, Population, Study, last_panel
from occasio.methods.estimation.estimator import Estimator, Responses
from occasio.methods.planning.simulation import Period, play
from occasio.methods.rotation.occasion import Rotation
from occasio.methods.rotation.succession import choose_links
from occasio.methods.rotation.windows import Lane
from occasio.methods.selection.allocation import Allocation, allocate
from occasio.methods.selection.design import Planner, make_design

# For each survey: its strata, its sample as a share of the frame, its rate and its lane.
SURVEYS = (
    (10, 0.075, 1 / 12, Lane(0, 0.4)),
    (4, 0.05, 0.25, Lane(0.4, 0.35)),
    (7, 0.03, 1 / 6, Lane(0.75, 0.25)),
)
ALL_RULES = Rotation(lane=Lane(0.85, 0.3), rest=True)


def _sampled(occasions):
    """Periods by units, on a fixed frame."""
    return np.array([np.isin(each.key, each.sample.units) for each in occasions])


def _fixed_frame(sizes, strata, n):
    return [Period(np.arange(len(size)), make_design(size, n, strata=strata), size) for size in sizes]


def three_surveys(replicates, *, in_lanes=True, units=20_000, months=36, seed=1):
    """Generated, with sizes that drift by 3% a month. Among units with π under 0.8 of the lane: the shared
    units and their expectation under independence, by pair and month; and each survey's retention."""
    rng, surveys = np.random.default_rng(seed), []
    common = rng.normal(0, 1.1, units)
    for count, fraction, rate, lane in SURVEYS:
        sizes = np.exp(
            common + rng.normal(0, 0.5, units) + rng.normal(0, 0.03, (months, units)).cumsum(axis=0)
        )
        periods = _fixed_frame(sizes, rng.integers(count, size=units), round(fraction * units / count))
        chance = np.array([period.design.probability for period in periods])
        rotation = Rotation(rate=rate, lane=lane if in_lanes else Lane(lane.start), rest=in_lanes)
        surveys.append((periods, rotation, chance * (chance < 0.8 * lane.share)))
    expected = np.array([(one[2] * other[2]).sum(axis=1) for one, other in combinations(surveys, 2)])
    shared, kept, exposed = np.zeros(expected.shape), np.zeros(len(surveys)), np.zeros(len(surveys))
    for _ in range(replicates):
        prn = rng.random(units)
        drawn = [_sampled(play(periods, rotation, rng, prn=prn)) for periods, rotation, _ in surveys]
        small = [sampled & (chance > 0) for sampled, (*_, chance) in zip(drawn, surveys, strict=True)]
        shared += [(one & other).sum(axis=1) for one, other in combinations(small, 2)]
        kept += [(before[:-1] & now[1:]).sum() for before, now in zip(small, drawn, strict=True)]
        exposed += [before[:-1].sum() for before in small]
    return shared / replicates, expected, kept / exposed


def leavers_back(replicates, *, rest, per_stratum=100, strata=10, months=36, seed=1):
    """Generated, with 20% fresh noise in each month's sizes and a rate of 1/12: the share of leavers that are
    back within six months, and the share of the take-some sample that stays from month to month."""
    rng, units = np.random.default_rng(seed), 20 * per_stratum * strata
    sizes = rng.lognormal(0, 1.2, units) * rng.lognormal(0, 0.2, (months, units))
    periods = _fixed_frame(sizes, np.arange(units) % strata, per_stratum)
    take_some, counts = ~np.array([period.design.take_all for period in periods]), np.zeros(4)
    for _ in range(replicates):
        sampled = _sampled(play(periods, Rotation(rate=1 / 12, rest=rest), rng))
        for month in range(1, months - 6):
            left, before = sampled[month - 1] & ~sampled[month], (sampled & take_some)[month - 1]
            back = left & sampled[month + 1 : month + 7].any(axis=0)
            counts += back.sum(), left.sum(), (before & sampled[month]).sum(), before.sum()
    return counts[0] / counts[1], counts[2] / counts[3]


def merging_population(units=800, months=10, strata=2, n=50, seed=1):
    """Generated, with 15% noise in sizes. Each month, 2% of the units merge in pairs and 1% split in two.

    A successor goes on under its predecessor's key, which is how the estimates see it.
    """
    rng, room = np.random.default_rng(seed), 2 * units
    size, level, alive = rng.lognormal(0, 1, room), rng.normal(0, 0.35, room), np.arange(room) < units
    values, periods, unused, events = np.full((room, months), np.nan), [], units, units // 100
    for month in range(months):
        key = np.flatnonzero(alive)
        values[key, month] = (size * np.exp(level))[key]
        listed = size * rng.lognormal(0, 0.15, room)
        periods.append(Period(key, make_design(listed[key], n, strata=key % strata), values[key, month]))
        merging, splitting = np.split(rng.choice(key, 3 * events, replace=False), [2 * events])
        merger = np.arange(len(merging)) // 2
        merged = np.bincount(merger, size[merging])
        heirs = merging[choose_links(merging, merger, listed[merging], merged[merger])]
        alive[merging], alive[heirs], size[heirs] = False, True, merged
        born, unused = np.arange(unused, unused + events), unused + events
        alive[born], size[born], size[splitting] = True, 0.4 * size[splitting], 0.6 * size[splitting]
        level = 0.95 * level + rng.normal(0, 0.11, room)
    return Population(periods, values)


def inclusion(population, rotation, replicates, seed=1):
    """For each take-some unit and period: its planned probability, and how often it was drawn."""
    rng = np.random.default_rng(seed)
    drawn = [np.zeros(len(period.key)) for period in population.periods]
    for _ in range(replicates):
        for times, occasion in zip(drawn, play(population.periods, rotation, rng), strict=True):
            times[occasion.sample.units] += 1
    planned = np.concatenate([period.design.probability for period in population.periods])
    return planned[planned < 1], np.concatenate(drawn)[planned < 1] / replicates


def accuracy(population, rotation, replicates, seed=1):
    """A `Study` for each estimator and statistic."""
    rng, truth = np.random.default_rng(seed), population.truth()
    studies = {(e, s): Study(truth[s]) for e in ("direct", "composite") for s in truth}
    for _ in range(replicates):
        panel = last_panel(play(population.periods, rotation, rng))
        values = population.values[panel.key, -len(panel.occasions) :]
        found = Estimator(panel, Responses(values)).estimate()
        for (estimator, statistic), each in studies.items():
            each.add(found[estimator][statistic])
    return studies


def airline_frames(*, new_ids, file=DATA / "airline_stations.csv.gz"):
    """2018-01 to 2018-04, when VX's stations became AS's. April's name their predecessors in `previous_id`.

    As published, AS's stations keep their ids and sizes, and only the one at Dallas is new. With `new_ids`,
    each merged station gets a new id and the sum of the sizes, as a business register might give it.
    """
    table = pl.read_csv(file, infer_schema=False).select(
        "period", "unit_id", "carrier", "airport", "region", pl.col("size_filled", "flights").cast(float)
    )
    frames = {f"2018-0{month}": table.filter(period=f"2018-0{month}") for month in range(1, 5)}
    parties = frames["2018-03"].filter(pl.col("carrier").is_in(["AS", "VX"]))
    merged = parties.filter(pl.col("carrier").eq("VX").any().over("airport")).group_by("airport")
    links = merged.agg(carrier=pl.lit("AS"), both=pl.col("unit_id").str.join(";"), sum=pl.sum("size_filled"))
    april, is_merged = (
        frames["2018-04"].join(links, on=("airport", "carrier"), how="left"),
        pl.col("both").is_not_null(),
    )
    if new_ids:
        new_id = pl.when(is_merged).then(pl.col("unit_id") + "-2").otherwise("unit_id")
        april = april.with_columns(
            unit_id=new_id, previous_id="both", size_filled=pl.coalesce("sum", "size_filled")
        )
    else:
        april = april.with_columns(previous_id=pl.when(is_merged).then("VX-" + pl.col("airport")))
    return {
        period: rows.sort("unit_id")
        for period, rows in {**frames, "2018-04": april.drop("both", "sum")}.items()
    }


def _airline_population(frames, *, linked):
    number = {
        unit: key
        for key, unit in enumerate(pl.concat([f["unit_id"] for f in frames.values()]).unique().sort())
    }
    march, april = (frames[period] for period in ("2018-03", "2018-04"))
    links = april.join(march, on="unit_id", how="anti").drop_nulls("previous_id")
    links = links.with_columns(pl.col("previous_id").str.split(";")).explode("previous_id")
    links = links.join(
        march, left_on="previous_id", right_on="unit_id", suffix="_before", maintain_order="left"
    )
    columns = ("previous_id", "unit_id", "size_filled_before", "size_filled")
    chosen = links[choose_links(*(links[name].to_numpy() for name in columns))]
    if linked:
        number |= {later: number[earlier] for earlier, later in chosen.select(columns[:2]).rows()}
    values, periods = np.full((len(number), len(frames)), np.nan), []
    for month, rows in enumerate(frames.values()):
        key = np.array([number[unit] for unit in rows["unit_id"]])
        planner = Planner(rows["size_filled"].to_numpy(), np.unique(rows["region"], return_inverse=True)[1])
        values[key, month] = rows["flights"]
        periods.append(Period(key, planner.design(allocate(planner, Allocation(240))), values[key, month]))
    return Population(periods, values)


def _summary(studies):
    cells = []
    for statistic in ("level", "change"):
        each = studies["composite", statistic]
        cells.append(
            f"{statistic}: bias/SD {each.bias_in_sd()[0]:.2f}, variance/MSE {each.variance_ratio()[0]:.2f}, "
            f"coverage {each.coverage()[0]:.3f}, RMSE {each.rmse()[0]:,.1f}, "
            f"MSE/direct {each.mse_ratio(studies['direct', statistic])[0]:.2f}"
        )
    return "; ".join(cells)


def lanes():
    for in_lanes in (False, True):
        shared, expected, retention = three_surveys(10, in_lanes=in_lanes)
        by_month = shared.sum(axis=0) / expected.sum(axis=0)
        name = "lanes and rest" if in_lanes else "starts alone"
        yield (
            f"{name}: shared/independent {shared.sum() / expected.sum():.4f}, "
            f"in months 1, 13 and 36 {by_month[[0, 12, 35]].round(4)}, "
            f"worst pair and month {(shared / expected).max():.4f}; retention {retention.round(3)}"
        )


def rest():
    for per_stratum, strata in ((400, 3), (100, 10), (50, 20), (25, 40)):
        for rule in (False, True):
            back, overlap = leavers_back(5, rest=rule, per_stratum=per_stratum, strata=strata)
            yield f"{per_stratum} a stratum, rest {rule}: back in six months {back:.3f}, stay {overlap:.3f}"


def validity():
    population = merging_population()
    for method in ("poisson", "sps"):
        rotation = replace(ALL_RULES, method=method)
        planned, realised = inclusion(population, rotation, 4000)
        spread = np.mean((realised - planned) ** 2 / (planned * (1 - planned) / 4000))
        bands = [(planned >= low) & (planned < high) for low, high in pairwise((0, 0.05, 0.24, 0.3, 1))]
        ratios = [round(float(realised[band].sum() / planned[band].sum()), 3) for band in bands]
        yield f"{method}: realised/planned by band {ratios}, mean squared z {spread:.2f}"
    yield f"sps: {_summary(accuracy(population, ALL_RULES, 2000))}"


def airlines():
    for new_ids in (False, True):
        for linked in (False, True):
            population = _airline_population(airline_frames(new_ids=new_ids), linked=linked)
            studies = accuracy(population, Rotation(rate=1 / 12), 500)
            yield f"new ids {new_ids}, linked {linked}: {_summary(studies)}"
    yield f"the truth: {population.truth()}"


if __name__ == "__main__":
    for study in (lanes, rest, validity, airlines):
        if study.__name__ in sys.argv[1:] or not sys.argv[1:]:
            for line in study():
                print(f"{study.__name__}: {line}", flush=True)
