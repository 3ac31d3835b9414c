"""The contents of `published/`."""

import polars as pl

from occasio.schemas.writing import csv_bytes
from occasio.tasks.outputs.published.page import render_page
from occasio.tasks.outputs.published.quality import quality_table
from occasio.tasks.release.editions import Edition
from occasio.tasks.release.sdmx import sdmx_message
from occasio.tasks.series.rows import CELL_KEY


def published_files(edition: Edition) -> dict[str, bytes]:
    """Each file's bytes, by its name in `published/`."""
    tables = {
        "series.csv": edition.file(),
        "sdmx.csv": sdmx_table(edition, edition.figures),
        "quality.csv": quality_table(edition),
    }
    files = {name: csv_bytes(table) for name, table in tables.items()}
    return files | {"index.html": render_page(edition).encode()}


def sdmx_table(edition: Edition, figures: pl.DataFrame) -> pl.DataFrame:
    """The message with these figures. It also clears those of the release before that have no row now."""
    key, vintages = [*CELL_KEY, "statistic"], list(edition.vintages)
    if before := edition.before:
        gone = (
            before.figures.drop_nulls("estimate")
            .select(key)
            .join(figures, key, "anti", maintain_order="left")
        )
        figures, vintages = pl.concat([figures, gone], how="diagonal"), [*before.vintages, *vintages]
    return sdmx_message(figures, vintages, edition.rules.release.sdmx)
