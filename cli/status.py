"""The command `status`."""

from itertools import pairwise

from occasio.cli.terminal import HERE, SurveyPath, number, percent, show, show_findings, show_table
from occasio.schemas.findings import Topic

_CHANGES = {
    "percent_change": "Change",
    "year_percent_change": "On year",
    "seasonally_adjusted_percent_change": "Adjusted",
}


def status(survey: SurveyPath = HERE, /) -> None:
    """Show each period's state, sample size, overlap, response rate and headline estimates."""
    from occasio.schemas.findings import Finding
    from occasio.schemas.survey import load_survey
    from occasio.tasks.release.headlines import adjusted_rows, overall_changes
    from occasio.tasks.run.agenda import make_agenda

    opened = load_survey(survey)
    agenda = make_agenda(opened)
    history, estimator = agenda.history, opened.settings.published_estimator
    with history.held():
        occasions, counts = (
            history.select(f"overview.{name}", survey=opened.name) for name in ("occasions", "warning_counts")
        )
        vintages = history.select("overview.headlines", survey=opened.name, estimator=estimator)
        changes = overall_changes(history, estimator)
        released = adjusted_rows(history, history.published)
    drawn, latest, warned = ({row["period"]: row for row in rows} for rows in (occasions, vintages, counts))
    standing = {period: vintage.number for period, vintage in history.latest_vintages.items()}
    for row in released:
        period = row["period"]
        if period in standing and period in latest and standing[period] == row["vintage"]:
            changes[period, row["variable"], row["statistic"]] = row["estimate"]
            if (row["variable"], row["statistic"]) == (latest[period]["variable"], "level"):
                latest[period] = row
    shown = {name: title for name, title in _CHANGES.items() if any(name == each for *_, each in changes)}
    lines = []
    for period, state in agenda.states.items():
        occasion = drawn.get(period, {})
        headline = latest.get(period, {}) if occasion.get("vintage") else {}
        growth = (changes.get((period, headline.get("variable", ""), name)) for name in shown)
        lines.append(
            (
                period,
                state,
                occasion.get("sample_size"),
                percent(occasion.get("overlap")),
                percent(occasion.get("response_rate")),
                headline.get("estimate"),
                number(headline.get("standard_error"), 2),
                *(
                    None if each is None else f"{each:+.{2 if opened.settings.prices else 1}f}%"
                    for each in growth
                ),
                warned.get(period, {}).get("warnings"),
            )
        )
    if lines:
        variable = vintages[-1]["variable"] if vintages else "Estimate"
        headings = ("Period", "State", "Sample", "Overlap", "Response", variable, "SE")
        show_table(opened.name, (*headings, *shown.values(), "Warn"), lines, text=2)
    else:
        show(f"{opened.name} has no periods yet: no file matches {opened.settings.frame.path}.")
    revisions = [
        (new["period"], str(new["vintage"]), new["reason"], old["estimate"], new["estimate"])
        for old, new in pairwise(sorted(vintages, key=lambda row: row["period"]))
        if old["period"] == new["period"]
    ]
    if revisions:
        show_table("Revisions", ("Period", "Vintage", "Reason", "From", "To"), revisions, text=3)
    if (
        opened.settings.release_rules.options.rescales
        and history.latest_vintages != history.approved_vintages
    ):
        show(
            "Until a period is approved, its figures are without linking and benchmarks. "
            "`occasio approve --dry-run` gives them with those."
        )
    if warned:
        show("The warnings are in each period's report.html.")
    show_findings(
        [*agenda.findings, *(Finding(Topic.FILE, p.describe(confidential=True)) for p in agenda.problems)]
    )
