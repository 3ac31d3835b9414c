import hashlib
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import polars as pl
import pytest

from occasio.schemas.errors import TransientError
from occasio.sql import connection, ledger
from occasio.sql.catalogue import EntryKind
from occasio.sql.connection import holding, reading, writing
from occasio.sql.entry_rows import read_in_one_go, rows_of
from occasio.sql.history import History, load_history
from testkit.surveys import SurveyFolder, registers

ANOTHER_PROGRAM = """
import sys, duckdb
for read_only, name in ((True, "read"), (False, "write")):
    try:
        duckdb.connect(sys.argv[1], read_only=read_only).close()
        print(name)
    except duckdb.IOException:
        pass
"""


@pytest.fixture
def store(tmp_path):
    note(tmp_path / "history.duckdb", "first", after=0)
    return tmp_path / "history.duckdb"


def note(store, *texts, after):
    tables = {"finding": pl.DataFrame({"text": texts})}
    ledger.append(History(store, "s", last_entry=after), ledger.Entry(EntryKind.TOP_UP, "p", tables))


def texts(store, entry):
    return rows_of(load_history(store, "s"), "finding", entry)["text"].to_list()


def others_may(store):
    done = subprocess.run([sys.executable, "-c", ANOTHER_PROGRAM, store], capture_output=True, check=True)
    return done.stdout.decode().split()


@pytest.mark.parametrize(
    ("between", "allowed"), [("closed", ["read", "write"]), ("shared", ["read"]), ("alone", [])]
)
def test_what_other_programs_may_do_with_a_held_store(store, between, allowed):
    with holding(store, between):
        note(store, "second", after=1)
        assert texts(store, 2) == ["second"]
        assert others_may(store) == allowed
    assert sorted(path.name for path in store.parent.iterdir()) == ["history.duckdb"]


def test_an_error_lets_go_of_the_store_and_the_hold_goes_on(store):
    with holding(store, "alone"):
        with pytest.raises(ZeroDivisionError), writing(store):
            _ = 1 / 0
        assert others_may(store) == ["read", "write"]
        assert texts(store, 1) == ["first"]


@pytest.mark.parametrize("between", ["closed", "shared", "alone"])
def test_an_entry_that_was_looked_for_too_early_is_found_once_it_is_stored(store, between):
    with holding(store, between):
        assert (load_history(store, "s").last_entry, texts(store, 2)) == (1, [])
        note(store, "second", after=1)
        assert (texts(store, 2), load_history(store, "s").last_entry) == (["second"], 2)


def test_nothing_is_remembered_of_a_store_that_was_replaced_between_two_holds(store):
    with holding(store, "shared"):
        assert texts(store, 1) == ["first"]
    store.unlink()
    note(store, "restored", after=0)
    with holding(store, "shared"):
        assert texts(store, 1) == ["restored"]


def test_entries_that_are_read_in_one_go_keep_their_own_rows(store):
    note(store, "b", "a", "c", after=1)
    note(store, after=2)
    with holding(store):
        read_in_one_go(load_history(store, "s"), "finding", [3, 2, 1])
        assert [texts(store, entry) for entry in (1, 2, 3)] == [["first"], ["b", "a", "c"], []]


def test_a_write_waits_for_the_readers_in_this_process(store, monkeypatch):
    with ThreadPoolExecutor(1) as beside:
        with reading(store):
            monkeypatch.setenv("OCCASIO_WAIT", "0")
            with pytest.raises(TransientError, match="held open"):
                note(store, "too early", after=1)
            monkeypatch.delenv("OCCASIO_WAIT")
            written = beside.submit(note, store, "second", after=1)
        written.result()
    assert texts(store, 2) == ["second"]


@pytest.mark.slow
def test_the_results_do_not_depend_on_what_is_remembered(tmp_path, monkeypatch):
    months, outputs = registers(3), []
    for room in (connection._MOST_BYTES, 20_000):
        monkeypatch.setattr(connection, "_MOST_BYTES", room)
        survey = SurveyFolder(tmp_path / str(room), frame={"frequency": "annual"})
        survey.put("frames", "2026", months["2026-01"].drop("turnover"))
        for period, table in months.items():
            survey.put("responses", period, table.join(months["2026-01"], on="unit_id", how="semi"))
        survey.store()
        outputs.append([survey.query(f"FROM {view} ORDER BY ALL") for view in ("samples", "estimates")])
    assert all(outputs[0])
    assert outputs[0] == outputs[1]


@pytest.mark.parametrize("count", [3, 3000])
def test_short_and_long_text_is_sealed_by_one_recipe(count):
    words = [f"é{number}" * (number % 3) for number in range(count)]
    expected = hashlib.sha256("".join(f"{word}\0" for word in words).encode()).hexdigest()
    assert ledger.digest(pl.DataFrame({"text": words})) == expected
