"""The sections that steer what is published: `[release]` and `[disclosure]`."""

from collections.abc import Collection
from typing import Annotated, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from occasio.schemas.file_format import FileFormat
from occasio.schemas.periods import CALENDARS, Calendar
from occasio.schemas.settings.fields import (
    Conflict,
    Name,
    Names,
    Positive,
    Section,
    Switch,
    one_of,
    year_as_text,
)
from occasio.schemas.settings.sdmx import SdmxSettings
from occasio.schemas.settings.variables import Variable
from occasio.schemas.working_days import holidays_of


def _known_country(code: str) -> str:
    try:
        holidays_of(code)
    except KeyError:
        raise Conflict(
            "", f'is "{code}", which has no known holidays', 'Write it like "SE" or "DE-BY".'
        ) from None
    return code


class ReleaseSettings(Section):
    estimator: Annotated[str, one_of(["composite", "direct"])] = "composite"
    max_cv: Positive | None = 0.2
    """None only in the rules of a stored release that marked no level."""
    births: Annotated[str, one_of(["none", "link"])] = "link"
    first_birth_factor: Annotated[float, Field(strict=True, ge=1, le=2)] = 1.0
    new_scope: Names = ()
    benchmarks: Name | None = None
    history: Name | None = None
    deflators: Name | None = None
    base: Annotated[Name | None, BeforeValidator(year_as_text)] = None
    seasonal: Annotated[str, one_of(["none", "x13"])] = "none"
    calendar: Annotated[Name, AfterValidator(_known_country)] | None = None
    revision_window: Annotated[int, Field(strict=True, ge=1, le=1000)] = 3
    x13_spec: Name | None = None
    x13_specs: dict[Name, Annotated[Name, AfterValidator(lambda path: path.replace("\\", "/"))]] = Field(
        default_factory=dict
    )
    format: FileFormat = FileFormat()
    decimals: Annotated[int, Field(strict=True, ge=0, le=10)] | None = 1
    """None only in the rules of a stored release that was not rounded."""
    sdmx: SdmxSettings = SdmxSettings()

    @property
    def files(self) -> list[str]:
        """Those that a release reads, as paths from the survey's folder."""
        return [name for name in (self.benchmarks, self.history, self.deflators, *self.x13_files) if name]

    @property
    def x13_files(self) -> list[str]:
        return list(dict.fromkeys(filter(None, (self.x13_spec, *self.x13_specs.values()))))

    def x13_file(self, variable: str, domain: str) -> str | None:
        """The office's own specification for a series, if it has one."""
        return self.x13_specs.get(f"{variable}/{domain}", self.x13_spec)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.first_birth_factor != 1 and self.births != "link":
            raise Conflict(
                "first_birth_factor", "has no effect", 'Set release.births = "link", or remove it.'
            )
        for key in ("calendar", "x13_spec", "x13_specs"):
            if getattr(self, key) and self.seasonal != "x13":
                raise Conflict(key, "has no effect", 'Set release.seasonal = "x13", or remove it.')
        if self.calendar and self.x13_spec:
            raise Conflict("calendar", "has no effect, as x13_spec serves all series", "Remove one of them.")
        if self.deflators and not self.base:
            raise Conflict("deflators", "needs a year whose prices the volumes are at", "Set release.base.")
        if self.base and not CALENDARS["annual"].is_period(self.base):
            raise Conflict("base", "is not a year", 'Write it like "2025".')
        return self

    def check_against(self, calendar: Calendar, variables: Collection[Variable]) -> None:
        """Refuse an adjustment that the survey has nothing for."""
        used = {
            "first_birth_factor": self.first_birth_factor != 1,
            "benchmarks": self.benchmarks,
            "history": self.history,
            "base": self.base,
            "seasonal": self.seasonal != "none",
        }
        for key in filter(used.get, used):
            if key in ("first_birth_factor", "benchmarks", "seasonal") and calendar.months == 12:
                raise Conflict(f"release.{key}", "needs a monthly or quarterly survey", "Remove it.")
            if key in ("first_birth_factor", "benchmarks") and not any(each.is_total for each in variables):
                raise Conflict(f"release.{key}", "has no total to act on", "Remove it.")
            if not any(each.can_be_rescaled for each in variables):
                raise Conflict(f"release.{key}", "has no total or continuous index to act on", "Remove it.")
        if wrong := [period for period in self.new_scope if not calendar.is_period(period)]:
            cause = f'lists "{wrong[0]}", which is not a period of this survey'
            raise Conflict("release.new_scope", cause, f'Write it like "{calendar.example}".')


class DisclosureSettings(Section):
    enabled: Switch = True
    enterprise: Name | None = None
    min_count: Annotated[int, Field(strict=True, ge=2, le=1000)] = 3
    # With p, a reader could tell how closely a hidden cell is bounded. The bounds catch 0.1 for 10%.
    p: Annotated[float, Field(strict=True, ge=1, lt=100, repr=False)] = 10
    hold: Annotated[int, Field(strict=True, ge=0, le=120)] = 3
    waiver: Name | None = None
    time_limit: Positive = 600

    @property
    def columns(self) -> dict[str, str]:
        """The frame's columns that the section names, by their keys."""
        named = {"enterprise": self.enterprise, "waiver": self.waiver}
        return {key: column for key, column in named.items() if column is not None}


def _in_force(section: DisclosureSettings | None) -> DisclosureSettings | None:
    return section if section and section.enabled else None


class ReleaseRules(Section):
    """The sections that a release is made by, and that are stored with it. They change no vintage."""

    release: ReleaseSettings = ReleaseSettings()
    disclosure: Annotated[DisclosureSettings | None, AfterValidator(_in_force)] = None
    """None where disclosure control is turned off."""
    labels: dict[str, str] = Field(default_factory=dict)
    """What the classifications call the domains."""
