"""Taking in a period's responses file."""

from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import polars as pl

from occasio.schemas.findings import Finding, Source
from occasio.schemas.responses import read_responses
from occasio.schemas.survey import Survey
from occasio.sql import units
from occasio.sql.catalogue import Catalogue, Draw, ResponseSet
from occasio.sql.connection import reading
from occasio.sql.ledger import Tables, holds
from occasio.sql.responses import Answers, answers_of
from occasio.tasks.drawing import provenance
from occasio.tasks.input_files import Checksums, settled


@dataclass(frozen=True)
class Collected:
    """Valid responses that are not stored yet."""

    heading: ResponseSet
    answers: Answers
    source: Source
    findings: tuple[Finding, ...]
    repeated: bool
    """The store has the very same answers, from a file that was saved differently."""

    def added_to(self, catalogue: Catalogue) -> Catalogue:
        return replace(catalogue, response_sets=(*catalogue.response_sets, self.heading))

    def tables(self) -> Tables:
        heading = self.heading
        row = {
            "draw": heading.draw,
            "sample": heading.sample,
            "same_as": heading.entry if self.repeated else None,
            "variables": heading.variables,
            "response_rate": heading.response_rate,
        }
        answers = {} if self.repeated else {"response": self.answers.rows}
        return {"response_set": pl.DataFrame([row]), **answers, **provenance(self.source, self.findings)}


def validate_responses(survey: Survey, catalogue: Catalogue, draw: Draw, path: Path) -> Collected:
    entry = catalogue.sample_of(draw)
    with reading(survey.store) as connection:
        sample = units.described_sample(connection, entry)
        kept = units.frame_rows(connection, draw, ["kept"], units.integers(sample["unit"]))["kept"]
    with settled(survey, path, Checksums(survey)) as checksum:
        on_frame = partial(_on_frame, survey, draw)
        returns = read_responses(
            path, survey.settings, survey.shown(path), checksum, sample["unit_id"], kept, on_frame
        )
    answers = answers_of(sample["unit"], returns.status, returns.values)
    asked = returns.status.filter(~kept)
    rate = int((asked != "nonresponse").sum()) / max(len(asked), 1)
    heading = ResponseSet(catalogue.last_entry + 1, draw.entry, entry, answers.variables, rate, checksum)
    stored = catalogue.responses_to(draw)
    if stored and (stored[-1].sample, stored[-1].variables) == (entry, answers.variables):
        with reading(survey.store) as connection:
            if holds(connection, "response", stored[-1].entry, answers.rows):
                return Collected(replace(heading, entry=stored[-1].entry), answers, returns.source, (), True)
    copies = [
        Finding("responses", f"The responses file is a copy of the one for {other.period}.")
        for other in catalogue.lineage(draw)[:-1]
        if any(each.checksum == checksum for each in catalogue.responses_to(other))
    ]
    return Collected(heading, answers, returns.source, (*returns.findings, *copies[-1:]), False)


def _on_frame(survey: Survey, draw: Draw, ids: pl.Series) -> pl.Series:
    with reading(survey.store) as connection:
        return units.on_frame(connection, draw, ids)
