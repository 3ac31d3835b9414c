"""What the page of surveys and the overview say of a survey."""

from datetime import UTC, datetime

import duckdb
import polars as pl
import pytest

from occasio.schemas.errors import InputError
from occasio.tasks.run import status as module
from occasio.tasks.run.agenda import StepKind
from occasio.tasks.run.journal import Action, Ending, input_states, note_ending
from occasio.tasks.run.next_steps import Urgency
from occasio.tasks.run.outcome import Outcome, RunState
from occasio.tasks.run.status import load_status
from testkit.surveys import registers
from tests.flows.services import BAD_FRAME, in_doubt, month, populations, with_deaths
from tests.flows.test_faults import analyst

MONTHS = registers(3)


def status(survey, **seen):
    return load_status(survey.load(), {Action(action): ending for action, ending in seen.items()})


def level(survey, period):
    return f"{survey.estimate(period, estimator='composite')['estimate']:,.0f}"


@pytest.mark.slow
def test_the_next_step_follows_a_month_from_its_frame_to_its_release(survey):
    assert status(survey).state == "Waiting for a frame"
    survey.add(registers(1), responses=False)
    assert (status(survey).state, status(survey).steps[0].form) == ("A run is due", Action.RUN)
    assert [each.name for each in survey.path.iterdir() if each.is_file()] == ["survey.toml"]
    survey.work()
    assert (status(survey).state, status(survey).urgency) == ("Waiting for responses", Urgency.WAITING)
    survey.add(registers(1)).work()
    (step,) = status(survey).steps
    assert (step.form, survey.digest() in step.text) == (Action.APPROVE, True)
    assert survey.approve().status == 0
    assert (status(survey).state, status(survey).unapproved) == ("Up to date", "")


@pytest.mark.slow
def test_a_review_comes_first_names_no_unit_and_ends_with_the_approval(survey):
    unit = in_doubt(survey, MONTHS)
    (survey.path / "output/series.csv").unlink()
    found = status(survey)
    assert [step.title for step in found.steps] == [
        "2026-03 needs review",
        "A run is due",
    ]
    assert (found.urgency, found.steps[0].lists) == (Urgency.ATTENTION, "2026-03")
    assert unit not in repr(found.steps)
    survey.work()
    assert survey.approve("--earlier", "--reason", "a real order").status == 0
    assert status(survey).state == "Up to date"


@pytest.mark.slow
def test_a_correction_that_waits_is_run_before_its_review_is_read(survey):
    in_doubt(survey, MONTHS)
    survey.add(MONTHS)
    assert [step.title for step in status(survey).steps][:2] == ["A run is due", "2026-03 needs review"]


@pytest.mark.slow
def test_published_means_the_approved_figure_and_passes_over_no_gap(survey):
    survey.add(MONTHS).work()
    for period in ("2026-01", "2026-03"):
        assert survey.approve("--period", period).status == 0
    approved = level(survey, "2026-03")
    survey.put("responses", "2026-03", MONTHS["2026-03"].with_columns(pl.col("turnover") * 1.01))
    survey.work()
    found = status(survey)
    assert (found.published_periods, found.unapproved) == (
        "2026-01, 2026-03",
        "2026-02; a revision of 2026-03",
    )
    assert (found.published.vintage, found.latest.vintage) == (1, 2)
    assert found.published.text.startswith(f"turnover {approved}")
    assert found.latest.text.startswith(f"turnover {level(survey, '2026-03')}")
    assert approved != level(survey, "2026-03")


def test_a_failed_verification_stands_until_one_passes(survey):
    survey.add(registers(1), responses=False).work()
    sound = survey.load().store.read_bytes()
    with duckdb.connect(survey.load().store) as store:
        store.execute("UPDATE internal.register SET prn = prn / 2")
    assert survey.cli("verify").status == 1
    assert (status(survey).state, status(survey).steps[0].form) == ("Verification failed", Action.VERIFY)
    survey.load().store.write_bytes(sound)
    assert status(survey).state == "Verification failed"
    assert survey.cli("verify").status == 0
    assert status(survey).endings[Action.VERIFY].state == "Verified"
    assert status(survey).state == "Waiting for responses"


def test_a_refusal_stands_until_a_file_changes_and_offers_no_override(survey):
    survey.put("frames", "2026-01", BAD_FRAME)
    refusal = Outcome(RunState.BAD_FRAME, "", ValueError(), problems=["an id appears more than once"])
    note_ending(survey.load(), Action.RUN, refusal, inputs=input_states(survey.load()))
    (step,) = status(survey).steps
    assert (step.title, step.reasons) == ("The frame was refused", ["an id appears more than once"])
    assert "override" not in step.text
    survey.add(registers(1))
    assert status(survey).state == "A run is due"


def test_a_run_that_only_prefect_saw_crash_is_shown(survey):
    crash = Ending(time=datetime.now(UTC), state="Crashed", failed=True)
    assert status(survey.add(registers(1)), run=crash).state == "The last run did not finish"


def test_a_late_frame_is_shown_only_on_a_schedule(survey):
    survey.add(populations(-3), responses=False).work()
    assert status(survey).state == "Waiting for responses"
    late = status(survey.set(schedule={"cron": "0 6 * * *"}))
    assert (late.state, f"frames/{month(-2)}.csv" in late.steps[0].reasons[0]) == ("A frame is overdue", True)


def test_a_top_up_asks_for_calls_until_a_new_unit_answers(survey):
    table = MONTHS["2026-01"]
    survey.add({"2026-01": table}, responses=False).work()
    survey.put("responses", "2026-01", with_deaths(survey, "2026-01", table))
    survey.top_up("2026-01")
    survey.work()
    assert "Contact the new units in output/2026-01/top-up-1.csv" in status(survey).steps[0].text
    survey.put("responses", "2026-01", table)
    survey.work()
    assert status(survey).state == "2026-01 waits for approval"


def test_a_store_that_cannot_be_read_is_a_state_and_quotes_no_library(survey, monkeypatch):
    survey.add(registers(1)).work()
    monkeypatch.setenv("OCCASIO_WAIT", "0.1")
    with analyst(survey.load().store, read_only=False) as notebook:
        held = status(survey)
    assert (held.state, f"(PID {notebook.pid})" in held.steps[0].reasons[0]) == (
        "The store cannot be read",
        True,
    )
    # Stands for any bug whose message quotes the data.
    monkeypatch.setattr(module, "headlines_of", lambda *given: int("MARKER"))
    (reason,) = status(survey).steps[0].reasons
    assert ("ValueError" in reason, "MARKER" in reason) == (True, False)


def refused(survey, state, *problems):
    outcome = Outcome(state, "", ValueError(), problems=list(problems))
    note_ending(survey.load(), Action.RUN, outcome, inputs=input_states(survey.load()))


def test_a_refused_frame_stays_on_the_card_when_another_file_comes(survey):
    survey.put("frames", "2026-01", BAD_FRAME)
    refused(survey, RunState.BAD_FRAME, "frames/2026-01.csv, line 2: an id appears more than once")
    survey.put("responses", "2026-01", MONTHS["2026-01"])
    assert status(survey).state == "The frame was refused"


def test_a_faulty_decisions_file_is_named_as_such(survey):
    survey.add(registers(1)).store()
    survey.put("decisions", "2026-01", "unit_id,decision,reason\nnobody,accept,seen\n")
    with pytest.raises(InputError) as refusal:
        survey.store()
    refused(survey, RunState.BAD_RESPONSES, str(refusal.value))
    assert status(survey).state == "The decisions were refused"


def test_a_run_that_is_due_names_every_period_that_it_will_draw(survey):
    assert "draw 2026-01 to 2026-03" in status(survey.add(MONTHS, responses=False)).steps[0].text


def test_a_copied_file_sends_nobody_to_call_units_and_a_refused_approval_shows(survey):
    survey.add(dict.fromkeys(("2026-01", "2026-02"), MONTHS["2026-01"]))
    survey.run([StepKind.DRAW, StepKind.ESTIMATE, StepKind.DRAFT])
    refusal = Ending(time=datetime.now(UTC), state="BadInput", failed=True, problems=["Give a reason."])
    approval, review = status(survey, approve=refusal).steps[:2]
    assert (approval.title, approval.reasons) == ("The approval was refused", ["Give a reason."])
    assert (review.title, review.lists, review.takes_a_file) == ("2026-02 needs review", None, True)


def test_an_edited_published_file_needs_a_run_and_no_restore(survey):
    survey.add(registers(1)).store()
    survey.approve()
    (survey.path / "published/series.csv").write_text("edited")
    assert survey.cli("verify").status == 1
    assert "run the survey, and verify again" in status(survey).steps[0].text
