"""The command `check`."""

from typing import Any

import polars as pl

from occasio.cli.terminal import HERE, SurveyPath, number, progress, show, show_findings, show_table
from occasio.schemas.errors import raise_any
from occasio.schemas.findings import counted
from occasio.schemas.survey import load_survey
from occasio.tasks.release.adjustment.checks import check_adjustments
from occasio.tasks.run.agenda import StepKind, make_agenda
from occasio.tasks.run.trial import Trial, check_lanes, standing_lists, trials, try_approval, unknown_columns

_STRATA_SHOWN, _UNITS_SHOWN = 40, 5
# Each list's title, and its columns with their headings. Text comes before numbers.
_LISTS = {
    "review": (
        "Responses to check",
        {
            "unit_id": "Unit",
            "variable": "Variable",
            "domain": "Matters most in",
            "suspect": "Suspect",
            "value": "Value",
            "expected_value": "Expected",
            "effect_percent": "Effect, %",
        },
    ),
    "nonrespondent": (
        "Nonrespondents to chase",
        {
            "unit_id": "Unit",
            "stratum": "Stratum",
            "last_answered": "Last answered",
            "size": "Size",
            "effect_percent": "At stake, %",
        },
    ),
    "influence": (
        "Most influential responses",
        {
            "variable": "Variable",
            "unit_id": "Unit",
            "value": "Value",
            "typical_value": "Typical",
            "previous_value": "Previous",
            "effect_percent": "On direct, %",
            "composite_effect_percent": "On composite, %",
        },
    ),
}


def check(survey: SurveyPath = HERE, /) -> None:
    """Validate the settings and waiting files, and try a draw, estimates and a release. Writes nothing."""
    opened = load_survey(survey)
    agenda = make_agenda(opened)
    show(f"{opened.path.name} is valid.\n")
    with progress("Reading the waiting files"):
        tried = list(trials(opened, agenda))
        draw_is_due = any(step.kind == StepKind.DRAW for step in agenda.steps)
        lanes = check_lanes(opened, agenda.history, draw_is_due=draw_is_due)
        cautions, obstacles = check_adjustments(opened, agenda.history)
        approval = try_approval(opened, agenda)
    for trial in tried:
        _show(trial)
    if not any(trial.lists for trial in tried) and (stored := standing_lists(opened, agenda.history)):
        _show_lists(stored)
    findings = [*agenda.findings, *unknown_columns(opened, agenda), *lanes, *cautions, *approval.findings]
    show_findings(findings)
    in_files = (problem for trial in tried for problem in trial.problems)
    of_approval = (problem for problem in approval.problems if problem not in obstacles)
    raise_any([*agenda.problems, *in_files, *obstacles, *of_approval])
    warnings = sum(each.warning for each in [*findings, *(f for trial in tried for f in trial.findings)])
    verdict = "The waiting files can be run." if tried else "No file is waiting."
    caution = f" Read the {counted(warnings, 'warning')} above first." if warnings else ""
    show(f"{verdict} Nothing was written.{caution}")


def _show(trial: Trial) -> None:
    if trial.source is not None:
        detected = ", ".join(f"{key} {value}" for key, value in trial.source.detected.items())
        show(f"{trial.source.file}: {trial.summary} ({detected})")
    if (strata := trial.strata) is not None:
        rows = strata.head(_STRATA_SHOWN).rows()
        if len(rest := strata[_STRATA_SHOWN:, 1:]):
            rows.append((f"{len(rest):,} more", *rest.sum().row(0)))
        if len(strata) > 1:
            rows.append(("Total", *strata[:, 1:].sum().row(0)))
        headings: tuple[str, ...] = ("Stratum", "Units", "Sample", "Take-all", "Matched", "Unmatched")
        show_table(f"\nTrial draw for {trial.period}", headings, rows)
    if (estimates := trial.estimates) is not None:
        overall = estimates.filter(pl.col("statistic").is_in(["level", "percent_change"]), domain="all")
        rows = overall.select("variable", "statistic", "estimator", "estimate", "standard_error").rows()
        headings = ("Variable", "Statistic", "Estimator", "Estimate", "SE")
        show_table(f"\nTrial estimates for {trial.period}", headings, rows, text=3)
    _show_lists(trial)
    show_findings(trial.findings)


def _show_lists(trial: Trial) -> None:
    for name, rows in trial.lists.items():
        title, headings = _LISTS[name]
        if name == "influence":
            rows = rows.filter(domain="all")
            top = rows.group_by("variable", maintain_order=True).head(_UNITS_SHOWN)
        else:
            top = rows.head(_UNITS_SHOWN)
            part = f": the first {len(top)} of {len(rows):,}" if len(rows) > len(top) else ""
            title = f"{title} for {trial.period}{part}"
        if len(top):
            cells = [[_cell(column, row[column]) for column in headings] for row in top.rows(named=True)]
            text = sum(not top.schema[column].is_float() for column in headings)
            show_table(title, tuple(headings.values()), cells, text=text)


def _cell(column: str, value: Any) -> Any:
    if column == "suspect":
        return "yes" if value else ""
    return number(value, 2) if column.endswith("_percent") else value
