"""Alerts through Prefect's Slack and e-mail blocks, under a base path, and on a server that refuses them."""

import os
import re

import httpx
import pytest

from tests.conftest import free_port
from tests.flows.services import PATIENCE, Api, Command, in_doubt, looks, month, populations, until, webhook

pytestmark = pytest.mark.slow

# The blocks know no address but their service's, so Python is told of the stand-ins as it starts.
STAND_INS = """
import sys
if "serve" in sys.orig_argv:
    from apprise.plugins import sendgrid, slack
    slack.NotifySlack.webhook_url, sendgrid.NotifySendGrid.notify_url = {!r}, {!r}
"""
SECRETS = ("SLACKSECRET", "MAILSECRET")


def save_block(api, slug, **data):
    kind = api.call(f"/block_types/slug/{slug}", "GET")["id"]
    (schema,) = api.call("/block_schemas/filter", block_schemas={"block_type_id": {"any_": [kind]}})
    api.call("/block_documents/", name="ops", block_type_id=kind, block_schema_id=schema["id"], data=data)


def test_slack_and_mail_that_fail_and_hang_get_one_alert_whose_links_hold_under_a_base_path(survey, tmp_path):
    port = free_port()
    base = f"http://127.0.0.1:{port}/office"
    unit = in_doubt(survey, populations(-2, -1))
    survey.set(schedule={"notify": ["slack-webhook/ops", "sendgrid-email/ops"]})
    with webhook([500, "hang"]) as (slack, chats), webhook(["hang", 429]) as (mail, mails):
        (tmp_path / "start").mkdir()
        (tmp_path / "start/sitecustomize.py").write_text(STAND_INS.format(slack, mail))
        environment = {
            "PYTHONPATH": os.pathsep.join(filter(None, [str(tmp_path / "start"), os.getenv("PYTHONPATH")])),
            "PREFECT_SERVER_UI_SERVE_BASE": "/office",
            # Should a block keep its service's address, the request still ends on this machine.
            **dict.fromkeys(("https_proxy", "HTTPS_PROXY"), slack.removesuffix("/secret-hook")),
            **dict.fromkeys(("no_proxy", "NO_PROXY"), "127.0.0.1"),
        }
        with Command(tmp_path / "home", "serve", survey.path, "--port", port, **environment) as command:
            command.says(f"Start at {base}/sign-in#").says(f"The Prefect UI is at {base}.")
            api = Api(f"http://127.0.0.1:{port}/api", command.password())
            save_block(api, "slack-webhook", url=f"slack://T1/B1/{SECRETS[0]}")
            people = {"sender_email": "occasio@example.org", "to_emails": ["ops@example.org"]}
            save_block(api, "sendgrid-email", api_key=SECRETS[1], **people)
            run = api.ended(api.start("trade"))
            until(lambda: chats and mails, "both alerts")

            (chat,), (letter,) = chats[0]["attachments"], mails
            assert chat["title"] == letter["subject"] == "trade: NeedsReview"
            links = [f"reports/trade/{month(-1)}/report.html", "surveys", f"v2/runs/flow-run/{run['id']}"]
            for text in (chat["text"], letter["content"][0]["value"]):
                assert re.findall(r"http://[^\s<]+", text) == [f"{base}/{each}" for each in links]
            with httpx.Client(trust_env=False, timeout=PATIENCE, headers={"Accept": "text/html"}) as browser:
                browser.post(f"{base}/sign-in", data={"password": command.password()})
                report, surveys, ui = (browser.get(f"{base}/{each}").text for each in links)
            assert 'href="/office/surveys/trade"' in report
            assert {each.split("/")[1] for each in re.findall('href="(.*?)"', surveys)} == {"office"}
            assert '"/office/v2/assets/' in ui
            assert "[All surveys](/office/surveys)" in api.summary(run)

            # A command starts no run, so it is `serve` that takes the review off the dashboard.
            assert survey.approve("--earlier", "--reason", "a real order").status == 0
            settled = {"state": {"name": {"any_": ["Settled"]}}}
            until(lambda: api.call("/flow_runs/count", flow_runs=settled), "the reminder to go")
    assert (len(chats), len(mails), unit in str([chats, mails])) == (1, 1, False)
    assert "will be tried again" in command.output
    assert [each for each in (*SECRETS, "Traceback") if each in command.output] == []


def test_a_review_is_not_recorded_as_told_while_the_server_refuses_automations(deployed, monkeypatch):
    from prefect.client.orchestration import SyncPrefectClient

    def with_an_unknown_field(client, automation):
        """The real server answers 422 to a field that it does not know."""
        client.request("POST", "/automations/", json={**automation.model_dump(mode="json"), "newer": 1})

    in_doubt(deployed.survey, populations(-2, -1))
    with webhook() as (url, messages):
        deployed.survey.set(schedule={"notify": url})
        with monkeypatch.context() as patch:
            patch.setattr(SyncPrefectClient, "create_automation", with_an_unknown_field)
            run = deployed.run()
        assert looks(run) == ("COMPLETED", "NeedsReview")
        assert (
            "nobody is told, as the server refused an automation with status 422" in run["state"]["message"]
        )
        deployed.run()
        (alert,) = until(lambda: messages, "the alert")
    assert f"Needs review: {month(-1)}" in alert["body"]
    origin = deployed.api.url.removesuffix("/api")
    assert f"All surveys: {origin}/v2/artifacts/key/occasio-overview\n{origin}/v2/runs/" in alert["body"]
