"""Marking the figures that compare or add up levels of unlike definitions, methods or scopes."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import replace
from itertools import pairwise

import polars as pl

from occasio.methods.series import STATISTICS
from occasio.schemas.settings.variables import Variable
from occasio.sql.catalogue import Vintage
from occasio.tasks.release.adjustment.levels import Timeline
from occasio.tasks.release.adjustment.notes import ReleaseNote, with_note
from occasio.tasks.release.adjustment.renewals import Frames
from occasio.tasks.release.draft import Draft, ReleaseInputs, Status

_KEY = ("period", "variable", "statistic")


def mark_breaks(inputs: ReleaseInputs, draft: Draft, timeline: Timeline, frames: Frames) -> Draft:
    """Only a break that the release before did not have takes a reason."""
    new_scopes = {
        *inputs.rules.options.new_scope,
        *(p for p, each in frames.renewals.items() if each.factor is None),
    }
    marks = [
        (period, name, statistic, note.value)
        for name, versions in _versions(inputs.vintages).items()
        for period, statistic, note in _broken_figures(
            versions, timeline, new_scopes, inputs.rules.options.base
        )
    ]
    if not marks:
        return draft
    rows = draft.rows.join(
        pl.DataFrame(marks, [*_KEY, "why"], orient="row"), _KEY, "left", maintain_order="left"
    )
    is_broken = pl.col("why").is_not_null() & pl.col("status").ne_missing(Status.CONFIDENTIAL)
    rows = rows.with_columns(
        with_note(pl.when(is_broken & pl.col("estimate").is_not_null()).then("why")),
        status=pl.when(is_broken).then(pl.lit(Status.BREAK)).otherwise("status"),
    )
    last = inputs.history.published
    accepted = set(_changes_of_method(map(inputs.history.vintage, last.vintages))) if last else set()
    objections = [
        f"{name} has a break in {period}, since {setting} changed, so the figures across it are no true "
        "changes. `occasio run --revise` estimates every period alike: then approve with `earlier`."
        for name, period, setting in _changes_of_method(inputs.vintages)
        if (name, period, setting) not in accepted
    ]
    return replace(draft, rows=rows.drop("why")).adding(objections=objections)


def _versions(vintages: Iterable[Vintage]) -> dict[str, dict[str, Variable]]:
    """Each variable as each period's vintage took it."""
    versions: dict[str, dict[str, Variable]] = defaultdict(dict)
    for vintage in vintages:
        for name, variable in vintage.settings.variables.items():
            versions[name][vintage.period] = variable
    return versions


def _changes_of_method(vintages: Iterable[Vintage]) -> Iterator[tuple[str, str, str]]:
    """The variable, the period and the setting. Across a change of definition there is no figure to doubt."""
    for name, versions in _versions(vintages).items():
        for (_, before), (period, now) in pairwise(versions.items()):
            if now.has_series and now.definition == before.definition:
                yield from ((name, period, setting) for setting in now.unlike(before))


def _broken_figures(
    versions: Mapping[str, Variable], timeline: Timeline, new_scopes: Collection[str], base: str | None
) -> Iterator[tuple[str, str, ReleaseNote]]:
    first = next(iter(versions.values()))
    if not new_scopes and not any(_are_unlike(first, each) for each in versions.values()):
        return
    start, base_year = min(versions), timeline.calendar.within(base) if base else []
    for period in timeline.periods:
        for statistic in (each for each in STATISTICS.values() if each.compares_levels):
            used = timeline.used_by(period, statistic.reach) + (base_year if statistic.on_base_year else [])
            # The back series is on the scale of the survey's first method.
            taken = [versions[max(each, start)] for each in used if max(each, start) in versions]
            if any(_are_unlike(taken[0], each) for each in taken):
                yield period, statistic.name, ReleaseNote.BREAK
            elif (
                taken and not taken[0].is_index and any(min(used) < each <= max(used) for each in new_scopes)
            ):
                yield period, statistic.name, ReleaseNote.NEW_SCOPE


def _are_unlike(one: Variable, other: Variable) -> bool:
    return one.definition != other.definition or bool(one.unlike(other))
