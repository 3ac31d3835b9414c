"""Replacing the sampled units that fieldwork found dead or out of scope."""

import numpy as np
import polars as pl

from occasio.methods.arrays import DesignError, group_count, locate
from occasio.methods.rotation.top_up import next_on_list, with_top_up
from occasio.schemas.errors import InputError, Problem
from occasio.schemas.findings import Finding, counted
from occasio.schemas.survey import Survey
from occasio.sql import units
from occasio.sql.catalogue import Catalogue, Draw, ResponseSet
from occasio.sql.connection import reading
from occasio.sql.entry_rows import rows_of
from occasio.sql.ledger import Tables, append, provenance
from occasio.sql.occasions import load_occasion, sample_rows
from occasio.sql.responses import Answers, load_answers
from occasio.tasks.collect.responses import ValidatedResponses


def top_up(survey: Survey, catalogue: Catalogue, draw: Draw, collected: ValidatedResponses) -> list[Finding]:
    """Store the responses and the additions that they call for, and say what was done."""
    if collected.heading.sample != collected.heading.read_against:
        return [
            Finding(
                "top-up", "No unit was added: those of the last top-up have no status yet.", warning=False
            )
        ]
    tables, findings = top_up_tables(survey, draw, collected.heading, collected.answers)
    if tables:
        entries = {"responses": collected.tables(), "top-up": {**tables, **provenance(None, findings)}}
        append(survey.store, survey.name, draw.period, entries, after=catalogue.last_entry)
    return findings


def top_up_tables(
    survey: Survey, draw: Draw, responses: ResponseSet, answers: Answers | None = None
) -> tuple[Tables, list[Finding]]:
    """The sample that these responses were read against, enlarged; no tables if nothing can be added."""
    with reading(survey.store) as connection:
        occasion = load_occasion(connection, draw, responses.sample)
        prn = units.prns(connection, draw.entry + 1)[occasion.key]
        earlier_rounds = units.integers(
            rows_of(connection, "sample_unit", responses.sample, ["top_up"])["top_up"]
        )
        answers = answers or load_answers(connection, responses)
    out_of_scope = locate(answers.units[answers.zero], occasion.key)
    try:
        added, stretch = next_on_list(occasion, prn, out_of_scope)
    except DesignError as error:
        raise InputError(Problem(survey.path.name, f"{draw.period}: {error.cause}", error.remedy)) from None
    enlarged, design = with_top_up(occasion, added, stretch), occasion.design
    net = group_count(design.strata[np.setdiff1d(enlarged.sample.units, out_of_scope)], design.stratum_count)
    findings = []
    if short := int(np.maximum(design.take_all_count + design.take_some_n - net, 0).sum()):
        findings.append(
            Finding("top-up", f"The net sample stays {counted(short, 'unit')} short, as strata ran out.")
        )
    if not len(added):
        return {}, [Finding("top-up", f"No unit was added to {draw.period}.", warning=False), *findings]
    number = int(earlier_rounds.max()) + 1
    rounds = np.full(len(enlarged.sample.units), number)
    rounds[np.searchsorted(enlarged.sample.units, occasion.sample.units)] = earlier_rounds
    heading = {
        "draw": draw.entry,
        "round": number,
        "responses_used": responses.entry,
        "stretch": stretch.tolist(),
    }
    text = f"A top-up added {counted(len(added), 'unit')}: see top-up-{number}.csv."
    tables = {"top_up": pl.DataFrame([heading]), "sample_unit": sample_rows(enlarged, rounds)}
    return tables, [Finding("top-up", text, warning=False), *findings]
