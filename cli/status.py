"""The command `status`."""

from itertools import pairwise

from occasio.cli.terminal import HERE, SurveyPath, number, percent, show, show_findings, show_table
from occasio.schemas.findings import Topic


def status(survey: SurveyPath = HERE, /) -> None:
    """Show each period's state, sample size, overlap, response rate and headline estimates."""
    from occasio.schemas.findings import Finding
    from occasio.schemas.survey import load_survey
    from occasio.tasks.run.agenda import make_agenda

    opened = load_survey(survey)
    agenda = make_agenda(opened)
    history = agenda.history
    with history.held():
        occasions, vintages, counts, changes = (
            history.select(f"overview.{name}", survey=opened.name)
            for name in ("occasions", "headlines", "warning_counts", "yearly_changes")
        )
    drawn, latest, warned = ({row["period"]: row for row in rows} for rows in (occasions, vintages, counts))
    yearly = {(row["period"], row["variable"]): row["estimate"] for row in changes}
    lines = []
    for period, state in agenda.states.items():
        occasion = drawn.get(period, {})
        headline = latest.get(period, {}) if occasion.get("vintage") else {}
        on_year = yearly.get((period, headline.get("variable")))
        lines.append(
            (
                period,
                state,
                occasion.get("sample_size"),
                percent(occasion.get("overlap")),
                percent(occasion.get("response_rate")),
                headline.get("estimate"),
                number(headline.get("standard_error"), 2),
                *([None if on_year is None else f"{on_year:+.1f}%"] if yearly else []),
                warned.get(period, {}).get("warnings"),
            )
        )
    if lines:
        variable = vintages[-1]["variable"] if vintages else "Estimate"
        headings = ("Period", "State", "Sample", "Overlap", "Response", variable, "SE")
        show_table(opened.name, (*headings, *(["On year"] if yearly else []), "Warn"), lines, text=2)
    else:
        show(f"{opened.name} has no periods yet: no file matches {opened.settings.frame.path}.")
    revisions = [
        (new["period"], str(new["vintage"]), new["reason"], old["estimate"], new["estimate"])
        for old, new in pairwise(sorted(vintages, key=lambda row: row["period"]))
        if old["period"] == new["period"]
    ]
    if revisions:
        show_table("Revisions", ("Period", "Vintage", "Reason", "From", "To"), revisions, text=3)
    if warned:
        show("The warnings are in each period's report.html.")
    show_findings(
        [*agenda.findings, *(Finding(Topic.FILE, p.describe(confidential=True)) for p in agenda.problems)]
    )
