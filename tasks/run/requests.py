"""What a request to approve, top up or draw again does, whether it comes by a command or by a form."""

from itertools import groupby
from pathlib import Path

from occasio.schemas.errors import InputError, Problem
from occasio.schemas.findings import Finding, Topic
from occasio.schemas.survey import Survey, required_file
from occasio.sql.history import History
from occasio.tasks.history.continuity import open_history
from occasio.tasks.outputs.files import write_published
from occasio.tasks.outputs.headlines import in_words
from occasio.tasks.outputs.manifest import PUBLISHED
from occasio.tasks.progress import tell
from occasio.tasks.release.approval import ApprovalRequest, Proposal, propose, store_release
from occasio.tasks.release.cautions import cautions
from occasio.tasks.release.draft_record import standing_with
from occasio.tasks.release.drafting import ComposedDraft, keep
from occasio.tasks.release.editions import composed_edition
from occasio.tasks.release.lost import next_release
from occasio.tasks.run.agenda import StepKind, make_agenda
from occasio.tasks.run.backup import back_up_release
from occasio.tasks.run.failures import with_retries
from occasio.tasks.run.next_steps import in_spans
from occasio.tasks.run.restore import set_aside
from occasio.tasks.run.showing import show_all
from occasio.tasks.run.submission import Submission, check_redraw, check_top_up


def approve(survey: Survey, request: ApprovalRequest, *, dry_run: bool = False) -> tuple[str, list[Finding]]:
    """Store the release that the request's sender was shown. Gives its period, and what there is to say.

    The caller holds the run lock.
    """
    before = with_retries(lambda: make_agenda(survey))
    history = before.history
    proposal = propose(survey, history, request)
    chosen = proposal.chosen
    findings = [*_outcome(survey, history, proposal, dry_run), *_account(survey, history, proposal)]
    if any(step.kind == StepKind.ESTIMATE and step.period <= chosen.period for step in before.steps):
        text = "Newer input waits for the next run, and is not in the approved figures."
        findings.append(Finding(Topic.APPROVAL, text))
    findings += cautions(history.with_approved(proposal.new), chosen)
    if dry_run:
        refusals = [each.describe(confidential=False) for each in proposal.refusals]
        return chosen.period, [*findings, *(Finding(Topic.APPROVAL, text) for text in refusals)]
    if proposal.composed and not proposal.was_shown:
        raise InputError(_unseen(survey, history, proposal.composed), *proposal.refusals)
    if not proposal.refusals:
        findings += set_aside(survey, history)
    store_release(survey, history, proposal)
    write_published(survey)
    if proposal.composed:
        findings += back_up_release(survey)
    show_all(survey)
    return chosen.period, findings


def _outcome(survey: Survey, history: History, proposal: Proposal, dry_run: bool) -> list[Finding]:
    chosen, verb = proposal.chosen, "Would approve" if dry_run else "Approved"
    number = next_release(survey, history)
    texts = [
        f"{verb} vintage {vintage} of {in_spans(survey, [each.period for each in alike])}."
        for vintage, alike in groupby(proposal.new, lambda each: each.number)
    ]
    if chosen not in proposal.new:
        texts.append(f"Vintage {chosen.number} of {chosen.period} was approved already.")
    if proposal.composed is None:
        texts.append(f"{PUBLISHED} stays as it is.")
    elif dry_run:
        texts.append(
            f"That would make release {number}. This is a dry run: nothing is stored. "
            f"To publish just this, approve with {proposal.composed.record.flags}."
        )
    else:
        texts.append(f"Release {number} is in {PUBLISHED}, in the survey's folder.")
    return [Finding(Topic.APPROVAL, text, warning=False) for text in texts]


def _account(survey: Survey, history: History, proposal: Proposal) -> list[Finding]:
    if proposal.composed is None:
        return []
    record, edition = proposal.composed.record, composed_edition(survey, history, proposal.composed)
    figures = [Finding(Topic.APPROVAL, text, warning=False) for text in in_words(edition)]
    overruled = [Finding(Topic.APPROVAL, text) for text in record.objections if proposal.request.reason]
    return [*figures, *record.findings, *overruled]


def _unseen(survey: Survey, history: History, composed: ComposedDraft) -> Problem:
    """The refusal of figures that no draft has shown. It shows them, and names the way to publish them."""
    record = composed.record
    figures = " ".join(in_words(composed_edition(survey, history, composed)))
    if record.vintages != [each.entry for each in standing_with(history, history.unapproved)]:
        cause = "Without the other periods that wait, the figures are not those of the draft"
        remedy = (
            "To publish the draft, approve the latest period with `earlier`. "
            f"To publish just these figures, add {record.flags}."
        )
    else:
        keep(survey, composed)
        show_all(survey)
        cause = "The draft was not up to date, and has been composed anew"
        cause = "The review has been composed as the draft, but not read yet" if record.is_review else cause
        remedy = f"Read the report, and approve with {record.flags}."
    return Problem("", f"{cause}, so nothing was approved", f"{figures} {remedy}")


def to_top_up(survey: Survey, period: str | None, sent: Submission) -> tuple[str, Path]:
    """The period, by default the latest drawn one that has responses, and its responses file."""
    survey.check_period(period)
    history = with_retries(lambda: open_history(survey))
    draws, found = history.draws, survey.responses()
    named = period is not None
    period = period or max(draws.keys() & {*found.files, *found.conflicts}, default=max(draws, default=None))
    if period is None or period not in draws:
        raise InputError(
            Problem("", f"{period or 'No period'} has no sample to top up", "Run the survey first.")
        )
    if not survey.settings.variables:
        raise survey.setting_error(
            "estimates.totals", "is empty, so no responses are read", "Name a variable."
        )
    file = required_file(found, survey.settings.responses.path, period)
    check_top_up(history, sent, period, file, named=named)
    tell(set_aside(survey, history))
    return period, file


def to_redraw(survey: Survey, period: str | None, reason: str, sent: Submission) -> tuple[str, Path]:
    """The latest period, which has to be `period` if that is given, and its frame file."""
    if not reason.strip():
        raise InputError(Problem("", "The reason is empty", "Say why the draw was wrong."))
    history = with_retries(lambda: open_history(survey))
    if (latest := history.latest) is None:
        raise InputError(Problem("", "Nothing has been drawn yet", "Run the survey first."))
    if period not in (None, latest.period):
        cause = f"Only the latest period, {latest.period}, can be drawn again"
        raise InputError(Problem("", cause, "Later samples are rotated from the earlier ones."))
    check_redraw(history, sent)
    tell(set_aside(survey, history))
    return latest.period, required_file(
        survey.frames(), survey.settings.frame.path_for(latest.period), latest.period
    )
