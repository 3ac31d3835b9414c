"""Upgrading the stores that earlier releases made."""

import gzip
import json
import signal
import subprocess
import sys
from itertools import count

import duckdb
import pytest

from occasio.sql.connection import reading
from occasio.sql.seals import broken_seals
from tests.sql.make_released_store import contents, views
from tests.sql.test_released_stores import FORMATS, unpacked

KILLED_AT_A_STATEMENT = """
import os, signal, sys
from pathlib import Path
from occasio.sql import connection, store_file

remaining, apply = int(sys.argv[2]), store_file._apply

class Dying:
    # It takes a script a statement at a time. Views hold no data and seals are alike, so neither counts.
    def __init__(self, real):
        self.real, self.begin, self.rollback, self.sql = real, real.begin, real.rollback, real.sql

    def count(self):
        global remaining
        if (remaining := remaining - 1) < 0:
            os.kill(os.getpid(), signal.SIGKILL)

    def execute(self, script, *values):
        for each in self.real.extract_statements(script):
            result = self.real.execute(each, *values)
            if " VIEW " not in each.query and "internal.seal SET" not in each.query:
                self.count()
        return result

    def commit(self):
        self.count()
        self.real.commit()
        self.count()

store_file._apply = lambda real, *rest: apply(Dying(real), *rest)
with connection.writing(Path(sys.argv[1])):
    pass
"""


@pytest.mark.slow
@pytest.mark.parametrize("release", FORMATS[:-1])
def test_a_kill_at_any_statement_of_the_migration_loses_nothing(release, tmp_path):
    """Each attempt gets one statement further, on what the attempt before has left."""
    released, store = unpacked(release, tmp_path)
    expected = json.loads(gzip.decompress((released / "views.json.gz").read_bytes()))
    for survived in count():
        status = subprocess.run(
            [sys.executable, "-c", KILLED_AT_A_STATEMENT, store, str(survived)]
        ).returncode
        assert status == -signal.SIGKILL
        with duckdb.connect(store, read_only=True) as connection:
            if connection.sql("SELECT max(version) FROM internal.format").fetchall() != [(release,)]:
                break
    assert survived > 10
    with reading(store) as connection:
        assert broken_seals(connection) == []
        for view, (columns, rows) in expected.items():
            assert contents(connection, view, columns) == rows
    with duckdb.connect(store.with_name(f"history.format-{release}.duckdb"), read_only=True) as copy:
        assert views(copy) == expected
