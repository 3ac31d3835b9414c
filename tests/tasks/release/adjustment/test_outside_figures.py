"""Benchmarks, the back series and the index."""

import polars as pl
import pytest

from occasio.schemas.errors import InputError
from testkit.price_surveys import month, periods, priced
from testkit.series_surveys import QUARTERS, approve, back_series, benchmarks, published, released, steady

NORTH, SOUTH = "region=north", "region=south"


@pytest.mark.slow
def test_benchmarked_years_add_up_and_all_else_follows_the_levels(survey):
    steady(
        survey,
        9,
        totals=["turnover", "home", "exports", "jobs"],
        stocks=["jobs"],
        sums={"turnover": ["home", "exports"]},
        ratios={"per_job": ["turnover", "jobs"]},
    ).store()
    approve(survey.set(release={"estimator": "composite"}))
    given = [
        (2025, "turnover", "all", 8600),
        (2026, "turnover", "all", 9300),
        (2027, "turnover", "all", 9999),
    ]
    benchmarks(survey, *given, (2025, "turnover", NORTH, 4400), (2026, "jobs", "all", 210))
    told = approve(survey.set(release={"benchmarks": "benchmarks.csv"}))
    assert "Revised by benchmarking" in told
    assert 'leaves out 1 benchmark, for "2027"' in told

    assert released(survey, "year_total") == pytest.approx({"2025-Q4": 8600, "2026-Q4": 9300}, rel=1e-11)
    assert released(survey, "year_total", domain=NORTH)["2025-Q4"] == pytest.approx(4400, rel=1e-11)
    assert released(survey, "year_mean", variable="jobs")["2026-Q4"] == pytest.approx(210, rel=1e-11)
    level = {
        name: released(survey, variable=name) for name in ("turnover", "home", "exports", "jobs", "per_job")
    }
    turnover, south = level["turnover"], released(survey, domain=SOUTH)
    for period, value in turnover.items():
        assert level["home"][period] + level["exports"][period] == pytest.approx(value)
        assert level["per_job"][period] == pytest.approx(value / level["jobs"][period])
        assert released(survey, domain=NORTH)[period] + south[period] == pytest.approx(value)
    for statistic, lag in (("percent_change", 1), ("year_percent_change", 4)):
        for period, change in released(survey, statistic).items():
            assert change == pytest.approx(
                100 * turnover[period] / turnover[QUARTERS.shift(period, -lag)] - 100
            )

    (survey.path / "benchmarks.csv").unlink()
    assert survey.cli("verify").status == 0


def test_a_benchmark_in_another_unit_takes_a_reason(survey):
    steady(survey, 4).set(release={"benchmarks": "benchmarks.csv"}).store()
    benchmarks(survey, (2025, "turnover", "all", 8.2))
    with pytest.raises(InputError, match=r"for 2025 is 0\.001\d* times its figure"):
        approve(survey)
    assert survey.query("FROM approvals") == []


@pytest.mark.slow
def test_the_back_series_is_scaled_to_the_overlap_and_joins_the_changes_and_the_index(survey):
    steady(survey, 3).set(release={"history": "history.csv", "base": "2021"}).store()
    old = dict(back_series(survey, ["all", NORTH]).filter(domain="all").select("period", "value").rows())
    approve(survey, "2025-Q1")
    assert "Revised by the back series" in approve(survey)
    levels, overlap = released(survey), ("2025-Q1", "2025-Q2")
    scale = sum(map(levels.get, overlap)) / sum(map(old.get, overlap))
    own = survey.estimate("2025-Q1", estimator="composite")["estimate"]
    assert levels["2025-Q1"] == pytest.approx(own, rel=1e-12)
    assert [levels[each] for each in list(old)[:-2]] == pytest.approx([scale * v for v in old.values()][:-2])
    assert released(survey, "year_change")["2025-Q3"] == pytest.approx(levels["2025-Q3"] - levels["2024-Q3"])
    assert released(survey, "change")["2025-Q1"] == pytest.approx(levels["2025-Q1"] - levels["2024-Q4"])
    assert list(released(survey, "year_total")) == [f"{year}-Q4" for year in range(2019, 2025)]
    base = sum(map(levels.get, QUARTERS.within("2021"))) / 4
    assert released(survey, "index") == pytest.approx({each: 100 * v / base for each, v in levels.items()})

    table = published(survey)
    back = table.filter(pl.col("period") < "2025")
    assert set(back.select("status", "estimator", "vintage", "standard_error").rows()) == {
        ("history", "composite", None, None)
    }
    north, south = (released(survey, domain=each) for each in (NORTH, SOUTH))
    assert {each: north[each] + south[each] for each in levels} == pytest.approx(levels)
    assert not table.select("period", "domain", "statistic").is_duplicated().any()
    assert survey.query("SELECT count(DISTINCT entry) FROM internal.outside_figure") == [(1,)]
    (survey.path / "history.csv").unlink()
    assert survey.cli("verify").status == 0


def test_a_price_index_keeps_its_old_series_and_base(survey):
    priced(survey).set(release={"history": "history.csv", "base": "2025"})
    month(month(survey, "2026-01"), "2026-02", a=11, b=11, c=11, d=11).store()
    rows = "".join(
        f"{period},ppi,all,{114 + 2 * step}\n" for step, period in enumerate(periods("2025-01", 13))
    )
    (survey.path / "history.csv").write_text(f"period,variable,domain,value\n{rows}")
    approve(survey, reason="Checked")
    index = released(survey, "index", variable="ppi")
    assert [index[each] for each in ("2025-01", "2026-01", "2026-02")] == pytest.approx([91.2, 110.4, 121.44])
    assert released(survey, "year_percent_change", variable="ppi")["2026-02"] == pytest.approx(
        100 * 151.8 / 116 - 100
    )
    assert released(survey, "percent_change", variable="ppi")["2026-01"] == pytest.approx(
        100 * 138 / 136 - 100
    )
    assert released(survey, "year_mean", variable="ppi") == {"2025-12": pytest.approx(100 * 125 / 138)}


HISTORY = "period,variable,domain,value\n2024-Q4,turnover,all,9\n"
FAULTS = [
    ("history", HISTORY + "2025-Q2,turnover,all,9", "line 3: the series lacks the period before"),
    ("history", HISTORY + "2024-Q4,turnover,all,8", "line 2: the period, variable and domain appear more"),
    ("history", HISTORY + "2025-Q1,turnovr,all,9", "line 3: variable is not one"),
    ("history", HISTORY + "2025-Q1,turnover,region=nort,9", "line 3: domain is not one of turnover's"),
    ("history", HISTORY + "2025-01,turnover,all,9", "line 3: period is misspelled"),
    ("history", HISTORY + "2025-Q1,turnover,all,", "line 3: value is blank"),
    ("history", HISTORY + "2025-Q1,turnover,all,many", "line 3: value is not a number"),
    ("history", HISTORY + "2024-Q3,turnover,all,9", "line 2: the series has no period in common"),
    ("history", "period,variable,domain,value,adjusted\n2025-Q1,turnover,all,9,yes", 'column "adjusted"'),
    ("benchmarks", None, "given.csv: there is no such file"),
]


@pytest.mark.slow
def test_a_faulty_file_or_base_year_is_refused_with_its_line_and_nothing_is_stored(survey):
    steady(survey, 2).store()
    before, path = survey.history().last_entry, survey.path / "given.csv"
    for setting, text, message in FAULTS:
        survey.set(release={"history": None, "benchmarks": None, setting: path.name})
        path.write_text(text) if text else path.unlink()
        for outcome in (survey.approve("--earlier"), survey.cli("check")):
            assert outcome.status == 2
            assert message in " ".join(outcome.err.split())
    refused = survey.set(release={"benchmarks": None, "base": "2025"}).approve("--earlier")
    line = (survey.path / "survey.toml").read_text().splitlines().index('base = "2025"') + 1
    assert f'line {line}: release.base is 2025, but the series lacks "2025-Q3"' in " ".join(
        refused.err.split()
    )
    assert survey.history().last_entry == before


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"release": {"base": "2025-01"}}, "release.base is not a year"),
        ({"release": {"first_birth_factor": 1.1, "births": "none"}}, "first_birth_factor has no effect"),
        ({"release": {"x13_spec": "own.spc"}}, "release.x13_spec has no effect"),
        ({"release": {"new_scope": ["2026"]}}, "not a period of this survey"),
        ({"release": {"seasonal": "x13"}, "frequency": "annual"}, "needs a monthly or quarterly survey"),
        (
            {"release": {"first_birth_factor": 1.1}, "estimates": {"totals": None, "indexes": ["price"]}},
            "has no total",
        ),
    ],
)
def test_a_setting_with_nothing_to_act_on_is_refused(survey, settings, message):
    with pytest.raises(InputError, match=rf"line \d+: .*{message}"):
        survey.set(**settings).load()


def test_a_slip_in_the_overlap_takes_a_reason_once(survey):
    steady(survey, 3).set(release={"history": "history.csv"}).store()
    slip = pl.when(period="2025-Q2").then(10).otherwise(1)
    back_series(survey, ["all"]).with_columns(pl.col("value") * slip).write_csv(survey.path / "history.csv")
    with pytest.raises(InputError, match="joins with a step"):
        approve(survey, "2025-Q2")
    approve(survey, "2025-Q2", reason="It is so")
    assert "joins with a step" not in approve(survey)


@pytest.mark.slow
def test_a_whole_follows_its_benchmarked_part_and_the_approver_hears_the_published_figures(survey):
    steady(survey, 4, totals=["turnover", "home", "exports"], sums={"turnover": ["home", "exports"]}).store()
    benchmarks(survey, (2025, "exports", "all", 4400))
    survey.set(release={"benchmarks": "benchmarks.csv"}).work()
    screens = [(survey.path / "output/2025-Q4/report.html").read_text(), survey.cli("status").out]
    told = " ".join(survey.approve("--earlier").out.split())
    benchmarked = released(survey)["2025-Q4"]
    assert abs(benchmarked - survey.estimate("2025-Q4")["estimate"]) > 10
    assert all(f"{int(benchmarked):,}." in each for each in screens)
    whole, home = (released(survey, "year_total", variable=each)["2025-Q4"] for each in ("turnover", "home"))
    assert whole == pytest.approx(home + 4400)
    level, change = (
        released(survey, each, variable="exports")["2025-Q4"] for each in ("level", "percent_change")
    )
    assert f"exports {int(level):,}." in told
    assert f"{change:+.1f}% on the period before." in told
