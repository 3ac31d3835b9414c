"""What a scheduled run does. These are runs of a real deployment, carried out in the test's process."""

from datetime import datetime, timedelta

import pytest

from occasio.tasks.run.agenda import due_period, make_agenda, overdue_period
from testkit.surveys import registers
from tests.flows.services import BAD_FRAME, looks, month, populations, until, webhook


@pytest.mark.parametrize(
    ("schedule", "moment", "period"),
    [
        ({"timezone": "Europe/Stockholm"}, "2026-01-31T23:00Z", "2026-02"),
        ({"timezone": "Europe/Stockholm"}, "2026-01-31T22:59Z", "2026-01"),
        ({"timezone": "Europe/Stockholm"}, "2026-06-30T22:00Z", "2026-07"),
        ({"timezone": "America/Vancouver"}, "2026-01-01T07:59Z", "2025-12"),
        ({"period_offset": -1}, "2026-01-01T00:00Z", "2025-12"),
    ],
)
def test_the_period_that_is_due_follows_the_survey_s_clock(survey, schedule, moment, period):
    assert due_period(survey.set(schedule=schedule).load(), datetime.fromisoformat(moment)) == period


def test_a_frame_is_overdue_once_its_days_of_grace_end_by_the_survey_s_clock(survey):
    survey.set(schedule={"timezone": "Europe/Stockholm"}).add(registers(1)).work()
    opened, midnight = survey.load(), datetime.fromisoformat("2026-02-07T23:00Z")
    assert overdue_period(opened, make_agenda(opened), midnight - timedelta(minutes=1)) is None
    assert overdue_period(opened, make_agenda(opened), midnight) == "2026-02"


@pytest.mark.slow
def test_a_late_run_reaches_the_present_period_and_no_further(deployed):
    deployed.survey.set(gate={"allow_gaps": True}).add(populations(-2, -1, 0, 2), responses=False)
    asked_for = deployed.schedule(days_late=1, period=month(2))
    run = deployed.run(days_late=80)
    assert deployed.drawn() == [month(-2), month(-1), month(0)]
    assert run["name"] == f"{deployed.name} {month(-2)} to {month(0)}"
    assert [each["id"] for each in deployed.api.runs(deployed.name, "SCHEDULED")] == [asked_for["id"]]


@pytest.mark.slow
def test_each_situation_has_its_own_look(deployed):
    survey, tables = deployed.survey, populations(-2, -1, 0)
    survey.add({month(-2): tables[month(-2)]}, responses=False)
    assert looks(deployed.run()) == ("COMPLETED", "WaitingForResponses")
    survey.put("responses", month(-2), tables[month(-2)])
    assert looks(deployed.run()) == ("COMPLETED", "Completed")

    # The frame after a missing one waits for it, and is not at fault.
    survey.add({month(0): tables[month(0)]}, responses=False)
    assert looks(deployed.run()) == ("COMPLETED", "NothingDue")
    survey.set(schedule={"grace_days": 0})
    overdue = deployed.run()
    assert looks(overdue) == ("FAILED", "FrameOverdue")
    assert f"Put it at frames/{month(-1)}.csv" in overdue["state"]["message"]

    survey.put("frames", month(-1), BAD_FRAME)
    assert looks(deployed.run()) == ("FAILED", "BadFrame")
    assert deployed.drawn() == [month(-2)]
    survey.add({month(-1): tables[month(-1)]}, responses=False)
    assert looks(deployed.run()) == ("COMPLETED", "WaitingForResponses")
    assert deployed.drawn() == list(tables)


@pytest.mark.slow
def test_the_form_takes_one_period_and_explains_a_slip(deployed):
    deployed.survey.add(populations(1, 2), responses=False)
    slip = deployed.run(period="2026/01")
    assert looks(slip) == ("FAILED", "BadInput")
    assert "write it like 2026-01" in slip["state"]["message"]
    assert deployed.run(period=f" {month(1)} ")["name"] == f"{deployed.name} {month(1)}"
    assert deployed.drawn() == [month(1)]


@pytest.mark.slow
def test_a_saved_block_hears_of_an_overdue_frame_and_of_unreadable_settings(deployed):
    from prefect.blocks.notifications import CustomWebhookNotificationBlock

    def automations():
        return deployed.api.call("/automations/filter", automations={"name": {"any_": [f"occasio: {name}"]}})

    survey, name = deployed.survey, deployed.name
    with webhook() as (url, messages):
        CustomWebhookNotificationBlock(name="ops", url=url, json_data={"said": "{{subject}}"}).save(name)
        survey.set(schedule={"notify": [f"custom-webhook/{name}"]})
        assert looks(deployed.run()) == ("FAILED", "FrameOverdue")
        until(lambda: messages, "the first message")
        (survey.path / "survey.toml").write_text("name = ")
        assert looks(deployed.run()) == ("FAILED", "BadSettings")
        until(lambda: len(messages) > 1, "the second message")
    assert [each["said"] for each in messages] == [f"{name}: FrameOverdue", "survey: BadSettings"]
    assert len(automations()) == 1
    survey.set(schedule={"notify": []})
    deployed.run()
    assert automations() == []


def test_a_mistyped_webhook_is_refused_without_being_quoted(survey):
    outcome = survey.set(schedule={"notify": ["hooks.example/secret-hook"]}).cli("status")
    assert outcome.status == 2
    assert "schedule.notify holds something that is neither a block nor a webhook" in outcome.err
    assert "secret-hook" not in outcome.err


def test_runs_that_were_killed_do_not_stay_running(deployed):
    api, running = deployed.api, {"type": "RUNNING"}

    def left_running(flow, survey, **more):
        flow_id = api.call("/flows/", name=flow)["id"]
        return api.call("/flow_runs/", flow_id=flow_id, parameters={"survey": survey}, state=running, **more)

    def task_of(run):
        return api.call("/task_runs/", flow_run_id=run["id"], task_key="k", dynamic_key="0", state=running)

    path = deployed.parameters["survey"]
    parent, queueing = left_running("run-survey", path), left_running("run-survey", path)
    draw = left_running("draw-occasion", path, parent_task_run_id=task_of(parent)["id"])
    task, elsewhere = task_of(draw), left_running("draw-occasion", f"{path}.other")
    deployed.run()
    states = [
        api.call(f"/flow_runs/{run['id']}", "GET")["state_type"]
        for run in (parent, draw, queueing, elsewhere)
    ]
    assert states == ["CRASHED", "CRASHED", "RUNNING", "RUNNING"]
    assert api.call(f"/task_runs/{task['id']}", "GET")["state_type"] == "CRASHED"


@pytest.mark.slow
def test_a_retry_does_not_let_the_next_frame_through_on_the_same_override(deployed):
    first, second, third = populations(-3, -2, -1).items()
    cut = {second[0]: second[1].head(400), third[0]: third[1].head(150)}
    deployed.survey.add(dict([first]), responses=False).work()
    deployed.survey.add(cut, responses=False)
    run = deployed.run(override="half of the trade has closed")
    assert (looks(run), deployed.drawn()) == (("FAILED", "BadFrame"), [first[0], second[0]])
    assert (looks(deployed.retry(run)), deployed.drawn()) == (("FAILED", "BadFrame"), [first[0], second[0]])


@pytest.mark.slow
def test_a_retry_closes_its_own_killed_subflow_and_does_not_crash_itself(deployed):
    api, running = deployed.api, {"type": "RUNNING"}
    deployed.survey.put("frames", month(-1), BAD_FRAME)
    run = deployed.run()
    tracker = api.call("/task_runs/", flow_run_id=run["id"], task_key="k", dynamic_key="0", state=running)
    killed = api.call(
        "/flow_runs/",
        flow_id=api.call("/flows/", name="draw-occasion")["id"],
        parameters={"survey": deployed.parameters["survey"]},
        parent_task_run_id=tracker["id"],
        state=running,
    )
    deployed.survey.add(populations(-1))
    assert looks(deployed.retry(run)) == ("COMPLETED", "Completed")
    assert api.call(f"/flow_runs/{killed['id']}", "GET")["state_type"] == "CRASHED"
    assert "CRASHED" not in [
        state["type"] for state in api.call(f"/flow_run_states/?flow_run_id={run['id']}", "GET")
    ]
