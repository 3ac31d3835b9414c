"""The step in a release that settles which levels are hidden."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import polars as pl

from occasio.schemas.enterprise_columns import names_an_enterprise
from occasio.schemas.errors import InputError, Problem
from occasio.schemas.findings import Finding, Topic, counted, listed
from occasio.schemas.settings.release import DisclosureSettings, ReleaseRules
from occasio.sql.catalogue import Vintage, cell_entries
from occasio.sql.contributions import FIRST_METHOD_WITH_TERMS
from occasio.sql.history import History
from occasio.sql.releases import stored_cells
from occasio.sql.units import frame_text
from occasio.tasks.progress import doing
from occasio.tasks.release.disclosure.blind_spots import blind_spots
from occasio.tasks.release.disclosure.cells import CELL, IS_HIDDEN, unreleased_cells
from occasio.tasks.release.disclosure.chains import held_along_chains
from occasio.tasks.release.disclosure.enterprises import UnusableColumn, refuse_unnamed_enterprise
from occasio.tasks.release.disclosure.linked_tables import needed_totals
from occasio.tasks.release.disclosure.periods import Past, protect_period
from occasio.tasks.release.draft import Draft, ReleaseInputs
from occasio.tasks.release.draft_record import RELEASE_METHOD
from occasio.tasks.series.rows import spread
from occasio.tasks.series.series import Series

_FEW = DisclosureSettings().min_count


def protect(inputs: ReleaseInputs, draft: Draft) -> Draft:
    if (rules := inputs.rules.disclosure) is None:
        return draft if inputs.stored else _unprotected(inputs, draft)
    history = inputs.history
    entries = cell_entries([*history.releases, *filter(None, [inputs.stored])])
    cells = stored_cells(history, entries)
    if inputs.stored is None:
        try:
            cells, changed, objections = _decide(inputs, rules, cells)
        except UnusableColumn as error:
            raise inputs.survey.setting_error(error.key, error.cause, error.remedy) from None
        draft = draft.adding({"release_cell": changed}, objections=objections)
    hidden = cells.filter(IS_HIDDEN).join(needed_totals(inputs.vintages), ("period", "total"))
    return draft.with_every_series(partial(_protected, hidden=hidden))


def _protected(series: Series, hidden: pl.DataFrame) -> Series:
    """The rest of a breakdown and the like-for-like changes are cells that nothing protects: they go."""
    is_rest = series.level.listed & ~series.is_continuous
    shown = series.without((spread(series, hidden, pl.lit(1)) == 1) | is_rest).without_like_for_like()
    return replace(shown, level=replace(shown.level, listed=series.is_continuous))


def _decide(
    inputs: ReleaseInputs, rules: DisclosureSettings, stored: pl.DataFrame
) -> tuple[pl.DataFrame, pl.DataFrame, list[str]]:
    """The cells of all the release's periods, those of the periods with anything new, and objections."""
    before = {str(period): rows for (period,), rows in stored.partition_by("period", as_dict=True).items()}
    cells, anew = dict(before), _to_protect(inputs)
    unprotected, objections = _last_released_unprotected(inputs), list[str]()
    _refuse_unchecked(inputs, anew)
    for vintage in anew:
        doing(f"Protecting {vintage.period}")
        if vintage.period in cells:
            cells[vintage.period] = _ever_released(inputs.history, vintage.period)
        own = protect_period(inputs, vintage, rules, Past(cells, unprotected))
        objections += blind_spots(inputs.history, vintage, rules, own, cells)
        cells[vintage.period] = own
    every = held_along_chains(inputs, pl.concat(cells[each.period] for each in inputs.vintages))
    every = every.with_columns(pl.col("was_shown") | ~IS_HIDDEN)
    periods = {each.period for each in anew}
    periods.update(every.join(stored, ("period", *CELL, "state"), "anti")["period"])
    return every, every.filter(pl.col("period").is_in(periods)), objections


def _ever_released(history: History, period: str) -> pl.DataFrame:
    """Each cell as it last stood. Readers keep those of a breakdown that a later vintage dropped."""
    entries = [each.entry for each in history.releases if period in each.protected]
    versions = pl.concat(stored_cells(history, {period: entry}) for entry in entries)
    return versions.unique(CELL, keep="last", maintain_order=True)


def _to_protect(inputs: ReleaseInputs) -> list[Vintage]:
    """The vintages that the release before did not protect by the same rules."""
    last = inputs.history.published
    if last is None or last.method < RELEASE_METHOD or _deciding(last.rules) != _deciding(inputs.rules):
        return list(inputs.vintages)
    return [each for each in inputs.vintages if each.entry not in last.vintages]


def _deciding(rules: ReleaseRules) -> object:
    return rules.disclosure and (rules.release.estimator, rules.disclosure.model_dump(exclude={"time_limit"}))


def _last_released_unprotected(inputs: ReleaseInputs) -> set[str]:
    period_of = {each.entry: each.period for each in inputs.history.vintages}
    protected = {
        period_of[entry]: release.rules.disclosure is not None
        for release in inputs.history.releases
        for entry in release.vintages
    }
    return {period for period, is_protected in protected.items() if not is_protected}


def _refuse_unchecked(inputs: ReleaseInputs, vintages: Sequence[Vintage]) -> None:
    """Raise unless it is known which enterprises contribute to each of the vintages."""
    if periods := [each.period for each in vintages if each.method < FIRST_METHOD_WITH_TERMS]:
        cause = (
            f"An earlier Occasio made the vintages of {listed(periods)} and did not store who contributes to "
            "them, so they cannot be checked for disclosure, and nothing can be approved"
        )
        raise InputError(Problem("", cause, "Use `occasio run --revise`, and then approve with `earlier`."))
    for draw in (inputs.history.draw(each.draw) for each in vintages):
        if inputs.survey.settings.disclosure.enterprise is None:
            names = list(filter(names_an_enterprise, draw.columns))
            refuse_unnamed_enterprise(inputs.survey, frame_text(inputs.history, draw, names), draw.period)


def _unprotected(inputs: ReleaseInputs, draft: Draft) -> Draft:
    """For a release with no disclosure control. The findings count cells, as naming one would point to it."""
    last = inputs.history.published
    if last is None or last.rules.disclosure or last.method < RELEASE_METHOD:
        text = "disclosure.enabled is false, so every cell would be shown, even one enterprise's own figure."
        draft = draft.adding(objections=[text])
    few = {}
    for vintage in inputs.vintages:
        if last is None or last.rules.disclosure or vintage.entry not in last.vintages:
            counts = unreleased_cells(inputs.history, vintage, inputs.rules)["enterprises"]
            few[vintage.period] = int(counts.is_between(1, _FEW - 1).sum())
    if not (periods := [period for period, count in few.items() if count]):
        return draft
    text = (
        f"The file shows {counted(sum(few.values()), 'cell')} with fewer than {_FEW} enterprises, in "
        f"{listed(periods)}, and so may give their own figures away. The period's cells.csv has the counts. "
        "To hide such cells, remove disclosure.enabled from the settings."
    )
    return draft.adding(findings=[Finding(Topic.DISCLOSURE, text)])
