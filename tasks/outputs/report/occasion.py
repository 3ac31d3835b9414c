"""What the report and the artifacts both say of an occasion: its state, its frame and its sample."""

from dataclasses import dataclass
from typing import Literal

from occasio.schemas.findings import Finding, Topic, counted, listed, without_repeats
from occasio.schemas.survey import Survey
from occasio.sql.catalogue import Draw, ResponseSet, Vintage
from occasio.sql.history import History, Row
from occasio.tasks.history.usable_responses import basis_of
from occasio.tasks.outputs.text import share

RECENT_PERIODS = 12
"""How far back a table goes."""
CHARTED_PERIODS = 60
"""How far back a chart or a unit's burden goes. A pattern of selections has to fit in 63 bits."""


@dataclass(frozen=True)
class State:
    title: str
    explanation: str
    tone: Literal["good", "waiting", "check"]


@dataclass(frozen=True)
class Overview:
    draw: Draw
    vintage: Vintage | None
    responses: ResponseSet | None
    """The latest, which the vintage may not have used."""
    state: State
    findings: list[Finding]
    recent: list[Row]
    """The counts of the latest periods, ending with this one."""
    strata: list[Row]
    decisions: list[Row]
    """Redraws and overrides, the latest first."""

    @property
    def counts(self) -> Row:
        return self.recent[-1]

    @property
    def warnings(self) -> list[Finding]:
        """Those that call for review come first."""
        return sorted((f for f in self.findings if f.warning), key=lambda f: not f.is_doubt)

    @property
    def notes(self) -> list[Finding]:
        return [finding for finding in self.findings if not finding.warning]


def load_overview(survey: Survey, history: History, draw: Draw, *, most_strata: int) -> Overview:
    vintage, sample = history.vintage_of(draw), history.sample_of(draw)
    responses = next(reversed(history.responses_to(draw)), None)
    top_ups = [top_up for top_up in history.top_ups if top_up.draw == draw.entry]
    entries = [each.entry for each in (draw, *top_ups, responses, vintage) if each is not None]
    findings = [
        *_unsettled_links(survey, history, vintage),
        *_unused_responses(survey, vintage, responses, sample),
        *without_repeats(history.findings(*entries)),
    ]
    if vintage and history.approved_vintages.get(draw.period) == vintage:
        # Whoever approved it has settled its doubts.
        findings = [each for each in findings if not each.is_doubt]
    state = _state(survey, history, draw, responses, findings)
    answers = responses.entry if responses else None
    strata = history.select(
        "report.strata", draw=draw.entry, sample=sample, responses=answers, most=most_strata
    )
    decisions = history.select("report.decisions", survey=survey.name, draw=draw.entry)
    recent = _recent(history, draw)
    return Overview(draw, vintage, responses, state, findings, recent, strata, decisions)


def _recent(history: History, draw: Draw) -> list[Row]:
    # One period more than is shown, for the first one's change in size.
    draws = history.lineage(draw)[-RECENT_PERIODS - 1 :]
    rows = history.select_once(
        "report.occasions",
        periods=[each.period for each in draws],
        draws=[each.entry for each in draws],
        samples=[history.sample_of(each) for each in draws],
        first=draws[0].entry,
    )
    return rows[-RECENT_PERIODS:]


def _state(
    survey: Survey, history: History, draw: Draw, responses: ResponseSet | None, findings: list[Finding]
) -> State:
    warnings = sum(finding.warning for finding in findings)
    caveat = f", with {counted(warnings, 'warning')}" if warnings else ""
    minimum = survey.settings.responses.minimum_rate
    if vintage := history.vintage_of(draw):
        title = "Estimated" if vintage.number == 1 else f"Revised (vintage {vintage.number})"
        if history.approved_vintages.get(draw.period) == vintage:
            found = "The checks found the following." if warnings else "No warning is left."
            return State(f"{title} and approved{caveat}", found, "good")
        if any(finding.is_doubt for finding in findings):
            text = "A figure rests on something that a person has to look at. Do not use it until then."
            return State(f"{title}, but needs review", text, "check")
        if warnings:
            return State(title + caveat, "Read what the checks found before you use the figures.", "check")
        return State(
            title, "The checks on the frame, the responses and the estimates gave no warning.", "good"
        )
    tone: Literal["waiting", "check"] = "check" if warnings else "waiting"
    if responses is None and not draw.settings.variables:
        return State(
            f"Drawn{caveat}", "The sample is in sample.csv. No variable was set to be estimated.", tone
        )
    if responses is None:
        text = "The sample is in sample.csv. The estimates follow when the responses are in."
        return State(f"Drawn and waiting for responses{caveat}", text, tone)
    if responses.response_rate < minimum or responses.response_rate == 0:
        text = (
            f"The response rate is {share(responses.response_rate)}, and estimates need {_needed(minimum)}. "
            "Add late returns to the responses file, and the next run tries again."
        )
        return State("Held back: too few responses", text, "check")
    if not basis_of(history, draw, survey.settings.estimates.window, minimum):
        text = "This period's responses are in, but its estimates also need those of the period before."
        return State(f"Waiting for the previous period's responses{caveat}", text, tone)
    return State(f"Not estimated yet{caveat}", "Responses are stored, and the next run takes them up.", tone)


def _unsettled_links(survey: Survey, history: History, vintage: Vintage | None) -> list[Finding]:
    if vintage is None or not vintage.is_chained:
        return []
    if not (earlier := [period for period in history.open_reviews if period < vintage.period]):
        return []
    text = f"The index's level rests on {listed(earlier)}, still to be reviewed. A slip there is in it too."
    return [Finding(Topic.APPROVAL, text)]


def _unused_responses(
    survey: Survey, vintage: Vintage | None, responses: ResponseSet | None, sample: int
) -> list[Finding]:
    """Warnings that the estimates are behind the fieldwork."""
    if vintage is None or responses is None:
        return []
    if vintage.samples[-1] != sample and responses.sample != sample:
        return [
            Finding(Topic.TOP_UP, "The sample was topped up after these estimates, which lack the additions.")
        ]
    if vintage.responses[-1] == responses.entry:
        return []
    text = (
        f"The latest responses are not used: their response rate is {share(responses.response_rate)}, and "
        f"estimates need {_needed(survey.settings.responses.minimum_rate)}. The earlier estimates stand."
    )
    return [Finding(Topic.RESPONSE_RATE, text)]


def _needed(minimum: float) -> str:
    return share(minimum) if minimum else "at least one response"


def folded(findings: list[Finding]) -> tuple[list[Finding], list[Finding]]:
    """Those to show, and those on a topic that was raised already for another variable. Doubts all show."""
    first_on: dict[Topic, str | None] = {}
    shown: list[Finding] = []
    alike: list[Finding] = []
    for each in findings:
        repeats = each.variable and first_on.setdefault(each.topic, each.variable) != each.variable
        (alike if repeats and not each.is_doubt else shown).append(each)
    return shown, alike
