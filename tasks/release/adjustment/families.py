"""A total and its parts in `estimates.sums`, side by side, with the sums that hold among their levels."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from occasio.methods.arrays import Floats, remembered
from occasio.tasks.release.draft import ReleaseInputs
from occasio.tasks.series.hierarchy import Sum, load_sums
from occasio.tasks.series.series import Series

SumsByPeriod = Callable[[str], Sequence[Sum]]


@dataclass(frozen=True)
class Family:
    """Arrays have a column for each member and domain. Any other variable is a family by itself."""

    members: Sequence[Series]

    @cached_property
    def place(self) -> dict[tuple[str, str], int]:
        """Of each column, by variable and domain."""
        keys = ((each.variable.name, label) for each in self.members for label in each.place)
        return {key: place for place, key in enumerate(keys)}

    @cached_property
    def levels(self) -> Floats:
        return self.joined(lambda each: each.levels)

    def joined(self, array_of: Callable[[Series], NDArray[Any]]) -> NDArray[Any]:
        return np.hstack([array_of(each) for each in self.members])

    def split(self, *arrays: NDArray[Any]) -> Iterator[tuple[Any, ...]]:
        """Each member, with its own columns of each array."""
        ends = np.cumsum([len(each.domains) for each in self.members[:-1]], dtype=np.int64)
        return zip(self.members, *(np.split(each, ends, axis=-1) for each in arrays), strict=True)

    def sums(self, among_domains: Sequence[Sum]) -> list[list[int]]:
        """Each one's columns, with the whole first: over the domains of a member, and over its parts."""
        sums = []
        for series in self.members:
            name, parts = series.variable.name, [each.name for each in series.variable.parts]
            sums += [[(name, label) for label in (each.whole, *each.parts)] for each in among_domains]
            sums += [[(each, label) for each in (name, *parts)] for label in series.place if parts]
        return [
            [self.place[key] for key in keys if key in self.place] for keys in sums if keys[0] in self.place
        ]


def families(every: Iterable[Series]) -> list[Family]:
    by_top = defaultdict(list)
    for series in every:
        by_top[series.variable.top.name].append(series)
    return [Family(members) for members in by_top.values()]


@remembered
def sums_in(inputs: ReleaseInputs, period: str) -> list[Sum]:
    """The sums among the domains of one period of a release."""
    vintage = next((each for each in inputs.vintages if each.period == period), None)
    return load_sums(inputs.history, vintage) if vintage else []
