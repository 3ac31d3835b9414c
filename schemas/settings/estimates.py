"""The sections that steer the estimates: `[responses]`, `[decisions]` and `[estimates]`."""

import re
from collections import Counter
from typing import Annotated, Self

from pydantic import BeforeValidator, Field, model_validator

from occasio.schemas.file_format import FileFormat
from occasio.schemas.settings.classification import Classification
from occasio.schemas.settings.fields import (
    Conflict,
    Name,
    Names,
    Pattern,
    Positive,
    Section,
    Share,
    nearest,
    one_of,
)

SIZE, COUNT, WHOLE_FRAME = "size", "count", "all"
"""The words of `estimates.calibrate` that name no column."""
_SOUNDS_LIKE_A_STOCK = re.compile(
    "(?:employ|staff|head.?count|personnel|persons|workers|workforce|jobs|vacanc|(?<![a-z])ftes?(?![a-z])"
    "|stock|inventor|backlog|assets|outstanding)"
    "(?!.*(?:costs?|compensation|wages|hours|sales|purchases|change)$)",
    re.IGNORECASE,
)
"""A last word such as that of `staff_costs` makes it a flow."""


def _domains(value: object) -> object:
    listed = [value] if isinstance(value, str) else value
    if not isinstance(listed, list | tuple):
        return value
    if any(each in ([], ()) for each in listed):
        raise Conflict("", "has an empty cross", 'Write a cross like ["industry", "region"].')
    labels = ["/".join(map(str, each)) if isinstance(each, list | tuple) else str(each) for each in listed]
    if twice := [label for label, count in Counter(labels).items() if count > 1]:
        raise Conflict("", f'lists "{twice[0]}" twice', "Remove one.")
    return listed


Breakdowns = Annotated[tuple[Name | Names, ...], BeforeValidator(_domains)]


def columns_of(breakdown: str | tuple[str, ...]) -> tuple[str, ...]:
    return (breakdown,) if isinstance(breakdown, str) else breakdown


class ResponseSettings(Section):
    path: Pattern = "responses/{period}.csv"
    id: Name | None = None
    status: Name = "status"
    minimum_rate: Share = 0.5
    due_days: Annotated[int, Field(strict=True, ge=0, le=3660)] | None = None
    nonrespondents: Annotated[str, one_of(["unknown", "in-scope"])] = "unknown"
    format: FileFormat = FileFormat()
    period: Name | None = None
    first_day: Name | None = None
    last_day: Name | None = None
    currency: Name | None = None
    rates: dict[Name, Positive] = Field(default_factory=dict)
    money: Names | None = None
    question: Name | None = None
    value: Name | None = None
    ignored_columns: Names = ()

    @property
    def columns(self) -> dict[str, str]:
        """The columns that describe a row, by the keys that name them."""
        keys = ("status", "period", "first_day", "last_day", "currency", "question", "value")
        return {key: column for key in keys if (column := getattr(self, key)) is not None}

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        for pair in (("first_day", "last_day"), ("currency", "rates"), ("question", "value")):
            for given, lacking in (pair, pair[::-1]):
                if getattr(self, given) and not getattr(self, lacking):
                    raise Conflict(given, f"needs responses.{lacking}", "Set both, or neither.")
        if self.money is not None and self.currency is None:
            raise Conflict("money", "needs responses.currency", "Set both, or remove it.")
        if len({code.casefold() for code in self.rates}) < len(self.rates):
            raise Conflict("rates", "has codes that differ only in case", "Spell them apart, as in the file.")
        return self


class EstimateSettings(Section):
    totals: Names = ()
    indexes: Names = ()
    ratios: dict[Name, tuple[Name, Name]] = Field(default_factory=dict)
    key_variable: Name | None = None
    domains: Breakdowns = ()
    classifications: dict[Name, Classification] = Field(default_factory=dict)
    auxiliary: dict[Name, Name] = Field(default_factory=dict)
    sums: dict[Name, Names] = Field(default_factory=dict)
    outliers: Annotated[str, one_of(["none", "winsorise"])] = "none"
    relatives: Annotated[str, one_of(["fixed-base", "previous-period", "previous-year"])] | None = None
    stocks: Names | None = None
    index_weights: dict[str, Positive] | None = None
    window: Annotated[int, Field(strict=True, ge=2, le=8)] = 5
    confidence: Annotated[float, Field(strict=True, ge=0.5, lt=1)] = 0.95
    impute: Annotated[str, one_of(["all", "take-all"])] = "all"
    calibrate: dict[Name, Breakdowns] | None = None
    calibrate_min: Annotated[float, Field(strict=True, ge=0, allow_inf_nan=False)] = 10.0

    @property
    def names(self) -> tuple[str, ...]:
        """What is estimated, in the order of the outputs."""
        return (*self.totals, *self.indexes, *self.ratios)

    @property
    def columns(self) -> tuple[str, ...]:
        """What the responses must hold."""
        in_ratios = (column for pair in self.ratios.values() for column in pair)
        return tuple(dict.fromkeys((*self.totals, *self.indexes, *in_ratios)))

    @property
    def amounts(self) -> tuple[str, ...]:
        """The columns that add up over units, as price relatives do not."""
        return tuple(column for column in self.columns if column not in self.indexes)

    def may_be_stock(self, column: str) -> bool:
        """Whether `stocks` lists the column or, while that is not set, its name suggests one."""
        return bool(_SOUNDS_LIKE_A_STOCK.search(column)) if self.stocks is None else column in self.stocks

    @property
    def domain_sets(self) -> tuple[tuple[str, ...], ...]:
        """The columns of each entry in `domains`: one, or several that are crossed.

        A classified column needs no entry. A price index has its `levels` instead.
        """
        classified = self.classifications if self.names else ()
        return tuple(dict.fromkeys(map(columns_of, (*self.domains, *classified))))

    @property
    def domain_columns(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(column for columns in self.domain_sets for column in columns))

    @property
    def calibrated(self) -> list[tuple[str, tuple[str, ...]]]:
        """Each total of `calibrate` with the columns of each of its breakdowns. The whole frame has none."""
        return [
            (total, () if columns_of(each) == (WHOLE_FRAME,) else columns_of(each))
            for total, breakdowns in (self.calibrate or {}).items()
            for each in breakdowns
        ]

    @property
    def calibration_amounts(self) -> tuple[str, ...]:
        """The frame's columns whose totals are calibrated to."""
        return tuple(total for total in self.calibrate or () if total not in (SIZE, COUNT))

    @property
    def calibration_codes(self) -> tuple[str, ...]:
        """The frame's columns that those totals are broken down by."""
        return tuple(dict.fromkeys(column for _, columns in self.calibrated for column in columns))

    @property
    def key(self) -> str | None:
        """The variable that steers Neyman allocation and two-phase subsamples."""
        return self.key_variable or next(iter(self.columns), None)

    def whole_of(self, variable: str) -> str | None:
        """The total that lists this one among its parts in `sums`."""
        return next((whole for whole, parts in self.sums.items() if variable in parts), None)

    @model_validator(mode="after")
    def _names_are_estimated(self) -> Self:
        parts = [part for each in self.sums.values() for part in each]
        for key, names, allowed, kind in (
            ("sums", [*self.sums, *parts], self.totals, "totals"),
            ("stocks", self.stocks or (), self.amounts, "totals"),
            ("auxiliary", self.auxiliary, (*self.totals, *self.ratios), "totals or ratios"),
        ):
            if unknown := [name for name in names if name not in allowed]:
                remedy = nearest(unknown[0], allowed) if allowed else "List it in estimates.totals."
                raise Conflict(key, f'names "{unknown[0]}", which is not among the {kind}', remedy)
        return self

    @model_validator(mode="after")
    def _calibration_is_sound(self) -> Self:
        if empty := [total for total, breakdowns in (self.calibrate or {}).items() if not breakdowns]:
            remedy = f'Name one, or write ["{WHOLE_FRAME}"] for the whole frame.'
            raise Conflict("calibrate", f'gives "{empty[0]}" no breakdown', remedy)
        if WHOLE_FRAME in self.calibration_codes:
            raise Conflict("calibrate", f'has "{WHOLE_FRAME}" in a cross', "Take it out of the cross.")
        if self.calibrate and not (self.totals or self.ratios):
            raise Conflict("calibrate", "has no total or ratio to act on", "Name one, or remove it.")
        return self

    @model_validator(mode="after")
    def _sums_are_sound(self) -> Self:
        parts = [part for each in self.sums.values() for part in each]
        if twice := [part for part, count in Counter(parts).items() if count > 1]:
            raise Conflict("sums", f'makes "{twice[0]}" a part of two wholes', "Keep one of the two sums.")
        for whole, own in self.sums.items():
            if len(own) < 2:
                raise Conflict("sums", f'gives "{whole}" fewer than two parts', "List all its parts.")
            above: str | None = whole
            for _ in self.sums:
                if (above := above and self.whole_of(above)) == whole:
                    raise Conflict("sums", f'makes "{whole}" a part of itself', "Remove it from the parts.")
        if clash := [part for part in parts if part in self.auxiliary]:
            cause = f'names "{clash[0]}", which as a part is estimated just as its whole is'
            raise Conflict("auxiliary", cause, f'Give the auxiliary for "{self.whole_of(clash[0])}".')
        return self

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if twice := [name for name, count in Counter(self.names).items() if count > 1]:
            key = "ratios" if twice[0] in self.ratios else "indexes"
            raise Conflict(key, f'names "{twice[0]}", which is estimated already', "Give each its own name.")
        if self.index_weights is not None and not self.indexes:
            raise Conflict("index_weights", "has no index to weight", "Set estimates.indexes, or remove it.")
        if self.relatives is not None and not self.indexes:
            raise Conflict("relatives", "has no index to describe", "Set estimates.indexes, or remove it.")
        if self.key_variable is not None and self.key_variable not in self.columns:
            raise Conflict("key_variable", "is not estimated", nearest(self.key_variable, self.columns))
        return self


class DecisionSettings(Section):
    path: Pattern = "decisions/{period}.csv"
    format: FileFormat = FileFormat()
