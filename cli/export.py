"""The command `export`."""

from pathlib import Path
from typing import Annotated

from cyclopts import Parameter, validators

from occasio.cli.terminal import HERE, SurveyPath, number, progress, show, show_findings, show_table
from occasio.schemas.atomic import write_atomically
from occasio.schemas.errors import InputError, Problem
from occasio.schemas.findings import Finding, Topic, counted
from occasio.schemas.survey import Survey, load_survey
from occasio.schemas.writing import csv_bytes
from occasio.sql.history import History
from occasio.tasks.history.continuity import open_history
from occasio.tasks.outputs.export import microdata
from occasio.tasks.outputs.published.files import sdmx_table
from occasio.tasks.outputs.published.hidden_values import with_hidden_values
from occasio.tasks.release.editions import stored_edition


def export(
    survey: SurveyPath = HERE,
    /,
    *,
    period: str | None = None,
    replicates: Annotated[int, Parameter(validator=validators.Number(gte=2, lte=10_000))] = 1000,
    output: Path | None = None,
    sdmx: bool = False,
) -> None:
    """Write a period's microdata with final weights and bootstrap replicate weights.

    Args:
        period: By default the latest one that is estimated.
        replicates: How many replicate weights each unit gets.
        output: The folder to write to. By default export/PERIOD in the survey's folder.
        sdmx: Write the latest release as SDMX-CSV instead, with its hidden values, to export/sdmx.csv.
    """
    opened = load_survey(survey)
    opened.check_period(period)
    if output and output.resolve().is_relative_to((opened.folder / "published").resolve()):
        raise InputError(
            Problem(str(output), "an export is confidential", "Name a folder outside published/.")
        )
    history = open_history(opened)
    if sdmx:
        _export_release(opened, history, period, output or opened.folder / "export")
        return
    vintages = history.latest_vintages
    if (period := period or max(vintages, default=None)) not in vintages or period is None:
        cause = f"{period} has no estimates yet" if period else "No period has estimates yet"
        raise InputError(Problem("", cause, "Add the responses, and use `occasio run` first."))
    with progress("Making replicate weights"):
        groups = microdata(opened, history, vintages[period], replicates)
    folder, lines = output or opened.folder / "export" / period, []
    for stale in folder.glob("microdata*.csv") if output is None else ():
        stale.unlink()
    for position, group in enumerate(groups, start=1):
        name = "microdata.csv" if position == 1 else f"microdata-{position}.csv"
        write_atomically(folder / name, csv_bytes(group.table()))
        lines += [
            (name, a.variable, a.estimate, number(a.replicate_error, 3), number(a.own_error, 3))
            for a in group.agreements
        ]
    show_table(
        f"{period} in {folder}",
        ("File", "Variable", "Direct estimate", "Bootstrap SE", "Our SE"),
        lines,
        text=2,
    )
    if len(groups) > 1:
        show(
            "Variables with other blanks, auxiliaries or calibration have other weights, and their own files."
        )
    show_findings(
        Finding(
            Topic.EXPORT,
            f"The replicates give too small a standard error for {a.variable}. They leave out the variance "
            "of imputation, any that is borrowed, and what winsorising has cut off.",
        )
        for group in groups
        for a in group.agreements
        if a.replicate_error < 0.9 * a.own_error
    )


def _export_release(survey: Survey, history: History, period: str | None, folder: Path) -> None:
    if period:
        raise InputError(
            Problem("", "--sdmx writes all periods of the latest release", "Leave --period out.")
        )
    if (release := history.published) is None:
        raise InputError(Problem("", "Nothing is released yet", "Use `occasio approve` first."))
    figures, path = with_hidden_values(survey, history, release), folder / "sdmx.csv"
    write_atomically(path, csv_bytes(sdmx_table(stored_edition(history, release), figures)))
    hidden = figures.filter(status="confidential")["estimate"]
    show(f"Release {release.number} is in {path}, with {counted(hidden.count(), 'confidential value')}.")
    if blank := hidden.null_count():
        show(f"Hidden figures that stay blank, as they have no estimate or cannot be adjusted: {blank:,}.")
