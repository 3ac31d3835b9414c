"""One period's levels at constant prices: the finest domains are deflated, and then added up."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from functools import cache
from math import isnan, nan
from statistics import fmean

from occasio.schemas.domains import EVERYONE, REST, Domain
from occasio.tasks.series.hierarchy import Sum
from occasio.tasks.series.notes import SeriesNote

_ALL = EVERYONE.label


class Deflation:
    """Domains are given by their labels. A level that is hidden or unknown is NaN, as is a missing deflator.

    The *tree* is the breakdowns that have deflators, with the broader ones that they add up to.
    """

    def __init__(self, levels: Mapping[str, float], given: Mapping[str, float], sums: Sequence[Sum]) -> None:
        """`given` has the deflators, with 1 for the base year."""
        self._levels, self._given = levels, given
        self._deflated = {_ALL, *map(_breakdown, given)}
        self._rank = {each.whole: place for place, each in enumerate(sums)}
        self._holders: dict[str, list[str]] = defaultdict(list)
        """The smallest first."""
        self._ways: dict[str, dict[str, list[str]]] = defaultdict(dict)
        """By whole and breakdown, the fewest parts that make it up."""
        for each in reversed(sums):
            self._learn(each.whole, [part for part in each.parts if not part.endswith(REST)])
        self._tree = self._deflated | {
            breakdown
            for breakdown, parts in list(self._ways[_ALL].items())
            if all(self._deflated & self._ways[part].keys() for part in parts)
        }
        self._follows: dict[str, str] = {}
        for breakdown in self._ways[_ALL].keys() - self._tree:
            self._attach(breakdown, _ALL)
        self._prices: dict[str, float] = {}
        self.notes: dict[str, SeriesNote] = {}
        """For the domains whose volumes have been asked for."""

    def volume(self, label: str) -> float:
        level = self._level(label)
        return level / self._price(label) if level and not isnan(level) else level

    def _learn(self, whole: str, parts: list[str]) -> None:
        for part in parts:
            self._holders[part].append(whole)
        if parts:
            ways, breakdown = self._ways[whole], _breakdown(parts[0])
            ways[breakdown] = min(parts, ways.get(breakdown, parts), key=len)
            # Of two domains with the same units, either makes up the other.
            pair = {breakdown, _breakdown(whole)}
            if len(parts) == 1 and len(pair) == 2 and whole != _ALL and not pair <= self._deflated:
                self._ways[parts[0]].setdefault(_breakdown(whole), [whole])

    def _parts(self, label: str) -> list[str]:
        """The broadest domains of the tree that make this one up. Empty for one of its finest."""
        ways = self._ways[label].items() if _breakdown(label) in self._tree else ()
        usable = (parts for by, parts in ways if by in (self._tree if len(parts) > 1 else self._deflated))
        return min(usable, key=len, default=[])

    def _attach(self, breakdown: str, whole: str) -> None:
        """Have a breakdown outside the tree follow the finest level that it divides, so that it adds up."""
        self._follows |= dict.fromkeys(self._ways[whole][breakdown], whole)
        if all(breakdown in self._ways[part] for part in self._parts(whole)):
            for part in self._parts(whole):
                self._attach(breakdown, part)

    def _price(self, label: str) -> float:
        if label not in self._prices:
            if self._parts(label):
                self._prices[label] = self._implied(label)
            elif _breakdown(label) in self._tree:
                self._prices[label] = self._given.get(self._nearest_deflated(label), nan)
            else:
                in_tree = (each for each in self._holders[label] if _breakdown(each) in self._tree)
                holder = self._follows.get(label) or next(in_tree, _ALL)
                self._prices[label], self.notes[label] = self._price(holder), SeriesNote.IMPLIED
        return self._prices[label]

    def _implied(self, label: str) -> float:
        """The level over its parts' volumes. The hidden parts count as one cell, at their mean price."""
        parts, level = list(self._shown_or_finest(label)), self._level(label)
        shown = [part for part in parts if not isnan(self._level(part))]
        if not shown and label in self._given:
            return self._given[label]
        hidden = [self._price(part) for part in parts if isnan(self._level(part))]
        mean = fmean(hidden or [self._price(part) for part in shown if self._level(part)] or [nan])
        if isnan(level) or not level:
            return mean
        if len(set(hidden)) > 1:
            self.notes[label] = SeriesNote.AS_ONE
        volume = sum(map(self.volume, shown)) + (level - sum(map(self._level, shown))) / mean
        return level / volume if volume else nan

    def _shown_or_finest(self, label: str) -> Iterator[str]:
        for part in self._parts(label):
            yield from (
                self._shown_or_finest(part) if isnan(self._level(part)) and self._parts(part) else [part]
            )

    def _nearest_deflated(self, label: str) -> str:
        """Itself if it has a deflator, or else the smallest domain with one that holds it."""
        if label in self._given:
            return label
        above = (each for each in map(self._nearest_deflated, self._holders[label]) if each in self._given)
        return max(above, key=self._rank.__getitem__, default=_ALL)

    def _level(self, label: str) -> float:
        return self._levels.get(label, nan)


@cache
def _breakdown(label: str) -> str:
    return Domain.of_label(label).breakdown
