import os
import socket
import subprocess
import sys
import tempfile
import time
import urllib.request
from pathlib import Path

import pytest
from hypothesis import settings

import occasio.flows  # noqa: F401 (it turns telemetry off)
from occasio.cli.main import collect_seldom
from testkit.surveys import SurveyFolder

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=60)
settings.load_profile("seeded")


# The tests run on several processes already, where a pool of BLAS threads only gets in the way.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# Many tests start a Python, which should not compile the package anew each time.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
collect_seldom()


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """A file's tests share a process. So do the quick ones that need Prefect, which then starts once."""
    for item in items:
        with_server = "prefect_server" in item.fixturenames and not item.get_closest_marker("slow")
        item.add_marker(pytest.mark.xdist_group("prefect" if with_server else item.path.stem))


def pytest_addoption(parser):
    parser.addoption("--fail-on-skip", action="store_true", help="fail the run if any test is skipped")


def pytest_sessionfinish(session):
    reporter = session.config.pluginmanager.get_plugin("terminalreporter")
    if session.config.getoption("--fail-on-skip") and reporter and reporter.stats.get("skipped"):
        reporter.write_line("\nTests were skipped, which --fail-on-skip forbids.", red=True)
        session.exitstatus = session.exitstatus or pytest.ExitCode.TESTS_FAILED


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


# Prefect reads its settings when it is imported, so the server's address is fixed before the server starts.
_HOME = tempfile.TemporaryDirectory(prefix="occasio-tests-", ignore_cleanup_errors=True)
_PORT = free_port()
_GIVEN_SERVER = os.environ.get("OCCASIO_TEST_API_URL")
os.environ["PREFECT_HOME"] = _HOME.name
os.environ["PREFECT_API_URL"] = _GIVEN_SERVER or f"http://127.0.0.1:{_PORT}/api"


@pytest.fixture(scope="session")
def prefect_server():
    """The address of a real Prefect server: started once, or the one in OCCASIO_TEST_API_URL."""
    url = os.environ["PREFECT_API_URL"]
    if _GIVEN_SERVER:
        yield url
        return
    from occasio.flows.server.own_server import SERVER_SETTINGS

    command = [
        sys.executable,
        "-m",
        "prefect",
        "server",
        "start",
        "--host",
        "127.0.0.1",
        "--port",
        str(_PORT),
    ]
    server = subprocess.Popen(
        command, env=os.environ | SERVER_SETTINGS, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
    )
    try:
        deadline = time.monotonic() + 240
        while not _answers(url):
            assert server.poll() is None, "the Prefect server stopped"
            assert time.monotonic() < deadline, "the Prefect server did not start"
            time.sleep(0.3)
        yield url
    finally:
        server.terminate()
        server.wait(60)


def _answers(url):
    try:
        with urllib.request.urlopen(f"{url}/health", timeout=5):
            return True
    except OSError:
        return False


@pytest.fixture
def survey(tmp_path, capsys):
    """A survey's folder with settings, and no files yet."""
    return SurveyFolder(tmp_path / "survey", capsys)


@pytest.fixture(scope="session")
def data_folder():
    """The real populations, which are not part of the repository."""
    folder = Path(os.environ.get("OCCASIO_DATA", Path(__file__).parents[2] / "shared" / "data"))
    if not (folder / "us_counties.csv.gz").exists():
        pytest.skip("the real populations are absent: point OCCASIO_DATA at their folder")
    return folder
