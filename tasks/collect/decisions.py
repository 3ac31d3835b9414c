"""Taking in a period's decisions file."""

import json
import math
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from occasio.schemas.findings import Finding, Source
from occasio.schemas.survey import Survey
from occasio.sql.catalogue import DecisionSet, Draw, EntryKind
from occasio.sql.entry_rows import rows_of
from occasio.sql.history import History
from occasio.sql.ledger import provenance
from occasio.sql.responses import Answers, load_answers
from occasio.sql.tables import Tables
from occasio.tasks.collect.decision_files import find_decisions, has_unread_decisions
from occasio.tasks.collect.decision_rows import SAID, read_decision_file
from occasio.tasks.collect.responses import ValidatedResponses
from occasio.tasks.input_files import Checksums


@dataclass(frozen=True)
class ValidatedDecisions:
    """Valid decisions that are not stored yet."""

    heading: DecisionSet
    rows: pl.DataFrame
    source: Source
    findings: tuple[Finding, ...]
    repeated: bool
    """The store has these decisions already, as when the file was only saved again."""
    kind = EntryKind.DECISIONS

    def tables(self) -> Tables:
        row = {"draw": self.heading.draw, "same_as": self.heading.entry if self.repeated else None}
        decisions = {} if self.repeated else {"decision": self.rows}
        return {"decision_set": pl.DataFrame([row]), **decisions, **provenance(self.source, self.findings)}


NewInput = ValidatedResponses | ValidatedDecisions


def with_news(history: History, news: Iterable[NewInput]) -> History:
    """The history as it will stand once these are stored."""
    for each in news:
        history = history.with_pending(each.heading, each.tables())
    return history


def validate_decisions(
    survey: Survey, history: History, draw: Draw, collected: ValidatedResponses | None
) -> ValidatedDecisions | None:
    """The period's decisions, if its file is new or has changed. They are stored after `collected`."""
    if not has_unread_decisions(find_decisions(survey), Checksums.shared(survey, history), history, draw):
        return None
    named, source, findings = read_decision_file(survey, history, draw)
    said = named.select(SAID)
    last = history.decisions_on(draw)
    before = rows_of(history, "decision", last.entry if last else 0)
    stored = [load_answers(history, each) for each in history.responses_to(draw)[-1:]]
    if last and said.equals(before.select(SAID)):
        return ValidatedDecisions(replace(last, checksum=source.checksum), before, source, (), repeated=True)
    answers = collected.answers if collected else next(iter(stored), None)
    # A row that was there before vouches for the answers of that time, and not for a later correction.
    rows = said.join(before, on=SAID, how="left", nulls_equal=True, maintain_order="left")
    rows = rows.with_columns(pl.col("checked").fill_null(_answers_as_json(said["unit"], answers)))
    entry = history.last_entry + 1 + (collected is not None)
    heading = DecisionSet(entry, draw.entry, source.checksum, empty=rows.is_empty(), samples=[])
    return ValidatedDecisions(heading, rows, source, findings, repeated=False)


def _answers_as_json(units: pl.Series, answers: Answers | None) -> pl.Series:
    """Each unit's answers by column; null for a unit that is not in the sample, or before any responses."""
    if answers is None:
        return pl.Series([None] * len(units), dtype=pl.String)
    values = {name: answers.values_of(name) for name in answers.values}
    everyone = answers.units
    by_unit = {
        int(everyone[row]): json.dumps(
            {name: None if math.isnan(column[row]) else column[row] for name, column in values.items()}
        )
        for row in np.flatnonzero(np.isin(everyone, units.drop_nulls().to_numpy()))
    }
    return pl.Series([by_unit.get(unit) for unit in units], dtype=pl.String)
