"""One real `occasio serve`, used as an operator would, and then stopped and started again."""

import html
import os
import re
import signal
import socket
import sqlite3
from contextlib import closing
from datetime import UTC, datetime
from types import SimpleNamespace

import httpx
import pytest
from playwright.sync_api import expect, sync_playwright
from websockets.exceptions import InvalidStatus
from websockets.sync.client import connect

from occasio.flows.server.address_note import served_address
from testkit.surveys import SurveyFolder
from tests.flows.services import (
    BAD_FRAME,
    DRAW_TASKS,
    ESTIMATE_TASKS,
    MARKER,
    Api,
    Command,
    alive,
    month,
    populations,
    until,
    webhook,
)
from tests.flows.test_browser import CHROMIUM, OFFLINE
from tests.flows.test_permissions import assert_only_published_is_open, open_to_others

# The tests share one server and build on each other, so they are selected together.
pytestmark = pytest.mark.slow

EVERY_MINUTE = "* * * * *"


@pytest.fixture(scope="module")
def served(tmp_path_factory):
    folder = tmp_path_factory.mktemp("serve")
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    with webhook() as (hook, messages):
        schedule = {"cron": EVERY_MINUTE, "timezone": "Europe/Stockholm", "grace_days": 90}
        timed = SurveyFolder(folder / "timed", name="timed", schedule=schedule).add(populations(-2, -1))
        manual = SurveyFolder(
            folder / "manual", name="manual", schedule={"notify": [hook, "slack-webhook/no"]}
        )
        home = folder / "home"
        with Command(home, "serve", timed.path, manual.path, "--port", port) as command:
            command.says(f"The Prefect UI is at http://127.0.0.1:{port}")
            api = Api(f"http://127.0.0.1:{port}/api", command.password())
            fired = until(lambda: api.runs("timed", "RUNNING", "COMPLETED", "FAILED"), "the schedule")[0]
            switch(api, "pause")
            yield SimpleNamespace(**locals())


def switch(api, action):
    api.call(f"/deployments/{api.deployment('timed')['id']}/{action}_deployment")


def test_a_schedule_fires_and_catches_up_in_order(served):
    api = served.api
    run = api.ended(served.fired)
    assert (run["state_name"], run["auto_scheduled"]) == ("Completed", True)
    assert run["name"].startswith("timed 20")
    subflows = api.subflows(run)
    names = [each["name"] for each in subflows]
    assert sorted(names) == [f"timed {month(n)} {step}" for n in (-2, -1) for step in ("draw", "estimate")]
    assert [name.split()[1] for name in names] == [month(-2), month(-2), month(-1), month(-1)]
    for each in subflows:
        wanted = set(DRAW_TASKS if each["name"].endswith("draw") else ESTIMATE_TASKS)
        until(lambda: wanted <= api.completed_tasks(each), f"the tasks of {each['name']}")  # noqa: B023
    summaries = [each["key"] for each in api.artifacts(run) if (each["key"] or "").endswith("-summary")]
    assert sorted(summaries) == [f"timed-{month(n)}-summary" for n in (-2, -1)], "made once for each period"
    schedule = api.deployment("timed")["schedules"][0]["schedule"]
    assert (schedule["cron"], schedule["timezone"]) == (EVERY_MINUTE, "Europe/Stockholm")


def test_the_page_of_surveys_is_printed_first_and_shows_no_unit_without_the_flag(served):
    page = f"http://127.0.0.1:{served.port}/surveys"
    link = f"http://127.0.0.1:{served.port}/sign-in#{(served.home / 'occasio-password').read_text()}"
    assert served.command.output.startswith(f"Start at {link}\n")
    for address in (page, f"{served.api.url}/admin/settings"):
        assert httpx.get(address, trust_env=False, timeout=120).status_code == 401
    with httpx.Client(auth=served.api.auth, trust_env=False, timeout=120) as browser:
        text = browser.get(page).text
        assert ("The schedule is switched off" in text, "/review" in text) == (True, False)
        lists = browser.get(f"{page}/timed/{month(-1)}/review")
        assert (lists.status_code, "--show-units" in lists.text) == (404, True)
        assert browser.get(page, headers={"Sec-Fetch-Site": "cross-site"}).status_code == 403


def test_the_form_starts_one_period_and_a_bad_frame_notifies_once(served):
    api, manual = served.api, served.manual
    assert api.deployment("manual")["schedules"] == []
    assert 'no notification block "slack-webhook/no"' in served.command.output
    manual.add(populations(-3, -2, -1), responses=False).put("frames", month(-2), BAD_FRAME)
    run = api.ended(api.start("manual", period=month(-2)))
    assert (run["name"], run["state_name"]) == (name := f"manual {month(-3)} to {month(-2)}", "BadFrame")
    assert [each["state_type"] for each in api.subflows(run)] == ["COMPLETED", "FAILED"]

    # The crash comes later, so by its message any second one about the frame would be here.
    doomed = api.start("manual")
    until(lambda: api.runs("manual", "PENDING"), "the next run")
    until(lambda: served.command.child("prefect.engine"), "its process").kill()
    assert api.ended(doomed)["state_name"] == "Crashed"
    until(lambda: "Crashed" in str(served.messages), "the message on the crash")
    page = httpx.get(
        f"http://127.0.0.1:{served.port}/surveys", auth=api.auth, trust_env=False, timeout=120
    ).text
    assert ("The last run did not finish" in page, MARKER in page) == (True, False)
    failure, _ = served.messages
    assert failure["subject"] == f"{name}: BadFrame"
    assert f"frames/{month(-2)}.csv" in failure["body"]
    assert f"http://127.0.0.1:{served.port}/v2/runs/flow-run/{run['id']}" in failure["body"]
    assert MARKER in (manual.path / "problems" / f"{month(-2)}.txt").read_text()
    assert MARKER not in str(served.messages) + served.command.output
    assert f"{name}: BadFrame" in served.command.output
    assert "Traceback" not in served.command.output
    assert not list(served.home.glob("storage/*"))
    for file in [*served.home.glob("prefect.db*"), manual.path / "history.duckdb"]:
        assert b"secret-hook" not in file.read_bytes()
    assert "secret-hook" not in manual.load().settings.for_the_record()


@pytest.mark.parametrize(
    "headers",
    [
        {"Origin": "https://other.example"},
        {"Origin": "null"},
        {"Origin": "http://127.0.0.1"},
        {"Sec-Fetch-Site": "cross-site"},
        {"Sec-Fetch-Site": "same-site"},
    ],
    ids=str,
)
def test_other_websites_cannot_call_the_api(served, headers):
    with httpx.Client(base_url=served.api.url, headers=headers, trust_env=False, timeout=120) as site:
        site.auth = served.api.auth
        # With no content type, a browser sends this without asking the server first.
        assert site.post("/variables/", content=b'{"name": "planted", "value": 1}').status_code == 403
        assert site.get("/admin/settings").status_code == 403
        assert site.options("/flows/", headers={"Access-Control-Request-Method": "POST"}).status_code == 403
    assert served.api.call("/variables/count") == 0


def test_a_site_that_points_its_name_at_this_machine_lacks_the_password(served):
    headers = {"Host": "other.example", "Origin": "http://other.example", "Sec-Fetch-Site": "same-origin"}
    with httpx.Client(headers=headers, trust_env=False, timeout=120) as site:
        assert site.post(f"{served.api.url}/variables/", json={"name": "a", "value": 1}).status_code == 401
        assert site.get(f"http://127.0.0.1:{served.port}/surveys").status_code == 401


def test_the_cookie_of_a_sign_in_opens_the_pages_and_not_the_api(served):
    base, right = f"http://127.0.0.1:{served.port}", served.command.password()
    with httpx.Client(base_url=base, trust_env=False, timeout=120) as browser:
        for wrong in ("", "occasio:guess", "é"):
            assert browser.post("/sign-in", data={"password": wrong}).status_code == 401
        assert browser.post("/sign-in", data={"password": "x" * 9000}).status_code == 400
        assert browser.get("/surveys").status_code == 401
        for page, target in (("//other.example", "/surveys"), ("/reports/a/2026-01",) * 2):
            answer = browser.post("/sign-in", data={"password": f" {right}\n", "page": page})
            assert (answer.status_code, answer.headers["Location"]) == (303, target)
        assert right.partition(":")[2] not in answer.headers["Set-Cookie"]
        assert [browser.get(each).status_code for each in ("/surveys", "/api/admin/settings")] == [200, 401]


@pytest.mark.skipif(CHROMIUM is None, reason="no chromium on PATH: install it to test the pages")
@pytest.mark.parametrize("way_in", ["the printed link", "a paste", "Prefect's login"])
def test_a_newcomer_gives_the_password_once_and_reaches_the_pages_and_a_filled_in_form(served, way_in):
    base, password = f"http://127.0.0.1:{served.port}", served.command.password()
    own = httpx.get(f"{base}/surveys/timed", auth=served.api.auth, trust_env=False, timeout=120).text
    form = base + html.unescape(re.search(r'href="([^"]*)">Redraw', own)[1])
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=CHROMIUM, args=OFFLINE).new_page()
        page.set_default_timeout(120_000)
        expect.set_options(timeout=120_000)
        page.route(lambda url: not url.startswith(f"{base}/"), lambda route: route.abort())
        if way_in == "the printed link":
            page.goto(re.match(r"Start at (\S+)", served.command.output)[1])
        else:
            page.goto(f"{base}/surveys" if way_in == "a paste" else form)
            page.locator("input[type=password]").fill(password)
            page.keyboard.press("Enter")
        if way_in == "Prefect's login":
            expect(page.get_by_label(re.compile("^survey", re.IGNORECASE))).to_have_value(re.compile("toml$"))
            page.goto(f"{base}/surveys")
        expect(page.get_by_role("heading", name="Surveys", exact=True)).to_be_visible()
        assert page.url == f"{base}/surveys"
        page.get_by_role("link", name="timed", exact=True).click()
        page.get_by_role("link", name="Redraw").click()
        expect(page.get_by_label(re.compile("^survey", re.IGNORECASE))).to_have_value(re.compile("toml$"))


def test_only_its_own_pages_open_a_websocket(served):
    address = f"ws://127.0.0.1:{served.port}/api/events/out"
    options = {"subprotocols": ["prefect"], "proxy": None, "open_timeout": 120}
    with pytest.raises(InvalidStatus, match="403"):
        connect(address, origin="https://other.example", **options)
    with connect(address, origin=f"http://127.0.0.1:{served.port}", **options) as own:
        assert own.response.status_code == 101


@pytest.mark.parametrize("name", ["127.0.0.1", "localhost"])
def test_the_ui_and_links_to_it_work(served, name):
    host = f"{name}:{served.port}"
    base = f"http://127.0.0.1:{served.port}"
    with httpx.Client(base_url=base, headers={"Host": host}, trust_env=False, timeout=120) as browser:
        browser.auth = served.api.auth
        link = {"Sec-Fetch-Site": "cross-site", "Sec-Fetch-Dest": "document", "Accept": "text/html"}
        page = browser.get("/runs", headers=link)
        assert (page.status_code, page.headers["X-Frame-Options"]) == (200, "DENY")
        own = {"Origin": f"http://{host}", "Sec-Fetch-Site": "same-origin"}
        api = browser.get("/ui-settings").json()["api_url"]
        assert browser.post(f"{api}/deployments/count", json={}, headers=own).json() == 12


def test_with_nothing_set_a_command_finds_the_server_and_its_generated_password(served, survey):
    survey.set(name="plain").add(populations(-1), responses=False)
    assert Command(served.home, "run", survey.path).finish() == 0
    assert served.api.call("/flow_runs/count", flow_runs={"name": {"any_": [f"plain {month(-1)} draw"]}}) == 1
    # Prefect copies its UI's own files, with their permissions, into a folder that is closed.
    assert [each for each in open_to_others(served.home) if not each.startswith("ui/")] == []
    # A run inherits the private umask of `serve`, and still has to open what it publishes.
    approval = served.api.start("timed approve", by="Ann", reason="a trial", draft=served.timed.digest())
    assert served.api.ended(approval)["state_name"] == "Approved"
    assert_only_published_is_open(served.timed.path)


def test_a_second_server_on_the_same_home_is_refused(served, survey, monkeypatch):
    from prefect.settings import PREFECT_API_URL, temporary_settings

    monkeypatch.setenv("PREFECT_HOME", str(served.home))
    with temporary_settings({PREFECT_API_URL: ""}):
        second = survey.cli("serve", "--port", served.port)
    assert second.status == 1
    assert f"already running at {served.api.url}" in second.err


def test_it_stops_all_its_children_and_starts_again_after_downtime(served, monkeypatch):
    """This ends the module's server, so it comes last."""
    monkeypatch.setenv("PREFECT_HOME", str(served.home))
    assert served_address().url == served.api.url
    # Runs that are two seconds apart spare the test minutes of downtime.
    timed = served.api.deployment("timed")
    served.api.call(
        f"/deployments/{timed['id']}/schedules/{timed['schedules'][0]['id']}",
        "PATCH",
        schedule={"interval": 2},
    )
    switch(served.api, "resume")
    until(lambda: served.command.child("prefect.engine"), "a run to be under way")
    family = served.command.family()
    served.command.process.terminate()
    assert served.command.finish() == 0
    assert family
    assert not alive(family)
    assert served_address() is None

    password, stopped = "operator:long-and-odd", datetime.now(UTC)
    api = Api(served.api.url, password)
    arguments = ("serve", served.timed.path, "--port", served.port)
    with Command(served.home, *arguments, PREFECT_SERVER_API_AUTH_STRING=password) as again:
        again.says("The Prefect UI is at")
        back = datetime.now(UTC)
        assert "long-and-odd" not in again.output, "only a generated password is printed"
        assert httpx.post(f"{api.url}/flows/count", trust_env=False, timeout=120).status_code == 401
        assert (served.home / "occasio-serve.json").stat().st_mode & 0o077 == 0
        again.says(": NothingDue")
        every = api.runs("timed", "SCHEDULED", "PENDING", "RUNNING", "COMPLETED")
        missed = [run for run in every if stopped < datetime.fromisoformat(run["expected_start_time"]) < back]
        assert (back - stopped).total_seconds() > 4, "at least two runs were missed"
        assert len(missed) <= 1
        # Prefect sends logs in batches, so they can arrive after the run's last line.
        since_restart = {"text": {"query": '"missed run"'}, "timestamp": {"after_": stopped.isoformat()}}
        until(lambda: api.call("/logs/filter", logs=since_restart), "the run's log")
        switch(api, "pause")

        # `run` finds the server's password, though a profile may spell its address otherwise.
        other = SurveyFolder(served.folder / "other", name="other").add(populations(-1), responses=False)
        by_name = f"http://localhost:{served.port}/api"
        with Command(served.home, "run", other.path, PREFECT_API_URL=by_name) as run:
            run.says("drew")
            assert not run.listening()
            assert run.finish() == 0
        assert api.call("/flow_runs/count", flow_runs={"name": {"any_": [f"other {month(-1)} draw"]}}) == 1

        until(lambda: not again.child("prefect.engine"), "the last scheduled run to end")
        # A frame that is too fresh to read keeps this run under way.
        served.timed.set(schedule={"settle_seconds": 300}).add(populations(0), responses=False)
        held = api.start("timed", period=month(0))
        until(lambda: api.subflows(held), "the run to wait for its frame")
        family = again.family()
        # Ctrl-C reaches every process of the group.
        os.killpg(again.process.pid, signal.SIGINT)
        assert again.finish() == 0
        assert not alive(family)
        assert "Traceback" not in again.output
    with closing(sqlite3.connect(served.home / "prefect.db")) as database:
        state = database.execute("select state_type from flow_run where id = ?", [held["id"]]).fetchall()
    assert state == [("CANCELLED",)]
