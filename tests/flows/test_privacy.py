import json
import os
import sqlite3
import time
import urllib.request
from pathlib import Path

import polars as pl

from tests.surveys import registers

ID, SIZE, VALUE, TEXT, SEED = "MARKERID", "7.6543219", "918273", "MARKERTEXT", "MARKERSEED"


def everything_prefect_keeps():
    """The text of every row in the server's database."""
    home = Path(os.environ.get("OCCASIO_TEST_SERVER_HOME", os.environ["PREFECT_HOME"]))
    with sqlite3.connect(f"file:{home / 'prefect.db'}?mode=ro", uri=True, timeout=60) as database:
        tables = database.execute("SELECT name FROM sqlite_master WHERE type = 'table'").fetchall()
        return "\n".join(repr(database.execute(f'SELECT * FROM "{name}"').fetchall()) for (name,) in tables)


def task_runs(server, flow_run_name):
    query = json.dumps({"flow_runs": {"name": {"any_": [flow_run_name]}}}).encode()
    request = urllib.request.Request(
        f"{server}/task_runs/filter", query, {"Content-Type": "application/json"}
    )
    with urllib.request.urlopen(request, timeout=60) as answer:
        return json.load(answer)


def test_no_unit_reaches_prefect_from_good_files_or_bad(survey, prefect_server, monkeypatch):
    from occasio.tasks.draw import drawing

    months = {
        period: table.with_columns(
            unit_id=ID + pl.col("unit_id"),
            employees=float(SIZE),
            turnover=int(VALUE) + 0.5 + pl.col("employees") / 1e5,
            address=pl.lit(TEXT),
        )
        for period, table in registers(2).items()
    }
    first, second = months.values()
    survey.set(name="marked", prn={"seed": SEED}).add({"2026-01": first})
    assert survey.cli("run").status == 0
    bad_files = [
        ("responses", "2026-01", pl.concat([first, first]).with_columns(status=pl.lit(TEXT))),
        ("frames", "2026-02", pl.concat([second, second]).with_columns(employees=pl.lit(TEXT))),
        ("frames", "2026-02", second.write_csv(include_header=False)),
    ]
    for folder, period, content in bad_files:
        path = survey.put(folder, period, content)
        outcome = survey.cli("run")
        assert outcome.status == 2
        assert f"{folder}/{period}.csv" in (survey.path / "problems" / f"{period}.txt").read_text()
        path.unlink()
    assert TEXT in (survey.path / "problems" / "2026-01.txt").read_text()
    # Stands for any bug whose message quotes the data.
    monkeypatch.setattr(drawing, "link", lambda job, frame, past: int(frame.ids[0]))
    assert survey.add({"2026-02": second}, responses=False).cli("run").status == 1
    assert ID in (survey.path / "problems" / "2026-02.txt").read_text()
    deadline = time.monotonic() + 120
    while not any(
        run["name"] == "update-prns" and run["state_type"] == "FAILED"
        for run in task_runs(prefect_server, "marked 2026-02 draw")
    ):
        assert time.monotonic() < deadline
        time.sleep(0.5)
    while (kept := everything_prefect_keeps()).count("an unexpected ValueError") < 6:
        assert time.monotonic() < deadline
        time.sleep(0.5)
    assert "appears more than once" in kept
    assert [marker for marker in (ID, SIZE, f"{VALUE}.5", "918,273", TEXT, SEED) if marker in kept] == []
    assert list((Path(os.environ["PREFECT_HOME"]) / "storage").rglob("*")) == [], "no result is persisted"
    failed = [
        run for run in task_runs(prefect_server, "marked 2026-02 draw") if run["state_type"] == "FAILED"
    ]
    assert {run["run_count"] for run in failed} == {1}, "bad data is not retried"
