"""Taking in a period's responses file."""

from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import polars as pl

from occasio.schemas.errors import InputError
from occasio.schemas.findings import HOLDING, Finding, Source, listed
from occasio.schemas.frame import STRATUM
from occasio.schemas.prices.quotes import read_quotes
from occasio.schemas.responses import UNHEARD, Returns, read_responses
from occasio.schemas.settings import nearest
from occasio.schemas.survey import Survey
from occasio.sql import units
from occasio.sql.catalogue import Draw, EntryKind, ResponseSet
from occasio.sql.history import History
from occasio.sql.ledger import holds, provenance
from occasio.sql.responses import Answers, answers_of, layout_rows, load_layout
from occasio.sql.tables import Tables
from occasio.tasks.collect.corrections import corrected
from occasio.tasks.collect.joint_returns import lapsed_links, share_out
from occasio.tasks.history.earlier_quotes import earlier_quotes
from occasio.tasks.history.usable_responses import as_estimated
from occasio.tasks.input_files import settled

_PERIODS_OF_PRODUCTS = 3


@dataclass(frozen=True)
class ValidatedResponses:
    """Valid responses that are not stored yet."""

    heading: ResponseSet
    answers: Answers
    source: Source
    findings: tuple[Finding, ...]
    repeated: bool
    """The store has these answers already, as when the file was only saved again."""
    records: Tables
    """The file's layout, and the values that were changed on their way into the answers."""
    kind = EntryKind.RESPONSES

    def tables(self) -> Tables:
        heading = self.heading
        row = {
            "draw": heading.draw,
            "sample": heading.read_against,
            "same_as": heading.entry if self.repeated else None,
            "variables": heading.variables,
            "response_rate": heading.response_rate,
        }
        answers = {} if self.repeated else {**self.answers.tables(), **self.records}
        return {"response_set": pl.DataFrame([row]), **answers, **provenance(self.source, self.findings)}


def validate_responses(
    survey: Survey, history: History, draw: Draw, path: Path, revise: bool = False
) -> ValidatedResponses:
    survey = survey if revise else as_estimated(survey, history.vintage_of(draw))
    entry = history.sample_of(draw)
    sample = units.described_sample(history, entry)
    kept = units.frame_rows(history, draw, ["kept"], units.integers(sample["unit"]))["kept"]
    domains = survey.settings.estimates.domain_columns
    codes = [name for name in domains if name not in (*draw.columns, STRATUM)]
    with settled(survey, history, path) as hashed:
        checksum = hashed.result()
        on_frame = partial(units.on_frame, history, draw)
        given = (path, survey.settings, survey.shown(path), checksum, sample["unit_id"], kept, on_frame)
        returns = (
            read_quotes(*given, draw.period, _known_products(history, draw, sample))
            if survey.settings.prices
            else read_responses(*given, codes, draw.period)
        )
    if absent := [name for name in codes if name not in returns.codes]:
        raise _no_such_domain(survey, draw, absent, returns.source.file)
    sampled = units.integers(sample["unit"])
    returns, corrections = corrected(survey, history, draw, sample["unit_id"], returns)
    returns, joint = share_out(history, draw, survey.settings, returns, sampled)
    answers = answers_of(sample["unit"], returns)
    rate = response_rate(returns.status.filter(~kept))
    heading = ResponseSet(
        history.last_entry + 1, draw.entry, entry, list(answers.values), rate, checksum, entry
    )
    findings = (*returns.findings, *lapsed_links(history, draw, answers, returns.joint))
    changes = {"joint_return": joint, "reported_value": returns.reported, "correction": corrections}
    for last in history.responses_to(draw)[-1:]:
        is_alike = _came_alike(history, last, replace(returns, findings=findings), changes)
        if is_alike and _same_answers(history, last, answers, sample["top_up"]):
            same = replace(last, checksum=checksum, read_against=entry)
            return ValidatedResponses(same, answers, returns.source, (), repeated=True, records={})
    records = {**changes, "response_layout": layout_rows(returns.layout)}
    return ValidatedResponses(heading, answers, returns.source, findings, repeated=False, records=records)


def response_rate(statuses: pl.Series) -> float:
    """Of the units that were asked."""
    return int((~statuses.is_in(UNHEARD)).sum()) / max(len(statuses), 1)


def _known_products(history: History, draw: Draw, sample: pl.DataFrame) -> pl.DataFrame:
    """The `unit_id` and `product` of what the sampled units quoted in the last periods."""
    ids = sample.select("unit_id", pl.col("unit").cast(pl.Int64))
    quoted = earlier_quotes(history, draw, _PERIODS_OF_PRODUCTS).select("unit", "product").unique()
    return quoted.join(ids, on="unit").select("unit_id", "product")


def _no_such_domain(survey: Survey, draw: Draw, absent: list[str], file: str) -> InputError:
    cause = f"names {listed(absent)}, which the frame for {draw.period} did not have, and nor does {file}"
    remedy = "Add the column to the responses. A new column of the frame can serve from the next frame on."
    return survey.setting_error(
        "estimates.domains", cause, f"{nearest(absent[0], draw.columns)} {remedy}".lstrip()
    )


def _came_alike(history: History, last: ResponseSet, returns: Returns, changes: Tables) -> bool:
    """Whether the file adds nothing to the record of the last, and mends nothing that the gate could hold."""
    now, then = returns.layout, load_layout(history, last)
    then = then or replace(now, misdated_rows=0)
    held_now, held_then = (
        [each.text for each in findings if each.topic in HOLDING]
        for findings in (returns.findings, history.findings(last.entry))
    )
    return (
        held_now == held_then
        and now.misdated_rows == then.misdated_rows
        and set(now.optional_columns) <= set(then.optional_columns)
        and all(holds(history, table, last.entry, rows) for table, rows in changes.items() if len(rows))
    )


def _same_answers(history: History, last: ResponseSet, answers: Answers, rounds: pl.Series) -> bool:
    """The same answers as last time. Units that a top-up has just added are not nonrespondents yet."""
    if last.variables != list(answers.values):
        return False
    just_added = ((rounds > 0) & (rounds == rounds.max())).to_numpy()
    candidates = [answers]
    if just_added.any() and answers.nonresponding[just_added].all():
        candidates.append(answers.only(~just_added))
    return any(
        all(holds(history, table, last.entry, rows) for table, rows in each.tables().items())
        for each in candidates
    )
