"""The manual's commands and examples run, and its references list the whole public surface."""

import doctest
import importlib
import inspect
import pkgutil
import re
import shlex
import shutil
import subprocess
from collections import Counter
from fractions import Fraction
from pathlib import Path
from typing import get_args

import numpy as np
import polars as pl
import pysps
import pytest

import occasio.methods
from occasio.cli.demos.prices import Prices
from occasio.cli.demos.scenario import play
from occasio.cli.demos.turnover import Turnover
from occasio.cli.main import app, execute
from occasio.schemas.file_format import FileFormat
from occasio.schemas.settings import Settings
from occasio.sql.catalogue import EntryKind
from occasio.sql.connection import reading
from occasio.tasks.estimate.figures import Note
from occasio.tasks.release.adjustment.seasonal_fits import NotAdjusted
from occasio.tasks.series.notes import SeriesNote
from testkit.surveys import SurveyFolder, registers

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def page(name):
    [path] = (each for each in PAGES if each.stem == name)
    return path.read_text(encoding="utf-8")


def blocks(text):
    return re.findall(r"^```(\w+)\n(.*?)^```", text, flags=re.MULTILINE | re.DOTALL)


def unlisted(names, text):
    quoted = set(re.findall(r"[\w-]+", " ".join(re.findall(r"`([^`\n]+)`", text))))
    return [name for name in names if name not in quoted]


def follow(name, settings):
    """Run a page's commands, and put its settings so far into the file that it says to edit."""
    written = []
    for language, code in blocks(page(name)):
        if language == "toml" and settings:
            written.append(code)
            Path(settings).write_text("\n".join(written))
        for line in code.splitlines() if language == "sh" else ():
            program, *arguments = shlex.split(line)
            status = execute(arguments) if program == "occasio" else subprocess.call(line, shell=True)
            assert status == 0, line


def published(folder, statistic):
    return pl.read_csv(f"{folder}/published/series.csv").filter(
        statistic=statistic, domain="all", variable=pl.first("variable")
    )


@pytest.mark.slow
def test_the_price_guide_runs(tmp_path, monkeypatch, prefect_server):
    monkeypatch.chdir(tmp_path)
    play(Path("occasio-demo-prices"), Prices())
    follow("price-guide", "ppi/survey.toml")
    assert published("ppi", "level")["estimate"][:12].mean() == pytest.approx(100, abs=0.05)
    assert published("ppi", "year_percent_change")["period"][-1] == "2026-02"


@pytest.mark.slow
def test_the_turnover_guide_and_every_python_example_run(tmp_path, monkeypatch, prefect_server):
    monkeypatch.chdir(tmp_path)
    play(Path("occasio-demo"), Turnover())
    shutil.copytree(ROOT / "examples", "examples")
    follow("turnover-guide", "trade/survey.toml")
    follow("series", None)
    on_year = published("trade", "year_percent_change")
    assert on_year.filter(pl.col("status").is_null())["period"].to_list() == ["2026-01", "2026-02"]
    assert on_year.filter(status="history")["period"][0] == "2022-01"
    assert "turnover_volume" in Path("trade/export/sdmx.csv").read_text("utf-8")
    assert execute(["export", "trade"]) == 0
    for path in PAGES:
        notebook = {}
        for language, code in blocks(path.read_text(encoding="utf-8")):
            if language == "python":
                exec(compile(code, path.name, "exec"), notebook)


@pytest.mark.slow
def test_a_survey_that_moves_over_keeps_its_sample_and_its_old_changes(tmp_path, monkeypatch, prefect_server):
    monkeypatch.chdir(tmp_path)
    [register] = registers(1, units=2000).values()
    register = register.with_columns(prn=np.random.default_rng(1).random(len(register)))
    old_sample = {
        stratum["unit_id"][int(unit)]
        for stratum in register.partition_by("industry")
        for unit in pysps.OrderSample(
            pysps.InclusionProb(stratum["employees"].to_numpy(), 40), (stratum["prn"].to_numpy() - 0.3) % 1
        ).units
    }
    survey = SurveyFolder(tmp_path / "trade")
    survey.put("frames", "2025", register.drop("turnover"))
    survey.put("responses", "2025-01", register.select("unit_id", "turnover"))
    Path("trade/history.csv").write_text(dict(blocks(page("move-over")))["csv"])

    follow("move-over", "trade/survey.toml")

    assert set(survey.read("2025-01")["unit_id"]) == old_sample
    assert published("trade", "percent_change")["estimate"].item() == round(100 * (2336 / 2391 - 1), 1)


def test_every_command_line_in_the_manual_parses():
    lines = [
        line
        for path in PAGES
        for kind, code in blocks(path.read_text())
        if kind == "sh"
        for line in code.splitlines()
    ]
    commands = [shlex.split(line, comments=True)[1:] for line in lines if line.startswith("occasio ")]
    assert len(commands) > 10
    for arguments in commands:
        app.parse_args(arguments, exit_on_error=False)


def test_the_docstrings_examples_run():
    names = [module.name for module in pkgutil.walk_packages(occasio.methods.__path__, "occasio.methods.")]
    results = [doctest.testmod(importlib.import_module(name)) for name in names]
    assert sum(result.attempted for result in results) > 0
    assert sum(result.failed for result in results) == 0


@pytest.mark.parametrize("path", PAGES, ids=lambda path: path.name)
def test_links_lead_somewhere(path):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", path.read_text(encoding="utf-8")):
        linked = path.parent / target if target else path
        assert linked.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text(encoding="utf-8"), flags=re.MULTILINE)
            assert anchor in [
                re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings
            ]


def test_every_setting_is_listed():
    top, *sections = re.split(r"^## \[(\w+)\]", page("settings"), flags=re.MULTILINE)
    texts = dict(zip(sections[::2], sections[1::2], strict=True))
    assert unlisted(Settings.model_fields.keys() - texts.keys(), top) == []
    for name, text in texts.items():
        kind = Settings.model_fields[name].annotation
        section = (*get_args(kind), kind)[0]
        assert re.findall(r"^\| `(\w+)`", text, flags=re.MULTILINE) == list(section.model_fields)
    assert unlisted(FileFormat.model_fields, page("files")) == []


def test_every_command_and_flag_is_listed():
    for name in (name for name in app if not name.startswith("-")):
        parameters = inspect.signature(app[name].default_command).parameters.values()
        flags = [f"--{each.name.replace('_', '-')}" for each in parameters if each.kind is each.KEYWORD_ONLY]
        assert f"`occasio {name} " in page("commands")
        assert unlisted(flags, page("commands") + page("designs")) == []


def test_every_view_and_column_is_listed(tmp_path):
    with reading(tmp_path / "empty.duckdb") as connection:
        views = connection.execute(
            "SELECT table_name, list(column_name) FROM duckdb_columns() "
            "WHERE schema_name = 'main' AND NOT internal GROUP BY ALL"
        ).fetchall()
    assert set(re.findall(r"^\| `(\w+)`", page("store"), flags=re.MULTILINE)) == {view for view, _ in views}
    assert unlisted([column for _, columns in views for column in columns], page("store")) == []


def test_every_output_column_is_listed(survey):
    survey.set(estimates={"outliers": "winsorise"}).add(registers(1)).store()
    sections = dict(
        re.findall(r"^## (\w+)\.csv\n(.*?)(?=^## )", page("outputs"), flags=re.MULTILINE | re.DOTALL)
    )
    for name, table in survey.tables("2026-01").items():
        assert unlisted(table.drop("industry", "region", strict=False).columns, sections[name]) == []


@pytest.mark.parametrize(
    "module", ["", ".ohlsson", ".ghosh_vogt", ".knottnerus", ".prices", ".two_phase.theory"]
)
def test_every_public_name_is_listed(module):
    assert unlisted(importlib.import_module(f"occasio.methods{module}").__all__, page("python")) == []


def test_the_architecture_names_every_folder():
    layers = ("api", "cli", "flows", "tasks", "sql", "schemas", "methods")
    modules = Counter(
        path.parent.relative_to(ROOT) for layer in layers for path in (ROOT / layer).rglob("*.py")
    )
    assert [
        each for each in modules if len(each.parts) <= 2 and f"{each.name}/" not in page("architecture")
    ] == []


def test_the_notes_are_those_of_the_code():
    first_cells = re.findall(r"^\| (`.*?`) \|", page("notes"), flags=re.MULTILINE)
    phrases, notes = re.findall(r"`(.*?)`", " ".join(first_cells)), [*Note, *SeriesNote, *NotAdjusted]
    assert [note for note in notes if not any(phrase in note for phrase in phrases)] == []
    assert [phrase for phrase in phrases if not any(phrase in note for note in notes)] == []


def test_the_kinds_of_entry_are_those_of_the_code():
    assert re.findall(r"^\| `([\w-]+)` \|", page("architecture"), flags=re.MULTILINE) == list(EntryKind)


def test_the_tuning_constants_are_those_of_the_code():
    rows = re.findall(r"^\| `(\w+)\.(\w+)` \| (.*?) \|", page("sources"), flags=re.MULTILINE)
    modules = [each.name for each in pkgutil.walk_packages(occasio.methods.__path__, "occasio.methods.")]
    assert len(rows) > 5
    for file, name, listed in rows:
        named = (importlib.import_module(each) for each in modules if each.endswith(f".{file}"))
        [value] = (getattr(module, name) for module in named if hasattr(module, name))
        assert np.atleast_1d(value) == pytest.approx([float(Fraction(each)) for each in listed.split(",")])


def test_the_readme_leads_to_every_page():
    linked = set(re.findall(r"\]\((docs/[^)#]*)", page("README")))
    assert [path.name for path in PAGES[1:] if path.relative_to(ROOT).as_posix() not in linked] == []
