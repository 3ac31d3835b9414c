"""The contents of `survey.toml`, and the checks that span its sections."""

from dataclasses import replace
from pathlib import PurePath
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from occasio.methods.rotation.occasion import Rotation
from occasio.methods.rotation.windows import Lane
from occasio.methods.scheme_table import SCHEMES
from occasio.schemas.domains import Domain
from occasio.schemas.periods import CALENDARS, Calendar
from occasio.schemas.settings.draw import (
    DesignSettings,
    FrameSettings,
    GateSettings,
    PrnSettings,
    RotationSettings,
)
from occasio.schemas.settings.estimates import DecisionSettings, EstimateSettings, ResponseSettings
from occasio.schemas.settings.fields import Conflict, Name, Section, nearest, one_of
from occasio.schemas.settings.operations import OutputSettings, ScheduleSettings
from occasio.schemas.settings.prices import QUOTES, PriceSettings
from occasio.schemas.settings.release import DisclosureSettings, ReleaseRules, ReleaseSettings
from occasio.schemas.settings.variables import FrameTotal, Variable, VariableKind


def _store_file(path: str) -> str:
    # DuckDB names a database after its file, and could not tell it from the schema that the views read.
    if PurePath(path).name.lower().split(".")[0] == "internal":
        raise Conflict("", 'cannot be named "internal"', 'Choose another name, such as "history.duckdb".')
    return path


class Settings(Section):
    name: Annotated[str, Field(pattern=r"^\w[\w .,()'-]{0,99}$")]
    frequency: Annotated[str, one_of(CALENDARS)]
    store: Annotated[Name, AfterValidator(_store_file)] = "history.duckdb"
    frame: FrameSettings = FrameSettings()
    prn: PrnSettings = PrnSettings()
    design: DesignSettings
    rotation: RotationSettings = RotationSettings()
    responses: ResponseSettings = ResponseSettings()
    decisions: DecisionSettings = DecisionSettings()
    estimates: EstimateSettings = EstimateSettings()
    prices: PriceSettings | None = None
    release: ReleaseSettings = ReleaseSettings()
    disclosure: DisclosureSettings = DisclosureSettings()
    gate: GateSettings = GateSettings()
    schedule: ScheduleSettings = ScheduleSettings()
    output: OutputSettings = OutputSettings()

    @property
    def plan(self) -> Rotation:
        rotation, lane = self.rotation, Lane(self.prn.start, self.prn.share)
        return Rotation(self.design.method, rotation.scheme, rotation.rate, lane, rotation.rest)

    @property
    def response_id(self) -> str:
        """The column of ids in the responses."""
        return self.responses.id or self.frame.id

    @property
    def release_rules(self) -> ReleaseRules:
        labels = {
            Domain(column, code).label: label
            for column, tree in self.estimates.classifications.items()
            for code, label in tree.labels.items()
        }
        return ReleaseRules(release=self.release, disclosure=self.disclosure, labels=labels)

    @property
    def frame_calendar(self) -> Calendar:
        """The periods that frame files are named for, each of which may hold several of the survey's."""
        return CALENDARS[self.frame.frequency or self.frequency]

    @property
    def shares_frames(self) -> bool:
        """Whether one frame serves several periods."""
        return self.frame.frequency not in (None, self.frequency)

    @property
    def variables(self) -> dict[str, Variable]:
        """What is estimated, by name and in the order of the outputs."""
        names = {
            VariableKind.TOTAL: self.estimates.totals,
            VariableKind.RELATIVES: self.estimates.indexes,
            VariableKind.RATIO: self.estimates.ratios,
            VariableKind.QUOTES: [self.prices.name] if self.prices else [],
        }
        shared = (self.estimates, self.frequency == "annual", self.responses.nonrespondents == "in-scope")
        currency = frozenset(code.casefold() for code, rate in self.responses.rates.items() if rate == 1)
        design = (self.rotation.scheme == "prn", frozenset(self.frame.strata))
        return {
            name: Variable(name, kind, *shared, currency, *design) for kind in names for name in names[kind]
        }

    @property
    def frame_totals(self) -> set[FrameTotal]:
        """All that any variable is calibrated to."""
        return {total for variable in self.variables.values() for total in variable.calibration}

    @property
    def key_variable(self) -> Variable:
        """The column that steers a draw. It may be a part of a ratio, and so not estimated by itself."""
        name, variables = str(self.estimates.key), self.variables
        first = next(iter(variables.values()))
        return variables.get(name) or replace(first, name=name, kind=VariableKind.TOTAL)

    @property
    def answer_columns(self) -> tuple[str, ...]:
        """The numbers that are stored for each unit. Of a price survey's quotes, that is their count."""
        return (QUOTES,) if self.prices else self.estimates.columns

    @property
    def frame_roles(self) -> dict[str, Literal["id", "code", "number", "flag"]]:
        """How to read each frame column that the settings name."""
        roles: dict[str | None, Literal["id", "code", "number", "flag"]] = {
            **dict.fromkeys((*self.frame.strata, *self.estimates.domain_columns), "code"),
            **dict.fromkeys(self.prices.levels if self.prices else (), "code"),
            **dict.fromkeys(self.estimates.calibration_codes, "code"),
            self.frame.predecessor: "code",
            self.disclosure.enterprise: "code",
            self.disclosure.waiver: "flag",
            **dict.fromkeys(self.estimates.calibration_amounts, "number"),
            **dict.fromkeys(self.estimates.auxiliary.values(), "number"),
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
        self._each_has_an_effect()
        if self.prices:
            self._fits_an_index(self.prices)
        if self.estimates.key is None and self.design.allocation == "neyman":
            raise Conflict(
                "estimates.totals", "is empty, but Neyman allocation needs responses", "Name a variable."
            )
        self._classifications_fit()
        self._one_role_each()
        self._fits_the_responses()
        self.release.check_against(CALENDARS[self.frequency], self.variables.values())
        return self

    def _each_has_an_effect(self) -> None:
        """Refuses what needs sizes or PRN windows without them, or is more frequent than the survey."""
        frame, design, rotation, estimates = self.frame, self.design, self.rotation, self.estimates
        need_sizes = {
            "frame.missing_size": frame.missing_size,
            "frame.min_size": frame.min_size,
            "design.take_all_size": design.take_all_size,
            "design.size_power": design.size_power != 1,
        }
        if frame.size is None and (key := next(filter(need_sizes.get, need_sizes), None)):
            raise Conflict(key, "has no sizes to act on", "Set frame.size, or remove it.")
        for key, given in (("frame.frequency", frame.frequency), ("rotation.frequency", rotation.frequency)):
            if given and CALENDARS[given].months < CALENDARS[self.frequency].months:
                raise Conflict(key, f"cannot be {given} when the survey is {self.frequency}", "Remove it.")
        need_windows = {
            "design.size_power": design.size_power != 1,
            "prn.share": self.prn.share < 1,
            "rotation.frequency": rotation.frequency not in (None, self.frequency),
            "rotation.rest": rotation.rest,
            **{f"estimates.{key}": getattr(estimates, key) for key in ("auxiliary", "sums", "calibrate")},
        }
        if rotation.scheme != "prn" and (key := next(filter(need_windows.get, need_windows), None)):
            cause = f'cannot run with the scheme "{rotation.scheme}"'
            raise Conflict(key, cause, 'Set rotation.scheme = "prn", or remove it.')

    def _fits_an_index(self, prices: PriceSettings) -> None:
        clash = "cannot go with [prices]"
        for key in ("totals", "indexes", "ratios"):
            if getattr(self.estimates, key):
                remedy = "Those responses have a row for each unit: give them a survey of their own."
                raise Conflict(f"estimates.{key}", clash, remedy)
        if self.estimates.domains:
            raise Conflict("estimates.domains", clash, "An index takes its domains from prices.levels.")
        if self.rotation.scheme not in ("prn", "independent"):
            raise Conflict("rotation.scheme", clash, 'Use "prn".')
        if self.design.allocation == "neyman":
            raise Conflict("design.allocation", clash, 'Use "proportional" or "power".')
        calendars = (CALENDARS["annual"], CALENDARS[self.frequency])
        if prices.reference and not any(each.is_period(prices.reference) for each in calendars):
            remedy = f'Write it like "2026" or "{calendars[1].example}".'
            raise Conflict("prices.reference", "is neither a year nor a period of this survey", remedy)
        for key, column in prices.columns.items():
            if column in (self.response_id, self.responses.status):
                raise Conflict(f"prices.{key}", "names the id or status column", "Name another column.")

    def _classifications_fit(self) -> None:
        key = "estimates.classifications"
        for column, tree in self.estimates.classifications.items():
            if self.prices and column not in self.prices.levels:
                raise Conflict(key, f'names "{column}", which prices.levels lacks', "List it there too.")
            if self.prices and any(len(parents) > 1 for parents in tree.parents.values()):
                cause = f"gives a code of {column} several parents, but a price index is a tree"
                raise Conflict(key, cause, f"Keep one parent for each code in {tree.file}.")
            is_crossed = any(column in each and len(each) > 1 for each in self.estimates.domain_sets)
            if is_crossed and any("/" in code for code in tree.parents):
                cause = f'gives {column} codes with a "/", which the label of a cross could not tell apart'
                raise Conflict(key, cause, 'Take the "/" out of the codes, or drop the cross.')

    def _one_role_each(self) -> None:
        frame, enterprise = self.frame, self.disclosure.enterprise
        taken = {frame.id: "frame.id"}
        for key, column in (
            ("frame.size", frame.size),
            ("prn.column", self.prn.column),
            ("frame.force", frame.force),
            ("frame.predecessor", frame.predecessor),
            ("disclosure.waiver", self.disclosure.waiver),
        ):
            if column is not None and taken.setdefault(column, key) != key:
                raise Conflict(key, f"names the same column as {taken[column]}", "Name another column.")
        for key, columns in (
            ("frame.strata", frame.strata),
            ("prices.levels", self.prices.levels if self.prices else ()),
            ("estimates.domains", self.estimates.domain_columns),
            ("disclosure.enterprise", [enterprise] if enterprise and enterprise != frame.id else []),
            ("estimates.calibrate", self.estimates.calibration_codes),
        ):
            if clash := [column for column in columns if column in taken]:
                raise Conflict(key, f"names the same column as {taken[clash[0]]}", "Name a column of codes.")
        estimates = self.estimates
        codes = {frame.id, frame.force, self.prn.column, *frame.strata}
        codes.update(estimates.domain_columns, estimates.calibration_codes)
        amounts = {"auxiliary": estimates.auxiliary.values(), "calibrate": estimates.calibration_amounts}
        for key, named in amounts.items():
            if clash := [column for column in named if column in codes]:
                cause = f'names "{clash[0]}", which has another use'
                raise Conflict(
                    f"estimates.{key}", cause, "Name a column of amounts, such as register turnover."
                )
        if clash := [c for c in self.estimates.columns if c in (self.response_id, self.responses.status)]:
            raise Conflict("estimates", f'names "{clash[0]}", the id or status column', "Name a variable.")

    def _fits_the_responses(self) -> None:
        responses = self.responses
        for key in ("first_day", "question", "money") if self.prices else ():
            if getattr(responses, key):
                raise Conflict(f"responses.{key}", "cannot go with [prices]", "Remove it.")
        if unknown := [name for name in responses.money or () if name not in self.estimates.amounts]:
            cause = f'names "{unknown[0]}", which is no total and in no ratio'
            raise Conflict("responses.money", cause, nearest(unknown[0], self.estimates.amounts))
        taken = {self.response_id, *self.estimates.columns}
        taken.update(self.prices.columns.values() if self.prices else ())
        for key, column in responses.columns.items():
            if column in taken:
                raise Conflict(f"responses.{key}", "names a column that has another use", "Name another.")
            taken.add(column)
