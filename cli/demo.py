"""The command `demo`."""

from pathlib import Path

from occasio.cli.run import run
from occasio.cli.terminal import show, show_table
from occasio.schemas.errors import InputError, Problem

_MONTHS, _UNITS, _SEED = 6, 20_000, 2026
_SETTINGS = f"""\
# A survey of a generated business register, made by `occasio demo`.
name = "demo"
frequency = "monthly"

[frame]
path = "frames/{{period}}.csv"
id = "unit_id"
strata = ["industry"]
size = "employees"

[prn]
seed = {_SEED}

[design]
sample_size = 600
take_all_size = 500

[rotation]
rate = 0.25

[responses]
path = "responses/{{period}}.csv"

[estimates]
totals = ["turnover"]
domains = ["region"]

[schedule]
cron = "0 6 * * *"
"""


def demo(folder: Path = Path("occasio-demo"), /) -> None:
    """Run a survey of a generated business register, and print its estimates beside the truth.

    Args:
        folder: Where to make the survey.
    """
    truth = _make_survey(folder)
    show(f"Generated {_MONTHS} months of a register of about {_UNITS:,} businesses in {folder}.")
    show("Its responses are a census, so each period will warn of rows outside the sample.")
    run(folder)
    show()
    _compare(folder, truth)
    show("A composite change is measured from the previous level as revised with the new month's data.")
    show(f"Open {folder / 'output' / max(truth) / 'report.html'}, or try `occasio status {folder}`.")


def _make_survey(folder: Path) -> dict[str, float]:
    """Write the files that are not there yet, and return each period's true total."""
    import polars as pl

    from occasio.cli.demo_register import generate
    from occasio.schemas.atomic import write_atomically
    from occasio.schemas.writing import csv_bytes

    settings = folder / "survey.toml"
    ours = settings.is_file() and settings.read_bytes().startswith(_SETTINGS.splitlines()[0].encode())
    if folder.exists() and not ours and (folder.is_file() or any(folder.iterdir())):
        raise InputError(
            Problem(str(folder), "this is not an empty folder", "Give the demo a folder of its own.")
        )
    contents, truth = {settings: _SETTINGS.encode()}, {}
    for month, register in enumerate(generate(_MONTHS, _UNITS, _SEED), start=1):
        period = f"2026-{month:02}"
        truth[period] = float(register["turnover"].sum())
        contents[folder / "frames" / f"{period}.csv"] = csv_bytes(register.drop("turnover"))
        contents[folder / "responses" / f"{period}.csv"] = csv_bytes(
            register.select("unit_id", pl.col("turnover"))
        )
    for path, content in contents.items():
        if not path.exists():
            write_atomically(path, content)
    return truth


def _compare(folder: Path, truth: dict[str, float]) -> None:
    from itertools import pairwise

    from occasio.schemas.survey import load_survey
    from occasio.sql.connection import reading
    from occasio.sql.overview import select

    survey = load_survey(folder)
    with reading(survey.store) as connection:
        rows = select(connection, "overview.overall_estimates", survey=survey.name)
    found = {
        (row["statistic"], row["period"], row["estimator"]): row
        for row in rows
        if row["variable"] == "turnover"
    }
    changes = {later: truth[later] - truth[earlier] for earlier, later in pairwise(truth)}
    for statistic, title, values in (("level", "Turnover", truth), ("change", "Change in turnover", changes)):
        lines = []
        for period, true in values.items():
            cells = [found[statistic, period, estimator] for estimator in ("direct", "composite")]
            figures = (
                round(figure)
                for row in cells
                for figure in (row["estimate"], row["ci_high"] - row["estimate"])
            )
            lines.append((period, round(true), *figures))
        show_table(f"{title}, with 95% margins", ("Period", "Truth", "Direct", "±", "Composite", "±"), lines)
