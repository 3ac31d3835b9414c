import numpy as np
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from benchmarks.price_panels import STATISTICS, months_of, scanner, study, survey
from occasio.methods import DesignError
from occasio.methods.planning.monte_carlo import Errors
from occasio.methods.prices import PriceIndex, make_basket, make_quotes
from tests.monte_carlo import within

FORMULAS = ["laspeyres", "jevons"]
UNITS = np.arange(12)
LEVELS = {"group": UNITS // 6, "item": UNITS // 2}
seeds = st.integers(0, 2**32)


def quoted(prices):
    """Two products for each unit."""
    return make_quotes(np.repeat(UNITS, 2), np.tile([0, 1], len(UNITS)), prices)


def basket(rng):
    return make_basket(UNITS, rng.lognormal(0, 2, len(UNITS)), levels=LEVELS)


def wandering(rng, formula, months, **rules):
    index, prices = PriceIndex(formula=formula, **rules), rng.lognormal(2, 1, (months, 24))
    for month, row in enumerate(prices):
        index.add(quoted(row), basket=None if month else basket(rng))
    return index, prices


@pytest.mark.parametrize("formula", FORMULAS)
@given(seed=seeds)
def test_prices_that_return_to_their_start_bring_every_level_back_to_100(formula, seed):
    index, prices = wandering(np.random.default_rng(seed), formula, 6)
    assert index.figures()["level"].estimate != pytest.approx(100)
    index.add(quoted(prices[0]))
    assert index.figures()["level"].estimate == pytest.approx(100)


@pytest.mark.parametrize("formula", FORMULAS)
@given(seed=seeds)
def test_new_weights_alone_change_nothing(formula, seed):
    rng = np.random.default_rng(seed)
    index, prices = wandering(rng, formula, 4)
    index.add(quoted(prices[-1]), basket=basket(rng))
    assert index.figures()["level"].estimate == pytest.approx(index.figures(-2)["level"].estimate)


@pytest.mark.parametrize("formula", FORMULAS)
@pytest.mark.parametrize("missing", ["impute", "omit"])
@given(seed=seeds)
def test_each_levels_contributions_sum_to_the_change(formula, missing, seed):
    rng = np.random.default_rng(seed)
    index, prices = wandering(rng, formula, 3, missing=missing)
    absent = (rng.random(24) < 0.4) & (np.arange(24) > 0)
    index.add(quoted(np.where(absent, np.nan, prices[0])), basket=basket(rng) if seed % 2 else None)
    figures = index.figures()
    levels = np.array([name.split("=")[0] for name in figures["contribution"].domains])
    for level in ("all", *LEVELS):
        parts = figures["contribution"].estimate[levels == level]
        assert parts.sum() == pytest.approx(figures["percent_change"].estimate[0])


@given(seed=seeds)
def test_a_years_laspeyres_index_is_the_weighted_mean_of_the_units_growth_since_december(seed):
    rng = np.random.default_rng(seed)
    index, before = wandering(rng, "laspeyres", 3)
    weights, prices = basket(rng), rng.lognormal(2, 1, (4, 24))
    for month, row in enumerate(prices):
        index.add(quoted(row), basket=None if month else weights)
    growth = np.sqrt((prices[-1] / before[-1]).reshape(-1, 2).prod(axis=1))
    since = index.figures()["level"].estimate[0] / index.figures(2)["level"].estimate[0]
    assert since == pytest.approx(np.average(growth, weights=weights.size))


def test_units_that_rotate_in_do_not_push_bouncing_prices_up():
    rng, count = np.random.default_rng(1), 2000
    prices = np.where(rng.random((8, count)) < 0.3, 5.0, 10.0)
    quotes = pl.concat(
        pl.DataFrame({"period": f"2026-0{month}", "unit": range(count), "product": 0, "price": row})
        for month, row in enumerate(prices, start=1)
    )
    frame = pl.DataFrame({"unit": range(count), "size": 1.0, "stratum": 0})
    found = study(months_of(quotes, {"2026": frame}, (), "stratum", 400), 40, rate=0.25)[-1, "level"]
    # Without a correction, each month adds about 2 points.
    assert within(found.bias(), 0, 0)
    assert found.bias().error < 1


def _copies_as_items(prices, count, n):
    """Months in which each item is a copy of one population, and so an independent replicate."""
    unit = np.arange(count * prices.shape[1])
    quotes = pl.concat(
        pl.DataFrame(
            {"period": f"{2026 + at // 12}-{at % 12 + 1:02}", "unit": unit, "product": 0}
        ).with_columns(price=np.tile(row, count))
        for at, row in enumerate(prices)
    )
    frame = pl.DataFrame({"unit": unit, "size": 1.0, "item": unit // prices.shape[1]})
    return months_of(quotes, {"2026": frame, "2027": frame}, ["item"], "item", n)


@pytest.mark.parametrize(
    ("movement", "rate", "nonresponse"),
    [("sales", 0, 0), ("sales", 1 / 24, 0), ("sales", 1 / 12, 0.2), ("random walk", 1 / 24, 0)],
)
def test_a_rotating_sample_of_half_the_units_has_the_variance_that_it_states(movement, rate, nonresponse):
    rng = np.random.default_rng(1)
    noise = rng.normal(size=(19, 40))
    logs = -0.2 * (noise > 0.8) if movement == "sales" else 0.02 * noise.cumsum(axis=0)
    months = _copies_as_items(np.exp(logs), 1000, 20)
    figures = survey(months, rng, rate=rate, nonresponse=nonresponse, formula="jevons").figures()
    month, year, level = 100 * np.exp((logs[-1] - logs[[-2, -13, 0]]).mean(axis=1))
    for name, truth in zip(STATISTICS, (month - 100, year - 100, level), strict=True):
        error, stated = figures[name].estimate[1:] - truth, figures[name].standard_error[1:]
        assert within(Errors(error, stated, stated).variance_ratio(), 1, 1), name


def test_a_rotating_sample_gives_the_same_standard_errors_when_it_is_linked_again():
    months = _copies_as_items(np.random.default_rng(1).lognormal(0, 0.1, (6, 40)), 5, 20)
    first, again = (survey(months, np.random.default_rng(2), rate=0.25).figures() for _ in range(2))
    assert (first["level"].standard_error == again["level"].standard_error).all()


def test_a_census_has_no_sampling_error():
    index, _ = wandering(np.random.default_rng(1), "laspeyres", 14)
    figures = index.figures()
    assert "year_percent_change" in figures
    assert not any(each.standard_error.any() for each in figures.values())


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: make_quotes([0, 0], [1, 1], [2, 3]), "quotes a product twice"),
        (lambda: make_quotes([0], [1], [0]), "zero, negative or infinite"),
        (lambda: make_basket([0, 1], [1, 1], levels={"a": [0, 1], "b": [0, 0]}), "under two parents"),
        (lambda: PriceIndex().add(make_quotes([0], [0], [1])), "no basket"),
    ],
)
def test_bad_arguments_are_refused(make, cause):
    with pytest.raises(DesignError, match=cause):
        make()


def _piars_census(rows, weights_of, levels):
    """`ea` is piar's name for a unit. `weights_of` a period is None within a basket."""
    number = {name: at for at, name in enumerate(rows["ea"].unique().sort())}
    index, found = PriceIndex(missing="omit", first_period=12), {}
    for (period,), own in sorted(rows.partition_by("period", as_dict=True).items()):
        weights = weights_of(period, not found)
        renewed = weights is not None and make_basket(
            [number[name] for name in weights["ea"]],
            weights["expenditure"],
            levels={level: weights[level] for level in levels},
        )
        units = [number[name] for name in own["ea"]]
        index.add(make_quotes(units, own["product_id"].to_numpy(), own["price"]), basket=renewed or None)
        found[period] = index.figures()
    return index, found


def _value(figure, level):
    names = [name.split("=")[-1] for name in figure.domains]
    return figure.estimate[0 if level == "total" else names.index(level)] / 100


def _assert_links_and_levels(found, expected):
    for period, level, link, chained in expected.rows():
        assert 1 + _value(found[period]["percent_change"], level) == pytest.approx(link, abs=1e-9)
        assert _value(found[period]["level"], level) == pytest.approx(chained, abs=1e-9)


def test_one_basket_of_milk_equals_piar(data_folder):
    rows = pl.read_csv(data_folder / "scanner_milk.csv")
    rows = rows.with_columns(ea=pl.format("{}|{}", "stratum", "outlet_id"))
    weights = pl.read_csv(data_folder / "piar/milk_weights.csv")
    _, found = _piars_census(rows, lambda period, first: weights if first else None, ["stratum", "ea"])
    _assert_links_and_levels(found, pl.read_csv(data_folder / "piar/milk_jevons.csv"))


def test_three_baskets_of_coffee_and_sugar_equal_piar_and_so_does_their_rebased_series(data_folder):
    rows = pl.read_csv(data_folder / "scanner_coffee_sugar.csv.gz")
    rows = rows.with_columns(ea=pl.format("{}|{}", "item", "outlet_id"))
    weights = pl.read_csv(data_folder / "piar/coffee_sugar_weights.csv")

    def weights_of(period, first):
        renewed = first or period.endswith("-01")
        return weights.filter(weight_year=max(int(period[:4]) - 1, 2017)) if renewed else None

    index, found = _piars_census(rows, weights_of, ["group", "item"])
    _assert_links_and_levels(found, pl.read_csv(data_folder / "piar/coffee_sugar_reweighted.csv"))
    rebased = {period: index.figures(at, reference=range(1, 13))["level"] for at, period in enumerate(found)}
    for period, level, value in pl.read_csv(data_folder / "piar/coffee_sugar_2018_is_1.csv").rows():
        assert _value(rebased[period], level) == pytest.approx(value, abs=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("formula", FORMULAS)
def test_a_rotating_sample_of_quotes_has_honest_intervals(data_folder, formula):
    months = scanner(data_folder, ["product_id", "outlet_id"], 120)
    for each in study(months, 150, formula=formula, rate=1 / 24).values():
        assert within(each.variance_ratio(), 0.8, 1.3)
        assert within(each.coverage(), 0.92, 1)
