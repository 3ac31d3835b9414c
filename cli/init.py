"""The command `init`."""

from pathlib import Path
from typing import Literal

from occasio.cli.terminal import show


def init(
    folder: Path,
    /,
    *,
    frame: Path,
    period: str | None = None,
    frequency: Literal["annual", "quarterly", "monthly"] | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: Literal[".", ","] | None = None,
) -> None:
    """Start a survey's folder, with a commented survey.toml made from a frame's columns.

    Args:
        folder: The survey's folder, which is made if need be.
        frame: A frame file. It is copied into the folder.
        period: The frame's period. By default the one in its name, or else the present one.
        frequency: By default that of the period, or else monthly.
        sheet: The workbook's sheet, if it has several.
        encoding: The file's code page, if that cannot be told.
        decimal: The decimal mark, if that cannot be told.
    """
    from occasio.cli.starter import start_survey

    given = {"sheet": sheet, "encoding": encoding, "decimal": decimal}
    guesses = start_survey(
        folder, frame, period, frequency, {key: value for key, value in given.items() if value}
    )
    show(f"Wrote {folder / 'survey.toml'} with these guesses:")
    for key, value in guesses.items():
        show(f"  {key}: {value}")
    show(f"Correct them, name what to estimate under [estimates], then try `occasio check {folder}`.")
