import json
import os
import sqlite3
import time
import urllib.request
from pathlib import Path

import polars as pl
import pytest

from testkit.price_surveys import priced
from testkit.surveys import registers
from tests.flows.services import until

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


def leaks(*markers):
    """Those of the markers that Prefect holds, once every log line so far has reached it."""
    from prefect import flow, get_run_logger

    last = f"the last line, at {time.monotonic_ns()}"
    flow(name="last")(lambda: get_run_logger().warning(last))()
    kept = until(lambda: last in (text := everything_prefect_keeps()) and text, "the log")
    return [marker for marker in markers if marker in kept]


@pytest.mark.slow
def test_no_unit_reaches_prefect_from_decisions_links_reviews_or_forms(survey, prefect_server):
    from occasio.flows import operations

    months = {
        period: table.with_columns(unit_id=ID + pl.col("unit_id"), was=pl.lit(None, pl.String))
        for period, table in registers(2).items()
    }
    survey.set(name="decided", frame={"predecessor": "was"}, estimates={"outliers": "winsorise"})
    survey.add(months, responses=False).put("responses", "2026-01", months["2026-01"])
    survey.work()
    slip, joined, dead, *_ = survey.read("2026-02").filter(~pl.col("take_all"))["unit_id"]
    unit, turnover = pl.col("unit_id"), pl.col("turnover")
    returns = months["2026-02"].with_columns(
        turnover=pl.when(unit == slip)
        .then(int(VALUE) + 0.5)
        .when(~unit.is_in([joined, dead]))
        .then(turnover),
        reported_with=pl.when(unit == joined).then(pl.lit(slip)),
        status=pl.when(unit == dead).then(pl.lit("dead")),
    )
    survey.put("responses", "2026-02", returns)
    assert "Needs review: 2026-02" in survey.cli("run").out
    assert slip in (survey.path / "output/2026-02/review.csv").read_text()

    def submit(form, **fields):
        return form(str(survey.path / "survey.toml"), **fields, return_state=True).name

    assert submit(operations.approve_period, by="me", draft=survey.digest()) == "BadInput"
    assert submit(operations.top_up_sample) == "Completed"
    header, unknown = "unit_id,decision,reason\n", pl.lit(f"{ID}-unknown")
    newcomers = months["2026-02"].with_columns(unit + "-new", was=unknown)
    for folder, period, content in [
        ("decisions", "2026-02", f"{header}{ID}-unknown,{TEXT},{TEXT}\n"),
        ("frames", "2026-03", newcomers),
        ("responses", "2026-02", returns.with_columns(reported_with=unknown)),
    ]:
        path = survey.put(folder, period, content)
        outcome = survey.cli("run")
        assert (outcome.status, f"{folder}/{period}.csv" in outcome.err) == (2, True)
        path.unlink()
    survey.put("responses", "2026-02", returns)
    survey.put("decisions", "2026-02", f"{header}{slip},weight-one,{TEXT}\n")
    assert survey.cli("run").status == 0
    assert submit(operations.approve_period, by="me", reason="checked", draft=survey.digest()) == "Approved"
    assert [submit(operations.back_up_store), submit(operations.verify_history)] == ["BackedUp", "Verified"]
    assert submit(operations.redraw_sample, reason="the wrong frame") == "Drawn"
    assert leaks("needs review", ID, f"{VALUE}.5", "918,27", TEXT) == ["needs review"]


@pytest.mark.slow
def test_no_quote_reaches_prefect(survey, prefect_server):
    priced(survey, previous_price="was").set(name="quoted")
    frame = "unit_id,group,item,size\n" + "".join(f"{ID}{n},food,bread,{n + 1}\n" for n in range(4))

    def quotes(*prices):
        rows = (f"{ID}{n % 4},{TEXT},{price},\n" for n, price in enumerate(prices))
        return "unit_id,product,price,was\n" + "".join(rows)

    survey.put("responses", "2026-01", quotes(*[SIZE] * 4))
    for period in ("2026-01", "2026-02"):
        survey.put("frames", period, frame)
    for prices, status in (([f"-{VALUE}.5"], 2), ([SIZE] * 5, 2), ([f"{VALUE}.5", SIZE, SIZE], 0)):
        survey.put("responses", "2026-02", quotes(*prices))
        assert survey.cli("run").status == status
    assert TEXT in (survey.path / "output/2026-02/review.csv").read_text()
    assert leaks("doubtful quote", ID, SIZE, f"{VALUE}.5", "918,27", TEXT) == ["doubtful quote"]
