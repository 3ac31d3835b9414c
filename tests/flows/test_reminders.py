"""An open review stands on Prefect's dashboard as a failed run of its own."""

from datetime import datetime

import pytest

from occasio.flows.server import reminders
from tests.flows.services import in_doubt, looks, month, populations


def shown(deployed):
    where = {"flow_runs": {"name": {"any_": [f"{deployed.name} {month(-1)} review"]}}}
    return deployed.api.call("/flow_runs/filter", flows={"name": {"any_": ["needs-review"]}}, **where)


@pytest.mark.slow
def test_a_review_shows_once_is_renewed_and_is_settled_by_the_approval(deployed, monkeypatch):
    unit = in_doubt(deployed.survey, populations(-2, -1))
    assert [looks(deployed.run()) for _ in range(2)] == [("COMPLETED", "NeedsReview")] * 2
    (first,) = shown(deployed)
    assert looks(first) == ("FAILED", "AwaitsReview")
    last_whole_minute = datetime.fromisoformat(first["created"]).replace(second=0, microsecond=0)
    assert datetime.fromisoformat(first["expected_start_time"]) <= last_whole_minute, (
        "the dashboard ends there"
    )
    assert (f"Needs review: {month(-1)}" in first["state"]["message"], unit in str(first)) == (True, False)

    monkeypatch.setattr(reminders, "_RENEWED_SECONDS", 7)
    deployed.run()
    (renewed,) = shown(deployed)
    assert (looks(renewed), renewed["id"] != first["id"]) == (("FAILED", "AwaitsReview"), True)

    assert (
        deployed.submit("approve", by="Ann", reason="a real order", draft=deployed.survey.digest())[
            "state_name"
        ]
        == "Approved"
    )
    assert [looks(each) for each in shown(deployed)] == [("COMPLETED", "Settled")]
    rows = deployed.api.latest("occasio-overview")["data"].splitlines()
    assert f"| {deployed.name} | Up to date |" in next(row for row in rows if deployed.name in row)
