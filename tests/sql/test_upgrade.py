"""Upgrading the stores that earlier releases made."""

import gzip
import json
import signal
import subprocess
import sys
from itertools import count
from pathlib import Path

import duckdb
import pytest

from occasio.sql.connection import reading
from tests.sql.make_released_store import contents, views

KILLED_AT_A_STATEMENT = """
import os, signal, sys
from pathlib import Path
from occasio.sql import attaching, connection, store_file
remaining, statement = int(sys.argv[2]), attaching.statement
def counting(name):
    global remaining
    if (remaining := remaining - 1) < 0:
        os.kill(os.getpid(), signal.SIGKILL)
    return statement(name)
attaching.statement = store_file.statement = counting
with connection.writing(Path(sys.argv[1])):
    pass
"""


@pytest.fixture(params=[1, 2])
def release(request):
    """Its number, which is also that of its method and of its store's format."""
    return request.param


@pytest.mark.slow
def test_a_kill_at_any_statement_of_the_migration_loses_nothing(release, tmp_path):
    released = Path(__file__).parents[1] / "data" / f"format-{release}"
    packed = gzip.decompress((released / "history.duckdb.gz").read_bytes())
    expected = json.loads(gzip.decompress((released / "views.json.gz").read_bytes()))
    for survived in count():
        (store := tmp_path / str(survived) / "history.duckdb").parent.mkdir()
        store.write_bytes(packed)
        status = subprocess.run(
            [sys.executable, "-c", KILLED_AT_A_STATEMENT, store, str(survived)]
        ).returncode
        assert status in (0, -signal.SIGKILL)
        with reading(store) as connection:
            for view, (columns, rows) in expected.items():
                assert contents(connection, view, columns) == rows
        with duckdb.connect(store.with_name(f"history.format-{release}.duckdb"), read_only=True) as copy:
            assert views(copy) == expected
        if status == 0:
            break
    assert survived > 10
