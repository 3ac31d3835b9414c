"""What is estimated: every rule that depends on a variable's kind starts here."""

from dataclasses import dataclass, field, replace
from enum import StrEnum

from occasio.methods.series import SeriesStatistic, from_levels
from occasio.schemas.settings.classification import Classification
from occasio.schemas.settings.estimates import SIZE, EstimateSettings


class VariableKind(StrEnum):
    TOTAL = "total"
    RATIO = "ratio"
    RELATIVES = "relatives"
    """An index of price relatives, one for each unit."""
    QUOTES = "quotes"
    """A chained index of price quotes."""


@dataclass(frozen=True, order=True)
class FrameTotal:
    """A total of the frame that the weights reproduce in the domains of one breakdown."""

    amount: str
    """The word "size" or "count", or a column."""
    breakdown: tuple[str, ...]
    """The columns that are crossed: none for the whole frame."""
    minimum: float
    """The take-some units that a domain has to expect, to be calibrated by itself."""
    auxiliary: str | None = None
    """The column that stands for "size"."""
    tree: Classification | None = field(default=None, compare=False)
    """That of a breakdown by one column. Its small codes are pooled under their parents."""


@dataclass(frozen=True)
class Variable:
    """A view of the settings, so that those stored with any vintage give its variables."""

    name: str
    kind: VariableKind
    section: EstimateSettings = field(repr=False)
    is_annual: bool
    nonrespondents_in_scope: bool
    """Every closure is heard of, so a zero stands for no nonrespondent."""
    own_currency: frozenset[str]
    """The codes whose rate is 1. Empty if the settings name none."""
    rotates_by_prn: bool
    """The other schemes can neither calibrate nor impute for take-some units."""
    stratum_columns: frozenset[str]
    """Those whose domains are made of whole strata, and so have their sizes without calibration."""

    @property
    def columns(self) -> tuple[str, ...]:
        """In the responses: a ratio's numerator and denominator, or else the variable's own."""
        return self.section.ratios.get(self.name, (self.name,))

    @property
    def is_total(self) -> bool:
        return self.kind == VariableKind.TOTAL

    @property
    def is_relatives(self) -> bool:
        return self.kind == VariableKind.RELATIVES

    @property
    def is_index(self) -> bool:
        return self.kind in (VariableKind.RELATIVES, VariableKind.QUOTES)

    @property
    def relatives(self) -> str | None:
        """What the relatives compare with, if the settings say so. An annual survey's year is its period."""
        given = self.section.relatives if self.is_relatives else None
        return "previous-period" if self.is_annual and given == "previous-year" else given

    @property
    def is_linked_by_relatives(self) -> bool:
        """Each relative is one link, so a nonrespondent does not raise its prices again."""
        return self.relatives == "previous-period"

    @property
    def is_chained(self) -> bool:
        """Its level is a product of links, so an error in any earlier period is in it in full."""
        return self.kind == VariableKind.QUOTES or self.is_linked_by_relatives

    @property
    def has_series(self) -> bool:
        """The levels of unchained relatives differ by their weights too, and so give no change in prices."""
        return not self.is_relatives or self.relatives is not None

    @property
    def definition(self) -> tuple[object, ...]:
        """What is measured. Two periods' levels give a change or a sum only if they agree in it."""
        return self.kind, self.columns, self.relatives

    @property
    def method(self) -> dict[str, object]:
        """How it is estimated, by setting. A figure from levels that differ in this is no true change.

        A chained index is a product of links, each of which was made by one method.
        """
        if self.is_chained:
            return {}
        currency = {"responses.rates": self.own_currency} if self.is_total and self.own_currency else {}
        return {
            **currency,
            "estimates.auxiliary": self.auxiliary,
            "estimates.calibrate": self.calibration,
            "estimates.impute": self.imputes_all,
            "estimates.outliers": self.is_winsorised,
            "responses.nonrespondents": self.nonrespondents_in_scope,
        }

    def unlike(self, other: "Variable") -> list[str]:
        """The settings that make a break between its levels and those of `other`."""
        return [key for key, value in self.method.items() if other.method.get(key, value) != value]

    @property
    def can_be_rescaled(self) -> bool:
        """Its levels are amounts or prices, so a back series, a base year and a season mean something."""
        return self.kind != VariableKind.RATIO and self.has_series and self.relatives != "previous-year"

    @property
    def is_flow(self) -> bool:
        """Its periods add up to a year. Those of a stock or an index are averaged."""
        return self.is_total and self.name not in (self.section.stocks or ())

    @property
    def statistics(self) -> list[SeriesStatistic]:
        """Those that follow from its levels in several periods."""
        is_averaged = self.is_total or self.kind == VariableKind.QUOTES
        sort = "flows" if self.is_flow else "stocks" if is_averaged else None
        return [each for each in from_levels() if each.only_for in (None, sort)]

    @property
    def auxiliary(self) -> str | None:
        """The frame's column that it is calibrated to in place of the size. A part takes its whole's."""
        return self.section.auxiliary.get(self.top.name)

    @property
    def calibration(self) -> tuple[FrameTotal, ...]:
        """What its weights reproduce beyond the strata's sizes, whatever the order in the settings."""
        if self.is_index or not self.rotates_by_prn:
            return ()
        wanted = self.section.calibrated
        if self.section.calibrate is None:
            across = (each for each in self.section.domain_sets if each[0] not in self.stratum_columns)
            wanted = [(SIZE, columns) for columns in across if len(columns) == 1]
        minimum, auxiliary = self.section.calibrate_min, {SIZE: self.auxiliary}
        trees: dict[tuple[str, ...], Classification] = {
            (c,): t for c, t in self.section.classifications.items()
        }
        return tuple(
            sorted(
                FrameTotal(amount, by, minimum, auxiliary.get(amount), trees.get(by)) for amount, by in wanted
            )
        )

    @property
    def imputes_all(self) -> bool:
        """Take-some nonrespondents are imputed, and not made up for by the respondents' weights.

        An index is a mean, which needs no value for them. And a prediction from the size would
        ignore any other total that is calibrated to.
        """
        by_size_alone = all(each.amount == SIZE for each in self.calibration)
        return self.section.impute == "all" and self.rotates_by_prn and by_size_alone and not self.is_index

    @property
    def departs_from_its_totals(self) -> bool:
        """A ratio whose columns are estimated as totals with another auxiliary is not their quotient."""
        totals = (replace(self, name=column) for column in self.columns if column in self.section.totals)
        return self.kind == VariableKind.RATIO and any(each.auxiliary != self.auxiliary for each in totals)

    @property
    def is_winsorised(self) -> bool:
        return self.is_total and self.section.outliers == "winsorise"

    @property
    def whole(self) -> "Variable | None":
        """The total that lists this one among its parts in `estimates.sums`."""
        name = self.section.whole_of(self.name)
        return None if name is None else replace(self, name=name)

    @property
    def parts(self) -> list["Variable"]:
        return [replace(self, name=name) for name in self.section.sums.get(self.name, ())]

    @property
    def wholes_above(self) -> list["Variable"]:
        """The totals that hold this one, the nearest first."""
        return [] if self.whole is None else [self.whole, *self.whole.wholes_above]

    @property
    def parts_below(self) -> list["Variable"]:
        return [each for part in self.parts for each in (part, *part.parts_below)]

    @property
    def top(self) -> "Variable":
        return [self, *self.wholes_above][-1]
