"""The input files' contracts, for those who make the files. docs/reference/python.md lists what is public."""

from pathlib import Path

import pandera.polars as pa

from occasio.schemas import frame, responses
from occasio.schemas.errors import InputError
from occasio.schemas.prices import quotes
from occasio.schemas.survey import load_survey

__all__ = ["InputError", "check_frame", "check_responses", "frame_schema", "responses_schema"]


def frame_schema(survey: str | Path) -> pa.DataFrameSchema:
    """The pandera schema that the survey's frames are validated with. `survey` is its folder or settings."""
    return frame.frame_schema(load_survey(survey).settings)


def responses_schema(survey: str | Path) -> pa.DataFrameSchema:
    """The pandera schema that the survey's responses are validated with."""
    settings = load_survey(survey).settings
    return (quotes.quotes_schema if settings.prices else responses.responses_schema)(settings)


def check_frame(survey: str | Path, file: str | Path) -> None:
    """Read and validate a frame file as a run would, without the store. Raises `InputError`."""
    frame.read_frame(Path(file), load_survey(survey).settings, Path(file).name)


def check_responses(survey: str | Path, file: str | Path) -> None:
    """Read and validate a responses file, taking every unit in it as sampled. Raises `InputError`."""
    settings = load_survey(survey).settings
    (quotes.check_quotes if settings.prices else responses.check_responses)(
        Path(file), settings, Path(file).name
    )
