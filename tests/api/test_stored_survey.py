import gzip
import shutil
import subprocess
import sys
import time
from pathlib import Path

import polars as pl
import pytest
from polars.testing import assert_frame_equal

from occasio.api import InputError, open_survey
from occasio.schemas.writing import csv_bytes
from occasio.tasks.run.agenda import StepKind
from occasio.tasks.run.locking import is_running
from testkit import price_surveys
from testkit.surveys import SurveyFolder
from tests.api.populations import approve_each, assert_same_figures, eventful, put

pytestmark = pytest.mark.filterwarnings("ignore::occasio.api.SurveyWarning")
MADE = eventful(3)
IDS = pl.concat(frame["unit_id"] for frame, _ in MADE.values()).unique().sort()
NEW_COLUMNS = IDS.to_frame().with_columns(
    owner=pl.when(pl.col("unit_id").cast(int) % 11 > 0).then(pl.col("unit_id").cast(int) % 3).cast(str),
    floor=10.0 + pl.col("unit_id").cast(int) % 7,
)


@pytest.fixture(scope="module")
def quarter(tmp_path_factory):
    survey = SurveyFolder(tmp_path_factory.mktemp("api") / "survey", estimates={"outliers": "winsorise"})
    put(survey, MADE).run([StepKind.DRAW, StepKind.ESTIMATE, StepKind.DRAFT])
    return survey


def files_of(folder):
    return {
        path: (path.read_bytes(), path.stat().st_mtime_ns) for path in folder.rglob("*") if path.is_file()
    }


def test_no_call_changes_a_byte_or_keeps_the_store_open(quarter):
    before, survey = files_of(quarter.path), open_survey(quarter.path)
    assert survey.periods == list(MADE)
    assert_same_figures(survey.estimate(), survey.estimates("2026-03"))
    assert len(survey.estimate(domains="owner", columns=NEW_COLUMNS)) > 0
    assert min(map(len, (survey.sample(), survey.series(), survey.draft(), survey.contributions()))) > 0
    assert "percent_change" in survey._repr_html_()
    assert files_of(quarter.path) == before
    shutil.copy(store := quarter.load().store, spare := quarter.path.parent / "spare")
    to_write = "import duckdb, sys; duckdb.connect(sys.argv[1]).close()"
    subprocess.run([sys.executable, "-c", to_write, store], check=True)
    shutil.copy(spare, store)


@pytest.mark.slow
def test_the_tables_are_the_output_files_and_follow_the_store(survey):
    made = dict(list(MADE.items())[:2])
    opened = open_survey(survey.path / "survey.toml")
    assert (opened.periods, len(opened.series()), survey.load().store.exists()) == ([], 0, False)
    assert "frequency: monthly" in opened._repr_html_()
    put(survey, made).store()
    approve_each(survey)
    approved = opened.estimates()
    survey.put("responses", "2026-02", made["2026-02"][1][5:])
    survey.work()
    for name, table in {
        "output/2026-01/sample.csv": opened.sample("2026-01"),
        "output/2026-02/estimates.csv": opened.estimates(),
        "output/series.csv": opened.series(),
        "published/series.csv": opened.series(published=True),
    }.items():
        assert csv_bytes(table) == (survey.path / name).read_bytes()
    assert_frame_equal(opened.estimates(published=True), approved)
    assert not opened.estimates().equals(approved)


@pytest.mark.slow
@pytest.mark.parametrize(
    "estimates",
    [
        pytest.param(
            {
                "domains": ["owner", ["owner", "region"]],
                "auxiliary": {"turnover": "floor"},
                "calibrate": {"count": ["owner"]},
                "outliers": "none",
                "window": 2,
            },
            marks=pytest.mark.slow,
        ),
        {"domains": ["owner"]},
    ],
)
def test_new_columns_and_settings_give_what_a_survey_that_had_them_gives(quarter, survey, estimates):
    with_columns = {p: (frame.join(NEW_COLUMNS, "unit_id"), answers) for p, (frame, answers) in MADE.items()}
    put(survey.set(estimates={"outliers": "winsorise", **estimates}), with_columns).store()
    again = open_survey(quarter.path).estimate(columns=NEW_COLUMNS, settings={"estimates": estimates})
    assert {"quarter_total"} < set(again.filter(domain="owner=(blank)")["statistic"])
    assert_same_figures(again, survey.read("2026-03", "estimates"))


@pytest.mark.slow
def test_a_new_breakdown_has_yearly_changes_a_chained_index_and_the_decisions(tmp_path):
    made, surveys = eventful(6, first="2025-Q1", frequency="quarterly"), []
    for domains in (["region"], ["industry"]):
        estimates = {"domains": domains, "indexes": ["price"], "relatives": "previous-period"}
        survey = SurveyFolder(
            tmp_path / domains[0], frequency="quarterly", frame={"frequency": "annual"}, estimates=estimates
        )
        put(survey, made).put("frames", "2025", made["2025-Q1"][0])
        survey.put("frames", "2026", made["2026-Q1"][0])
        survey.store(period="2025-Q1")
        decided = survey.read("2025-Q1").filter(take_all=False).join(made["2025-Q1"][1], "unit_id")["unit_id"]
        survey.put("decisions", "2025-Q1", f"unit_id,decision,reason\n{decided[0]},weight-one,unique\n")
        survey.store(period="2026-Q2")
        surveys.append(survey)
    again = open_survey(surveys[0].path).estimate("2026-Q2", domains="industry")
    assert again.filter(statistic="year_percent_change", variable="price")["estimate"].count() > 10
    assert_same_figures(again, surveys[1].read("2026-Q2", "estimates"))


def test_a_new_variable_is_estimated_from_the_respondents_values(quarter):
    doubled = MADE["2026-03"][1].select("unit_id", twice=2 * pl.col("turnover"))
    settings = {"estimates.totals": ["turnover", "twice"], "estimates.outliers": "none"}
    survey = open_survey(quarter.path)
    first = MADE["2026-01"][1].select("unit_id", twice=2 * pl.col("turnover"))
    levels = survey.estimate("2026-01", columns=first, settings=settings).filter(statistic="level")
    once, twice = levels.partition_by("variable")
    assert twice["estimate"].to_list() == pytest.approx((2 * once["estimate"]).to_list())
    later = survey.estimate("2026-03", columns=doubled, settings=settings).filter(variable="twice")
    assert set(later.drop_nulls("estimate")["statistic"]) == {"level"}


@pytest.mark.slow
def test_a_new_column_follows_a_unit_back_through_a_change_of_id(survey):
    frame = pl.DataFrame(
        {"unit_id": ["a", "b", "c"], "size": 1, "was": [None, None, None], "turnover": [1, 2, 4]}
    )
    later = frame.with_columns(unit_id=pl.Series(["z", "b", "c"]), was=pl.Series(["a", None, None]))
    survey.set(frame={"strata": [], "size": "size", "predecessor": "was"}, estimates={"domains": []})
    survey.add({"2026-01": frame, "2026-02": later}).store()
    owners = {"unit_id": ["z", "b", "c"], "owner": ["state", "state", "private"]}
    rows = open_survey(survey.path).estimate(domains="owner", columns=owners)
    before = rows.filter(statistic="previous_level", estimator="direct").select("domain", "estimate")
    assert dict(before.rows()) == {"all": 7, "owner=private": 4, "owner=state": 3}


@pytest.mark.parametrize(
    ("method", "arguments", "message"),
    [
        ("sample", {"period": "2026-3"}, 'period: "2026-3" has no sample. Did you mean "2026-03"'),
        ("estimates", {"published": True}, "it has no approved estimates yet"),
        ("series", {"published": True}, "no period is approved. Run `occasio approve`"),
        ("contributions", {"variable": "sales"}, '"sales" is not estimated. Choose from turnover'),
        ("contributions", {"breakdown": "industry"}, "Choose from all, region"),
        ("contributions", {"estimator": "best"}, "Choose from direct, composite"),
        ("estimate", {"domains": ["owner"]}, 'estimates.domains names "owner".*in `columns`'),
        ("estimate", {"settings": {"estimates.outliers": "trim"}}, 'cannot be "trim".*none, winsorise'),
        ("estimate", {"settings": {"design.sample_size": 9}}, "design.sample_size cannot be changed here"),
        ("estimate", {"settings": {"estimates.totals": ["hours"]}}, 'without "hours".*in `columns`'),
        ("estimate", {"columns": NEW_COLUMNS}, "none of them is used. Name one in `domains`"),
        ("estimate", {"columns": MADE["2026-03"][1]}, '"turnover" is stored already'),
        ("estimate", {"domains": "owner", "columns": NEW_COLUMNS.drop("unit_id")}, "columns: .*unit_id"),
        ("estimate", {"domains": "owner", "columns": NEW_COLUMNS[[0, 0]]}, "unit_id appears more than once"),
        ("estimate", {"domains": "a", "columns": {"unit_id": ["x"], "a": [1]}}, "has no id of this survey"),
    ],
)
def test_a_bad_argument_is_named_with_its_remedy(quarter, method, arguments, message):
    with pytest.raises(InputError, match=message):
        getattr(open_survey(quarter.path), method)(**arguments)


def test_a_price_index_is_read_but_not_estimated_again(survey):
    price_surveys.month(price_surveys.priced(survey), "2026-01").store()
    opened = open_survey(survey.path)
    assert opened.estimates().filter(domain="all")["estimate"].to_list() == [100, 100]
    with pytest.raises(InputError, match=r"occasio\.methods\.prices"):
        opened.estimate()


def test_a_store_of_an_older_format_is_not_upgraded(survey):
    packed = Path(__file__).parents[1] / "data/format-2/history.duckdb.gz"
    survey.load().store.write_bytes(gzip.decompress(packed.read_bytes()))
    before = files_of(survey.path)
    with pytest.raises(InputError, match=r"older format\. Run `occasio status`"):
        open_survey(survey.path)
    assert files_of(survey.path) == before
    survey.cli("status")
    assert isinstance(open_survey(survey.path).periods, list)


@pytest.mark.slow
def test_it_reads_and_estimates_while_a_run_stores_period_after_period(survey, prefect_server):
    made = eventful(8)
    put(survey, made).store(period="2026-01")
    opened, first, seen = open_survey(survey.path), survey.read("2026-01", "estimates"), set()
    command = "import sys; from occasio.cli.main import execute; sys.exit(execute(['run', sys.argv[1]]))"
    with subprocess.Popen([sys.executable, "-c", command, survey.path], stdout=subprocess.PIPE) as run:
        while run.poll() is None:
            was_running = is_running(survey.load())
            assert_same_figures(opened.estimate("2026-01"), first)
            assert len(opened.contributions()) >= 80
            if was_running and is_running(survey.load()):
                seen.add(len(opened.periods))
            time.sleep(0.1)
        told = run.stdout.read().decode()
    assert list(survey.history().latest_vintages) == list(made), told
    assert len(seen) > 2
