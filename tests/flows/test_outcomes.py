"""What a run shows and sends when a figure is in doubt, a file is late, or work was cut short."""

import uuid
from datetime import UTC, datetime, timedelta

import polars as pl
import pytest

from occasio.tasks.run import failures
from tests.flows.services import BAD_FRAME, looks, month, populations, until, webhook, with_slip
from tests.flows.test_faults import analyst

pytestmark = pytest.mark.slow


def test_a_doubt_is_told_once_and_a_decision_clears_it(deployed):
    survey, api, tables = deployed.survey, deployed.api, populations(-2, -1)
    survey.add({month(-2): tables[month(-2)]}).add(tables, responses=False).work()
    slipped, unit = with_slip(survey, month(-1), tables[month(-1)])
    survey.put("responses", month(-1), slipped)
    command = survey.cli("run")
    assert (command.status, f"Needs review: {month(-1)}" in command.out) == (0, True)
    with webhook() as (url, messages):
        survey.set(schedule={"notify": url})
        assert looks(deployed.run()) == ("COMPLETED", "NeedsReview"), "the command has told nobody"
        until(lambda: messages, "the message")
        assert looks(deployed.run()) == ("COMPLETED", "NeedsReview")
        survey.put("responses", month(-1), slipped.with_columns(pl.col("turnover") + 1))
        late_returns = deployed.run()
        assert [looks(each) for each in (late_returns, *api.subflows(late_returns))] == [
            ("COMPLETED", "NeedsReview")
        ] * 2
        assert f"**{month(-1)} needs review:**" in api.summary(late_returns)

        survey.put("decisions", month(-1), f"unit_id,decision,reason\n{unit},accept,a large order\n")
        assert looks(deployed.run()) == ("COMPLETED", "Completed")
        # This message comes later, so by then any second one about the doubt would be here.
        survey.put("frames", month(0), BAD_FRAME)
        deployed.run()
        until(lambda: "BadFrame" in str(messages), "the message on the frame")
    assert [each["subject"].split(": ")[1] for each in messages] == ["NeedsReview", "BadFrame"]


def test_a_new_address_takes_the_place_of_the_old(deployed):
    with webhook() as (old, to_old), webhook() as (new, to_new):
        deployed.survey.set(schedule={"notify": old})
        deployed.run()
        until(lambda: to_old, "the first message")
        deployed.survey.set(schedule={"notify": new})
        run = deployed.run()
        until(lambda: to_new, "the second message")
    assert len(to_old) == 1
    assert to_new[0]["body"].endswith(f"/v2/runs/flow-run/{run['id']}")


def test_a_run_that_starts_just_after_it_was_scheduled_is_told_of_without_delay(deployed):
    """The scheduler's runs have no `Scheduled` event, for which the server would wait 15 minutes."""
    api, soon = deployed.api, datetime.now(UTC) + timedelta(seconds=15)
    schedule = {"schedule": {"interval": 86_400, "anchor_date": soon.isoformat()}, "active": True}
    api.call(f"/deployments/{deployed.id}", "PATCH", schedules=[schedule], parameters=deployed.parameters)
    api.call(f"/deployments/{deployed.id}/schedule")
    run = until(lambda: api.runs(deployed.name, "SCHEDULED"), "the scheduler")[0]
    assert run["auto_scheduled"]
    api.call(f"/flow_runs/{run['id']}/set_state", state={"type": "PENDING"})
    with webhook() as (url, messages):
        deployed.survey.set(schedule={"notify": url})
        assert looks(deployed.carry_out(api.call(f"/flow_runs/{run['id']}", "GET"))) == (
            "FAILED",
            "FrameOverdue",
        )
        until(lambda: messages, "the message")


def test_a_late_file_hides_no_work_and_leaves_an_override_green(deployed):
    survey, (first, second) = deployed.survey, populations(-6, -5).items()
    survey.add(dict([first]))
    run = deployed.run()
    assert (run["name"], looks(run)) == (f"{deployed.name} {first[0]}", ("FAILED", "FrameOverdue"))
    assert run["state"]["message"].startswith(f"Done: draw {first[0]}, estimate {first[0]}. The frame for")
    assert "estimated, vintage 1" in deployed.api.summary(run)

    survey.put("frames", second[0], second[1].head(300))
    stopped = deployed.run()["state"]["message"]
    assert "has shrunk to 300 units" in stopped
    assert "`override` in a custom run" in stopped
    run = deployed.run(override="half of the trade has closed")
    assert (run["name"], looks(run)) == (f"{deployed.name} {second[0]}", ("COMPLETED", "WaitingForResponses"))
    assert f"The frame for {month(-4)} is overdue" in run["state"]["message"]

    survey.set(schedule={"grace_days": 999}, responses={"due_days": 45})
    run = deployed.run()
    assert looks(run) == ("FAILED", "ResponsesOverdue")
    assert f"responses/{second[0]}.csv" in run["state"]["message"]


def test_bad_responses_are_a_named_state_with_no_traceback_and_leave_the_sample_written(deployed):
    api = deployed.api
    deployed.survey.add(populations(-1)).put("responses", month(-1), "unit_id\n1\n")
    run = deployed.run()
    subflows = api.subflows(run)
    assert [each["state_name"] for each in (run, *subflows)] == ["BadResponses", "Drawn", "BadResponses"]
    # Prefect sends logs in batches, so none may have come yet. The parent's last line comes after all others.
    until(lambda: "Finished in state BadResponses" in api.log(run), "the end of the log")
    log = api.log(run, *subflows)
    assert "no column turnover" in log
    assert [word for word in ("Traceback", "exception") if word in log] == []
    assert f"output/{month(-1)}/sample.csv" in deployed.survey.outputs()
    assert api.latest(f"{deployed.name}-{month(-1)}-summary")
    assert (deployed.survey.path / "problems" / f"{month(-1)}.txt").exists()
    assert [each["state_name"] for each in api.subflows(deployed.run())] == ["BadResponses"]


@pytest.mark.parametrize("cut_at", ["tasks.run.showing.write_output", "flows.occasion.publish_period"])
def test_artifacts_that_a_crash_cut_off_come_with_the_next_run(deployed, monkeypatch, cut_at):
    def interrupt(*arguments):
        raise SystemExit

    survey = deployed.survey.add(populations(-1))
    with monkeypatch.context() as patch, pytest.raises(SystemExit):  # noqa: PT012
        patch.setattr(f"occasio.{cut_at}", interrupt)
        survey.cli("run")
    assert len(survey.query("SELECT * FROM vintages")) == 1
    assert survey.cli("run").status == 0
    assert "Vintage 1" in deployed.api.latest(f"{deployed.name}-{month(-1)}-summary")["data"]
    assert "Nothing is due" in survey.cli("run").out


@pytest.mark.parametrize("by_command", [True, False])
def test_a_notebook_that_keeps_readers_out_is_waited_for_again(deployed, monkeypatch, by_command):
    survey, tables = deployed.survey, populations(-2, -1)
    survey.add({month(-2): tables[month(-2)]}, responses=False).work()
    survey.add(tables, responses=False)
    monkeypatch.setenv("OCCASIO_WAIT", "0.3")
    with analyst(survey.load().store, read_only=False) as notebook:
        # The analyst lets go only once a whole wait has failed.
        monkeypatch.setattr(failures, "say", lambda text: (notebook.kill(), notebook.wait()))
        assert survey.cli("run").status == 0 if by_command else deployed.run()["state_type"] == "COMPLETED"
    assert deployed.drawn() == list(tables)


def test_the_forms_top_up_redraw_verify_and_keep_the_overview(survey, deployed):
    from occasio.flows import operations

    def submit(form, **fields):
        return form(str(survey.path / "survey.toml"), **fields, return_state=True)

    def row():
        lines = deployed.api.latest("occasio-overview")["data"].splitlines()
        return next(line for line in lines if deployed.name in line)

    period, table = next(iter(populations(-1).items()))
    survey.add({period: table}, responses=False).work()
    assert submit(operations.redraw_sample, reason=" ").name == "BadInput"
    assert submit(operations.redraw_sample, reason=uuid.uuid4().hex).name == "Drawn"
    dead = pl.col("unit_id").is_in(survey.read(period)["unit_id"].head(4).implode())
    survey.put("responses", period, table.with_columns(status=pl.when(dead).then(pl.lit("dead"))))
    assert "added 4 units" in submit(operations.top_up_sample).message
    advice = deployed.api.latest(f"{deployed.name}-last-top-up")["data"]
    assert f"Contact the new units in output/{period}/top-up-1.csv" in advice
    deployed.run()
    assert submit(operations.approve_period, by="", period=period).name == "BadInput", "nobody has signed"
    assert submit(operations.approve_period, by="me", vintage="first").name == "BadInput"
    assert submit(operations.approve_period, by="me", vintage="1").name == "BadInput", "of which period?"
    assert submit(operations.approve_period, by="me", period=period, vintage="1").name == "Approved"
    assert "2 draws, 1 top-up" in submit(operations.verify_history).message
    survey.set(schedule={"backup_keep": 1})
    assert [submit(operations.back_up_store).name for _ in range(2)] == ["BackedUp"] * 2
    assert len(list((survey.path / "backups").iterdir())) == 1
    level = survey.estimate(period, estimator="composite")["estimate"]
    assert all(
        text in row()
        for text in ("[Completed]", f"{level:,.0f}", f"| {period} | – | [BackedUp]", "[Verified]")
    )

    file = survey.path / "published/series.csv"
    approved = file.read_bytes()
    file.write_text("edited")
    assert submit(operations.verify_history).name == "Failed"
    assert all(text in row() for text in ("| Verification failed |", "[Failed]"))
    assert survey.cli("run").status == 0
    assert file.read_bytes() == approved
