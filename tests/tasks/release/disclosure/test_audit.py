"""What a reader of every release can work out, by an audit that shares no code with the suppression."""

import numpy as np
import polars as pl
import pytest

from benchmarks import disclosure
from occasio.tasks.outputs.files import write_published
from testkit.disclosure_audit import Audit, month_by_month
from testkit.price_surveys import periods, priced
from testkit.series_surveys import approve, needs_x13
from tests.tasks.release.disclosure.test_protecting import EVEN, regions

DOMAINS = ["region", "county", "sector", ["region", "sector"], ["county", "sector"]]


def skewed_firms(survey, seed, months, count=90):
    """A random hierarchy, with chains, joint returns, zeros, losses and values that swing each month."""
    rng = np.random.default_rng(seed)
    county, size = rng.geometric(rng.uniform(0.1, 0.3), count).clip(max=8), rng.lognormal(2, 1.2, count)
    frame = pl.DataFrame(
        {
            "unit_id": [f"u{number}" for number in range(count)],
            "owner": np.where(rng.random(count) < 0.3, rng.integers(5, size=count), 5 + np.arange(count)),
            "region": rng.integers(3, size=county.max() + 1)[county],
            "county": county,
            "sector": rng.integers(rng.integers(2, 4), size=count),
            "employees": size,
        }
    )
    for period in months:
        home, abroad = size * rng.lognormal(2, 0.6, (2, count)) * [np.ones(count), rng.random(count) < 0.6]
        answers = frame.select(
            "unit_id",
            turnover=home + abroad,
            home=home,
            abroad=abroad,
            profit=home * rng.normal(0.1, 0.2, count),
        )
        number = pl.int_range(pl.len())
        amounts, is_covered = pl.exclude("unit_id"), number % 15 == 1
        answers = answers.with_columns(pl.when(~is_covered).then(amounts * (number % 11 > 0)))
        survey.put("frames", period, frame)
        survey.put(
            "responses",
            period,
            answers.with_columns(reported_with=pl.when(is_covered).then(pl.col("unit_id").shift())),
        )
    survey.set(
        frame={"strata": []},
        design={"sample_size": (60, count)[seed % 2]},
        estimates={"domains": DOMAINS},
        disclosure={"enterprise": "owner", "min_count": 3, "p": int(rng.choice([10, 25])), "hold": seed % 3},
    )
    return Audit(survey, dict(frame.select("unit_id", "owner").rows()))


def release(survey, period=None, earlier=False):
    approve(survey, period, "A test", earlier)
    write_published(survey.load())


@pytest.mark.parametrize("seed", [1, *(pytest.param(each, marks=pytest.mark.slow) for each in range(2, 6))])
def test_no_cell_is_narrowed_in_a_random_hierarchy_with_sums_ratios_and_a_revision(survey, seed):
    months = periods("2026-01", 3)
    audit = skewed_firms(survey, seed, months)
    estimates = {"totals": ["turnover", "home", "abroad", "profit"], "sums": {"turnover": ["home", "abroad"]}}
    survey.set(estimates={**estimates, "ratios": {"share": ["abroad", "turnover"]}}).store()
    for period in months:
        release(survey, period)
        audit.read()

    table = pl.read_csv(survey.path / "responses/2026-02.csv")
    factor = pl.when(pl.int_range(pl.len()) % 5 == 0).then(3).otherwise(1)
    survey.put("responses", "2026-02", table.with_columns(pl.exclude("unit_id", "reported_with") * factor))
    survey.store()
    for period in months[1:]:
        release(survey, period)
        audit.read()
    assert len(audit.needs) > 100
    assert audit.narrowed() == []


@pytest.mark.parametrize("seed", [1, *(pytest.param(each, marks=pytest.mark.slow) for each in range(2, 6))])
def test_no_cell_is_narrowed_when_returns_are_withdrawn_and_others_made_good(survey, seed):
    audit = skewed_firms(survey, seed, ["2026-01"])
    table, rng = pl.read_csv(survey.path / "responses/2026-01.csv"), np.random.default_rng(seed)
    for _ in range(3):
        survey.put(
            "responses", "2026-01", table.with_columns(pl.col("turnover") * (rng.random(len(table)) > 0.1))
        )
        survey.store()
        release(survey)
        audit.read()
    assert len(audit.needs) > 20
    assert audit.narrowed() == []


def test_the_audit_sees_what_a_respondent_can_work_out(survey):
    """The lone firm is shielded by a cell of which one firm has 100 out of 120."""
    regions(survey, firms={**EVEN, "alone": [1000], "led": [100, 8, 6, 6]}).store()
    release(survey)
    rows = pl.read_csv(survey.path / "published/series.csv")
    pair = pl.when(pl.col("domain").is_in(["region=alone", "region=led"])).then(pl.lit("confidential"))
    assert Audit(survey).read(rows).narrowed() == []
    assert [cell[-1] for cell in Audit(survey).read(rows.with_columns(status=pair)).narrowed()] == [
        "region=alone"
    ]


def test_the_audit_sees_through_suppression_that_takes_each_month_alone(survey):
    """The north is hidden in January alone, so its change to February would give it away."""
    regions(survey.set(disclosure={"hold": 0}), firms={**EVEN, "north": [9000, 10, 20, 30]}).store()
    release(survey)
    regions(survey, "2026-02", EVEN).store()
    release(survey)
    assert Audit(survey).read().narrowed() == []
    assert [cell[-1] for cell in Audit(survey).read(month_by_month(survey)).narrowed()] == ["region=north"]


@pytest.mark.parametrize("seed", [1, 2])
def test_no_node_of_a_price_tree_is_narrowed(survey, seed):
    rng, months = np.random.default_rng(seed), periods("2026-01", 3)
    item = rng.geometric(0.12, 60).clip(max=16)
    frame = pl.DataFrame(
        {"unit_id": range(60), "group": item % 4, "item": item, "size": rng.lognormal(2, 1, 60)}
    )
    prices = 10 * rng.lognormal(0, 0.03, (3, 60)).cumprod(axis=0)
    for period, own in zip(months, prices, strict=True):
        survey.put("frames", period, frame)
        quotes = frame.select("unit_id", product=pl.lit("x"), price=own)
        survey.put("responses", period, quotes.filter(rng.random(60) > 0.1))
    audit = Audit(priced(survey, sample_size=60).set(disclosure={"hold": 0}))
    survey.store()
    for period in months:
        release(survey, period)
        audit.read()
    assert len(audit.needs) > 10
    assert audit.narrowed() == []


@needs_x13
@pytest.mark.slow
def test_no_cell_is_narrowed_in_a_linked_benchmarked_and_adjusted_series_with_a_back_series(survey):
    months, rng = periods("2025-01", 14), np.random.default_rng(1)
    audit = skewed_firms(survey, 1, months)
    survey.store()
    levels = survey.read(months[0], "estimates").filter(statistic="level", estimator="composite")
    domains = levels.filter(~pl.col("domain").str.contains("rest")).select("variable", "domain", "estimate")
    old = pl.DataFrame({"period": periods("2020-01", 61)}).join(domains, how="cross")
    season = 1 + 0.5 * (pl.col("period").str.tail(2).cast(int) * np.pi / 6).cos()
    old = old.with_columns(value=pl.col("estimate") * season * pl.Series(rng.lognormal(0, 0.01, len(old))))
    old.drop("estimate").write_csv(survey.path / "history.csv")
    years = domains.select("variable", "domain", year=2025, value=12 * pl.col("estimate"))
    years.write_csv(survey.path / "benchmarks.csv")
    files = {"history": "history.csv", "benchmarks": "benchmarks.csv"}
    survey.set(
        release={**files, "births": "link", "first_birth_factor": 1.05, "base": "2021", "seasonal": "x13"}
    )
    for period in months[:1] + months[-3:]:
        release(survey, period, earlier=True)
        audit.read()
    rows = pl.read_csv(survey.path / "published/series.csv", infer_schema_length=None).drop_nulls("estimate")
    assert {"index", "seasonally_adjusted_level", "year_total"} < set(rows["statistic"])
    assert audit.narrowed() == []


@pytest.mark.slow
def test_a_census_of_the_texas_bars_has_the_primaries_of_other_tools(tmp_path, data_folder):
    cells = disclosure.one_month(tmp_path / "survey")
    # Those tools show a lone zero. Hiding one may take one more cell.
    zeros = cells.filter(state="primary", value=0)
    assert zeros["enterprises"].max() < 3
    assert len(cells.filter(state="primary")) == 191 + len(zeros)
    assert len(cells.filter(state="secondary")) <= 70 + len(zeros)
