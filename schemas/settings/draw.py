"""The sections that steer a draw: `[frame]`, `[prn]`, `[design]`, `[rotation]` and `[gate]`."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from occasio.methods.scheme_table import SCHEMES
from occasio.methods.selection.allocation import RULES
from occasio.methods.selection.take_all import DEFAULT_THRESHOLD
from occasio.schemas.file_format import FileFormat
from occasio.schemas.periods import CALENDARS
from occasio.schemas.settings.fields import (
    Conflict,
    Count,
    Limit,
    Name,
    Names,
    Pattern,
    Positive,
    Section,
    Share,
    Switch,
    one_of,
)

METHODS = tuple(dict.fromkeys(method for scheme in SCHEMES.values() for method in scheme.methods))
Frequency = Annotated[str, one_of(CALENDARS)]


class FrameSettings(Section):
    path: Pattern = "frames/{period}.csv"
    frequency: Frequency | None = None
    id: Name = "unit_id"
    predecessor: Name | None = None
    strata: Names = ()
    size: Name | None = None
    missing_size: Annotated[str, one_of(["stratum-median"])] | None = None
    min_size: Positive | None = None
    force: Name | None = None
    keep_departed: Switch = False
    confirmed_departures: Name | None = None
    format: FileFormat = FileFormat()

    def path_for(self, period: str) -> str:
        """Where the frame that serves a period is expected."""
        return self.path.replace(
            "{period}", CALENDARS[self.frequency].holding(period) if self.frequency else period
        )

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.confirmed_departures and not self.keep_departed:
            raise Conflict("confirmed_departures", "has no effect", "Set frame.keep_departed = true.")
        return self


class PrnSettings(Section):
    seed: Annotated[int, Field(strict=True)] | Name | None = None
    column: Name | None = None
    start: Annotated[float, Field(strict=True, ge=0, lt=1)] = 0.0
    share: Annotated[float, Field(strict=True, gt=0, le=1)] = 1.0


class DesignSettings(Section):
    method: Annotated[str, one_of(METHODS)] = "sps"
    sample_size: Count | None = None
    sample_size_per_stratum: Count | dict[str, Count] | None = None
    allocation: Annotated[str, one_of(RULES)] = "proportional"
    power: Share = 0.5
    stratum_minimum: Count | None = None
    take_all_probability: Annotated[float, Field(strict=True, gt=0, le=1)] = DEFAULT_THRESHOLD
    take_all_size: Positive | None = None
    size_power: Share = 1.0

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if (self.sample_size is None) == (self.sample_size_per_stratum is None):
            cause = "is missing" if self.sample_size is None else "cannot go with sample_size_per_stratum"
            raise Conflict("sample_size", cause, "Give either sample_size or sample_size_per_stratum.")
        if self.sample_size is None and self.allocation != "proportional":
            raise Conflict("allocation", "has no total to share", "Give design.sample_size, or remove it.")
        if self.power != type(self).model_fields["power"].default and self.allocation != "power":
            raise Conflict("power", "has no effect", 'Set design.allocation = "power", or remove it.')
        return self


class RotationSettings(Section):
    scheme: Annotated[str, one_of(SCHEMES)] = "prn"
    rate: Share = 0.25
    frequency: Frequency | None = None
    rest: Switch = False

    def is_due(self, previous: str, period: str) -> bool:
        """Whether `rate` applies between the draws of these two periods."""
        if self.frequency is None:
            return True
        calendar = CALENDARS[self.frequency]
        return calendar.holding(previous) != calendar.holding(period)


class GateSettings(Section):
    count_change: Limit = 0.35
    size_change: Limit = 0.5
    births: Limit = 0.5
    deaths: Limit = 0.4
    vanished_strata: Limit = 0.05
    allow_gaps: Switch = False
