"""Replacing the sampled units that fieldwork found dead or out of scope."""

import numpy as np
import polars as pl

from occasio.methods.arrays import DesignError, group_count, locate
from occasio.methods.rotation.top_up import next_on_list, with_top_up
from occasio.schemas.errors import InputError, Problem
from occasio.schemas.findings import Finding, Topic, counted
from occasio.schemas.survey import Survey
from occasio.sql import units
from occasio.sql.catalogue import Draw, EntryKind, ResponseSet
from occasio.sql.entry_rows import rows_of
from occasio.sql.history import History
from occasio.sql.ledger import Entry, append, provenance
from occasio.sql.occasions import load_occasion, sample_rows
from occasio.sql.responses import load_answers
from occasio.sql.tables import Tables
from occasio.tasks.collect.decisions import with_news
from occasio.tasks.collect.responses import ValidatedResponses


def top_up(survey: Survey, history: History, draw: Draw, collected: ValidatedResponses) -> list[Finding]:
    """Store the responses and the additions that they call for, and say what was done."""
    if collected.heading.sample != collected.heading.read_against:
        text = "No unit was added: those of the last top-up have no status yet."
        return [Finding(Topic.TOP_UP, text, warning=False)]
    tables, findings = top_up_tables(survey, with_news(history, [collected]), draw, collected.heading)
    if tables:
        append(
            history,
            Entry(EntryKind.RESPONSES, draw.period, collected.tables()),
            Entry(EntryKind.TOP_UP, draw.period, {**tables, **provenance(None, findings)}),
        )
    return findings


def top_up_tables(
    survey: Survey, history: History, draw: Draw, responses: ResponseSet
) -> tuple[Tables, list[Finding]]:
    """The sample that these responses were read against, enlarged; no tables if nothing can be added."""
    occasion = load_occasion(history, draw, responses.sample)
    prn = units.prns(history, draw.entry + 1)[occasion.key]
    earlier_rounds = units.integers(rows_of(history, "sample_unit", responses.sample, ["top_up"])["top_up"])
    answers = load_answers(history, responses)
    out_of_scope = locate(answers.units[answers.zero], occasion.key)
    try:
        added, stretch = next_on_list(occasion, prn, out_of_scope)
    except DesignError as error:
        raise InputError(Problem(survey.path.name, f"{draw.period}: {error.cause}", error.remedy)) from None
    enlarged, design = with_top_up(occasion, added, stretch), occasion.design
    net = group_count(design.strata[np.setdiff1d(enlarged.sample.units, out_of_scope)], design.stratum_count)
    findings = []
    if short := int(np.maximum(design.take_all_count + design.take_some_n - net, 0).sum()):
        text = f"The net sample stays {counted(short, 'unit')} short, as strata ran out."
        findings.append(Finding(Topic.TOP_UP, text))
    if not len(added):
        return {}, [Finding(Topic.TOP_UP, f"No unit was added to {draw.period}.", warning=False), *findings]
    number = int(earlier_rounds.max()) + 1
    rounds = np.full(len(enlarged.sample.units), number)
    rounds[np.searchsorted(enlarged.sample.units, occasion.sample.units)] = earlier_rounds
    heading = {
        "draw": draw.entry,
        "round": number,
        "responses_used": responses.entry,
        "stretch": stretch.tolist(),
    }
    text = f"A top-up added {counted(len(added), 'unit')}. Contact those in top-up-{number}.csv."
    tables = {"top_up": pl.DataFrame([heading]), "sample_unit": sample_rows(enlarged, rounds)}
    return tables, [Finding(Topic.TOP_UP, text, warning=False), *findings]
