"""The command `check`."""

from typing import TYPE_CHECKING

from occasio.cli.terminal import HERE, SurveyPath, number, progress, show, show_findings, show_table
from occasio.schemas.errors import InputError
from occasio.schemas.findings import counted

if TYPE_CHECKING:
    from occasio.tasks.run.trial import Trial

_STRATA_SHOWN, _INFLUENCES_SHOWN = 40, 5


def check(survey: SurveyPath = HERE, /) -> None:
    """Validate the settings and the waiting files, and show a trial draw and estimates. Writes nothing."""
    from occasio.schemas.survey import load_survey
    from occasio.tasks.run.agenda import make_agenda
    from occasio.tasks.run.trial import trials, unknown_columns

    opened = load_survey(survey)
    agenda = make_agenda(opened)
    show(f"{opened.path.name} is valid.\n")
    with progress("Reading the waiting files"):
        tried = list(trials(opened, agenda))
    for trial in tried:
        _show(trial)
    findings = [*agenda.findings, *unknown_columns(opened, agenda)]
    show_findings(findings)
    if problems := [*agenda.problems, *(problem for trial in tried for problem in trial.problems)]:
        raise InputError(*problems)
    warnings = sum(each.warning for each in [*findings, *(f for trial in tried for f in trial.findings)])
    verdict = "The waiting files can be run." if tried else "No file is waiting."
    show(
        f"{verdict} Nothing was written."
        + f" Read the {counted(warnings, 'warning')} above first." * bool(warnings)
    )


def _show(trial: "Trial") -> None:
    import polars as pl

    if trial.source is not None:
        detected = ", ".join(f"{key} {value}" for key, value in trial.source.detected.items())
        show(f"{trial.source.file}: {trial.summary} ({detected})")
    if (strata := trial.strata) is not None:
        rows = strata.head(_STRATA_SHOWN).rows()
        rest = [(f"{len(strata) - len(rows):,} more", *strata[len(rows) :, 1:].sum().row(0))] * (
            len(strata) > len(rows)
        )
        whole = [("Total", *strata[:, 1:].sum().row(0))] * (len(strata) > 1)
        headings: tuple[str, ...] = ("Stratum", "Units", "Sample", "Take-all", "Matched", "Unmatched")
        show_table(f"\nTrial draw for {trial.period}", headings, [*rows, *rest, *whole])
    if (estimates := trial.estimates) is not None:
        overall = estimates.filter(pl.col("statistic").is_in(["level", "percent_change"]), domain="all")
        rows = overall.select("variable", "statistic", "estimator", "estimate", "standard_error").rows()
        headings = ("Variable", "Statistic", "Estimator", "Estimate", "SE")
        show_table(f"\nTrial estimates for {trial.period}", headings, rows, text=3)
    if (influence := trial.influence) is not None and len(influence):
        top = influence.filter(domain="all").group_by("variable", maintain_order=True).head(_INFLUENCES_SHOWN)
        columns = top.select(
            "variable", "unit_id", "value", "typical_value", "previous_value", "effect_percent"
        )
        headings = ("Variable", "Unit", "Value", "Typical", "Previous", "Effect, %")
        show_table(
            "Most influential responses",
            headings,
            ((*r[:-1], number(r[-1], 2)) for r in columns.rows()),
            text=2,
        )
    show_findings(trial.findings)
