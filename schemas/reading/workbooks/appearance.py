"""What a sheet shows that its cells' values do not: merged cells, and zeros that a number format adds."""

import re
from collections import defaultdict
from dataclasses import dataclass, field

import polars as pl

from occasio.schemas.reading.text import as_text

BUILT_IN_FORMATS = {2: "0.00"}
"""Of the formats that every workbook has, the one that adds zeros."""

_TOKEN = re.compile(r'"([^"]*)"|\\(.)|\[(?![<>=])[^\]]*\]|[_*].|(.)')


@dataclass
class Appearance:
    """Rows and columns count from 0 at the cell A1."""

    formats: dict[tuple[int, str], list[int]] = field(default_factory=lambda: defaultdict(list))
    """For a column and a number format that adds zeros, the rows that have it."""
    merged: list[tuple[int, int, int, int]] = field(default_factory=list)
    """Each range's first row and column, and its last row and column."""
    times: dict[tuple[int, int], str] = field(default_factory=dict)
    """By row and column, the times of day that the parser cannot give."""


@dataclass(frozen=True)
class ZeroFormat:
    """A number format such as `0000`, `00.00` or `000-00-0000`."""

    pieces: tuple[str | None, ...]
    """The whole part from left to right: literal text, or None for a digit."""
    digits: int
    decimals: int

    @classmethod
    def parse(cls, code: str) -> "ZeroFormat | None":
        """None for a format that adds no zeros, or that is for amounts, percentages or dates."""
        plain = re.fullmatch(
            r"#*(0+)\.(0+)", bare := code.split(";")[0].removesuffix("_ ").removesuffix("_)")
        )
        if plain:
            return cls((None,) * len(plain[1]), len(plain[1]), len(plain[2]))
        pieces: list[str | None] = []
        zeros = 0
        for quoted, escaped, mark in _TOKEN.findall(bare):
            if mark in ("0", "#"):
                pieces.append(None)
                zeros += mark == "0"
            elif mark and mark not in "- ():/":
                return None
            elif literal := quoted or escaped or mark:
                pieces.append(literal)
        return cls(tuple(pieces), zeros, 0) if zeros > 1 else None

    def display(self, values: pl.Series) -> pl.Series:
        """Null where the format would round the value or give it a sign."""
        parts = as_text(values).str.extract_groups(r"^([0-9]+)(?:\.([0-9]+))?$").struct.unnest()
        whole, fraction = pl.col("1").str.zfill(self.digits), pl.col("2").fill_null("")
        shown, remaining = [], self.pieces.count(None)
        for position, piece in enumerate(self.pieces):
            if piece is not None:
                shown.append(pl.lit(piece))
                continue
            remaining -= 1
            # The first digit's place takes all the digits that the others have no room for.
            length = 1 if None in self.pieces[:position] else None
            shown.append(whole.str.reverse().str.slice(remaining, length).str.reverse())
        if self.decimals:
            shown += [pl.lit("."), fraction.str.pad_end(self.decimals, "0")]
        return parts.select(
            pl.when(fraction.str.len_chars() <= self.decimals).then(pl.concat_str(shown))
        ).to_series()
