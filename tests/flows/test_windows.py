"""What Windows does otherwise, as far as Linux can be made to do the same."""

import errno
import os
import time
from pathlib import Path

import duckdb
import polars as pl
import pytest

from occasio.schemas.errors import OccasioError, TransientError
from occasio.sql import attaching
from occasio.tasks import input_files
from testkit.surveys import registers


@pytest.mark.parametrize(
    "words",
    ["Der angegebene Netzwerkname ist nicht mehr verfügbar.", "The semaphore timeout period has expired."],
)
def test_a_fault_in_the_system_s_own_words_passes_and_is_not_damage(words):
    fault = attaching._fault(
        Path("history.duckdb"), duckdb.IOException(f'Cannot open file "h.duckdb": {words}')
    )
    assert (type(fault), words in str(fault), "damaged" in str(fault)) == (TransientError, True, False)


@pytest.mark.parametrize(
    "spoil", [lambda whole: b"text", lambda whole: whole[:20_000], lambda whole: whole[::-1]]
)
def test_a_file_that_is_spoilt_is_still_called_damaged(survey, spoil):
    survey.add(registers(1), responses=False).store()
    store = survey.load().store
    store.write_bytes(spoil(store.read_bytes()))
    with pytest.raises(OccasioError, match="damaged") as refusal:
        survey.history()
    assert not isinstance(refusal.value, TransientError)


@pytest.mark.parametrize("windows", [False, True])
def test_a_copy_that_bears_old_times_is_watched_for_the_whole_settling_time(survey, monkeypatch, windows):
    path = survey.set(schedule={"settle_seconds": 1}).put("frames", "2026-01", registers(1)["2026-01"])
    opened, history = survey.load(), survey.history()
    monkeypatch.setattr(input_files, "_WINDOWS", windows)
    monkeypatch.setattr(input_files, "changed_at", lambda path: time.time() - 3600)
    started = time.monotonic()
    with input_files.settled(opened, history, path):
        assert (time.monotonic() - started >= 1) == windows


@pytest.mark.slow
def test_an_output_that_is_open_in_excel_is_named_and_holds_up_no_other(survey, monkeypatch):
    def replace_unless_open(source, target):
        if Path(target).name == "estimates.csv":
            raise PermissionError(errno.EACCES, "Zugriff verweigert", source, None, target)
        return replace(source, target)

    table, folder, replace = registers(1)["2026-01"], survey.path / "output/2026-01", os.replace
    survey.add({"2026-01": table}).work()
    survey.put("responses", "2026-01", table.with_columns(pl.col("turnover") + 1))
    with monkeypatch.context() as patch:
        patch.setattr(os, "replace", replace_unless_open)
        with pytest.raises(
            TransientError, match=r"close estimates\.csv if it is open in a program such as Excel"
        ):
            survey.work()
    assert "vintage 2" in (folder / "report.html").read_text(encoding="utf-8")
    survey.work()
    assert survey.cli("verify").status == 0
