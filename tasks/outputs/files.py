"""The output files. They are always made from the store, so a rebuilt file is the same file."""

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import polars as pl

from occasio.schemas.atomic import write_atomically
from occasio.schemas.errors import TransientError
from occasio.schemas.survey import Survey
from occasio.schemas.writing import csv_bytes, csv_pieces, workbook_bytes
from occasio.sql import units
from occasio.sql.catalogue import Draw, Vintage
from occasio.sql.entry_rows import rows_of
from occasio.sql.history import History, load_history
from occasio.tasks.history.unit_columns import shown_columns, unclaimed, with_ids
from occasio.tasks.outputs.manifest import DRAFT, PUBLISHED, SEASONAL, SERIES, Manifest
from occasio.tasks.outputs.published.files import published_files
from occasio.tasks.outputs.report.page import render_report
from occasio.tasks.release.adjustment.seasonal import seasonal_file
from occasio.tasks.release.disclosure.cells import cells_file, unreleased_cells
from occasio.tasks.release.disclosure.enterprises import UnusableColumn
from occasio.tasks.release.editions import Edition, shown_edition, stored_edition
from occasio.tasks.series.own_series import own_series_by_period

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
    r"(sample|estimates|response_rates|influence|imputed|outliers|review|cells|nonrespondents|top-up-\d+)\.csv|workbook\.xlsx"
)


def write_output(survey: Survey, name: str) -> None:
    """One of the three series by its path, or a period's folder."""
    writers = {SERIES: write_series, DRAFT: write_draft, PUBLISHED: write_published}
    writers.get(name, partial(write_outputs, period=name))(survey)


def write_outputs(survey: Survey, period: str) -> None:
    """Bring a period's folder up to date, and take away files that a redraw has made untrue."""
    history = load_history(survey.store, survey.name)
    draw, folder = history.draws[period], survey.output(period)
    with history.held():
        tables = output_tables(survey, history, draw)
        files = {f"{name}.csv": csv_bytes(table) for name, table in tables.items()}
    if survey.settings.output.workbook:
        files["workbook.xlsx"] = workbook_bytes(
            {name: tables[name] for name in ("sample", "estimates") if name in tables}
        )
    files["report.html"] = render_report(survey, history, draw).encode()
    with _writing(survey.shown(folder), "the outputs", "The period is"):
        folder.mkdir(parents=True, exist_ok=True)
        for path in folder.iterdir():
            if _OURS.fullmatch(path.name) and path.name not in files:
                path.unlink()
        manifest, paths = (
            Manifest(survey, history),
            {f"output/{period}/{name}": files[name] for name in files},
        )
        _write(survey, paths)
        manifest.record(period, manifest.period_keys[period], paths)


def write_series(survey: Survey) -> None:
    history = load_history(survey.store, survey.name)
    manifest = Manifest(survey, history)
    with history.held(), _writing("output", "the series", "It is"):
        write_atomically(survey.folder / SERIES, csv_pieces(own_series_by_period(history)))
        manifest.record(SERIES, manifest.series_key, [SERIES])


def write_draft(survey: Survey) -> None:
    """What approving all that waits would publish. There is no file while no draft can be composed."""
    history = load_history(survey.store, survey.name)
    edition, manifest = shown_edition(survey, history), Manifest(survey, history)
    files = {DRAFT: csv_bytes(edition.file())} if edition else {}
    if edition and len(fits := edition.table("seasonal_fit")):
        files[SEASONAL] = csv_bytes(seasonal_file(fits))
    with _writing("output", "the draft", "Its vintages are"):
        for name in {DRAFT, SEASONAL} - files.keys():
            (survey.folder / name).unlink(missing_ok=True)
        _write(survey, files)
        manifest.record(DRAFT, manifest.draft_key, files)


def write_published(survey: Survey) -> None:
    """The latest release."""
    history = load_history(survey.store, survey.name)
    with history.held():
        files = published_files(stored_edition(history, history.releases[-1]))
    paths, manifest = {f"published/{name}": files[name] for name in files}, Manifest(survey, history)
    with _writing(PUBLISHED, "the file", "The release is"):
        _write(survey, paths)
        manifest.record(PUBLISHED, manifest.published_key())


def published_bytes(history: History) -> bytes:
    return csv_bytes(stored_edition(history, history.releases[-1]).file())


def _write(survey: Survey, files: Mapping[str, bytes]) -> None:
    """A file that is open in a spreadsheet keeps none of the others from being written."""
    refusals = []
    for name, content in files.items():
        try:
            path = survey.folder / name
            if not path.is_file() or path.stat().st_size != len(content) or path.read_bytes() != content:
                write_atomically(path, content, is_public=name.startswith("published/"))
        except PermissionError as error:
            refusals.append(error)
    if refusals:
        raise refusals[0]


@contextmanager
def _writing(place: str, what: str, subject: str) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        remedy, file = "make the folder writable or free some space", error.filename2 or error.filename
        if isinstance(error, PermissionError) and file and Path(file).is_file():
            # Windows lets nobody replace or remove a file that is open.
            remedy = f"close {Path(file).name} if it is open in a program such as Excel, or restore access"
        raise TransientError(
            f"{place}: {what} could not be written ({error.strerror}). {subject} safe in the store: "
            f"{remedy}, and the next run writes what is missing."
        ) from None


def output_tables(survey: Survey, history: History, draw: Draw) -> dict[str, pl.DataFrame]:
    """The CSV outputs, by name."""
    sample, rounds = sample_table(history, draw, history.sample_of(draw))
    tables = {"sample": sample}
    for number in rounds.filter(rounds > 0).unique().sort():
        tables[f"top-up-{number}"] = sample.filter(rounds == number)
    if vintage := history.vintage_of(draw):
        for name in _OF_A_VINTAGE:
            if name == "imputed" and vintage.settings.prices:
                # An empty list would say that no price was imputed.
                continue
            rows = vintage_table(history, vintage, name)
            if name != "outliers" or len(rows) or vintage.settings.estimates.outliers != "none":
                tables[name] = rows
        if len(cells := _cells(history, vintage, shown_edition(survey, history, vintage))):
            tables["cells"] = cells_file(cells)
    return tables | list_files(history, draw)


def _cells(history: History, vintage: Vintage, edition: Edition | None) -> pl.DataFrame:
    """With their states in the draft or the release, or else as the vintage's own rules measure them."""
    if edition and (cells := edition.cells(vintage.period)) is not None:
        return cells
    try:
        return unreleased_cells(history.as_of(vintage.entry), vintage, vintage.settings.release_rules)
    except UnusableColumn:
        # The report says what is wrong. Counting units in place of enterprises would mislead.
        return pl.DataFrame()


def vintage_table(history: History, vintage: Vintage, name: str) -> pl.DataFrame:
    """The output of this name, such as "estimates"."""
    rows = with_ids(
        history, rows_of(history, _OF_A_VINTAGE[name], vintage.entry).drop("breakdown", strict=False)
    )
    return rows.select(pl.lit(vintage.period).alias("period"), pl.all())


def sample_table(history: History, draw: Draw, entry: int) -> tuple[pl.DataFrame, pl.Series]:
    """`sample.csv`, and the round of top-up in which each unit came in."""
    sample = units.described_sample(history, entry)
    keys, wanted = units.integers(sample["unit"]), draw.settings.frame
    names = shown_columns(draw)
    text = units.frame_text(history, draw, names, keys)
    ours = sample.select(SAMPLE_COLUMNS)
    kept = units.frame_rows(history, draw, ["kept"], keys) if wanted.keep_departed else pl.DataFrame()
    taken = {*ours.columns, *kept.columns}
    theirs = [column.alias(unclaimed(column.name, taken, names)) for column in text]
    return ours.with_columns(*theirs, *kept), sample["top_up"]


def list_files(history: History, draw: Draw) -> dict[str, pl.DataFrame]:
    """The period's lists of units, by their files' names."""
    files = {}
    if (vintage := history.vintage_of(draw)) and not vintage.settings.prices:
        files["influence"] = with_ids(history, rows_of(history, "influence", vintage.entry))
    if (entry := history.latest_lists(draw)) is not None:
        files["review"] = with_ids(history, rows_of(history, "review", entry))
        nonrespondents = rows_of(history, "nonrespondent", entry)
        files["nonrespondents"] = _with_frame_columns(history, draw, nonrespondents)
    return {name: rows.select(pl.lit(draw.period).alias("period"), pl.all()) for name, rows in files.items()}


def _with_frame_columns(history: History, draw: Draw, rows: pl.DataFrame) -> pl.DataFrame:
    """The names and addresses to chase a unit by are among the frame's other columns."""
    ours, names = with_ids(history, rows), shown_columns(draw)
    if not names:
        return ours
    keys = units.integers(rows["unit"])
    place = pl.DataFrame({"unit": units.frame_rows(history, draw, ["unit"], keys)["unit"]}).with_row_index()
    order = rows.select("unit").join(place, on="unit", how="left", maintain_order="left")["index"]
    taken = {"period", *ours.columns}
    text = units.frame_text(history, draw, names, keys)
    return ours.with_columns(
        column.gather(order).alias(unclaimed(column.name, taken, names)) for column in text
    )
