"""What `serve` makes of a survey's schedule each time that it starts."""

import uuid

import pytest

from occasio.schemas.errors import OccasioError
from tests.flows.services import Api, month, populations


@pytest.fixture
def name(survey, prefect_server):
    api, name = Api(prefect_server), f"d{uuid.uuid4().hex[:8]}"
    survey.set(name=name)
    yield name
    for deployment in api.call("/deployments/filter", deployments={"name": {"like_": name}}):
        api.call(f"/deployments/{deployment['id']}", "DELETE")


def start(survey, cron):
    from prefect.runner import Runner

    from occasio.flows.serving.deployments import register

    return " ".join(register(Runner(), survey.set(schedule={"cron": cron, "timezone": "UTC"}).load()))


@pytest.mark.slow
@pytest.mark.parametrize("switch", ["schedule", "deployment"])
def test_a_survey_that_is_switched_off_stays_off_under_another_cron(survey, name, prefect_server, switch):
    api = Api(prefect_server)
    assert start(survey, "0 6 * * *") == f'{name}: runs at "0 6 * * *" in UTC.'
    made = api.deployment(name)
    if switch == "schedule":
        api.call(f"/deployments/{made['id']}/schedules/{made['schedules'][0]['id']}", "PATCH", active=False)
    else:
        api.call(f"/deployments/{made['id']}/pause_deployment")
    for cron in ("0 7 * * *", None, "0 8 * * *"):
        said, now = start(survey, cron), api.deployment(name)
        assert ("runs at" in said, "is switched off" in said) == (False, True)
        assert now["paused"] or [each["active"] for each in now["schedules"]] == [False]
    assert now["schedules"][0]["schedule"]["cron"] == "0 8 * * *"
    api.call(f"/deployments/{now['id']}/schedules/{now['schedules'][0]['id']}", "PATCH", active=True)
    assert start(survey, "0 8 * * *") == f'{name}: runs at "0 8 * * *" in UTC.'


@pytest.mark.parametrize("key", ["cron", "backup_cron"])
def test_a_cron_with_a_sixth_field_is_refused(survey, key):
    outcome = survey.set(schedule={key: "0 0 6 * * *"}).cli("status")
    assert (outcome.status, f"schedule.{key} has 6 fields" in outcome.err) == (2, True)


def test_a_cron_that_prefect_cannot_follow_names_the_file(survey, name):
    with pytest.raises(OccasioError, match=r'survey\.toml: Prefect cannot follow "0 6 LW \* \*"'):
        start(survey, "0 6 LW * *")


@pytest.mark.slow
def test_the_links_to_reports_follow_reports_url(deployed):
    folder = "https://intranet.example.org/surveys/retail trade"
    deployed.survey.set(schedule={"reports_url": f"{folder}/"}).add(populations(-1))
    run = deployed.run()
    link = f"(https://intranet.example.org/surveys/retail%20trade/{month(-1)}/report.html)"
    for key in (f"{deployed.name}-last-run", f"{deployed.name}-{month(-1)}-summary", "occasio-overview"):
        assert link in deployed.api.latest(key)["data"], key
    artifacts = [each for flow in (run, *deployed.api.subflows(run)) for each in deployed.api.artifacts(flow)]
    overview = "[All surveys](/v2/artifacts/key/occasio-overview)"
    assert [overview in f"{each['data']}{each['description']}" for each in artifacts] == [True] * 4


@pytest.mark.parametrize("address", ["intranet/retail", "https://ann:secret@intranet/retail", "javascript:x"])
def test_reports_url_is_a_plain_web_address(survey, address):
    outcome = survey.set(schedule={"reports_url": address}).cli("status")
    assert (outcome.status, "schedule.reports_url" in outcome.err, "secret" in outcome.err) == (
        2,
        True,
        False,
    )
