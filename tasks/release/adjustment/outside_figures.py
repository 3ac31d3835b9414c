"""Benchmarks, back series and deflators: read from their files, and kept with the release that used them."""

from dataclasses import dataclass, replace

import polars as pl

from occasio.methods.arrays import remembered
from occasio.schemas.deflator_file import read_deflators
from occasio.schemas.errors import InputError, Problem
from occasio.schemas.series_files import SeriesFile, read_series_file
from occasio.schemas.settings.release import ReleaseSettings
from occasio.schemas.survey import Survey
from occasio.sql.entry_rows import rows_of
from occasio.sql.history import History
from occasio.tasks.release.draft import Draft, ReleaseInputs

FAR_OVERALL, FAR_IN_A_DOMAIN = 1.25, 3.0
"""A figure further from the survey's than this factor may be a mistake. Domains are less precise."""
_COLUMNS = ("period", "variable", "domain", "value")


@dataclass(frozen=True)
class OutsideFigures:
    setting: str
    """`benchmarks`, `history` or `deflators`."""
    file: str
    rows: pl.DataFrame
    """By `period`, `variable` and `domain`. Those that were just read have their lines."""


def read_outside_figures(
    survey: Survey, history: History, options: ReleaseSettings
) -> dict[str, OutsideFigures]:
    """The files that `[release]` names, by setting."""
    variables = survey.settings.variables.values()
    totals, rescalable = (
        [v.name for v in variables if v.is_total],
        [v.name for v in variables if v.can_be_rescaled],
    )
    layouts = {
        "benchmarks": SeriesFile(has_spans=True, calendar=survey.calendar, variables=totals),
        "history": SeriesFile(has_spans=False, calendar=survey.calendar, variables=rescalable),
        "deflators": SeriesFile(has_spans=False, calendar=survey.calendar, variables=totals),
    }
    in_money = survey.settings.responses.money or [v.name for v in variables if v.is_flow]
    found, problems = {}, list[Problem]()
    for setting, layout in layouts.items():
        if name := getattr(options, setting):
            path, known = survey.folder / name, replace(layout, domains=_estimated_domains(history))
            try:
                rows = (
                    read_deflators(path, survey.shown(path), known, options, in_money)
                    if setting == "deflators"
                    else read_series_file(path, survey.shown(path), known, options.format)
                )
                found[setting] = OutsideFigures(setting, survey.shown(path), rows)
            except InputError as error:
                problems += error.problems
    if problems:
        raise InputError(*problems)
    return found


@remembered
def outside_figures(inputs: ReleaseInputs) -> dict[str, OutsideFigures]:
    if inputs.stored is None:
        return read_outside_figures(inputs.survey, inputs.history, inputs.rules.release)
    return _kept(inputs.history, inputs.stored.entry)[0]


def keep_outside_figures(inputs: ReleaseInputs, draft: Draft) -> Draft:
    """Figures that the release before used too are not stored again."""
    last = inputs.history.published
    holders = _kept(inputs.history, last.entry)[1] if last else {}
    files, rows = [], []
    for each in outside_figures(inputs).values():
        is_known = was_used_before(inputs, each)
        files.append((each.setting, each.file, holders[each.setting] if is_known else None))
        rows += [] if is_known else [each.rows.select(*_COLUMNS, setting=pl.lit(each.setting))]
    schema = {"setting": pl.String, "file": pl.String, "held_by": pl.Int32}
    figures = pl.concat(rows) if rows else pl.DataFrame()
    return draft.adding(
        {"outside_file": pl.DataFrame(files, schema, orient="row"), "outside_figure": figures}
    )


def was_used_before(inputs: ReleaseInputs, given: OutsideFigures) -> bool:
    """The release before had these very figures."""
    last = inputs.history.published
    before = _kept(inputs.history, last.entry)[0].get(given.setting) if last else None
    return before is not None and before.rows.equals(given.rows[_COLUMNS])


def revised_outside_figures(inputs: ReleaseInputs, setting: str) -> pl.DataFrame:
    """The figures that the release before used, and that the file now gives otherwise or not at all."""
    last, now = inputs.history.published, outside_figures(inputs).get(setting)
    before = _kept(inputs.history, last.entry)[0].get(setting) if last else None
    if before is None or now is None:
        return pl.DataFrame(schema=dict.fromkeys(_COLUMNS, pl.String))
    return before.rows.join(now.rows, _COLUMNS, "anti")


def _kept(history: History, release: int) -> tuple[dict[str, OutsideFigures], dict[str, int]]:
    """A release's figures, and the entries that hold them."""
    figures, holders = {}, {}
    for setting, file, held_by in rows_of(history, "outside_file", release).rows():
        holders[setting] = held_by or release
        rows = rows_of(history, "outside_figure", holders[setting]).filter(setting=setting)
        figures[setting] = OutsideFigures(setting, file, rows[_COLUMNS])
    return figures, holders


def _estimated_domains(history: History) -> dict[str, list[str]]:
    vintages = {
        each.entry for each in (*history.latest_vintages.values(), *history.approved_vintages.values())
    }
    rows = history.select_once("series.domains", vintages=sorted(vintages)) if vintages else []
    return {row["variable"]: row["domains"] for row in rows}
