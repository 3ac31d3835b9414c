"""The command `status`."""

from occasio.cli.terminal import HERE, SurveyPath, number, percent, show, show_findings, show_table
from occasio.schemas.findings import Finding, Topic
from occasio.schemas.survey import Survey, load_survey
from occasio.tasks.outputs.headlines import Headline
from occasio.tasks.outputs.text import revision
from occasio.tasks.run.agenda import Agenda
from occasio.tasks.run.status import Status, read_status

_CHANGES = {
    "percent_change": "Change",
    "year_percent_change": "On year",
    "seasonally_adjusted_percent_change": "Adjusted",
}
_MOST_REVISIONS = 20


def status(survey: SurveyPath = HERE, /) -> None:
    """Show each period's state and its figures in the draft or the last release, and what to do next."""
    opened = load_survey(survey)
    now = read_status(opened)
    assert now.agenda is not None
    if now.agenda.states:
        _show_periods(opened, now, now.agenda)
    else:
        show(f"{opened.name} has no periods yet: no file matches {opened.settings.frame.path}.")
    if now.edition:
        _show_revisions(now, "will be revised" if now.edition.draft else "was revised")
        show_findings(now.edition.findings if now.edition.draft else [])
    problems = (Finding(Topic.FILE, each.describe(confidential=True)) for each in now.agenda.problems)
    show_findings([*now.agenda.findings, *problems])
    if now.agenda.history.draws:
        show(f"The last backup is of {now.backup}." if now.backup else "No backup of the store exists.")
    said = {each.text for each in now.agenda.findings}
    for step in now.steps:
        show(" ".join([f"{step.title}.", *(each for each in step.reasons if each not in said), step.text]))


def _show_periods(survey: Survey, now: Status, agenda: Agenda) -> None:
    drawn, warned = (
        {row["period"]: row for row in agenda.history.select(f"overview.{name}", survey=survey.name)}
        for name in ("occasions", "warning_counts")
    )
    variable, series = next(iter(now.headlines.items()), ("Estimate", {}))
    shown = {
        statistic: title
        for statistic, title in _CHANGES.items()
        if any(each[statistic].estimate is not None for each in series.values())
    }
    places, lines = 2 if survey.settings.prices else 1, []
    for period, state in agenda.states.items():
        occasion, headline = drawn.get(period, {}), series.get(period, Headline(variable, period))
        level, changes = headline["level"], (headline[statistic].estimate for statistic in shown)
        lines.append(
            (
                period,
                state,
                occasion.get("sample_size"),
                percent(occasion.get("overlap")),
                percent(occasion.get("response_rate")),
                "hidden" if level.is_hidden else level.estimate,
                number(level.standard_error, 2),
                *(None if each is None else f"{each:+.{places}f}%" for each in changes),
                warned.get(period, {}).get("warnings"),
            )
        )
    title = f"{survey.name}, with the figures of {now.edition.name}" if now.edition else survey.name
    headings = ("Period", "State", "Sample", "Overlap", "Response", variable, "SE", *shown.values(), "Warn")
    show_table(title, headings, lines, text=2)
    if warned:
        show("The warnings are in each period's report.html.")


def _show_revisions(now: Status, verb: str) -> None:
    lines = [
        (each.period, each.variable, each.cause, each.before, each.after, revision(each.relative))
        for each in now.revisions[:_MOST_REVISIONS]
    ]
    if lines:
        show_table(f"What {verb}", ("Period", "Variable", "Cause", "From", "To", "Revision"), lines, text=3)
