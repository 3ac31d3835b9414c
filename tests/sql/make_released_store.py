"""Makes the store that later versions have to open: `python -m tests.sql.make_released_store`.

Run it for each new format, and never again once that is released. All its data is generated.
"""

import gzip
import json
import shutil
import tempfile
from pathlib import Path

import polars as pl

from occasio.sql.connection import reading
from occasio.sql.statements import migrations
from testkit.price_surveys import producers
from testkit.series_surveys import QUARTERS, back_series, benchmarks, firms, steady
from testkit.series_surveys import approve as release
from testkit.surveys import SurveyFolder, registers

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


SINCE_FORMAT_2 = {
    "retail": {
        "frame": {"frequency": "quarterly", "predecessor": "previous_id"},
        "prn": {"start": 0.25, "share": 0.25},
        "design": {"sample_size": 40},
        "rotation": {"rest": True},
        "estimates": {"outliers": "winsorise", "domains": ["region", "exporter"]},
    },
    "quotes": {
        "frame": {"strata": ["item"], "size": "size"},
        "design": {"sample_size": 24},
        "estimates": {"totals": None, "domains": None},
        "prices": {"name": "ppi", "levels": ["group", "item"], "previous_price": "previous_price"},
    },
}


SINCE_FORMAT_3 = {
    "services": {
        "frequency": "quarterly",
        "frame": {"strata": [], "size": "size", "frequency": "annual"},
        "design": {"sample_size": 30, "size_power": 0.5},
        "responses": {"currency": "currency", "rates": {"EUR": 1, "kEUR": 1000}},
        "estimates": {"calibrate": {"size": ["region"]}, "calibrate_min": 5},
        "release": {
            "births": "link",
            "benchmarks": "benchmarks.csv",
            "history": "history.csv",
            "base": "2024",
            "seasonal": "x13",
        },
        "disclosure": {},
    }
}


SINCE_FORMAT_4 = {
    "wholesale": {
        "frequency": "quarterly",
        "frame": {"strata": [], "size": "size", "frequency": "annual"},
        "design": {"sample_size": 1000},
        "estimates": {"domains": ["nace"], "classifications": {"nace": "tree.csv"}},
        "release": {"deflators": "deflators.csv", "base": 2025},
    }
}
TREE = (
    "code,parent,label\n46,,Wholesale\n46.1,46,Agents\n46.2,46,Grain\n46.3,46,Food\n46.9,46,Other\n45,,Cars\n"
)


def surveys_in(folder, settings=SURVEYS):
    return [
        SurveyFolder(folder / name, name=name, store="../history.duckdb", **own)
        for name, own in settings.items()
    ]


def contents(connection, view, columns):
    """A view's rows as JSON would give them back, in a fixed order."""
    rows = connection.execute(f"SELECT {', '.join(map(json.dumps, columns))} FROM {view}").fetchall()
    return sorted(json.loads(json.dumps(rows, default=str)), key=str)


def views(connection):
    """Every view's columns and contents."""
    listed = connection.execute(
        "SELECT table_name, list(column_name ORDER BY column_index) FROM duckdb_columns() "
        "WHERE schema_name = 'main' AND NOT internal GROUP BY ALL ORDER BY ALL"
    ).fetchall()
    return {view: [columns, contents(connection, view, columns)] for view, columns in listed}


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
        period=third[0], override="the file is short"
    )
    trade.add(dict([third])).redraw("the file was cut")
    trade.store()


def _fill_format_2(retail, quotes):
    """Shared frames, a changed id, a joint return, an outlier, a decision, an approval and quotes."""
    frame = MONTHS["2026-01"].drop("turnover").with_columns(previous_id=pl.lit(None, pl.String))
    retail.put("frames", "2026-Q1", frame)
    retail.store()
    sample = retail.read("2026-01").sort("weight", "unit_id")["unit_id"]
    (reporter, covered, silent), lucky = sample[:3], sample[-1]
    unit = pl.col("unit_id")
    renamed = {"unit_id": unit.replace(reporter, "new"), "previous_id": pl.when(unit == reporter).then(unit)}
    retail.put("frames", "2026-Q2", frame.with_columns(**renamed))
    for period, table in list(MONTHS.items())[:3]:
        answers = table.filter(unit != silent).with_columns(
            turnover=pl.when(unit != covered).then(pl.col("turnover") * (1 + 30 * (unit == lucky))),
            reported_with=pl.when(unit == covered).then(pl.lit(reporter)),
            exporter=pl.col("employees") > 5,
        )
        retail.put("responses", period, answers)
    retail.put("decisions", "2026-02", f"unit_id,decision,reason\n{lucky},weight-one,Confirmed\n")
    retail.store()
    release(retail, "2026-01", "Checked")
    made = producers(quotes, list(MONTHS)[:3])
    quotes.put("responses", "2026-03", made.quotes["2026-03"].gather_every(2))
    quotes.store()


def _fill_format_3(services):
    """A held file, converted returns, calibration, and two protected and adjusted releases."""
    steady(services, 5, firms(range(60))).set(**SINCE_FORMAT_3["services"])
    answers = pl.read_csv(services.path / "responses/2026-Q1.csv")
    in_thousands = answers.with_columns(pl.col("turnover") / 1000, currency=pl.lit("kEUR"))
    services.put("responses", "2026-Q1", in_thousands.with_columns(period=pl.lit("2025-Q4")))
    back_series(services, ["all"])
    benchmarks(services, (2025, "turnover", "all", 25_000))
    services.store()
    for period in ("2025-Q3", "2025-Q4", "2026-Q1"):
        release(services, period, "Checked")


def _fill_format_4(wholesale):
    """A tree with a lone firm, a code that ends, volumes, and a correction that revises a release."""
    frame = firms(range(25)).with_columns(nace=pl.Series([*["45", "46.1", "46.2", "46.3"] * 6, "46.9"]))
    steady(wholesale, 5, frame).set(**SINCE_FORMAT_4["wholesale"])
    wholesale.put("frames", "2026", frame.with_columns(pl.col("nace").replace("46.2", "46.3")))
    prices = [f"{QUARTERS.shift('2025-Q1', step)},turnover,all,{100 + step}\n" for step in range(5)]
    (wholesale.path / "deflators.csv").write_text("period,variable,domain,value\n" + "".join(prices))
    (wholesale.path / "tree.csv").write_text(TREE)
    wholesale.store()
    release(wholesale, reason="The codes are new")
    wholesale.put("decisions", "2026-Q1", "unit_id,decision,reason,value\nu000,correct,By telephone,120\n")
    wholesale.store()
    release(wholesale, reason="Checked")


def carried_on(folder, version):
    """Each survey of the store in this folder that can go on, with the period that it has then added."""
    for survey, period in zip(surveys_in(folder), ("2026-04", "2026-03"), strict=True):
        survey.add({period: MONTHS[period]}).store()
        yield survey, period
    if version >= 2:
        [quotes] = surveys_in(folder, {"quotes": SINCE_FORMAT_2["quotes"]})
        producers(quotes, list(MONTHS))
        for inputs in ("frames", "responses"):
            for path in sorted((quotes.path / inputs).iterdir())[:-1]:
                path.unlink()
        quotes.store()
        yield quotes, "2026-04"


def main():
    target = Path(__file__).parents[1] / "data" / f"format-{len(migrations())}"
    target.mkdir(exist_ok=True)
    with tempfile.TemporaryDirectory() as scratch:
        _fill(*surveys_in(Path(scratch)))
        _fill_format_2(*surveys_in(Path(scratch), SINCE_FORMAT_2))
        _fill_format_3(*surveys_in(Path(scratch), SINCE_FORMAT_3))
        _fill_format_4(*surveys_in(Path(scratch), SINCE_FORMAT_4))
        store = Path(scratch) / "history.duckdb"
        with reading(store) as connection:
            expected = views(connection)
        (target / "views.json.gz").write_bytes(gzip.compress(json.dumps(expected).encode(), mtime=0))
        with store.open("rb") as plain, gzip.GzipFile(target / "history.duckdb.gz", "wb", mtime=0) as packed:
            shutil.copyfileobj(plain, packed)
        (later := Path(scratch) / "later").mkdir()
        shutil.copy(store, later)
        samples = {
            survey.settings["name"]: survey.read(period)["unit_id"].to_list()
            for survey, period in carried_on(later, len(migrations()))
        }
        (target / "next-samples.json").write_text(json.dumps(samples))


if __name__ == "__main__":
    main()
