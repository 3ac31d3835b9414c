"""The papers' figures beside ours: `python -m benchmarks.papers`."""

from pathlib import Path

import numpy as np
import polars as pl

from benchmarks.populations import DATA
from occasio.methods import knottnerus, ohlsson
from occasio.methods.selection.design import make_design
from occasio.methods.selection.order_sampling import select_poisson, select_sps
from occasio.methods.selection.systematic import select_systematic

# Name: file, period, the column and value that pick one stratum, size, variable, n.
OHLSSON_SET_UPS = {
    "Counties": ("us_counties.csv.gz", "2020", ("state", "13"), "size", "person_deaths", 41),
    "Counties, n = 5": ("us_counties.csv.gz", "2020", ("state", "19"), "size", "person_deaths", 5),
    "Coal": ("coal_mines.csv", "2017", ("mine_type", "Underground"), "size_filled", "production_tons", 50),
    "MU284": ("mu284.csv", "1985", ("period", "1985"), "size", "RMT85", 20),
}


def table_1():
    """Knottnerus's 70 establishments, as y and size. The shares are rescaled to sum to 1."""
    file = Path(__file__).parents[1] / "tests" / "data" / "knottnerus_table_1.csv"
    _, change, share = np.loadtxt(file, delimiter=",", skiprows=2, unpack=True)
    return change * share / share.sum(), share / share.sum()


def table_2():
    """Knottnerus's five establishments before rounding; the total of y is the growth in percent."""
    before, after = np.array([1, 3, 4, 6, 8.0]), np.array([3, 4, 7, 8, 13.0])
    return 100 * (after - before) / before.sum(), before / before.sum()


def knottnerus_formulas(y, size, n):
    comparison, count = knottnerus.compare(y, size, n), len(y)
    return {
        "Ratio estimator, (11)": comparison.ratio_variance,
        "PPS, (3) with (8)": comparison.pps_variance,
        "PPS, (10)": knottnerus.simple_variance(y, size, n),
        "PPS, (3) with (27)": knottnerus.variance(
            y, size, n, rho=knottnerus.autocorrelation(y, size, n, equation=27)
        ),
        "PPS, (18)": knottnerus.hajek_variance(y, size, n),
        "PPS with replacement": knottnerus.variance(y, size, n, rho=0),
        "SRS without the ratio": knottnerus.ratio_variance(y, np.ones(count), n),
        "Efficiency": comparison.efficiency,
        "Equivalent SRS size": comparison.equivalent_srs_size,
        "Slope of (17)": comparison.delta - 2,
        "1 + CV²": -count * knottnerus.model_autocorrelation(size, delta=2),
        "SPS, Ohlsson's (2.10)": ohlsson.variance(y, size, n),
    }


def exact_systematic_variance(y, size, n):
    joint = knottnerus.exact_joint_probabilities(size, n)
    return knottnerus.variance(y, size, n, rho=knottnerus.autocorrelation_from_joint(y, size, n, joint))


def knottnerus_simulation(y, size, n, replicates, seed=1):
    """Each figure, and its Monte Carlo error. The replicates are drawn together, as strata of one frame."""
    rng, count, total = np.random.default_rng(seed), len(y), y.sum()
    strata = np.repeat(np.arange(replicates), count)
    pps = make_design(np.tile(size, replicates), n, strata=strata)
    equal = make_design(np.ones(len(strata)), n, strata=strata)
    systematic, sps, srs = (
        np.sort(units).reshape(replicates, n) % count
        for units in (
            select_systematic(pps, rng),
            select_sps(pps, rng.random(len(strata))),
            select_sps(equal, rng.random(len(strata))),
        )
    )
    probability = pps.probability[:count]
    ratio = size.sum() * y[srs].sum(axis=1) / size[srs].sum(axis=1)
    draws = {
        "Systematic, simulated": ((y / probability)[systematic].sum(axis=1) - total) ** 2,
        "Ratio estimator, simulated MSE": (ratio - total) ** 2,
        "Ratio estimator, simulated bias": ratio - total,
        "SPS, simulated": ((y / probability)[sps].sum(axis=1) - total) ** 2,
        "SPS, mean of (2.13)": [ohlsson.estimate_sequential_variance(y[s], probability[s]) for s in sps],
    }
    return {name: (np.mean(each), np.std(each) / replicates**0.5) for name, each in draws.items()}


def take_some_population(name, folder=DATA):
    """y, size and n of one of `OHLSSON_SET_UPS`, with the take-all units set aside."""
    file, period, (column, value), size, variable, n = OHLSSON_SET_UPS[name]
    rows = pl.read_csv(folder / file, infer_schema=False)
    rows = rows.filter(pl.col("period") == period, pl.col(column) == value)
    y, x = (rows[each].cast(float).fill_null(0).to_numpy() for each in (variable, size))
    design = make_design(x, n)
    return y[~design.take_all], x[~design.take_all], int(design.take_some_n[0])


def ohlsson_simulation(y, size, n, replicates, seed=1):
    """Each estimator's value in each replicate, and each unit's share of the SPS samples."""
    rng, design = np.random.default_rng(seed), make_design(size, n)
    probability, rows, included = design.probability, [], np.zeros(len(y))
    for _ in range(replicates):
        # As in the paper, both samples come from the same random numbers.
        u = rng.random(len(y))
        poisson, sps = select_poisson(design, u), select_sps(design, u)
        included[sps] += 1
        random, fixed = (y[poisson], probability[poisson]), (y[sps], probability[sps])
        rows.append(
            (
                ohlsson.horvitz_thompson_total(*random),
                ohlsson.ratio_total(*random, n),
                ohlsson.sequential_total(*fixed),
                ohlsson.estimate_ratio_variance(*random, n) if len(poisson) > 1 else np.nan,
                ohlsson.estimate_sequential_variance(*fixed),
            )
        )
    names = ("(2.4)", "(2.6)", "(2.9)", "(2.12)", "(2.13)")
    return dict(zip(names, np.array(rows).T, strict=True)), included / replicates


def ohlsson_rows(y, size, n, draws):
    """The rows of Ohlsson's Tables 1 and 3."""
    return {
        "N": len(y),
        "n": n,
        "Chance of an empty sample": ohlsson.empty_probability(size, n),
        "Y": y.sum(),
        "Mean of (2.6)": draws["(2.6)"].mean(),
        "Mean of (2.9)": draws["(2.9)"].mean(),
        "SD of SRS with replacement": knottnerus.variance(y, np.ones(len(y)), n, rho=0) ** 0.5,
        "SD of PPS with replacement": knottnerus.variance(y, size, n, rho=0) ** 0.5,
        "SD of (2.4), from (2.5)": ohlsson.horvitz_thompson_variance(y, size, n) ** 0.5,
        "σ from (2.10)": ohlsson.variance(y, size, n) ** 0.5,
        "SD of (2.6)": draws["(2.6)"].std(),
        "SD of (2.9)": draws["(2.9)"].std(),
        "Root mean of (2.12)": np.nanmean(draws["(2.12)"]) ** 0.5,
        "Root mean of (2.13)": draws["(2.13)"].mean() ** 0.5,
        "SD of (2.12)": np.nanstd(draws["(2.12)"]),
        "SD of (2.13)": draws["(2.13)"].std(),
    }


# What Knottnerus prints for his Tables 1 and 2.
KNOTTNERUS_PRINTS = {
    "Ratio estimator, (11)": ("101", "211"),
    "PPS, (3) with (8)": ("29.9", "557"),
    "PPS, (10)": ("30.7", "556"),
    "PPS, (3) with (27)": ("30.2", "564"),
    "PPS, (18)": ("", "494"),
    "PPS with replacement": ("43.8", ""),
    "SRS without the ratio": ("", "356"),
    "Efficiency": ("3.5", ""),
    "Equivalent SRS size": ("24", ""),
    "Slope of (17)": ("0.07", "-3.0"),
    "1 + CV²": ("3.1", ""),
    "Systematic, simulated": ("29.2", "557"),
    "Ratio estimator, simulated MSE": ("108", "323"),
    "Ratio estimator, simulated bias": ("0.7", ""),
}
# Set-up 1 of Ohlsson's Table 1, then set-up 1 of his Table 3, in the order of `ohlsson_rows`.
OHLSSON_PRINTS = (
    "260 41 3e-21 106.93 106.93 106.92 12.00 3.34 14.94 2.99 3.03 3.01 - - - -",
    "63 10 3e-6 81.02 80.88 80.93 30.22 12.38 23.72 10.74 11.20 10.91 10.54 10.54 113.42 107.99",
)


def _print_table(header, rows):
    for cells in (header, ["---"] * len(header), *rows):
        print("|", " | ".join(map(str, cells)), "|")
    print()


def _text(value):
    return (
        f"{value:,.0f}"
        if 1000 <= value < 1e7
        else f"{value:.4g}"
        if 0.01 < abs(value) < 1e7
        else f"{value:.3g}"
    )


def print_knottnerus(replicates=80_000):
    ours = []
    for y, size, n in ((*table_1(), 9), (*table_2(), 2)):
        simulated = knottnerus_simulation(y, size, n, replicates)
        ours.append(
            {name: _text(value) for name, value in knottnerus_formulas(y, size, n).items()}
            | {name: f"{mean:.2f} ± {error:.2f}" for name, (mean, error) in simulated.items()}
        )
    rows = []
    for name in ours[0]:
        first, second = KNOTTNERUS_PRINTS.get(name, ("", ""))
        rows.append([name, first, ours[0][name], second, ours[1][name]])
    rows.append(["Systematic, exact", "", "", "", _text(exact_systematic_variance(*table_2(), 2))])
    _print_table(["", "Table 1, paper", "Ours", "Table 2, paper", "Ours"], rows)


def print_ohlsson(replicates=20_000):
    ours, inclusion = [], []
    for name in OHLSSON_SET_UPS:
        y, size, n = take_some_population(name)
        draws, observed = ohlsson_simulation(y, size, n, replicates)
        ours.append(ohlsson_rows(y, size, n, draws))
        for place in (0, len(y) // 2, -2, -1):
            unit = np.argsort(size)[place]
            seen = observed[unit]
            bound = 1.96 * (seen * (1 - seen) / replicates) ** 0.5
            inclusion.append(f"{n * size[unit] / size.sum():.3f}, {seen:.3f} ± {bound:.3f}")
    printed = zip(ours[0], *(column.split() for column in OHLSSON_PRINTS), strict=True)
    rows = [[*cells, *(_text(each[cells[0]]) for each in ours)] for cells in printed]
    _print_table(["", "His Table 1", "His Table 3", *OHLSSON_SET_UPS], rows)
    places = ("Smallest", "Median", "Second largest", "Largest")
    _print_table(["Unit", *OHLSSON_SET_UPS], [[p, *inclusion[i::4]] for i, p in enumerate(places)])


if __name__ == "__main__":
    print_knottnerus()
    if (DATA / "us_counties.csv.gz").exists():
        print_ohlsson()
    else:
        print("Ohlsson's tables need the real populations: point OCCASIO_DATA at their folder.")
