"""The contents of `survey.toml`."""

import re
from collections import Counter
from collections.abc import Collection
from datetime import UTC, datetime
from difflib import get_close_matches
from pathlib import PurePath
from typing import Annotated, Literal, Self
from zoneinfo import ZoneInfo, available_timezones

from cronsim import CronSim, CronSimError
from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, model_validator

from occasio.methods.rotation.occasion import Rotation
from occasio.methods.rotation.scheme_table import SCHEMES
from occasio.methods.selection.allocation import RULES
from occasio.methods.selection.take_all import DEFAULT_THRESHOLD
from occasio.schemas.file_format import FileFormat
from occasio.schemas.periods import CALENDARS


class Conflict(ValueError):
    """Settings that make no sense together. `key` is the one to change, within its section."""

    def __init__(self, key: str, cause: str, remedy: str) -> None:
        super().__init__(cause)
        self.key, self.cause, self.remedy = key, cause, remedy


def nearest(word: object, choices: Collection[str]) -> str:
    """A remedy that names the closest of the choices, and all of them if they are few."""
    close = get_close_matches(str(word).lower(), list(choices), n=1, cutoff=0.6)
    guess = f'Did you mean "{close[0]}"? ' if close else ""
    return guess + (f"Choose from {', '.join(choices)}." if len(choices) <= 15 else "")


def _one_of(choices: Collection[str]) -> AfterValidator:
    def check(value: str) -> str:
        if value not in choices:
            raise Conflict("", f'cannot be "{value}"', nearest(value, choices))
        return value

    return AfterValidator(check)


def _per_period(path: str) -> str:
    if "{period}" not in path:
        raise Conflict("", "has no {period} in it", 'Write it like "frames/{period}.csv".')
    return path


def _store_file(path: str) -> str:
    # DuckDB names a database after its file, and could not tell it from the schema that the views read.
    if PurePath(path).name.lower().split(".")[0] == "internal":
        raise Conflict("", 'cannot be named "internal"', 'Choose another name, such as "history.duckdb".')
    return path


def _distinct(names: tuple[str, ...]) -> tuple[str, ...]:
    if twice := [name for name, count in Counter(names).items() if count > 1]:
        raise Conflict("", f'lists "{twice[0]}" twice', "Remove one.")
    return names


def _cron(expression: str) -> str:
    try:
        CronSim(expression, datetime.now(UTC))
    except CronSimError as error:
        raise Conflict("", f"is not a cron schedule ({error})", 'Every day at six is "0 6 * * *".') from None
    return expression


def _time_zone(name: str) -> str:
    try:
        ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        remedy = nearest(name, available_timezones()) or 'Write it like "Europe/Stockholm".'
        raise Conflict("", f'"{name}" is not a time zone', remedy) from None
    return name


def _targets(value: object) -> tuple[object, ...]:
    """Where to notify. A webhook's address is a secret, so the message does not quote it."""
    targets = value if isinstance(value, list | tuple) else [value]
    for target in targets:
        if not isinstance(target, str) or not re.fullmatch(
            r"[a-z0-9-]+/[a-z0-9-]+|https?://[^\s/]\S*", target
        ):
            remedy = 'List Prefect blocks like "slack-webhook/ops", or addresses that start with https://.'
            raise Conflict("", "holds something that is neither a block nor a webhook", remedy)
    return tuple(dict.fromkeys(targets))


Name = Annotated[str, Field(min_length=1)]
Names = Annotated[
    tuple[Name, ...],
    BeforeValidator(lambda value: [value] if isinstance(value, str) else value),
    AfterValidator(_distinct),
]
Pattern = Annotated[str, AfterValidator(_per_period)]
Count = Annotated[int, Field(strict=True, gt=0, lt=2**31)]
Positive = Annotated[float, Field(strict=True, gt=0, allow_inf_nan=False)]
Share = Annotated[float, Field(strict=True, ge=0, le=1)]
Limit = Annotated[float, Field(strict=True, ge=0)]
Switch = Annotated[bool, Field(strict=True)]
METHODS = tuple(dict.fromkeys(method for scheme in SCHEMES.values() for method in scheme.methods))


class Section(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", ser_json_inf_nan="constants")


class FrameSettings(Section):
    path: Pattern = "frames/{period}.csv"
    id: Name = "unit_id"
    strata: Names = ()
    size: Name | None = None
    missing_size: Annotated[str, _one_of(["stratum-median"])] | None = None
    min_size: Positive | None = None
    force: Name | None = None
    keep_departed: Switch = False
    confirmed_departures: Name | None = None
    format: FileFormat = FileFormat()

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        for key in ("missing_size", "min_size"):
            if self.size is None and getattr(self, key) is not None:
                raise Conflict(key, "has no sizes to act on", "Set frame.size, or remove it.")
        if self.confirmed_departures and not self.keep_departed:
            raise Conflict("confirmed_departures", "has no effect", "Set frame.keep_departed = true.")
        return self


class PrnSettings(Section):
    seed: Annotated[int, Field(strict=True)] | Name | None = None
    column: Name | None = None
    start: Annotated[float, Field(strict=True, ge=0, lt=1)] = 0.0


class DesignSettings(Section):
    method: Annotated[str, _one_of(METHODS)] = "sps"
    sample_size: Count | None = None
    sample_size_per_stratum: Count | dict[str, Count] | None = None
    allocation: Annotated[str, _one_of(RULES)] = "proportional"
    power: Share = 0.5
    take_all_probability: Annotated[float, Field(strict=True, gt=0, le=1)] = DEFAULT_THRESHOLD
    take_all_size: Positive | None = None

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
    scheme: Annotated[str, _one_of(SCHEMES)] = "prn"
    rate: Share = 0.25


class ResponseSettings(Section):
    path: Pattern = "responses/{period}.csv"
    id: Name | None = None
    status: Name = "status"
    minimum_rate: Share = 0.5
    nonrespondents: Annotated[str, _one_of(["unknown", "in-scope"])] = "unknown"
    format: FileFormat = FileFormat()


class EstimateSettings(Section):
    totals: Names = ()
    indexes: Names = ()
    ratios: dict[Name, tuple[Name, Name]] = Field(default_factory=dict)
    key_variable: Name | None = None
    domains: Names = ()
    index_weights: dict[str, Positive] | None = None
    window: Annotated[int, Field(strict=True, ge=2, le=8)] = 5
    confidence: Annotated[float, Field(strict=True, ge=0.5, lt=1)] = 0.95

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
    def key(self) -> str | None:
        """The variable that steers Neyman allocation and two-phase subsamples."""
        return self.key_variable or next(iter(self.columns), None)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if twice := [name for name, count in Counter(self.names).items() if count > 1]:
            key = "ratios" if twice[0] in self.ratios else "indexes"
            raise Conflict(key, f'names "{twice[0]}", which is estimated already', "Give each its own name.")
        if self.index_weights is not None and not self.indexes:
            raise Conflict("index_weights", "has no index to weight", "Set estimates.indexes, or remove it.")
        if self.key_variable is not None and self.key_variable not in self.columns:
            raise Conflict("key_variable", "is not estimated", nearest(self.key_variable, self.columns))
        return self


class GateSettings(Section):
    count_change: Limit = 0.35
    size_change: Limit = 0.5
    births: Limit = 0.5
    deaths: Limit = 0.4
    vanished_strata: Limit = 0.05
    allow_gaps: Switch = False


class ScheduleSettings(Section):
    cron: Annotated[str, AfterValidator(_cron)] | None = None
    timezone: Annotated[str, AfterValidator(_time_zone)] = "UTC"
    period_offset: Annotated[int, Field(strict=True, ge=-120, le=120)] = 0
    grace_days: Annotated[int, Field(strict=True, ge=0, le=3660)] = 7
    settle_seconds: Annotated[float, Field(strict=True, ge=0, le=3600)] = 2.0
    notify: Annotated[tuple[str, ...], BeforeValidator(_targets)] = ()


class OutputSettings(Section):
    workbook: Switch = False


class Settings(Section):
    name: Annotated[str, Field(pattern=r"^\w[\w .,()'-]{0,99}$")]
    frequency: Annotated[str, _one_of(CALENDARS)]
    store: Annotated[Name, AfterValidator(_store_file)] = "history.duckdb"
    frame: FrameSettings = FrameSettings()
    prn: PrnSettings = PrnSettings()
    design: DesignSettings
    rotation: RotationSettings = RotationSettings()
    responses: ResponseSettings = ResponseSettings()
    estimates: EstimateSettings = EstimateSettings()
    gate: GateSettings = GateSettings()
    schedule: ScheduleSettings = ScheduleSettings()
    output: OutputSettings = OutputSettings()

    @property
    def plan(self) -> Rotation:
        return Rotation(self.design.method, self.rotation.scheme, self.rotation.rate)

    @property
    def frame_roles(self) -> dict[str, Literal["id", "code", "number", "flag"]]:
        """How to read each frame column that the settings name."""
        roles: dict[str | None, Literal["id", "code", "number", "flag"]] = {
            **dict.fromkeys((*self.frame.strata, *self.estimates.domains), "code"),
            self.frame.size: "number",
            self.prn.column: "number",
            self.frame.force: "flag",
            self.frame.id: "id",
        }
        return {column: role for column, role in roles.items() if column is not None}

    def for_the_record(self) -> str:
        """The settings as JSON, without the secrets: the seed, which gives away the sample, and webhooks."""
        return self.model_dump_json(exclude={"prn": {"seed"}, "schedule": {"notify"}})

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        method, scheme = self.design.method, self.rotation.scheme
        if method not in SCHEMES[scheme].methods:
            fitting = ", ".join(name for name, each in SCHEMES.items() if method in each.methods)
            remedy = f"Use one of {', '.join(SCHEMES[scheme].methods)}, or set rotation.scheme to {fitting}."
            raise Conflict("design.method", f'"{method}" cannot run with the scheme "{scheme}"', remedy)
        if scheme not in ("prn", "independent") and self.rotation.rate in (0, 1):
            cause = f'leaves the scheme "{scheme}" without a matched or an unmatched part'
            raise Conflict("rotation.rate", cause, "Give a rate between 0 and 1.")
        if self.design.take_all_size is not None and self.frame.size is None:
            raise Conflict("design.take_all_size", "has no sizes to act on", "Set frame.size, or remove it.")
        if self.estimates.key is None and self.design.allocation == "neyman":
            raise Conflict(
                "estimates.totals", "is empty, but Neyman allocation needs responses", "Name a variable."
            )
        self._one_role_each()
        return self

    def _one_role_each(self) -> None:
        frame = self.frame
        taken = {frame.id: "frame.id"}
        for key, column in (
            ("frame.size", frame.size),
            ("prn.column", self.prn.column),
            ("frame.force", frame.force),
        ):
            if column is not None and taken.setdefault(column, key) != key:
                raise Conflict(key, f"names the same column as {taken[column]}", "Name another column.")
        for key, columns in (("frame.strata", frame.strata), ("estimates.domains", self.estimates.domains)):
            if clash := [column for column in columns if column in taken]:
                raise Conflict(key, f"names the same column as {taken[clash[0]]}", "Name a column of codes.")
        if clash := [
            c for c in self.estimates.columns if c in (self.responses.id or frame.id, self.responses.status)
        ]:
            raise Conflict("estimates", f'names "{clash[0]}", the id or status column', "Name a variable.")
