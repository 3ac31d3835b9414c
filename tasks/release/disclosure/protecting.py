"""The step in a release that settles which levels are hidden."""

import json
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import polars as pl

from occasio.schemas.enterprise_columns import names_an_enterprise
from occasio.schemas.errors import InputError, Problem
from occasio.schemas.findings import listed
from occasio.schemas.settings.release import DisclosureSettings, ReleaseRules
from occasio.sql.catalogue import Vintage, cell_entries
from occasio.sql.contributions import FIRST_METHOD_WITH_TERMS
from occasio.sql.history import History
from occasio.sql.releases import stored_cells
from occasio.sql.units import frame_text
from occasio.tasks.progress import doing
from occasio.tasks.release.disclosure.blind_spots import blind_spots
from occasio.tasks.release.disclosure.cells import CELL, IS_HIDDEN, SCHEMA, CellState
from occasio.tasks.release.disclosure.chains import held_along_chains
from occasio.tasks.release.disclosure.enterprises import UnusableColumn, refuse_unnamed_enterprise
from occasio.tasks.release.disclosure.linked_tables import needed_totals
from occasio.tasks.release.disclosure.periods import Past, protect_period, with_state
from occasio.tasks.release.disclosure.telling_revisions import telling_revisions
from occasio.tasks.release.draft import Draft, ReleaseInputs
from occasio.tasks.release.draft_record import RELEASE_METHOD, WITHHELD, draft_digest, inputs_digest
from occasio.tasks.release.lost import lost_files, lost_levels
from occasio.tasks.series.figures import FigureStatus
from occasio.tasks.series.rows import spread
from occasio.tasks.series.series import Series

PROTECTED = "protected"
"""Among a draft's tables, the periods that it protected anew. It is kept for the next draft, not stored."""
_CELL_KEY = ("period", *CELL)


def protect(inputs: ReleaseInputs, draft: Draft) -> Draft:
    if (rules := inputs.rules.disclosure) is None:
        return draft if inputs.stored else _unprotected(inputs, draft)
    history = inputs.history
    entries = cell_entries([*history.releases, *filter(None, [inputs.stored])])
    cells = stored_cells(history, entries)
    if inputs.stored is None:
        try:
            cells, changed, protected = _decide(inputs, rules, cells)
        except UnusableColumn as error:
            raise inputs.survey.setting_error(error.key, error.cause, error.remedy) from None
        draft = _with_verdicts(draft.adding({"release_cell": changed, PROTECTED: protected}), protected)
    hidden = cells.filter(IS_HIDDEN).join(needed_totals(inputs.vintages), ("period", "total"))
    return draft.with_every_series(partial(_protected, hidden=hidden))


def _protected(series: Series, hidden: pl.DataFrame) -> Series:
    """The rest of a breakdown and the like-for-like changes are cells that nothing protects: they go."""
    is_rest = series.level.listed & ~series.is_continuous
    shown = series.without((spread(series, hidden, pl.lit(1)) == 1) | is_rest).without_like_for_like()
    return replace(shown, level=replace(shown.level, listed=series.is_continuous))


def _decide(
    inputs: ReleaseInputs, rules: DisclosureSettings, stored: pl.DataFrame
) -> tuple[pl.DataFrame, pl.DataFrame, pl.DataFrame]:
    """The cells of all periods, those of the periods with anything new, and the table `PROTECTED`."""
    anew, unprotected = _to_protect(inputs), _last_released_unprotected(inputs)
    _refuse_unchecked(inputs, anew)
    again = {each.period for each in anew}.intersection(stored["period"].unique())
    before = [
        stored.filter(~pl.col("period").is_in(again)),
        *(_ever_released(inputs.history, p) for p in again),
    ]
    by_period = _with_lost_releases(inputs, pl.concat(before)).partition_by("period", as_dict=True)
    cells, protected = {str(period): rows for (period,), rows in by_period.items()}, [pl.DataFrame()]
    for vintage in anew:
        protected.append(_protect_or_recall(inputs, vintage, rules, Past(cells, unprotected)))
        cells[vintage.period] = protected[-1].select(*SCHEMA)
    every = held_along_chains(inputs, pl.concat(cells[period] for period in sorted(cells)))
    every = every.with_columns(pl.col("was_shown") | ~IS_HIDDEN)
    periods = {each.period for each in anew}
    periods.update(every.join(stored, (*_CELL_KEY, "state"), "anti")["period"])
    return every, every.filter(pl.col("period").is_in(periods)), pl.concat(protected, how="diagonal")


def _protect_or_recall(
    inputs: ReleaseInputs, vintage: Vintage, rules: DisclosureSettings, past: Past
) -> pl.DataFrame:
    """The period's cells, each with the period's `objections`, whether it `is_telling`, and their `key`."""
    history, so_far = inputs.history, [each for each in inputs.vintages if each.period <= vintage.period]
    key = draft_digest(inputs_digest(inputs.survey, history, so_far), history.published)
    if PROTECTED in inputs.kept and len(kept := inputs.kept[PROTECTED].filter(key=key)):
        return kept
    doing(f"Protecting {vintage.period}")
    cells = protect_period(inputs, vintage, rules, past)
    revisions = telling_revisions(inputs, vintage, rules, cells)
    objections = list(blind_spots(history, vintage, rules, cells, past.cells))
    if revisions.published:
        objections.append(
            f"In {vintage.period}, the revision of {listed(revisions.published, 20)} is about one "
            "enterprise's own value, which readers of both releases would get. It can wait for others."
        )
    is_telling = revisions.drafted or bool(revisions.published)
    return cells.with_columns(
        key=pl.lit(key), objections=pl.lit(json.dumps(objections)), is_telling=is_telling
    )


def _with_verdicts(draft: Draft, protected: pl.DataFrame) -> Draft:
    if protected.is_empty():
        return draft
    periods = protected.unique("period", maintain_order=True)
    objections = [each for said in periods["objections"] for each in json.loads(said)]
    return draft.adding(findings=[WITHHELD] * periods["is_telling"].any(), objections=objections)


def _with_lost_releases(inputs: ReleaseInputs, cells: pl.DataFrame) -> pl.DataFrame:
    """What a lost release hid stays hidden, and what it showed is public, also in periods yet to return."""
    if (levels := lost_levels(inputs.survey, inputs.history)) is None:
        return cells
    totals = needed_totals(inputs.vintages).select("variable", "total").unique()
    lost = (
        levels.join(totals, "variable")
        .group_by(_CELL_KEY)
        .agg(was_shown=pl.col("status").ne_missing(FigureStatus.CONFIDENTIAL.value).any())
        .with_columns(
            breakdown=pl.col("domain").str.split("=").list.first(), state=pl.lit(CellState.SHOWN.value)
        )
        .sort(_CELL_KEY)
    )
    cells = pl.concat([cells, lost.join(cells, _CELL_KEY, "anti", maintain_order="left")], how="diagonal")
    return with_state(cells, lost.filter(~pl.col("was_shown")).select(_CELL_KEY), CellState.HELD)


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
    """The first release with no disclosure control takes a reason."""
    last = inputs.history.published
    is_lost = bool(lost_files(inputs.survey, inputs.history))
    if last is None or last.rules.disclosure or last.method < RELEASE_METHOD or is_lost:
        text = "disclosure.enabled is false, so every cell would be shown, even one enterprise's own figure."
        draft = draft.adding(objections=[text])
    return draft
