"""What a page's forms do to a survey's input files."""

import polars as pl
import pytest

from occasio.schemas.errors import InputError
from occasio.tasks.desk.deciding import NewDecision, decisions_in_force, record_decision, state_of
from occasio.tasks.desk.uploads import InputKind, Upload, accept_upload, keep_aside, try_upload
from testkit.surveys import registers

JANUARY, FEBRUARY = registers(2).values()


@pytest.fixture
def estimated(survey):
    survey.add({"2026-01": JANUARY}).store()
    return survey


def files_of(survey):
    paths = (path for path in survey.path.rglob("*") if path.is_file() and ".occasio" not in path.parts)
    return {path.relative_to(survey.path).as_posix(): path.read_bytes() for path in paths}


def send(survey, kind, period, table, name="upload.csv"):
    upload = keep_aside(survey.load(), InputKind(kind), period, name, table.write_csv().encode())
    return upload, try_upload(upload)


def test_a_file_is_tried_before_it_replaces_anything_and_the_old_one_is_kept(estimated):
    before = files_of(estimated)
    upload, verdict = send(
        estimated, "responses", "2026-01", JANUARY.gather_every(2), "../../survey.toml.TXT"
    )
    assert (verdict.trial.problems, "response rate" in verdict.trial.summary) == ((), True)
    assert files_of(estimated) == before
    for _ in range(2):
        accept_upload(upload, verdict.replaces)
    after = files_of(estimated)
    [kept] = (name for name in after if name.startswith("replaced/"))
    assert after.keys() ^ before.keys() == {"responses/2026-01.csv", "responses/2026-01.txt", kept}
    assert (after[kept], after["history.duckdb"]) == (
        before["responses/2026-01.csv"],
        before["history.duckdb"],
    )


def test_a_faulty_file_is_named_by_its_place_and_line_and_cannot_be_put_in_place(estimated):
    upload, verdict = send(estimated, "frame", "2026-02", pl.concat([FEBRUARY, FEBRUARY.head(1)]))
    assert (verdict.trial.problems[0].file, verdict.takes_a_reason) == ("frames/2026-02.csv", False)
    assert verdict.trial.problems[0].lines
    with pytest.raises(InputError, match="was not replaced"):
        accept_upload(upload, verdict.replaces)


def test_a_frame_that_only_the_gate_stops_takes_a_reason(estimated):
    assert send(estimated, "frame", "2026-02", FEBRUARY.head(300))[1].takes_a_reason


def test_of_two_people_s_files_the_second_does_not_replace_the_first_unseen(estimated):
    (first, one), (second, other) = (send(estimated, "responses", "2026-01", JANUARY[n:]) for n in (1, 2))
    accept_upload(first, one.replaces)
    with pytest.raises(InputError, match="changed since your file was checked"):
        accept_upload(second, other.replaces)


@pytest.mark.parametrize(
    ("period", "ticket"), [("../2026-01", "a" * 32 + ".csv"), ("2026-01", "../../survey.toml")]
)
def test_nothing_that_a_form_sends_becomes_a_path(survey, period, ticket):
    with pytest.raises(InputError):
        Upload(survey.load(), InputKind.FRAME, period, ticket)


def decide(survey, unit, decision, seen=None, **more):
    opened, history = survey.load(), survey.history()
    seen = seen or state_of(decisions_in_force(opened, history, history.latest), unit)
    new = NewDecision(unit, decision, **{"reason": '=said "so", twice', "decided_by": "Åsa", **more})
    record_decision(opened, history, history.latest, new, seen)
    return seen


@pytest.mark.parametrize("file_format", [{}, {"delimiter": ";", "decimal": ","}])
def test_decisions_join_those_of_the_file_and_a_run_reads_them_as_they_were_typed(estimated, file_format):
    first, second, third = estimated.read("2026-01")["unit_id"][:3]
    rows = pl.DataFrame({"unit_id": [first], "decision": "accept", "reason": "by hand"})
    estimated.set(decisions={"format": file_format})
    estimated.put("decisions", "2026-01", rows.write_csv(separator=file_format.get("delimiter", ",")))
    decide(estimated, second, "weight-one")
    decide(estimated, second, "accept")
    decide(estimated, third, "correct", variable="turnover", value=1.234)
    estimated.store()
    assert set(estimated.query("SELECT unit_id, decision, reason, value, decided_by FROM decisions")) == {
        (first, "accept", "by hand", None, None),
        (second, "accept", '=said "so", twice', None, "Åsa"),
        (third, "correct", '=said "so", twice', 1.234, "Åsa"),
    }


def test_a_decision_is_recorded_once_and_overwrites_nothing_unseen(estimated):
    unit = estimated.read("2026-01")["unit_id"][0]
    seen = decide(estimated, unit, "accept")
    before = files_of(estimated)
    decide(estimated, unit, "accept", seen)
    with pytest.raises(InputError, match="Someone has decided"):
        decide(estimated, unit, "weight-one", seen)
    with pytest.raises(InputError, match="has no value"):
        decide(estimated, unit, "correct", variable="turnover")
    assert files_of(estimated) == before
