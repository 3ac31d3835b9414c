"""The one reader for frames, responses and populations."""

from occasio.schemas.reading.labels import Held
from occasio.schemas.reading.numbers import parse_numbers
from occasio.schemas.reading.questions import Questions
from occasio.schemas.reading.source import Kind
from occasio.schemas.reading.table import LINE, Readable, Table, read_table

__all__ = ["LINE", "Held", "Kind", "Questions", "Readable", "Table", "parse_numbers", "read_table"]
