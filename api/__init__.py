"""Occasio from Python: read a survey and estimate it again, or run a rotating sample on data frames.

Tables are polars DataFrames with the columns of the output files. docs/reference/python.md has a tour.
"""

from occasio.api.findings import SurveyWarning
from occasio.api.rotating_sample import RotatingSample
from occasio.api.stored_survey import StoredSurvey, open_survey
from occasio.schemas.errors import InputError

__all__ = ["InputError", "RotatingSample", "StoredSurvey", "SurveyWarning", "open_survey"]
