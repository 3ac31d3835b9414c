"""Makes the store that later versions have to open: `python -m tests.sql.make_released_store`.

Run it once for each new format. All its data is generated.
"""

import gzip
import json
import shutil
import tempfile
from pathlib import Path

import polars as pl

from occasio.sql.connection import reading
from occasio.sql.statements import migrations
from tests.surveys import SurveyFolder, registers

MONTHS = registers(4, units=150)
SURVEYS = {
    "trade": {"design": {"sample_size": 30, "allocation": "neyman"}, "frame": {"keep_departed": True}},
    "prices": {
        "design": {"sample_size": 40, "method": "rhc"},
        "rotation": {"scheme": "prasad-graham"},
        "prn": {"start": 0.5},
        "estimates": {"totals": [], "indexes": ["turnover"], "domains": []},
    },
}


def surveys_in(folder):
    store = "../history.duckdb"
    return [
        SurveyFolder(folder / name, name=name, store=store, **settings) for name, settings in SURVEYS.items()
    ]


def contents(connection, view, columns):
    """A view's rows as JSON would give them back, in a fixed order."""
    rows = connection.execute(f"SELECT {', '.join(map(json.dumps, columns))} FROM {view}").fetchall()
    return sorted(json.loads(json.dumps(rows, default=str)), key=str)


def _fill(trade, prices):
    first, second, third = list(MONTHS.items())[:3]
    dead = pl.col("unit_id").cast(int) % 6 == 0
    prices.add(dict([first, second])).store()
    trade.add(dict([first]))
    answers = first[1].with_columns(status=pl.when(dead).then(pl.lit("dead")))
    trade.put("responses", first[0], answers.filter(pl.col("employees") < pl.col("employees").max()))
    trade.store()
    trade.top_up(first[0])
    trade.add({second[0]: second[1].filter(~dead), third[0]: third[1].head(60)}).store(
        override="the file is short"
    )
    trade.add(dict([third])).redraw("the file was cut")
    trade.store()


def main():
    target = Path(__file__).parents[1] / "data" / f"format-{len(migrations())}"
    target.mkdir()
    with tempfile.TemporaryDirectory() as scratch:
        _fill(*surveys_in(Path(scratch)))
        store = Path(scratch) / "history.duckdb"
        with reading(store) as connection:
            views = connection.execute(
                "SELECT table_name, list(column_name ORDER BY column_index) FROM duckdb_columns() "
                "WHERE schema_name = 'main' AND NOT internal GROUP BY ALL ORDER BY ALL"
            ).fetchall()
            expected = {view: [columns, contents(connection, view, columns)] for view, columns in views}
        (target / "views.json.gz").write_bytes(gzip.compress(json.dumps(expected).encode(), mtime=0))
        with store.open("rb") as plain, gzip.GzipFile(target / "history.duckdb.gz", "wb", mtime=0) as packed:
            shutil.copyfileobj(plain, packed)


if __name__ == "__main__":
    main()
