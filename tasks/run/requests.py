"""What a request to approve, top up or draw again does, whether it comes by a command or by a form."""

from pathlib import Path

from occasio.schemas.errors import InputError, Problem
from occasio.schemas.findings import Finding, Topic
from occasio.schemas.survey import Survey, required_file
from occasio.tasks.history.continuity import open_history
from occasio.tasks.outputs.files import write_outputs, write_published
from occasio.tasks.outputs.manifest import PUBLISHED, Manifest
from occasio.tasks.progress import tell
from occasio.tasks.release.approval import Proposal, propose, store_release
from occasio.tasks.release.cautions import cautions
from occasio.tasks.run.agenda import StepKind, make_agenda
from occasio.tasks.run.failures import with_retries
from occasio.tasks.run.restore import set_aside
from occasio.tasks.run.submission import Submission, check_redraw, check_top_up, period_to_approve


def approve(
    survey: Survey,
    by: str,
    period: str | None = None,
    reason: str | None = None,
    number: int | None = None,
    earlier: bool = False,
    dry_run: bool = False,
) -> tuple[str, list[Finding]]:
    """Approve a period's latest vintage, which has to be vintage `number` if that is given.

    With `earlier`, approve those of the periods before it too. Gives the period, and what there is to say.
    The caller holds the run lock.
    """
    before = make_agenda(survey)
    proposal = propose(survey, before.history, by, period, reason, number, earlier)
    chosen, findings = proposal.chosen, [*_outcome(proposal, dry_run), *proposal.findings]
    if any(step.kind == StepKind.ESTIMATE and step.period <= chosen.period for step in before.steps):
        text = "Newer input waits for the next run, and is not in the approved figures."
        findings.append(Finding(Topic.APPROVAL, text))
    findings += cautions(survey, before.history.with_approved(proposal.new), chosen)
    if dry_run:
        refusals = [each.describe(confidential=False) for each in proposal.refusals]
        return chosen.period, [*findings, *(Finding(Topic.APPROVAL, text) for text in refusals)]
    if not proposal.refusals:
        findings += set_aside(survey, before.history)
    store_release(before.history, proposal)
    write_published(survey)
    keys, old_keys = (Manifest(survey, each).period_keys for each in (open_history(survey), before.history))
    for each in (each for each in keys if keys[each] != old_keys[each]):
        write_outputs(survey, each)
    return chosen.period, findings


def _outcome(proposal: Proposal, dry_run: bool) -> list[Finding]:
    chosen, verb = proposal.chosen, "Would approve" if dry_run else "Approved"
    texts = [f"{verb} vintage {each.number} of {each.period}." for each in proposal.new]
    if chosen not in proposal.new:
        texts.append(f"Vintage {chosen.number} of {chosen.period} was approved already.")
    if proposal.number is None:
        texts.append(f"{PUBLISHED} stays as it is.")
    elif dry_run:
        texts.append(f"That would make release {proposal.number}. This is a dry run: nothing is stored.")
    else:
        texts.append(f"Release {proposal.number} is in {PUBLISHED}, in the survey's folder.")
    return [Finding(Topic.APPROVAL, text, warning=False) for text in texts]


def to_approve(
    survey: Survey, period: str | None, number: int | None, earlier: bool, sent: Submission
) -> str | None:
    """The period that was meant, by default the latest that had estimates when the request was sent."""
    survey.check_period(period)
    return period_to_approve(with_retries(lambda: open_history(survey)), sent, period, number, earlier)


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
