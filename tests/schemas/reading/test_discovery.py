import re

import pytest

from occasio.schemas.discovery import find_files


def is_month(text):
    return re.fullmatch(r"\d{4}-(0[1-9]|1[0-2])", text) is not None


def find(folder, names, pattern="frames/{period}.csv", is_period=is_month):
    for name in names:
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).touch()
    return find_files(folder, pattern, is_period)


def test_periods_arrive_in_any_format(tmp_path):
    names = ["frames/2026-01.CSV", "frames/2026-02.xlsx", "frames/2026-03.csv.gz", "frames/2026-04.sas7bdat"]
    ignored = [
        "frames/~$2026-02.xlsx",
        "frames/.~lock.2026-01.csv#",
        "frames/README.md",
        "frames/old/2025-01.csv",
    ]
    found = find(tmp_path, names + ignored)
    assert found.files == {name[7:14]: tmp_path / name for name in names}
    assert (found.conflicts, found.near_misses) == ({}, ())


def test_two_files_for_one_period_conflict(tmp_path):
    found = find(tmp_path, ["frames/2026-01.csv", "frames/2026-01.xlsx"])
    assert not found.files
    message = found.conflicts["2026-01"].describe(confidential=False)
    assert message.startswith("frames/2026-01.csv: 2026-01 also has frames/2026-01.xlsx")


@pytest.mark.parametrize(
    "name",
    [
        "2026-1.csv",
        "2026_01.csv",
        "202601.csv",
        "2026M01.csv",
        "01-2026.csv",
        "Jan 2026.csv",
        "2026-01 (1).csv",
        "frame_2026-01.csv",
        "2026-01-31.csv",
        "2026-01.csv.csv",
        "2026-01.7z",
        "2026-01",
    ],
)
def test_a_near_miss_is_given_its_proper_name(tmp_path, name):
    found = find(tmp_path, [f"frames/{name}"])
    (sentence,) = found.near_misses
    assert not found.files
    assert sentence.startswith(f"frames/{name} is not read")
    assert sentence.endswith(" 2026-01.csv.")


@pytest.mark.parametrize("name", ["2026-13.csv", "2026-Q1.csv", "latest.xlsx"])
def test_a_table_without_a_period_is_pointed_out(tmp_path, name):
    assert "has no period" in find(tmp_path, [f"frames/{name}"]).near_misses[0]


def test_the_period_may_name_a_folder_that_holds_other_files(tmp_path):
    names = [
        "in/2026-01/frame.xlsx",
        "in/2026-01/responses.csv",
        "in/2026-2/frame.csv",
        "in/2026-03/frames.csv",
    ]
    found = find(tmp_path, names, str(tmp_path / "in/{period}/frame.csv"))
    assert found.files == {"2026-01": tmp_path / names[0]}
    assert [sentence.split()[-1] for sentence in found.near_misses] == [
        "2026-03/frame.csv.",
        "2026-02/frame.csv.",
    ]


def test_a_pattern_is_taken_literally(tmp_path):
    found = find(tmp_path, ["a [1]/f+2026-q1.raw"], "a [1]/f+{period}.raw", lambda text: text == "2026-Q1")
    assert list(found.files) == ["2026-Q1"]


def test_an_absent_folder_has_no_files(tmp_path):
    assert find(tmp_path, []).files == {}
