"""Trying the waiting files with the pipeline's own functions, without storing anything."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

import polars as pl

from occasio.schemas.enterprise_columns import names_an_enterprise
from occasio.schemas.errors import InputError, Problem
from occasio.schemas.findings import Finding, Source, Topic, counted
from occasio.schemas.prices.quotes import read_quotes
from occasio.schemas.responses import read_responses
from occasio.schemas.survey import Survey
from occasio.sql.entry_rows import rows_of
from occasio.sql.history import History
from occasio.sql.occasions import sample_rows
from occasio.sql.units import frame_text
from occasio.tasks.collect.corrections import file_to_correct
from occasio.tasks.collect.decisions import validate_decisions, with_news
from occasio.tasks.collect.responses import validate_responses
from occasio.tasks.draw import drawing, sizing
from occasio.tasks.draw.coordination import overlapping_lanes, under_earlier_rules
from occasio.tasks.draw.gate import check_frame
from occasio.tasks.draw.job import new_job
from occasio.tasks.draw.stored_frames import frame_to_draw_from
from occasio.tasks.history.unit_columns import with_ids
from occasio.tasks.release.approval import ApprovalRequest, propose
from occasio.tasks.release.disclosure.enterprises import refuse_unnamed_enterprise
from occasio.tasks.release.disclosure.thin_domains import domain_counts, hidden_by_design, stored_counts
from occasio.tasks.release.draft_record import Drafts
from occasio.tasks.release.stocks import refuse_unlisted_stocks
from occasio.tasks.run.agenda import Agenda, PeriodState, StepKind
from occasio.tasks.vintage.next_vintage import early_lists, estimate

_LISTS = ("review", "nonrespondent", "influence")


@dataclass
class Trial:
    """What came of trying one file."""

    period: str
    source: Source | None = None
    summary: str = ""
    strata: pl.DataFrame | None = None
    estimates: pl.DataFrame | None = None
    lists: dict[str, pl.DataFrame] = field(default_factory=dict)
    """The lists of units, by their tables' names."""
    findings: list[Finding] = field(default_factory=list)
    problems: tuple[Problem, ...] = ()


def trials(survey: Survey, agenda: Agenda, only: Path | None = None) -> Iterator[Trial]:
    """Only the next frame can be drawn from: the later ones rotate from a sample that is not stored."""
    history, frames, responses = agenda.history, survey.frames().files, survey.responses().files
    undrawn = [period for period in agenda.states if period in frames and period not in history.draws]
    next_draw = next((step.period for step in agenda.steps if step.kind == StepKind.DRAW), None)
    work: list[tuple[str, Callable[..., None], Path | None]] = [
        (step.period, _estimate, step.file)
        for step in agenda.steps
        if step.kind == StepKind.ESTIMATE
        and (step.file or agenda.states[step.period] == PeriodState.NEW_DECISIONS)
    ]
    for period in undrawn:
        # A frame that serves several periods is tried once.
        if all(path != frames[period] for _, _, path in work):
            work.append((period, _draw if period == next_draw else _read_frame, frames[period]))
        if period in responses and survey.settings.variables:
            work.append((period, _read_responses, responses[period]))
    for period, attempt, path in (each for each in work if only in (None, each[2])):
        trial = Trial(period)
        try:
            attempt(survey, history, path, trial)
        except InputError as error:
            trial.problems = error.problems
        yield trial


def unknown_columns(survey: Survey, agenda: Agenda) -> Iterator[Finding]:
    """Between periods, tries columns that the settings have newly named on the latest period's files."""
    history, settings = agenda.history, survey.settings
    if (latest := history.latest) is None or any(step.file for step in agenda.steps):
        return
    read = history.response_sets[-1] if history.response_sets else None
    attempts = [(_read_frame, survey.frames(), latest, settings.frame_roles != latest.settings.frame_roles)]
    if read is not None:
        changed = not set(settings.estimates.columns) <= set(read.variables)
        attempts.append((_read_responses, survey.responses(), history.draw(read.draw), changed))
    for attempt, found, draw, changed in attempts:
        if changed and draw.period in found.files:
            try:
                attempt(survey, history, found.files[draw.period], Trial(draw.period))
            except InputError as error:
                yield Finding(Topic.SETTINGS, f"The new settings do not fit the latest file. {error.details}")


def _draw(survey: Survey, history: History, path: Path, trial: Trial) -> None:
    job = new_job(survey, history, trial.period)
    population = drawing.update_prns(job, drawing.validate_frame(job, path))
    frame, changes = population.frame, population.changes
    trial.source, trial.summary = frame.source, counted(len(frame.size), "unit")
    if job.previous:
        trial.summary += f", {changes.births:,} born, {changes.deaths:,} gone, {changes.returns:,} back"
    at_gate = check_frame(job, population)
    occasion = drawing.select(job, population).occasion
    counts = (
        sample_rows(occasion)
        .group_by("stratum")
        .agg(pl.len(), pl.sum("take_all", "matched"), unmatched=(~pl.col("matched")).sum())
    )
    strata = pl.DataFrame({"label": frame.labels, "units": occasion.design.unit_count})
    strata = strata.with_columns(stratum=pl.int_range(pl.len())).join(
        counts, "stratum", "left", maintain_order="left"
    )
    trial.strata = strata.drop("stratum").fill_null(0)
    trial.findings = drawing.findings_of(job, population, occasion.design, at_gate)
    if history.seed is None and survey.settings.prn.seed is None:
        text = "The first run makes a secret seed, so it will select other units than this trial."
        trial.findings.append(Finding(Topic.PRN, text, warning=False))
    # A stored frame comes without its columns, and `try_approval` looks at its domains.
    if frame.stored is None and (settings := survey.settings).variables and settings.disclosure.enabled:
        refuse_unnamed_enterprise(survey, frame.columns, trial.period)
        sampled = pl.repeat(False, len(frame.size), eager=True).scatter(occasion.sample.units, True)
        labels = pl.Series(frame.labels).gather(frame.strata)
        domains = domain_counts(settings, settings.disclosure.enterprise, frame.columns, labels, sampled)
        trial.findings += hidden_by_design(survey, domains)


def _read_frame(survey: Survey, history: History, path: Path, trial: Trial) -> None:
    frame = drawing.validate_frame(new_job(survey, history, trial.period), path)
    trial.source, trial.summary = frame.source, counted(len(frame.size), "unit")
    trial.findings = list(frame.findings)
    sizing.make_design(survey, frame, sizing.sample_sizes(survey, frame))


def _read_responses(survey: Survey, history: History, path: Path, trial: Trial) -> None:
    nobody = pl.Series(dtype=pl.String)
    returns = (read_quotes if survey.settings.prices else read_responses)(
        path, survey.settings, survey.shown(path), "", nobody, nobody.is_null(), lambda ids: ids
    )
    trial.source, trial.summary = returns.source, "readable; its values are checked once the period is drawn"


def _estimate(survey: Survey, history: History, path: Path | None, trial: Trial) -> None:
    """Try a period's new responses, if `path` has any, and its new decisions."""
    draw = history.draws[trial.period]
    path = path or file_to_correct(survey, history, draw)
    collected = validate_responses(survey, history, draw, path) if path else None
    decided = validate_decisions(survey, history, draw, collected)
    said = [f"a response rate of {collected.heading.response_rate:.0%}"] if collected else []
    said += [counted(len(decided.rows), "decision")] if decided else []
    news = [each for each in (collected, decided) if each is not None]
    vintage = estimate(survey, with_news(history, news), draw)
    trial.source = next((each.source for each in news), None)
    trial.summary = " and ".join(said) + ", which would give no new estimates" * (vintage is None)
    trial.findings = [finding for each in (*news, vintage) if each for finding in each.findings]
    tables = vintage.tables if vintage else early_lists(survey, history, draw, news)
    trial.estimates = tables.get("estimate")
    trial.lists = {name: with_ids(history, tables[name]) for name in _LISTS if name in tables}


def standing_lists(survey: Survey, history: History) -> Trial | None:
    """The stored lists of the latest period that has responses."""
    draw = next((each for each in reversed(history.draws.values()) if history.responses_to(each)), None)
    if draw is None or (entry := history.latest_lists(draw)) is None:
        return None
    lists = {name: with_ids(history, rows_of(history, name, entry)) for name in _LISTS[:2]}
    return Trial(draw.period, lists=lists)


def check_lanes(survey: Survey, history: History, *, draw_is_due: bool) -> list[Finding]:
    """Unless a trial draw speaks for itself, the latest frame stands in for the next."""
    findings, latest = list(overlapping_lanes(survey, history)), history.latest
    if draw_is_due or latest is None:
        return findings
    job = new_job(survey, history, survey.calendar.shift(latest.period, 1))
    if survey.settings.prn.share < 1 or under_earlier_rules(job):
        frame = frame_to_draw_from(history, latest)
        population = drawing.update_prns(job, frame)
        # A design that was written for the next frame's strata may not fit this one.
        with suppress(InputError):
            design = drawing.take_all(job, population, drawing.allocate(job, population))
            findings += drawing.lane_findings(job, population, design)
    return findings


def try_approval(survey: Survey, agenda: Agenda) -> Trial:
    """What the latest sample cannot publish, and what would stop an approval of all that waits."""
    history, settings, trial = agenda.history, survey.settings, Trial("")
    due = {step.kind for step in agenda.steps}
    try:
        refuse_unlisted_stocks(survey)
        if history.latest and settings.variables and settings.disclosure.enabled and StepKind.DRAW not in due:
            names = list(filter(names_an_enterprise, history.latest.columns))
            refuse_unnamed_enterprise(
                survey, frame_text(history, history.latest, names), history.latest.period
            )
            domains = stored_counts(history, history.latest, settings, settings.disclosure.enterprise)
            trial.findings += hidden_by_design(survey, domains)
        # The waiting responses may well mend what the stored vintages lack.
        if StepKind.ESTIMATE not in due and Drafts(survey, history).is_wanted:
            proposal = propose(survey, history, ApprovalRequest("check", earlier=True))
            said = (each.describe(confidential=False) for each in proposal.refusals)
            trial.findings += [Finding(Topic.APPROVAL, f"`approve` would say: {each}") for each in said]
    except InputError as error:
        trial.problems = error.problems
    return trial
