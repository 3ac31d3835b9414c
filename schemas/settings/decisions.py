"""The section `[decisions]`."""

from occasio.schemas.file_format import FileFormat
from occasio.schemas.settings.fields import Pattern, Section


class DecisionSettings(Section):
    path: Pattern = "decisions/{period}.csv"
    format: FileFormat = FileFormat()
