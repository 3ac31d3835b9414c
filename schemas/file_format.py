"""The settings that settle what the reader would otherwise work out from a file."""

import codecs
from typing import Annotated, Literal, Self

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PositiveInt,
    model_validator,
)

FILE_BYTES = 4 * 2**30
"""The largest file that is read."""

Status = Literal["responded", "nonresponse", "out_of_scope", "dead", "nil", "imputed"]


def _known_encoding(encoding: str) -> str:
    try:
        "a".encode(encoding)
    except (LookupError, ValueError):
        raise ValueError('not a known encoding: try "cp1252", "cp1250" or "utf-8"') from None
    return codecs.lookup(encoding).name


def _one_character(delimiter: str) -> str:
    delimiter = "\t" if delimiter.lower() in ("tab", "\\t") else delimiter
    if len(delimiter) != 1 or not delimiter.isascii() or delimiter.isalnum() or delimiter in "\"'\r\n\0":
        raise ValueError('must be one character, such as ";", or "tab"')
    return delimiter


def _spelled_out(missing: object) -> object:
    values = missing if isinstance(missing, list | tuple) else [missing]
    return tuple(str(value) if isinstance(value, int | float) else value for value in values)


class FileFormat(BaseModel):
    """One format serves every period, so a setting is passed over for a file that it plainly does not fit."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    encoding: Annotated[str, AfterValidator(_known_encoding)] | None = None
    """The code page of text files that are not Unicode. By default cp1252."""
    delimiter: Annotated[str, AfterValidator(_one_character)] | None = None
    quote: Literal['"', "'", ""] | None = None
    """The mark around a field that holds a delimiter, or "" if there is none."""
    decimal: Literal[".", ","] | None = None
    thousands: Literal[",", ".", " ", "'", ""] | None = None
    percent: Literal["fraction", "points"] | None = None
    """Whether 12% is 0.12 or 12."""
    brackets: Literal["negative", "footnote"] | None = None
    """Whether (1) is minus one, or a footnote's mark in place of a value."""
    dates: Literal["day-first", "month-first"] | None = None
    """Whether 01/02/2026 is in February or in January."""
    missing: Annotated[tuple[str, ...], BeforeValidator(_spelled_out)] = ()
    """More spellings of a missing number, flag or status."""
    statuses: dict[str, Status] = Field(default_factory=dict)
    """The office's own status codes."""
    header_line: PositiveInt | None = None
    header_rows: Annotated[int, Field(ge=1, le=5)] | None = None
    sheet: str | PositiveInt | None = None
    """A sheet's name, or its position from 1."""
    total_row: Literal["drop", "keep"] | None = None
    """What to do with a row that may be a unit, or else a total or a footnote."""
    ragged_rows: Literal["refuse", "accept"] = "refuse"
    """Whether a row may leave out blank fields at its end, or add some."""
    similar_codes: Literal["refuse", "merge", "keep"] = "refuse"
    """What to do with codes such as `North` and `north` in one column."""

    @model_validator(mode="after")
    def _distinct_marks(self) -> Self:
        if self.decimal is not None and self.decimal == self.thousands:
            raise ValueError("decimal and thousands must differ")
        return self
