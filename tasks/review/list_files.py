"""`influence.csv`, `review.csv` and `nonrespondents.csv`, from the store."""

import polars as pl

from occasio.sql import units
from occasio.sql.catalogue import Catalogue, Draw
from occasio.sql.connection import Connection
from occasio.sql.entry_rows import rows_of
from occasio.tasks.publish.unit_columns import shown_columns, unclaimed, with_ids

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
