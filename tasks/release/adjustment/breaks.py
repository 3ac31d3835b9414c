"""Marking the figures that compare or add up levels of unlike definitions, methods or scopes."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import pairwise

import numpy as np

from occasio.methods.arrays import Ints
from occasio.schemas.settings.variables import Variable
from occasio.sql.catalogue import Vintage
from occasio.tasks.release.adjustment.renewals import frames_of
from occasio.tasks.release.draft import Draft, ReleaseInputs
from occasio.tasks.series.notes import SeriesNote
from occasio.tasks.series.series import Series


def mark_breaks(inputs: ReleaseInputs, draft: Draft) -> Draft:
    """Only a break that the release before did not have takes a reason."""
    unrelated = (period for period, each in frames_of(inputs).renewals.items() if each.factor is None)
    new_scopes, versions = {*inputs.rules.release.new_scope, *unrelated}, _versions(inputs.vintages)

    def marked(series: Series) -> Series:
        if (methods := _eras(versions[series.variable.name], series.timeline.periods)).any():
            series = series.divided_into(methods, SeriesNote.BREAK)
        if new_scopes and not series.variable.is_index:
            series = series.divided_into(series.timeline.eras(new_scopes), SeriesNote.NEW_SCOPE)
        return series

    last = inputs.history.published
    accepted = set(_changes_of_method(map(inputs.history.vintage, last.vintages))) if last else set()
    objections = [
        f"{name} has a break in {period}, since {setting} changed, so the figures across it are no true "
        "changes. `occasio run --revise` estimates every period alike: then approve with `earlier`."
        for name, period, setting in _changes_of_method(inputs.vintages)
        if (name, period, setting) not in accepted
    ]
    return draft.with_every_series(marked).adding(objections=objections)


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


def _eras(versions: Mapping[str, Variable], periods: Sequence[str]) -> Ints:
    """A column with a number for each period's method. One with no vintage has that of the one before."""
    methods: list[Variable] = []
    eras, era = [], 0
    for period in periods:
        if now := versions.get(period):
            era = next((n for n, each in enumerate(methods) if not _are_unlike(now, each)), len(methods))
            methods += [now] * (era == len(methods))
        eras.append(era)
    return np.array(eras)[:, None]


def _are_unlike(one: Variable, other: Variable) -> bool:
    return one.definition != other.definition or bool(one.unlike(other))
