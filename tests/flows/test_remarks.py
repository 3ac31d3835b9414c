"""What a run says of early frames, unused overrides and warnings."""

import pytest

from testkit.surveys import registers
from tests.flows.services import BAD_FRAME, MARKER, looks, month, populations


@pytest.mark.slow
def test_a_broken_frame_that_is_early_is_named_until_it_is_replaced(deployed):
    survey, tables = deployed.survey, populations(0, 1)
    survey.add({month(0): tables[month(0)]}, responses=False).work()
    survey.put("frames", month(1), BAD_FRAME)
    run = deployed.run()
    assert looks(run) == ("COMPLETED", "CheckFiles")
    assert f"The frame for {month(1)} is not due yet, but would be refused" in run["state"]["message"]
    assert MARKER not in run["state"]["message"] + str(deployed.api.artifacts(run))
    assert MARKER in (survey.path / "problems" / f"{month(1)}.txt").read_text()

    survey.put("frames", month(1), tables[month(1)].head(200))
    assert "has shrunk to 200 units" in deployed.run()["state"]["message"]
    survey.add(tables, responses=False)
    assert looks(deployed.run()) == ("COMPLETED", "WaitingForResponses")
    assert (deployed.drawn(), (survey.path / "problems").exists()) == ([month(0)], False)


def test_an_override_with_nothing_due_is_said_to_be_unused(deployed):
    deployed.survey.add(populations(0), responses=False).work()
    assert "The override was not used" in deployed.run(override="it is right")["state"]["message"]
    command = deployed.survey.cli("run", "--override", "it is right")
    assert "The override was not used" in command.out + command.err


def test_a_frame_with_duplicate_ids_is_offered_no_override(deployed):
    deployed.survey.put("frames", month(0), BAD_FRAME)
    run = deployed.run()
    said = run["state"]["message"] + deployed.api.summary(run)
    assert ("appears more than once" in said, "Get a correct frame" in said) == (True, True)
    assert "override" not in said


def test_a_step_that_counts_its_warnings_gives_them(survey, prefect_server):
    from occasio.flows.occasion import estimate_occasion

    survey.add(registers(1), responses=False).work()
    file = survey.put("responses", "2026-01", registers(1)["2026-01"])
    state = estimate_occasion(str(survey.path), "2026-01", str(file), return_state=True)
    assert "with 1 warning: Ignored 520 rows" in state.message
