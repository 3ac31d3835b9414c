"""A form's run that is retried, or waits its turn, acts on what was first meant, or refuses."""

import pytest

from tests.flows.services import in_doubt, looks, month, populations, with_deaths

FEBRUARY, MARCH, APRIL = map(month, (-3, -2, -1))
TABLES = populations(-3, -2, -1)
REFUSED = ("FAILED", "BadInput")
APPROVALS = "SELECT period, vintage, approved_by FROM approvals ORDER BY ALL"


def only(*periods):
    return {period: TABLES[period] for period in periods}


@pytest.mark.slow
def test_a_retry_of_march_s_refused_approval_never_approves_april(deployed):
    survey = deployed.survey
    in_doubt(survey, only(FEBRUARY, MARCH))
    first = deployed.submit("approve", by="Ann", period=MARCH, vintage="1", earlier=True)
    assert looks(first) == REFUSED
    assert f"Vintage 1 of {MARCH} needs review" in first["state"]["message"]

    survey.add(only(MARCH, APRIL)).work()
    again = deployed.retry(first)
    assert looks(again) == REFUSED
    assert f"The latest vintage of {MARCH} is 2, and not 1" in again["state"]["message"]
    assert survey.query(APPROVALS) == []
    assert not (survey.path / "published").exists()


@pytest.mark.slow
def test_an_approval_that_waited_its_turn_takes_only_what_its_sender_saw(deployed):
    survey = deployed.survey.add(only(FEBRUARY, MARCH))
    too_soon = deployed.send("approve", by="Ann", period=MARCH, vintage="1", earlier=True)
    survey.work()
    in_time, too_late = (deployed.send("approve", by=name, draft=survey.digest()) for name in ("Bo", "Cy"))
    survey.add(only(APRIL), responses=False).work()
    assert looks(deployed.carry_out(too_soon)) == REFUSED
    assert looks(deployed.carry_out(in_time)) == ("COMPLETED", "Approved")
    survey.add(only(APRIL)).work()
    assert "would not be the draft" in deployed.carry_out(too_late)["state"]["message"]
    assert survey.query(APPROVALS) == [(FEBRUARY, 1, "Bo"), (MARCH, 1, "Bo")]


@pytest.mark.slow
def test_a_redraw_never_falls_on_a_later_period(deployed):
    survey = deployed.survey.add(only(FEBRUARY), responses=False)
    refused = deployed.submit("redraw", reason="the wrong frame")
    survey.work()
    waiting = deployed.send("redraw", reason="the wrong frame")
    survey.add(only(MARCH), responses=False).work()
    assert "A retry does not draw again" in deployed.retry(refused)["state"]["message"]
    assert f"The sample of {MARCH} is new" in deployed.carry_out(waiting)["state"]["message"]
    assert len(survey.history().all_draws) == 2


@pytest.mark.slow
def test_a_top_up_is_retried_only_for_the_period_that_it_names(deployed):
    survey = deployed.survey.add(only(FEBRUARY), responses=False)
    survey.work()
    unnamed, named = deployed.submit("top-up"), deployed.submit("top-up", period=FEBRUARY)
    assert (looks(unnamed), looks(named)) == (REFUSED, REFUSED), "there are no responses yet"
    survey.put("responses", FEBRUARY, with_deaths(survey, FEBRUARY, TABLES[FEBRUARY]))
    assert "send a new request that names the period" in deployed.retry(unnamed)["state"]["message"]
    assert "added 4 units. Contact those in top-up-1.csv" in deployed.retry(named)["state"]["message"]
    assert "has changed since this request was sent" in deployed.retry(named)["state"]["message"]
    assert len(survey.history().top_ups) == 1


def test_an_override_does_not_pass_a_frame_that_came_after_it(deployed):
    survey = deployed.survey.add(only(FEBRUARY), responses=False)
    survey.work()
    survey.put("frames", MARCH, TABLES[MARCH].head(400))
    waiting = deployed.schedule(override="a third of the trade has closed", period=MARCH)
    survey.put("frames", MARCH, TABLES[MARCH].head(100))
    run = deployed.carry_out(waiting)
    assert (looks(run), deployed.drawn()) == (("FAILED", "BadFrame"), [FEBRUARY])
    assert "The override was not used" in deployed.api.summary(run)


def test_the_form_marks_the_approver_s_name_as_required():
    from occasio.flows.operations import approve_period

    assert approve_period.parameters.required == ["survey", "by"]
