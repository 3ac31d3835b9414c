import contextlib
import subprocess
import sys
import threading
import time

import pytest

from occasio.schemas.errors import TransientError
from occasio.tasks.input_files import settled
from occasio.tasks.run import failures
from testkit.surveys import registers
from tests.flows.crash_points import crash_and_recover

pytestmark = pytest.mark.usefixtures("prefect_server")
MONTHS = registers(2)
FIRST, SECOND = ({period: table} for period, table in MONTHS.items())
LEDGER = "SELECT kind, period FROM internal.ledger ORDER BY entry"


@pytest.fixture
def impatient(monkeypatch):
    monkeypatch.setenv("OCCASIO_WAIT", "0.3")
    monkeypatch.setattr(failures, "RETRY_SECONDS", [0.0] * 3)


def start(survey, before=""):
    program = f"{before}\nfrom occasio.cli.main import main; main()"
    command = [sys.executable, "-c", program, "run", str(survey.path)]
    return subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True)


@contextlib.contextmanager
def analyst(store, read_only=True):
    program = (
        f"import duckdb, sys; held = duckdb.connect(sys.argv[1], {read_only}); print(flush=True); input()"
    )
    with subprocess.Popen(
        [sys.executable, "-c", program, store], stdin=subprocess.PIPE, stdout=subprocess.PIPE
    ) as reader:
        reader.stdout.readline()
        try:
            yield reader
        finally:
            reader.kill()


@pytest.mark.slow
def test_a_killed_run_is_finished_by_the_next(tmp_path):
    assert {"store-estimates", "approve"} < set(crash_and_recover(tmp_path, 2))


@pytest.mark.slow
def test_two_simultaneous_runs_store_each_period_once(survey):
    runs = [start(survey.add(MONTHS, responses=False) if first else survey) for first in (True, False)]
    assert [(run.communicate(timeout=600)[1], run.returncode) for run in runs] == [("", 0)] * 2
    assert survey.query(LEDGER) == [("draw", "2026-01"), ("draw", "2026-02")]


@pytest.mark.slow
def test_a_reader_that_holds_the_store_is_named(survey, impatient):
    survey.add(FIRST, responses=False).work()
    with analyst(survey.load().store) as reader:
        outcome = survey.add(SECOND, responses=False).cli("run")
    assert outcome.status == 1
    assert f"(PID {reader.pid})" in outcome.err
    assert survey.query(LEDGER) == [("draw", "2026-01")]


@pytest.mark.slow
def test_a_lock_that_passes_is_retried(survey, impatient, monkeypatch):
    from occasio.tasks import steps

    survey.add(FIRST, responses=False).work()
    with analyst(survey.load().store) as reader:
        # The analyst lets go only once the task has failed and Prefect is about to try it again.
        retry = steps._is_transient
        monkeypatch.setattr(steps, "_is_transient", lambda *given: reader.kill() or retry(*given))
        assert survey.add(SECOND, responses=False).cli("run").status == 0
        assert reader.wait(10) < 0
    assert survey.query(LEDGER) == [("draw", "2026-01"), ("draw", "2026-02")]


@pytest.mark.slow
def test_a_full_disk_stores_nothing_by_halves(survey, impatient):
    large = registers(2, units=30_000)
    survey.add({"2026-01": large["2026-01"]}, responses=False).work()
    survey.add(large, responses=False)
    # A limit on the size of files fails a write as a full disk does, and needs no privilege.
    limit = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (200_000, 200_000))"
    no_pause = "import occasio.flows.survey, occasio.tasks.run.failures as s; s.RETRY_SECONDS = [0.0] * 3"
    run = start(survey, f"{no_pause}; {limit}")
    error = run.communicate(timeout=600)[1]
    assert (run.returncode, "Free some disk space" in error, "Traceback" in error) == (1, True, False)
    assert survey.cli("run").status == 0
    assert survey.query(LEDGER) == [("draw", "2026-01"), ("draw", "2026-02")]
    assert survey.cli("verify").status == 0


@pytest.mark.slow
def test_outputs_that_cannot_be_written_come_with_the_next_run(survey, impatient):
    (survey.path / "output").write_text("a file where the folder should be")
    outcome = survey.add(FIRST, responses=False).cli("run")
    assert (outcome.status, "The period is safe in the store" in outcome.err) == (1, True)
    (survey.path / "output").unlink()
    assert survey.cli("run").status == 0
    assert "output/2026-01/sample.csv" in survey.outputs()
    assert survey.query(LEDGER) == [("draw", "2026-01")]


def test_a_file_that_changes_while_it_is_read_is_not_used(survey):
    path = survey.put("frames", "2026-01", MONTHS["2026-01"].head(400))
    survey.store()
    with (
        pytest.raises(TransientError, match="still being written"),
        settled(survey.load(), survey.history(), path),
    ):
        path.write_text(MONTHS["2026-01"].write_csv())


@pytest.mark.slow
def test_a_file_that_is_still_growing_is_waited_for(survey):
    lines = MONTHS["2026-01"].write_csv().splitlines(keepends=True)
    path = survey.set(schedule={"settle_seconds": 3}).put("frames", "2026-01", lines[0])

    def copy_slowly():
        for first in range(1, len(lines), 30):
            with path.open("a") as file:
                file.writelines(lines[first : first + 30])
            time.sleep(0.2)

    copying = threading.Thread(target=copy_slowly)
    copying.start()
    survey.store()
    copying.join()
    assert survey.query("SELECT units FROM occasions") == [(600,)]
