"""The contents of `survey.toml`, with a module for each group of sections."""

from occasio.schemas.settings.draw import METHODS, PrnSettings
from occasio.schemas.settings.fields import Conflict, nearest
from occasio.schemas.settings.prices import PriceSettings
from occasio.schemas.settings.whole import Settings

__all__ = ["METHODS", "Conflict", "PriceSettings", "PrnSettings", "Settings", "nearest"]
