"""The manual says that DuckDB 1.4 can read a store."""

import json
import os
import subprocess
import sys

import pytest

from occasio.sql.connection import reading
from tests.sql.make_released_store import views
from tests.sql.test_released_stores import FORMATS, unpacked

READ_EVERY_VIEW = """
import json, sys
sys.path.insert(0, sys.argv[1])
import duckdb
assert duckdb.__version__.startswith("1.4")
store = duckdb.connect(sys.argv[2], read_only=True)
counts = {view: store.sql(f"SELECT count(COLUMNS(*)) FROM {view}").fetchall()[0] for view in sys.argv[3:]}
print(json.dumps(counts))
"""


def test_every_view_gives_the_oldest_client_what_it_gives_ours(tmp_path):
    if not (oldest := os.environ.get("OCCASIO_OLDEST_DUCKDB")):
        pytest.skip("DuckDB 1.4 is absent: point OCCASIO_OLDEST_DUCKDB at a folder that it is installed in")
    _, store = unpacked(FORMATS[-1], tmp_path)
    with reading(store) as connection:
        ours = {
            view: list(connection.sql(f"SELECT count(COLUMNS(*)) FROM {view}").fetchall()[0])
            for view in views(connection)
        }
    command = [sys.executable, "-c", READ_EVERY_VIEW, oldest, store, *ours]
    theirs = subprocess.run(command, capture_output=True, text=True)
    assert theirs.returncode == 0, theirs.stderr
    assert json.loads(theirs.stdout) == ours
