import errno
import os
import subprocess
import sys

import duckdb
import pytest

from occasio.schemas.errors import OccasioError, TransientError
from occasio.sql.connection import reading, writing

OUT_OF_FILES = """
import os, pathlib, resource, sys
from occasio.sql.connection import reading
store = pathlib.Path(sys.argv[1])
with reading(store):
    pass
resource.setrlimit(resource.RLIMIT_NOFILE, (os.open(os.devnull, os.O_RDONLY),) * 2)
try:
    with reading(store):
        pass
except Exception as error:
    print(type(error).__name__, error)
"""


@pytest.fixture
def store(tmp_path):
    with writing(tmp_path / "history.duckdb"):
        return tmp_path / "history.duckdb"


@pytest.mark.skipif(sys.platform == "win32", reason="it has no limit on open files to lower")
def test_running_out_of_open_files_is_not_damage(store):
    said = subprocess.run([sys.executable, "-c", OUT_OF_FILES, store], capture_output=True, text=True).stdout
    assert said.startswith("TransientError")
    assert "could not be used (Too many open files)" in said


def test_a_stale_handle_on_a_network_disk_is_not_damage(store):
    stale = os.strerror(errno.ESTALE)
    with pytest.raises(TransientError, match=stale), reading(store):
        raise duckdb.IOException(f'IO Error: Could not read from file "{store}": {stale}')


def test_running_out_of_memory_names_the_remedy_and_leaves_the_store_usable(store):
    with pytest.raises(OccasioError, match="not enough memory"), reading(store) as connection:
        connection.execute("SET memory_limit = '8MB'; SELECT list(range::VARCHAR) FROM range(10_000_000)")
    with reading(store) as connection:
        assert connection.execute("SELECT len(list(range)) FROM range(2_000_000)").fetchall() == [
            (2_000_000,)
        ]
