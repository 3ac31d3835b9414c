"""A classification: the tree above the codes in one column of the frame."""

from collections import defaultdict
from collections.abc import Iterable
from functools import cached_property
from graphlib import TopologicalSorter

from pydantic import Field, model_validator

from occasio.schemas.settings.fields import Name, Section

Layer = dict[str, str]
"""Codes of which none holds a part of another. It maps each code that they hold to the one that holds it."""


class Classification(Section):
    """The settings give just the `file`. What it says is stored with each vintage, as a setting is."""

    file: Name
    parents: dict[str, tuple[str, ...]] = Field(default_factory=dict, repr=False)
    """Of every code."""
    labels: dict[str, str] = Field(default_factory=dict, repr=False, exclude=True)
    """They change no estimate, and are stored with a release instead."""

    @model_validator(mode="before")
    @classmethod
    def _from_a_name(cls, given: object) -> object:
        return {"file": given} if isinstance(given, str) else given

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Classification) and self.parents == other.parents

    @cached_property
    def children(self) -> dict[str, list[str]]:
        """Of the codes that have any."""
        children = defaultdict(list)
        for code, parents in sorted(self.parents.items()):
            for parent in parents:
                children[parent].append(code)
        return dict(sorted(children.items()))

    @cached_property
    def below(self) -> dict[str, frozenset[str]]:
        """Each code that has children, with itself and all that it holds. It comes after those."""
        below: dict[str, frozenset[str]] = {}
        for code in TopologicalSorter(self.children).static_order():
            if children := self.children.get(code):
                below[code] = frozenset([code, *children]).union(*(below.get(each, ()) for each in children))
        return below

    @cached_property
    def layers(self) -> list[Layer]:
        """The codes that have children, from fine to broad. Each is in the first layer with room for it."""
        layers: list[Layer] = []
        for code, held in self.below.items():
            if (layer := next((each for each in layers if each.keys().isdisjoint(held)), None)) is None:
                layers.append(layer := {})
            layer |= dict.fromkeys(held, code)
        return layers

    def path(self, code: str) -> list[str]:
        """From the top of the tree down to a code, by first parents."""
        return [*self.path(parents[0]), code] if (parents := self.parents.get(code)) else [code]

    def regrouped_since(self, before: "Classification | None") -> Iterable[str]:
        """The codes with children that hold other codes than before, leaving new and dropped ones aside."""
        then = before.below if before else {}
        common = (self.parents.keys() & (before or self).parents.keys()) - then.keys() - self.below.keys()
        either = then.keys() | self.below.keys()
        return (code for code in either if common & (then.get(code, set()) ^ self.below.get(code, set())))
