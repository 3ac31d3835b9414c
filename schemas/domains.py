"""A domain: the part of the population that a figure is about."""

from collections.abc import Iterable
from dataclasses import dataclass

REST = "(rest)"
"""In place of a value: what the domains of a breakdown leave of the overall figure."""


@dataclass(frozen=True)
class Domain:
    breakdown: str
    """Such as "region" or "industry/region"."""
    value: str | None = None

    @staticmethod
    def of_label(label: str, breakdown: str | None = None) -> "Domain":
        """The domain that a file calls `label`. Give the `breakdown` if it is known, as it may hold a "="."""
        breakdown = breakdown or label.partition("=")[0]
        return Domain(breakdown, label[len(breakdown) + 1 :] if label != breakdown else None)

    @staticmethod
    def among(label: str, breakdowns: Iterable[str]) -> "Domain":
        """The domain that a file calls `label`, which is likely to be in one of these breakdowns."""
        return Domain.of_label(
            label, next((each for each in breakdowns if label.startswith(f"{each}=")), None)
        )

    @property
    def label(self) -> str:
        """As files spell it: "region=north"."""
        return self.breakdown if self.value is None else f"{self.breakdown}={self.value}"

    @property
    def is_rest(self) -> bool:
        return self.value == REST


EVERYONE = Domain("all")
