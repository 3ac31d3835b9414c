"""A survey that an earlier release itself began, carried on by this one."""

import gzip
import json
import shutil
import signal
import subprocess
import sys
from itertools import count
from pathlib import Path

import duckdb
import polars as pl
import pytest

from occasio.sql.connection import reading
from tests.releases import RELEASE_1, RELEASE_2, install
from tests.sql.make_released_store import contents, views
from tests.surveys import SurveyFolder, registers

COMMITS = {1: RELEASE_1, 2: RELEASE_2}
MONTHS = registers(4, units=300)
COMMANDS = """
import json, sys
from importlib.metadata import version
from occasio.cli.main import execute
assert version("occasio") == sys.argv[2]
sys.exit(max(execute(each) for each in json.loads(sys.argv[1])))
"""
KILLED_AT_A_STATEMENT = """
import os, signal, sys
from pathlib import Path
from occasio.sql import attaching, connection, store_file
remaining, statement = int(sys.argv[2]), attaching.statement
def counting(name):
    global remaining
    if (remaining := remaining - 1) < 0:
        os.kill(os.getpid(), signal.SIGKILL)
    return statement(name)
attaching.statement = store_file.statement = counting
with connection.writing(Path(sys.argv[1])):
    pass
"""


@pytest.fixture(params=COMMITS)
def release(request):
    """Its number, which is also that of its method and of its store's format."""
    return request.param


@pytest.fixture
def run_released(release, tmp_path, prefect_server):
    """Runs command lines by that release, installed from the repository's history."""
    if (environment := install(COMMITS[release], tmp_path)) is None:
        pytest.skip(f"release {release} is not in this copy's history")

    def run(survey, *commands):
        lines = json.dumps([[*each, str(survey.path)] for each in commands])
        command = [sys.executable, "-c", COMMANDS, lines, f"{release}.0.0"]
        subprocess.run(command, cwd=tmp_path, env=environment, check=True)

    return run


def _begin(survey, run_released):
    """Three months, with a top-up, a redraw and a correction."""
    (first, january), (second, february), (third, march), _ = MONTHS.items()
    survey.add({first: january})
    dead = pl.when(pl.col("unit_id").cast(int) % 7 == 0).then(pl.lit("dead"))
    survey.put("responses", first, january.with_columns(status=dead))
    run_released(survey, ["run"], ["top-up"])
    survey.add({second: february}).add({third: march.head(280)}, responses=False)
    run_released(survey, ["run"])
    survey.add({third: march})
    survey.put("responses", second, february.with_columns(pl.col("turnover") * 1.1))
    run_released(survey, ["redraw", "--reason", "the file was cut"], ["run"])


@pytest.mark.slow
def test_a_survey_of_an_earlier_release_carries_on(survey, release, run_released, tmp_path):
    _begin(survey, run_released)
    twin = SurveyFolder(tmp_path / "twin")
    shutil.copytree(survey.path, twin.path, dirs_exist_ok=True)
    with duckdb.connect(twin.path / "history.duckdb", read_only=True) as connection:
        before = views(connection)
    assert {"top-up-1.csv"} <= {Path(name).name for name in survey.outputs()}

    with reading(survey.load().store) as connection:
        for view, (columns, rows) in before.items():
            assert contents(connection, view, columns) == rows, view
    assert survey.query("SELECT count(*) FROM draws WHERE superseded") == [(1,)]
    assert survey.query("SELECT max(vintage) > 1 FROM vintages WHERE period = '2026-02'") == [(True,)]
    verified = survey.cli("verify")
    assert verified.status == 0
    assert f"Occasio {release}.0.0 reproduces" in " ".join(verified.out.split())

    for each in (survey, twin):
        each.add({"2026-04": MONTHS["2026-04"]})
    run_released(twin, ["run"])
    assert survey.cli("run").status == 0
    for period in MONTHS:
        assert (
            survey.outputs()[f"output/{period}/sample.csv"] == twin.outputs()[f"output/{period}/sample.csv"]
        )
    methods = "SELECT arg_max(method, recorded_at) FROM vintages GROUP BY period ORDER BY period"
    assert survey.query(methods) == [(release,)] * 3 + [(3,)]

    assert survey.cli("run", "--revise").status == 0
    assert survey.query(methods) == [(3,)] * 4
    reasons = survey.query("SELECT reason FROM vintages WHERE method = 3 AND period < '2026-04'")
    assert ["method 3" in reason for (reason,) in reasons] == [True] * 3
    assert survey.cli("verify").status == 0


@pytest.mark.slow
def test_a_kill_at_any_statement_of_the_migration_loses_nothing(release, tmp_path):
    released = Path(__file__).parents[1] / "data" / f"format-{release}"
    packed = gzip.decompress((released / "history.duckdb.gz").read_bytes())
    expected = json.loads(gzip.decompress((released / "views.json.gz").read_bytes()))
    for survived in count():
        (store := tmp_path / str(survived) / "history.duckdb").parent.mkdir()
        store.write_bytes(packed)
        status = subprocess.run(
            [sys.executable, "-c", KILLED_AT_A_STATEMENT, store, str(survived)]
        ).returncode
        assert status in (0, -signal.SIGKILL)
        with reading(store) as connection:
            for view, (columns, rows) in expected.items():
                assert contents(connection, view, columns) == rows
        with duckdb.connect(store.with_name(f"history.format-{release}.duckdb"), read_only=True) as copy:
            assert views(copy) == expected
        if status == 0:
            break
    assert survived > 10
