"""The section `[release.sdmx]`, which fits `sdmx.csv` to the receiver's data structure."""

import re
from typing import Self

from pydantic import Field, model_validator

from occasio.schemas.settings.fields import Conflict, Name, Section

_STRUCTURE = re.compile(r"[A-Za-z][\w.-]*:[\w@$-]+(\(\d+(\.\d+)*(-[\w.-]+)?\))?", re.ASCII)
_COLUMN = re.compile(r"[A-Za-z][\w-]*", re.ASCII)


class SdmxSettings(Section):
    structure: Name | None = None
    constants: dict[Name, Name] = Field(default_factory=dict)
    """Further columns, each with its one value."""
    names: dict[Name, Name] = Field(default_factory=dict)
    """The receiver's name for each of our columns."""
    codes: dict[Name, dict[Name, Name]] = Field(default_factory=dict)
    """By our name for a column: the receiver's code for each of ours."""

    @model_validator(mode="after")
    def _well_spelled(self) -> Self:
        if self.structure and not _STRUCTURE.fullmatch(self.structure):
            raise Conflict("structure", "does not name a dataflow", 'Write it like "AGENCY:FLOW(1.0)".')
        for key, columns in (("constants", self.constants), ("names", self.names.values())):
            if wrong := [column for column in columns if not _COLUMN.fullmatch(column)]:
                remedy = "Begin it with a letter, and use letters, digits and _ alone."
                raise Conflict(key, f'has "{wrong[0]}", which is no name for a column in SDMX', remedy)
        return self
