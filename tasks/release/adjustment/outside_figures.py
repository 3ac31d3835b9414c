"""Benchmarks, back series and deflators: read from their files, and kept with the release that used them."""

from dataclasses import dataclass

import polars as pl

from occasio.methods.arrays import remembered
from occasio.schemas.deflator_file import read_deflators
from occasio.schemas.errors import InputError, Problem
from occasio.schemas.series_files import SeriesFile, read_series_file
from occasio.schemas.settings.release import ReleaseSettings
from occasio.schemas.survey import Survey
from occasio.sql.catalogue import Release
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
    held_by: int | None = None
    """The entry that has the rows, if they are stored."""


def read_outside_figures(
    survey: Survey, history: History, options: ReleaseSettings
) -> dict[str, OutsideFigures]:
    """The files that `[release]` names, by setting."""
    variables = survey.settings.variables.values()
    totals = [each.name for each in variables if each.is_total]
    rescalable = [each.name for each in variables if each.can_be_rescaled]
    in_money = survey.settings.responses.money or [v.name for v in variables if v.is_flow]
    found, problems = {}, list[Problem]()
    for setting, names in (("benchmarks", totals), ("history", rescalable), ("deflators", totals)):
        if name := getattr(options, setting):
            path, file = survey.folder / name, survey.shown(survey.folder / name)
            has_spans = setting == "benchmarks"
            layout = SeriesFile(has_spans, survey.calendar, names, _estimated_domains(history))
            try:
                if setting == "deflators":
                    rows = read_deflators(path, file, layout, options, in_money)
                else:
                    rows = read_series_file(path, file, layout, options.format)
                found[setting] = OutsideFigures(setting, file, rows)
            except InputError as error:
                problems += error.problems
    if problems:
        raise InputError(*problems)
    return found


@remembered
def outside_figures(inputs: ReleaseInputs) -> dict[str, OutsideFigures]:
    if inputs.stored is None:
        return read_outside_figures(inputs.survey, inputs.history, inputs.rules.release)
    return _kept(inputs.history, inputs.stored)


def keep_outside_figures(inputs: ReleaseInputs, draft: Draft) -> Draft:
    """Figures that the release before used too are not stored again."""
    before, files, rows = _kept(inputs.history, inputs.history.published), [], []
    for each in outside_figures(inputs).values():
        is_known = was_used_before(inputs, each)
        files.append((each.setting, each.file, before[each.setting].held_by if is_known else None))
        rows += [] if is_known else [each.rows.select(*_COLUMNS, setting=pl.lit(each.setting))]
    table = pl.DataFrame(files, {"setting": pl.String, "file": pl.String, "held_by": pl.Int32}, orient="row")
    figures = pl.concat(rows) if rows else pl.DataFrame()
    return draft.adding({"outside_file": table, "outside_figure": figures})


def was_used_before(inputs: ReleaseInputs, given: OutsideFigures) -> bool:
    """The release before had these very figures."""
    before = _kept(inputs.history, inputs.history.published).get(given.setting)
    return before is not None and before.rows.equals(given.rows[_COLUMNS])


def revised_outside_figures(inputs: ReleaseInputs, setting: str) -> pl.DataFrame:
    """The figures that the release before used, and that the file now gives otherwise or not at all."""
    before = _kept(inputs.history, inputs.history.published).get(setting)
    if before is None or (now := outside_figures(inputs).get(setting)) is None:
        return pl.DataFrame(schema=dict.fromkeys(_COLUMNS, pl.String))
    return before.rows.join(now.rows, _COLUMNS, "anti")


def _kept(history: History, release: Release | None) -> dict[str, OutsideFigures]:
    figures, entry = {}, release.entry if release else 0
    for setting, file, held_by in rows_of(history, "outside_file", entry).rows():
        rows = rows_of(history, "outside_figure", held_by or entry).filter(setting=setting)
        figures[setting] = OutsideFigures(setting, file, rows[_COLUMNS], held_by or entry)
    return figures


def _estimated_domains(history: History) -> dict[str, list[str]]:
    vintages = {
        each.entry for each in (*history.latest_vintages.values(), *history.approved_vintages.values())
    }
    rows = history.select_once("series.domains", vintages=sorted(vintages)) if vintages else []
    return {row["variable"]: row["domains"] for row in rows}
