import gzip
import shutil
from pathlib import Path

import duckdb
import polars as pl
import pytest

from occasio.schemas.errors import InputError, OccasioError
from occasio.sql import ledger, seals
from occasio.sql.catalogue import EntryKind
from occasio.sql.connection import reading, writing
from occasio.sql.statements import migrations
from occasio.sql.tables import several_entries
from occasio.tasks.run.verification import altered_rows
from testkit.surveys import SurveyFolder, registers

STATUS = pl.when(pl.col("unit_id").cast(int) % 9 == 0).then(pl.lit("dead"))


@pytest.fixture(scope="module")
def filled(tmp_path_factory):
    """A survey that has written to nearly every table."""
    survey = SurveyFolder(tmp_path_factory.mktemp("store") / "survey").add(registers(2), responses=False)
    for period, table in registers(2).items():
        giant = table["employees"].max()
        survey.put("responses", period, table.with_columns(status=STATUS).filter(pl.col("employees") < giant))
    survey.store()
    survey.top_up("2026-02")
    survey.work()
    return survey


@pytest.fixture
def store(filled, survey):
    shutil.copytree(filled.path, survey.path, dirs_exist_ok=True)
    return survey.load().store


def alter(store, *statements):
    with duckdb.connect(store) as connection:
        for statement in statements:
            connection.execute(statement)


@pytest.mark.parametrize(
    ("table", "change"),
    [
        ("frame_unit", "size = size + 1"),
        ("frame_unit", "text_2 = 'elsewhere'"),
        ("register", "prn = prn / 2"),
        ("sample_unit", "weight = weight * 1.000000001"),
        ("response", "answers = [1]"),
        ("estimate", "ci_low = 0"),
        ("seed", "seed = 'other'"),
        ("ledger", "period = '2025-12'"),
        ("draw", "override = 'someone'"),
        ("top_up", "round = 7"),
    ],
)
def test_verify_fails_on_one_altered_row(survey, store, table, change):
    alter(store, f"UPDATE internal.{table} SET {change} WHERE rowid = 0")
    outcome = survey.cli("verify")
    assert outcome.status == 1
    assert f"the table {table} was altered" in outcome.err


def test_a_row_lost_from_or_added_to_any_table_is_seen(store, tmp_path):
    assert altered_rows(store) == []
    with duckdb.connect(store, read_only=True) as connection:
        tables = connection.execute("SELECT DISTINCT table_name FROM internal.seal").fetchall()
    assert len(tables) >= 18
    copy = shutil.copy(store, tmp_path / "copy.duckdb")
    alter(store, *(f"DELETE FROM internal.{table} WHERE rowid = 0" for (table,) in tables))
    alter(
        copy,
        *(
            f"INSERT INTO internal.{t} SELECT * REPLACE (99 AS entry) FROM internal.{t} LIMIT 1"
            for (t,) in tables
        ),
    )
    for path in (store, copy):
        found = "\n".join(altered_rows(path))
        assert [table for (table,) in tables if f"the table {table} " not in found] == []


@pytest.mark.slow
@pytest.mark.parametrize(
    ("table", "change"), [("sample_unit", "weight = weight * 2"), ("estimate", "estimate = 1")]
)
def test_the_replay_catches_a_wrong_result_under_a_good_seal(survey, store, table, change):
    alter(store, f"UPDATE internal.{table} SET {change} WHERE rowid = 0")
    with duckdb.connect(store) as connection:
        entry, columns = connection.execute(
            "SELECT entry, columns FROM internal.seal WHERE table_name = ?", [table]
        ).fetchall()[0]
        digest = seals.digest(several_entries(connection, table, [entry])[entry][columns])
        connection.execute(
            "UPDATE internal.seal SET digest = ? WHERE entry = ? AND table_name = ?", [digest, entry, table]
        )
    assert f"the table {table} is not what the stored inputs give" in survey.cli("verify").err


def test_a_second_seal_does_not_excuse_the_first(store):
    alter(
        store,
        "INSERT INTO internal.seal FROM internal.seal WHERE rowid = 0",
        "UPDATE internal.seal SET digest = 'another' WHERE rowid = 0",
    )
    assert len(altered_rows(store)) == 1


@pytest.mark.slow
def test_verify_notices_an_edited_output(survey, store):
    path = survey.path / "output" / "2026-01" / "estimates.csv"
    path.write_bytes(path.read_bytes().replace(b"1", b"2"))
    assert "output/2026-01/estimates.csv differs from the store" in survey.cli("verify").err


def test_a_backup_restores_everything(survey, store):
    survey.work()
    expected = survey.outputs()
    assert survey.cli("backup").status == 0
    store.unlink()
    for folder in ("output", "frames", "responses"):
        shutil.rmtree(survey.path / folder)
    shutil.copy(next((survey.path / "backups").iterdir()), store)
    survey.work()
    assert survey.outputs() == expected
    assert survey.cli("verify").status == 0


def test_a_backup_includes_what_is_only_in_the_log(survey, store, tmp_path):
    alter(store, "PRAGMA disable_checkpoint_on_shutdown", "CREATE TABLE notes AS SELECT 7")
    assert store.with_name("history.duckdb.wal").exists()
    assert survey.cli("backup", "--to", tmp_path / "copy.duckdb").status == 0
    assert sorted(path.name for path in tmp_path.iterdir()) == ["copy.duckdb", "survey"]
    with duckdb.connect(tmp_path / "copy.duckdb") as connection:
        assert connection.execute("FROM notes").fetchall() == [(7,)]
    assert survey.cli("backup", "--to", tmp_path / "copy.duckdb").status == 2


@pytest.mark.parametrize("command", ["run", "status", "verify", "backup"])
def test_a_newer_store_is_refused_untouched(survey, store, command):
    alter(store, "INSERT INTO internal.format VALUES (99)")
    before = store.read_bytes()
    outcome = survey.cli(command)
    assert (outcome.status, "from a newer Occasio" in outcome.err) == (2, True)
    assert store.read_bytes() == before


def test_a_migration_backs_up_first_and_is_all_or_nothing(store):
    def formats(path):
        with duckdb.connect(path, read_only=True) as connection:
            return connection.execute("SELECT max(version) FROM internal.format").fetchall()[0][0]

    now, addition = len(migrations()), "ALTER TABLE internal.draw ADD COLUMN more INTEGER;"
    with pytest.raises(duckdb.CatalogException), writing(store, [*migrations(), addition, "FROM nowhere"]):
        pass
    assert formats(store) == now
    with writing(store, [*migrations(), addition]):
        pass
    backup = store.with_name(f"history.format-{now}.duckdb")
    assert (formats(store), formats(backup), altered_rows(backup)) == (now + 1, now, [])


def test_an_entry_is_stored_whole_or_not_at_all_and_never_twice(survey, store):
    history, count = survey.history(), "SELECT count(*) FROM internal.finding"
    good = ledger.Entry(EntryKind.VINTAGE, "p", {"finding": pl.DataFrame({"text": ["x"]})})
    before = survey.query(count)
    with pytest.raises(duckdb.ConversionException):
        ledger.append(history, good, good._replace(tables={"departure": pl.DataFrame({"unit": ["x"]})}))
    with pytest.raises(OccasioError, match="changed during this run"):
        ledger.append(history.as_of(history.last_entry - 1), good)
    assert survey.query(count) == before


@pytest.mark.parametrize("content", [b"", b"not a database" * 1000])
def test_another_file_in_the_stores_place_is_left_alone(survey, content):
    survey.load().store.write_bytes(content)
    with pytest.raises(InputError, match="damaged, or not a store"):
        survey.add(registers(1)).work()
    assert survey.load().store.read_bytes() == content


def test_analysts_can_read_every_view_under_any_name(tmp_path):
    latest, store = (Path(__file__).parents[1] / "data" / "format-4", tmp_path / "store.duckdb")
    store.write_bytes(gzip.decompress((latest / "history.duckdb.gz").read_bytes()))
    with reading(store):
        pass
    with duckdb.connect() as connection:
        connection.execute(f"ATTACH '{store}' AS mine (READ_ONLY)")
        assert (
            "v1.4"
            in connection.execute(
                "SELECT tags['storage_version'] FROM duckdb_databases() WHERE database_name = 'mine'"
            ).fetchall()[0][0]
        )
        views = connection.execute(
            "SELECT view_name FROM duckdb_views() "
            "WHERE (database_name, schema_name) = ('mine', 'main') AND NOT internal"
        ).fetchall()
        empty = [view for (view,) in views if not connection.execute(f"FROM mine.{view}").fetchall()]
    assert len(views) > 10
    assert empty == []
