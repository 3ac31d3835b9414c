"""Random surveys through random events: with figures that are known exactly, and beside a fresh start."""

import shutil

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

from occasio.cli.demos.producers import generate
from occasio.methods.scheme_table import SCHEMES
from occasio.tasks.history.continuity import open_history
from occasio.tasks.run.verification import altered_rows, checks
from occasio.tasks.series.own_series import own_series
from testkit.price_surveys import differences, periods, priced
from testkit.surveys import SurveyFolder, registers

UNITS, MONTHS = 120, 4


def choose_settings(rng, scheme):
    def one_of(*choices):
        return choices[rng.integers(len(choices))]

    by_stratum = {"sample_size": None, "sample_size_per_stratum": one_of(2, 3, 9)}
    in_total = {"sample_size": one_of(20, 50), "allocation": one_of("proportional", "power", "neyman")}
    return {
        "design": {"method": one_of(*SCHEMES[scheme].methods), **one_of(by_stratum, in_total)},
        "rotation": {"scheme": scheme, "rate": one_of(0.25, 0.6, *(0.0, 1.0) * (scheme == "prn"))},
        "responses": {"minimum_rate": 0.1, "nonrespondents": one_of("unknown", "in-scope")},
        "estimates": {
            "totals": ["sales", "noise"],
            "indexes": ["price"],
            "ratios": {"margin": ["profit", "noise"]},
            "window": one_of(2, 5),
        },
        "gate": dict.fromkeys(("count_change", "size_change", "births", "deaths", "vanished_strata"), 1000),
    }


def frames(rng):
    """Units come, go, return, grow and change their stratum."""
    industry, size = rng.choice(4, UNITS, p=[0.5, 0.3, 0.17, 0.03]), rng.lognormal(2, 1.2, UNITS)
    while True:
        industry = np.where(rng.random(UNITS) < 0.05, rng.integers(4, size=UNITS), industry)
        size = size * rng.lognormal(0, 0.2, UNITS)
        table = {"unit_id": np.arange(UNITS), "industry": industry, "region": np.arange(UNITS) % 3}
        yield pl.DataFrame({**table, "employees": size}).filter(rng.random(UNITS) < 0.85)


def answers(rng, frame, month, dead):
    """Sales are proportional to size, and all units have the same price and margin."""
    noise = frame["employees"] * rng.lognormal(0, 0.5, len(frame))
    values = {
        "sales": frame["employees"] * month,
        "noise": noise,
        "profit": noise / month,
        "price": month / 2,
    }
    gone = pl.Series(rng.random(len(frame)) < dead)
    rows = frame.select("unit_id", **values, status=pl.when(gone).then(pl.lit("dead")))
    return rows.with_columns(pl.when(~gone).then(pl.col(name)) for name in values).filter(
        rng.random(len(frame)) < rng.choice([1, 0.85, 0.6])
    )


def live_through(survey, rng, dead):
    """Each period's frame, after redraws, top-ups and corrections have had their turn."""
    source, used = frames(rng), {}
    for month in range(1, MONTHS + 1):
        period = f"2026-{month:02}"
        survey.put("frames", period, frame := next(source))
        survey.store()
        if rng.random() < 0.3 and period in open_history(survey.load()).draws:
            survey.put("frames", period, frame := next(source))
            survey.redraw("the wrong file")
        used[period] = frame
        survey.put("responses", period, answers(rng, frame, month, dead))
        survey.store()
        plan = survey.load().settings.plan
        if dead and (plan.scheme, plan.method) == ("prn", "sps") and rng.random() < 0.6:
            survey.top_up(period)
        earlier = int(rng.integers(month)) + 1
        if rng.random() < 0.4:
            survey.put(
                "responses", f"2026-{earlier:02}", answers(rng, used[f"2026-{earlier:02}"], earlier, dead)
            )
    survey.store()
    return used


@pytest.mark.slow
@pytest.mark.parametrize(("scheme", "seed"), [("prn", 0), ("prn", 1), ("des-raj", 0), ("prasad-graham", 0)])
def test_a_random_history_gives_the_known_figures_and_verifies(survey, scheme, seed):
    rng = np.random.default_rng([seed, list(SCHEMES).index(scheme)])
    dead = rng.choice([0, 0.15])
    used = live_through(survey.set(**choose_settings(rng, scheme)), rng, dead)
    figures = survey.query(
        "SELECT period, variable, domain, statistic, estimator, estimate, standard_error, note FROM estimates"
    )
    assert figures
    imputed = survey.query("FROM imputations")
    told_of_imputing = survey.query("""
        SELECT period, unnest(regexp_extract_all(text, 'price|margin')) FROM findings
        WHERE contains(text, 'imputed')
        UNION SELECT period, variable FROM imputations
    """)
    for period, variable, domain, statistic, estimator, estimate, error, note in figures:
        where = (period, variable, domain, statistic, estimator, estimate, error, note)
        assert note or (estimate is not None and error is not None), where
        assert estimate is None or np.isfinite(estimate), where
        assert error is None or 0 <= error < np.inf, where
        month = int(period[-2:]) - (statistic == "previous_level")
        if estimate is None or statistic not in ("level", "previous_level"):
            continue
        # A matched part's difference estimator has sampling error even here.
        exact = {"price": month / 2, "margin": 1 / month} if scheme == "prn" or estimator == "direct" else {}
        if scheme == "prn" and domain == "all" and not (dead or note or imputed):
            exact["sales"] = used[f"2026-{month:02}"]["employees"].sum() * month
        if variable in exact and (f"2026-{month:02}", variable) in told_of_imputing:
            # With under three matched peers no growth is applied, so a unit carries another month's value.
            own = [each / 2 if variable == "price" else 1 / each for each in range(1, MONTHS + 1)]
            assert min(own) - 1e-9 <= estimate <= max(own) + 1e-9, where
            continue
        assert variable not in exact or estimate == pytest.approx(exact[variable]), (where, exact[variable])
    opened = survey.load()
    assert altered_rows(opened.store) == []
    assert [text for check in checks(opened, open_history(opened)) for text in check.run()] == []


QUARTERS = periods("2025-Q1", 6, "quarterly")
KINDS = {
    "totals": [{"outliers": "winsorise"}, {"window": 3}, {"auxiliary": {"turnover": "register"}}],
    "relatives": [{"relatives": each} for each in ("fixed-base", "previous-period", "previous-year")],
    "prices": [{"reference": "2025"}, {"reference": "2025-Q3"}, {"formula": "jevons"}, {"missing": "omit"}],
}


def change_settings(survey, kind, rng):
    change = KINDS[kind][rng.integers(len(KINDS[kind]))]
    return survey.set(**{"prices" if kind == "prices" else "estimates": change})


def begin(survey, kind, rng):
    """Sets the survey up, and gives each quarter's frame and what a census would answer."""
    survey.set(frequency="quarterly", design={"sample_size": 30})
    if kind == "prices":
        made = generate(QUARTERS, 60, 1)
        priced(
            survey, sample_size=30, frequency="quarterly", strata=["group"], size="turnover", reference="2025"
        )
        return {period: (made.frames[period[:4]], made.quotes[period]) for period in QUARTERS}
    if kind == "relatives":
        survey.set(estimates={"totals": [], "indexes": ["price"], "relatives": "previous-period"})
    return {
        period: (
            table.drop("turnover").with_columns(register=pl.col("employees") * 90 + 40),
            table.select("unit_id", "turnover", price=rng.lognormal(np.log(101), 0.03, len(table))),
        )
        for period, table in zip(QUARTERS, registers(len(QUARTERS), units=150).values(), strict=True)
    }


def some_returns(census, rng):
    """Most units' answers, each a little different from one reading to the next."""
    noise = rng.lognormal(0, 0.02, len(census))
    absent = census["unit_id"].unique().sort().filter(rng.random(census["unit_id"].n_unique()) < 0.12)
    amounts = pl.col(name for name in ("turnover", "price") if name in census.columns)
    return census.with_columns(amounts * noise).filter(~pl.col("unit_id").is_in(absent.implode()))


def decide(survey, period, rng):
    units = survey.read(period).filter(~pl.col("take_all"))["unit_id"].to_list()
    chosen = rng.choice(units, rng.integers(3), replace=False)
    rows = [f"{unit},{rng.choice(['accept', 'weight-one'])},Checked\n" for unit in chosen]
    survey.put("decisions", period, "unit_id,decision,reason\n" + "".join(rows))


def figures_in(survey, view):
    rows = survey.query(f"SELECT * EXCLUDE (vintage) FROM {view} ORDER BY ALL")
    return pl.DataFrame(rows, orient="row", infer_schema_length=None)


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("seed", [0, 1])
def test_any_history_ends_where_a_fresh_start_does(survey, tmp_path, kind, seed):
    rng = np.random.default_rng([seed, list(KINDS).index(kind)])
    population, withheld = begin(survey, kind, rng), None
    for number, (period, (frame, census)) in enumerate(population.items()):
        survey.put("frames", period, frame)
        if number == 1 + seed:
            withheld = period
        else:
            survey.put("responses", period, some_returns(census, rng))
        survey.store()
        earlier, event = QUARTERS[rng.integers(number + 1)], (number + seed) % 3
        if event == 0:
            survey.put("responses", earlier, some_returns(population[earlier][1], rng))
        elif event == 1:
            decide(survey, earlier, rng)
        else:
            change_settings(survey, kind, rng)
        survey.store(revise=rng.random() < 0.5)
    survey.store(revise=True)
    # The last word is a late file and a correction, which must reach every later figure unasked.
    for period in (withheld, QUARTERS[0]):
        survey.put("responses", period, some_returns(population[period][1], rng))
        survey.store()

    fresh = SurveyFolder(tmp_path / "fresh")
    shutil.copytree(
        survey.path, fresh.path, dirs_exist_ok=True, ignore=shutil.ignore_patterns("*.duckdb", ".*")
    )
    fresh.store()
    assert len(survey.history().vintages) > len(fresh.history().vintages)
    for view in ("estimates", "series"):
        assert_frame_equal(figures_in(survey, view), figures_in(fresh, view), rel_tol=1e-8, abs_tol=1e-9)
    assert own_series(survey.history())["period"].n_unique() == 6
    assert differences(survey) == []
