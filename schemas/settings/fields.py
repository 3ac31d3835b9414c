"""The kinds of value that settings take, and how a wrong one is explained."""

from collections import Counter
from collections.abc import Collection
from difflib import get_close_matches
from typing import Annotated

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field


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


def one_of(choices: Collection[str]) -> AfterValidator:
    def check(value: str) -> str:
        if value not in choices:
            raise Conflict("", f'cannot be "{value}"', nearest(value, choices))
        return value

    return AfterValidator(check)


def _per_period(path: str) -> str:
    if "{period}" not in path:
        raise Conflict("", "has no {period} in it", 'Write it like "frames/{period}.csv".')
    return path


def _distinct(names: tuple[str, ...]) -> tuple[str, ...]:
    if twice := [name for name, count in Counter(names).items() if count > 1]:
        raise Conflict("", f'lists "{twice[0]}" twice', "Remove one.")
    return names


def year_as_text(value: object) -> object:
    return str(value) if type(value) is int else value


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


class Section(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", ser_json_inf_nan="constants")
