"""What `occasio serve` refuses, and joining a server that is up already."""

import socket
import uuid

import pytest

from occasio.flows.server.password import Password, server_password
from occasio.schemas.errors import InputError
from testkit.surveys import SurveyFolder
from tests.flows.services import Api, Command, until


@pytest.fixture
def taken_port():
    """While this is held, even a `serve` that should have refused cannot listen."""
    with socket.create_server(("127.0.0.1", 0)) as holder:
        yield holder.getsockname()[1]


@pytest.fixture(autouse=True)
def home(tmp_path, monkeypatch):
    monkeypatch.setenv("PREFECT_HOME", str(tmp_path / "home"))


@pytest.mark.parametrize("password", ["operator:", "operator: ", "operator:lösen"])
def test_it_refuses_a_password_that_is_blank_or_that_prefect_cannot_take(survey, taken_port, password):
    from prefect.settings import PREFECT_API_URL, PREFECT_SERVER_API_AUTH_STRING, temporary_settings

    with temporary_settings({PREFECT_API_URL: "", PREFECT_SERVER_API_AUTH_STRING: password}):
        outcome = survey.cli("serve", "--port", taken_port)
    assert (outcome.status, "PREFECT_SERVER_API_AUTH_STRING" in outcome.err) == (2, True)


def test_a_generated_password_is_kept_for_its_own_account_until_its_file_is_deleted():
    first = server_password(None)
    assert (server_password("") == first, first.file.stat().st_mode & 0o777) == (True, 0o600)
    assert server_password("ann:her-own") == Password("ann:her-own", None)
    first.file.write_text("occasio:\n")
    with pytest.raises(InputError, match="occasio-password"):
        server_password(None)
    first.file.unlink()
    assert server_password(None).text != first.text


def test_a_port_in_use_is_named(survey, taken_port):
    from prefect.settings import PREFECT_API_URL, temporary_settings

    with temporary_settings({PREFECT_API_URL: ""}):
        outcome = survey.cli("serve", "--port", taken_port)
    assert outcome.status == 1
    assert f"Port {taken_port} of 127.0.0.1 cannot be used: address already in use" in outcome.err


def test_two_surveys_of_one_name_are_refused(survey, tmp_path, taken_port):
    twin = SurveyFolder(tmp_path / "twin")
    outcome = survey.cli("serve", "--port", taken_port, twin.path)
    assert outcome.status == 2
    assert f'the name "trade" is also that of {twin.path}' in outcome.err


@pytest.mark.slow
def test_it_joins_a_server_and_starts_none(survey, tmp_path, prefect_server):
    name = f"joined {uuid.uuid4().hex[:8]}"
    survey.set(name=name)
    with Command(tmp_path / "home", "serve", survey.path, PREFECT_API_URL=prefect_server) as command:
        command.says(f"The Prefect UI is at {prefect_server.removesuffix('/api')}")
        deployment = Api(prefect_server).deployment(name)
        assert deployment["entrypoint"] == "occasio.flows.survey.run_survey"
        assert deployment["parameters"]["survey"] == str(survey.load().path)
        assert deployment["parameters"]["scheduled"] is False
        assert command.family() == []
    assert (command.finish(), command.output.splitlines()[-1]) == (0, "Stopped.")
    assert not (tmp_path / "home/prefect.db").exists()


@pytest.mark.slow
def test_a_runner_that_gives_up_is_started_again_and_carries_on(prefect_server, monkeypatch):
    from occasio.flows.serving import runner as running_module

    runner, said = running_module.new_runner(), []
    start = runner.start

    async def giving_up_once():
        await start(run_once=not said)
        if not said:
            raise RuntimeError("Service exceeded error threshold.")

    monkeypatch.setattr(runner, "start", giving_up_once)
    monkeypatch.setattr(running_module, "_PAUSE_SECONDS", 0)
    with running_module.running(runner, said.append):
        until(lambda: said and runner.started, "the second start")
        before = runner.last_polled
        until(lambda: runner.last_polled != before, "a look for runs")
    assert (len(said), runner.started) == (1, False)
