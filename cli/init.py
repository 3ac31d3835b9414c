"""The command `init`."""

from pathlib import Path
from typing import Literal

from pydantic import ValidationError

from occasio.cli.starter.drafting import Flags, draft_survey
from occasio.cli.starter.folder import place_for, show_summary, timing_of, write_survey
from occasio.schemas.errors import InputError, Problem
from occasio.schemas.file_format import FileFormat

Frequency = Literal["annual", "quarterly", "monthly"]


def init(
    folder: Path,
    /,
    *,
    frame: Path,
    id: str | None = None,
    size: str | None = None,
    strata: list[str] | None = None,
    prices: bool = False,
    period: str | None = None,
    frequency: Frequency | None = None,
    frame_frequency: Frequency | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: Literal[".", ","] | None = None,
) -> None:
    """Start a survey's folder, with a commented survey.toml made from a frame's columns.

    Args:
        folder: The survey's folder, which is made if need be.
        frame: A frame file. It is copied into the folder.
        id: The column of unit ids. By default it is told from the columns' names and values.
        size: The column of sizes, or "none" for equal probabilities.
        strata: The columns that form the strata, with commas between them, or "none".
        prices: Start a price index, whose responses are price quotes.
        period: The first period. By default the one in the frame's name, or else the present one.
        frequency: By default that of the period, or else monthly.
        frame_frequency: How often a new frame comes. By default that of the period in its name.
        sheet: The workbook's sheet, by name or by position from 1.
        encoding: The code page of a file that is not Unicode. By default cp1252.
        decimal: The decimal mark, if that cannot be told.
    """
    flags = Flags(id, size, strata, prices, _file_format(sheet, encoding, decimal))
    timing = timing_of(frame.name, period, frequency, frame_frequency)
    target = place_for(frame, folder, timing)
    shown = target.relative_to(folder).as_posix()
    draft = draft_survey(frame, shown, flags)
    write_survey(folder, frame, target, timing, draft)
    show_summary(folder, shown, timing, draft)


def _file_format(sheet: str | None, encoding: str | None, decimal: str | None) -> dict[str, object]:

    is_position = sheet and sheet.isascii() and sheet.isdigit() and not sheet.startswith("0")
    given = {
        "sheet": int(sheet) if sheet and is_position else sheet,
        "encoding": encoding,
        "decimal": decimal,
    }
    file_format: dict[str, object] = {key: value for key, value in given.items() if value}
    try:
        FileFormat.model_validate(file_format)
    except ValidationError as error:
        raise InputError(Problem("", f"--encoding: {error.errors()[0]['msg']}")) from None
    return file_format
