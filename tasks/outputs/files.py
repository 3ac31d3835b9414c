"""A period's output files. They are always made from the store, so a rebuilt file is the same file."""

import re

import polars as pl

from occasio.schemas.atomic import write_atomically
from occasio.schemas.errors import TransientError
from occasio.schemas.survey import Survey
from occasio.schemas.writing import csv_bytes, workbook_bytes
from occasio.sql import units
from occasio.sql.catalogue import Catalogue, Draw, Vintage, load_catalogue
from occasio.sql.connection import Connection, reading
from occasio.sql.entry_rows import rows_of
from occasio.tasks.history.standing import latest_vintages
from occasio.tasks.history.unit_columns import shown_columns, unclaimed, with_ids
from occasio.tasks.outputs.freshness import SERIES, Stamps
from occasio.tasks.outputs.report.page import render_report
from occasio.tasks.release.series import series_table

SAMPLE_COLUMNS = (
    "unit_id",
    "stratum",
    "design_stratum",
    "size",
    "prn",
    "inclusion_probability",
    "weight",
    "take_all",
    "rotation",
)
_OF_A_VINTAGE = {
    "estimates": "estimate",
    "response_rates": "response_rate",
    "imputed": "imputation",
    "outliers": "outlier",
}
_OURS = re.compile(
    r"(sample|estimates|response_rates|influence|imputed|outliers|review|nonrespondents|top-up-\d+)\.csv|workbook\.xlsx"
)


def write_outputs(survey: Survey, period: str) -> None:
    """Bring a period's folder up to date, and take away files that a redraw has made untrue."""
    catalogue = load_catalogue(survey.store, survey.name)
    draw, folder = catalogue.draws[period], survey.output(period)
    with reading(survey.store) as connection:
        tables = output_tables(connection, catalogue, draw)
        files = {f"{name}.csv": csv_bytes(table) for name, table in tables.items()}
        # Any new vintage makes the latest period's outputs stale, so the series is kept up with those.
        if draw is catalogue.latest and catalogue.vintages:
            files[SERIES] = csv_bytes(series_table(connection, latest_vintages(catalogue).values()))
    if survey.settings.output.workbook:
        files["workbook.xlsx"] = workbook_bytes(
            {name: tables[name] for name in ("sample", "estimates") if name in tables}
        )
    files["report.html"] = render_report(survey, catalogue, draw).encode()
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for path in folder.iterdir():
            if _OURS.fullmatch(path.name) and path.name not in files:
                path.unlink()
        for name, content in files.items():
            if not (folder / name).is_file() or (folder / name).read_bytes() != content:
                write_atomically(folder / name, content)
    except OSError as error:
        raise TransientError(
            f"{survey.shown(folder)}: the outputs could not be written ({error.strerror}). "
            "The period is safe in the store: "
            "make the folder writable or free some space, and the next run writes them."
        ) from None
    Stamps(survey, catalogue).record(draw, files)


def output_tables(connection: Connection, catalogue: Catalogue, draw: Draw) -> dict[str, pl.DataFrame]:
    """The CSV outputs, by name."""
    sample, rounds = sample_table(connection, draw, catalogue.sample_of(draw))
    tables = {"sample": sample}
    for number in rounds.filter(rounds > 0).unique().sort():
        tables[f"top-up-{number}"] = sample.filter(rounds == number)
    if vintage := catalogue.vintage_of(draw):
        for name in _OF_A_VINTAGE:
            if name == "imputed" and vintage.settings.prices:
                # An empty list would say that no price was imputed.
                continue
            rows = vintage_table(connection, vintage, name)
            if name != "outliers" or len(rows) or vintage.settings.estimates.outliers != "none":
                tables[name] = rows
    return tables | list_files(connection, catalogue, draw)


def vintage_table(connection: Connection, vintage: Vintage, name: str) -> pl.DataFrame:
    """The output of this name, such as "estimates"."""
    rows = with_ids(connection, rows_of(connection, _OF_A_VINTAGE[name], vintage.entry))
    return rows.select(pl.lit(vintage.period).alias("period"), pl.all())


def sample_table(connection: Connection, draw: Draw, entry: int) -> tuple[pl.DataFrame, pl.Series]:
    """`sample.csv`, and the round of top-up in which each unit came in."""
    sample = units.described_sample(connection, entry)
    keys, wanted = units.integers(sample["unit"]), draw.settings.frame
    names = shown_columns(draw)
    text = units.frame_text(connection, draw, names, keys)
    ours = sample.select(SAMPLE_COLUMNS)
    kept = units.frame_rows(connection, draw, ["kept"], keys) if wanted.keep_departed else pl.DataFrame()
    taken = {*ours.columns, *kept.columns}
    theirs = [column.alias(unclaimed(column.name, taken, names)) for column in text]
    return ours.with_columns(*theirs, *kept), sample["top_up"]


_NOT_IN_METHOD_ONE = ("composite_effect_percent", "value_period", "in_sample", "decision")


def list_files(connection: Connection, catalogue: Catalogue, draw: Draw) -> dict[str, pl.DataFrame]:
    """The period's lists of units, by their files' names."""
    files = {}
    if (vintage := catalogue.vintage_of(draw)) and not vintage.settings.prices:
        influence = with_ids(connection, rows_of(connection, "influence", vintage.entry))
        # The files of a vintage of method 1 stay as they were written.
        files["influence"] = influence.drop(_NOT_IN_METHOD_ONE if vintage.method == 1 else ())
    if (entry := latest_lists(catalogue, draw)) is not None:
        files["review"] = with_ids(connection, rows_of(connection, "review", entry))
        silent = rows_of(connection, "nonrespondent", entry)
        files["nonrespondents"] = _with_frame_columns(connection, draw, silent)
    return {name: rows.select(pl.lit(draw.period).alias("period"), pl.all()) for name, rows in files.items()}


def latest_lists(catalogue: Catalogue, draw: Draw) -> int | None:
    """The entry that holds the period's latest lists, with a vintage or without. Method 1 made none."""
    entries = [entry for entry, of in catalogue.early_lists if of == draw.entry]
    entries += [each.entry for each in catalogue.vintages if each.draw == draw.entry and each.method > 1]
    return max(entries, default=None)


def _with_frame_columns(connection: Connection, draw: Draw, rows: pl.DataFrame) -> pl.DataFrame:
    """The names and addresses to chase a unit by are among the frame's other columns."""
    ours, names = with_ids(connection, rows), shown_columns(draw)
    if not names:
        return ours
    keys = units.integers(rows["unit"])
    place = pl.DataFrame(
        {"unit": units.frame_rows(connection, draw, ["unit"], keys)["unit"]}
    ).with_row_index()
    order = rows.select("unit").join(place, on="unit", how="left", maintain_order="left")["index"]
    taken = {"period", *ours.columns}
    text = units.frame_text(connection, draw, names, keys)
    return ours.with_columns(
        column.gather(order).alias(unclaimed(column.name, taken, names)) for column in text
    )
