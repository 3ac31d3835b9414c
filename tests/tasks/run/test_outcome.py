from datetime import datetime, timedelta

from occasio.tasks.run.agenda import make_agenda
from occasio.tasks.run.outcome import overdue_responses
from testkit.surveys import registers


def test_responses_are_overdue_once_their_days_are_over_by_the_survey_s_clock(survey):
    def overdue(moment):
        return overdue_responses(survey.load(), make_agenda(survey.load()), moment)

    months, midnight = registers(3), datetime.fromisoformat("2026-03-17T23:00Z")
    survey.set(schedule={"timezone": "Europe/Stockholm"}, estimates={"window": 2})
    survey.add(months, responses=False).store()
    assert overdue(midnight + timedelta(days=999)) == []
    survey.set(responses={"due_days": 45})
    assert (overdue(midnight - timedelta(minutes=1)), overdue(midnight)) == ([], ["2026-01"])

    survey.put("responses", "2026-01", months["2026-01"].head(60))
    survey.add({"2026-02": months["2026-02"]}).store()
    assert overdue(midnight) == ["2026-01"], "too few have answered"
    survey.add({"2026-03": months["2026-03"]}).store()
    assert overdue(midnight) == [], "the estimates have moved on"
    assert "settings" not in [
        each.topic for each in make_agenda(survey.set(responses={"due_days": 9}).load()).findings
    ]
