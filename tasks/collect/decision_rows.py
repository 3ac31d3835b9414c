"""A period's decisions as rows: those of its file, or else the stored ones, which stand while it has none."""

from pathlib import Path

import numpy as np
import polars as pl

from occasio.schemas.decisions import WHOLE_PERIOD, read_decisions
from occasio.schemas.findings import Finding, Source, Topic
from occasio.schemas.reading import Table
from occasio.schemas.survey import Survey, required_file
from occasio.sql.catalogue import Draw
from occasio.sql.entry_rows import rows_of
from occasio.sql.history import History
from occasio.sql.successions import renaming
from occasio.sql.units import integers, registered
from occasio.tasks.collect.decision_files import find_decisions
from occasio.tasks.history.usable_responses import as_estimated
from occasio.tasks.input_files import settled

SAID = ["unit", "variable", "decision", "reason", "product", "value", "decided_by"]
"""The columns of `decision` that a file gives."""


def read_decision_file(
    survey: Survey, history: History, draw: Draw
) -> tuple[pl.DataFrame, Source, tuple[Finding, ...]]:
    """The rows of the period's file with `SAID` and `unit_id`, in a fixed order."""
    path = required_file(find_decisions(survey), survey.settings.decisions.path, draw.period)
    with settled(survey, history, path) as hashed:
        checksum = hashed.result()
        rows, table = checked_decisions(survey, history, draw, path, survey.shown(path))
    notes = tuple(Finding(Topic.FILE, note, warning=False) for note in table.notes)
    return rows, Source(survey.shown(path), checksum, table.detected), notes


def checked_decisions(
    survey: Survey, history: History, draw: Draw, path: Path, file: str
) -> tuple[pl.DataFrame, Table]:
    """As `read_decision_file`, for a file that need not be in its place yet."""
    now, then = survey.settings, as_estimated(survey, history.vintage_of(draw)).settings
    window, variables = max(now.estimates.window, then.estimates.window), now.variables | then.variables
    sampled = _sampled_in_window(history, draw, window)
    rows, table = read_decisions(
        path, file, now.decisions.format, list(variables.values()), sampled["unit_id"]
    )
    return rows.join(sampled, on="unit_id", how="left").select(*SAID, "unit_id").sort(SAID), table


def stored_decisions(history: History, draw: Draw) -> pl.DataFrame:
    """Those that the last run read, with `SAID` and `unit_id`."""
    last = history.decisions_on(draw)
    rows = rows_of(history, "decision", last.entry if last else 0).select(SAID)
    ids = registered(history, integers(rows["unit"].drop_nulls().unique())).select("unit", "unit_id")
    named = rows.join(ids.cast({"unit": rows.schema["unit"]}), on="unit", how="left", maintain_order="left")
    return named.with_columns(pl.col("unit_id").fill_null(WHOLE_PERIOD))


def standing_decisions(survey: Survey, history: History, draw: Draw) -> pl.DataFrame:
    """Those that the next run would use."""
    found = find_decisions(survey)
    if draw.period in found.files | found.conflicts:
        return read_decision_file(survey, history, draw)[0]
    return stored_decisions(history, draw)


def _sampled_in_window(history: History, draw: Draw, window: int) -> pl.DataFrame:
    """The `unit` and `unit_id` of all that the estimates can rest on, under the ids that they have by now."""
    keys = [
        renaming(history, each, draw).keys(
            integers(rows_of(history, "sample_unit", history.sample_of(each), ["unit"])["unit"])
        )
        for each in history.lineage(draw)[-window:]
    ]
    return registered(history, np.unique(np.concatenate(keys))).select("unit", "unit_id")
