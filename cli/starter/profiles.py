"""What a column's values say about it."""

import re
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import polars as pl

from occasio.cli.starter.vocabulary import words_of
from occasio.methods.arrays import Floats
from occasio.schemas.reading import Table, parse_numbers
from occasio.schemas.reading.names import loose, working_name

_SAMPLE_ROWS = 5_000
_DATE = r"^(?:[0-9]{4}[-/][0-9]{2}[-/][0-9]{2}|[0-9]{1,2}[-/.][0-9]{1,2}[-/.][0-9]{4})\b|^[0-9-]{10}T"


@dataclass(frozen=True, eq=False)
class Profile:
    values: pl.Series
    heading: str
    """The name, with any group names that stand over it."""
    position: int

    @property
    def name(self) -> str:
        return self.values.name

    def says(self, pattern: re.Pattern[str]) -> bool:
        return pattern.search(words_of(self.heading)) is not None

    def is_called(self, pattern: re.Pattern[str]) -> bool:
        """As `says`, by its own name alone: a group such as "Key figures" makes no id."""
        return pattern.search(words_of(self.name)) is not None

    @cached_property
    def distinct(self) -> int:
        return self.values.drop_nulls().n_unique()

    @property
    def blanks(self) -> int:
        return self.values.null_count()

    @property
    def repeats(self) -> int:
        return self.values.count() - self.distinct

    @cached_property
    def sample(self) -> pl.Series:
        """Filled cells from all through the file, which may be sorted."""
        filled = self.values.drop_nulls()
        return filled.gather_every(len(filled) // _SAMPLE_ROWS + 1)

    def share(self, pattern: str) -> float:
        return int(self.sample.str.contains(pattern).sum()) / max(len(self.sample), 1)

    @cached_property
    def numbers(self) -> Floats:
        """Empty, unless most cells are numbers: the others may be marks for withheld values."""
        parsed = parse_numbers(self.sample).drop_nulls().to_numpy()
        finite: Floats = parsed[np.isfinite(parsed)]
        return finite if len(finite) > 0.6 * len(parsed) else finite[:0]

    @property
    def positive_share(self) -> float:
        return int((self.numbers > 0).sum()) / max(len(self.sample), 1) * (1 - self.blanks / len(self.values))

    @cached_property
    def skew(self) -> float:
        """The mean of the positive numbers over their median: near 1 for ids and codes, more for sizes."""
        positive = self.numbers[self.numbers > 0]
        return float(positive.mean() / np.median(positive)) if len(positive) else 0.0

    @property
    def has_fractions(self) -> bool:
        return bool((self.numbers % 1 != 0).any())

    @property
    def has_one_length(self) -> bool:
        return self.sample.str.len_chars().n_unique() == 1

    @property
    def has_leading_zeros(self) -> bool:
        return self.share("^0[0-9]") > 0

    @property
    def are_dates(self) -> bool:
        return self.share(_DATE) > 0.8

    @property
    def are_years(self) -> bool:
        positive = self.numbers[self.numbers > 0]
        return len(positive) > 0 and bool(np.mean((positive >= 1800) & (positive <= 2100)) > 0.95)

    @property
    def are_classes(self) -> bool:
        """A few small whole numbers that the units share, as the codes of size classes are."""
        is_small = len(self.numbers) > 0 and not self.has_fractions and self.numbers.max() < 100
        return is_small and self.distinct <= min(15, self.values.count() / 3)

    @property
    def counts_rows(self) -> bool:
        """1, 2, 3 and so on, which the next file will give to other units."""
        numbers = self.values.cast(pl.Int64, strict=False)
        return not numbers.has_nulls() and numbers[0] in (0, 1) and bool((numbers.diff()[1:] == 1).all())


def profiles_of(table: Table) -> list[Profile]:
    """The columns that settings can name: those with a name of their own, which is no pattern to Polars."""
    profiles = []
    for position, column in enumerate(table.data):
        heading = table.headings.get(column.name, column.name)
        is_plain = working_name(column.name) == column.name
        if is_plain and loose(heading).endswith(loose(column.name)) and column.count():
            profiles.append(Profile(column, heading, position))
    return profiles
