"""What a user sees of files and settings that other systems leave awkward."""

import hashlib
import io
import sys

import pytest

from occasio.cli.main import execute
from occasio.schemas.errors import InputError
from occasio.schemas.file_format import FILE_BYTES
from tests.schemas.reading.files import text_of

HEADER = ["unit_id", "industry", "region", "employees"]
UNITS = [[11 + i, (111, 1110)[i % 2], "Łódź", size] for i, size in enumerate([5, 12, 40, 7, 150, 23, 9, 61])]
FRAME = text_of([HEADER, *UNITS])


@pytest.fixture
def small(survey):
    survey.set(design={"sample_size": 8}).put("frames", "2026-01", FRAME)
    return survey


def test_backslashes_in_paths_are_read_as_on_windows(small):
    small.set(store="data\\trade.duckdb", frame={"path": ".\\frames\\{period}.csv"})
    assert "frames/2026-01.csv: 8 units" in small.cli("check").out
    assert small.load().store == small.path / "data" / "trade.duckdb"


@pytest.mark.skipif(sys.platform == "win32", reason="there a tab is no part of a name")
def test_a_store_that_was_made_with_a_tab_in_its_name_is_still_found(small):
    small.store()
    (small.path / "history.duckdb").rename(small.path / "data\trade.duckdb")
    assert small.set(store="data\trade.duckdb").query("SELECT count(*) FROM prns") == [(8,)]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"store": "data\trade.duckdb"}, "line 3: store has a tab in it"),
        ({"responses": {"path": "in\new/{period}.csv"}}, "responses.path has a line break in it"),
        ({"frame": {"path": "in\frames/{period}.csv"}}, "frame.path has a control character in it"),
        pytest.param(
            {"frame": {"path": "C:\\in\\{period}.csv"}},
            "frame.path names a Windows drive",
            marks=pytest.mark.skipif(sys.platform == "win32", reason="there it is a path"),
        ),
    ],
)
def test_a_path_that_cannot_be_meant_is_refused(small, settings, message):
    with pytest.raises(InputError, match=message):
        small.set(**settings).load()


@pytest.mark.parametrize(
    ("encoding", "spelled"), [("cp1252", "\\u0141ód\\u017a"), ("ascii", "\\u0141\\xf3d"), ("cp852", "Łódź")]
)
def test_a_console_that_is_not_utf8_gets_what_it_can_show(small, monkeypatch, encoding, spelled):
    small.set(frame={"strata": ["region"]})
    monkeypatch.setattr(sys, "stdout", console := io.TextIOWrapper(io.BytesIO(), encoding))
    assert execute(["check", str(small.path)]) == 0
    console.seek(0)
    assert spelled in console.read()


@pytest.mark.parametrize(
    ("mark", "message"),
    [("(D)", "list it in frame.format.missing"), ("(1)", "line 4: employees has a digit in brackets")],
)
def test_a_mark_in_place_of_a_size_is_refused_with_its_remedy(small, mark, message):
    small.set(frame={"min_size": 1}).put("frames", "2026-01", FRAME.replace(",40", f",{mark}"))
    outcome = small.cli("check")
    assert outcome.status == 2
    assert message in outcome.err


@pytest.mark.parametrize("folder", ["frames", "responses"])
def test_a_file_past_the_limit_is_refused_before_it_is_read(small, monkeypatch, folder):
    small.store()
    huge = small.put(folder, "2026-02" if folder == "frames" else "2026-01", "")
    with huge.open("wb") as sparse:
        sparse.truncate(FILE_BYTES + 1)
    hashed, digest = [], hashlib.file_digest
    monkeypatch.setattr(
        hashlib, "file_digest", lambda file, kind: hashed.append(file.name) or digest(file, kind)
    )
    with pytest.raises(InputError, match="larger than the limit of 4 GiB"):
        small.store()
    assert str(huge) not in hashed
