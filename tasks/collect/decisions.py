"""Taking in a period's decisions file."""

import json
import math
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from occasio.schemas.decisions import read_decisions
from occasio.schemas.findings import Finding, Source
from occasio.schemas.survey import Survey, required_file
from occasio.sql.catalogue import Catalogue, DecisionSet, Draw
from occasio.sql.connection import Connection, reading
from occasio.sql.entry_rows import rows_of
from occasio.sql.ledger import Tables, provenance
from occasio.sql.responses import Answers, load_answers
from occasio.sql.successions import renaming
from occasio.sql.units import integers, registered
from occasio.tasks.collect.decision_files import find_decisions, has_unread_decisions
from occasio.tasks.collect.responses import ValidatedResponses
from occasio.tasks.history.usable_responses import as_estimated
from occasio.tasks.input_files import Checksums, settled

_SAID = ["unit", "variable", "decision", "reason"]


@dataclass(frozen=True)
class ValidatedDecisions:
    """Valid decisions that are not stored yet."""

    heading: DecisionSet
    rows: pl.DataFrame
    source: Source
    findings: tuple[Finding, ...]
    repeated: bool
    """The store has these decisions already, as when the file was only saved again."""

    @property
    def pending(self) -> dict[int, pl.DataFrame]:
        return {self.heading.entry: self.rows}

    def added_to(self, catalogue: Catalogue) -> Catalogue:
        return replace(catalogue, decision_sets=(*catalogue.decision_sets, self.heading))

    def tables(self) -> Tables:
        row = {"draw": self.heading.draw, "same_as": self.heading.entry if self.repeated else None}
        decisions = {} if self.repeated else {"decision": self.rows}
        return {"decision_set": pl.DataFrame([row]), **decisions, **provenance(self.source, self.findings)}


def validate_decisions(
    survey: Survey, catalogue: Catalogue, draw: Draw, collected: ValidatedResponses | None
) -> ValidatedDecisions | None:
    """The period's decisions, if its file is new or has changed. They are stored after `collected`."""
    if not has_unread_decisions(find_decisions(survey), Checksums(survey), catalogue, draw):
        return None
    said, source, findings = _read(survey, catalogue, draw)
    last = catalogue.decisions_on(draw)
    with reading(survey.store) as connection:
        before = rows_of(connection, "decision", last.entry if last else 0)
        stored = [load_answers(connection, each) for each in catalogue.responses_to(draw)[-1:]]
    if last and said.equals(before.select(_SAID)):
        return ValidatedDecisions(replace(last, checksum=source.checksum), before, source, (), repeated=True)
    answers = collected.answers if collected else next(iter(stored), None)
    # A row that was there before vouches for the answers of that time, and not for a later correction.
    rows = said.join(before, on=_SAID, how="left", nulls_equal=True, maintain_order="left")
    rows = rows.with_columns(pl.col("checked").fill_null(_answers_as_json(said["unit"], answers)))
    entry = catalogue.last_entry + 1 + (collected is not None)
    heading = DecisionSet(entry, draw.entry, source.checksum, empty=rows.is_empty(), samples=[])
    return ValidatedDecisions(heading, rows, source, findings, repeated=False)


def _read(
    survey: Survey, catalogue: Catalogue, draw: Draw
) -> tuple[pl.DataFrame, Source, tuple[Finding, ...]]:
    path = required_file(find_decisions(survey), survey.settings.decisions.path, draw.period)
    file = survey.shown(path)
    now, then = survey.settings, as_estimated(survey, catalogue.vintage_of(draw)).settings
    window, variables = max(now.estimates.window, then.estimates.window), now.variables + then.variables
    with reading(survey.store) as connection:
        sampled = _sampled_in_window(connection, catalogue, draw, window)
    with settled(survey, path, Checksums(survey)) as hashed:
        checksum = hashed.result()
        rows, table = read_decisions(
            path, file, now.decisions.format, list(dict.fromkeys(variables)), sampled["unit_id"]
        )
    said = rows.join(sampled, on="unit_id", how="left").select(_SAID).sort(_SAID)
    notes = tuple(Finding("file", note, warning=False) for note in table.notes)
    return said, Source(file, checksum, table.detected), notes


def _sampled_in_window(connection: Connection, catalogue: Catalogue, draw: Draw, window: int) -> pl.DataFrame:
    """The `unit` and `unit_id` of all that the estimates can rest on, under the ids that they have by now."""
    keys = [
        renaming(connection, catalogue, each, draw).keys(
            integers(rows_of(connection, "sample_unit", catalogue.sample_of(each), ["unit"])["unit"])
        )
        for each in catalogue.lineage(draw)[-window:]
    ]
    return registered(connection, np.unique(np.concatenate(keys))).select("unit", "unit_id")


def _answers_as_json(units: pl.Series, answers: Answers | None) -> pl.Series:
    """Each unit's answers by column; null for a unit that is not in the sample, or before any responses."""
    if answers is None:
        return pl.Series([None] * len(units), dtype=pl.String)
    values = {name: answers.values_of(name) for name in answers.variables}
    everyone = answers.units
    by_unit = {
        int(everyone[row]): json.dumps(
            {name: None if math.isnan(column[row]) else column[row] for name, column in values.items()}
        )
        for row in np.flatnonzero(np.isin(everyone, units.drop_nulls().to_numpy()))
    }
    return pl.Series([by_unit.get(unit) for unit in units], dtype=pl.String)
