"""What a whole frame gives the estimators: auxiliaries, and the margins that weights are calibrated to."""

from collections.abc import Collection, Mapping, Sequence

import numpy as np
import polars as pl

from occasio.methods.arrays import Floats, Ints
from occasio.methods.estimation.auxiliary import Auxiliary, auxiliary_of
from occasio.methods.margins import Margin, margin_of
from occasio.methods.selection.design import Design
from occasio.schemas.reading.numbers import parse_numbers
from occasio.schemas.settings.estimates import COUNT, SIZE
from occasio.schemas.settings.variables import FrameTotal
from occasio.tasks.estimate.breakdowns import BLANK, crossed, is_on_frame


def columns_for(totals: Collection[FrameTotal]) -> set[str]:
    """The names to look for among a frame's columns."""
    amounts = {each.auxiliary or each.amount for each in totals} - {SIZE, COUNT}
    return amounts | {column for each in totals for column in each.breakdown}


class FrameColumns:
    """A frame's other columns as numbers and as domains. It names no unit."""

    def __init__(self, columns: pl.DataFrame, labels: Sequence[str], size_column: str | None) -> None:
        self._columns, self._labels, self._size_column = columns, labels, size_column
        self.names = columns.columns
        self._amounts: dict[str, Floats] = {}
        self._domains: dict[tuple[str, ...], tuple[list[str], Ints]] = {}

    def auxiliaries(self, names: Collection[str], design: Design) -> dict[str, Auxiliary]:
        """By column, for those that the frame has."""
        return {
            name: auxiliary_of(self._amount(name), design.size, design.strata, design.take_all)
            for name in names
            if name in self.names
        }

    def margins(self, totals: Collection[FrameTotal], design: Design) -> Mapping[FrameTotal, Margin]:
        """For those of the totals that the frame has the columns of."""
        return {
            total: self._margin(total, values, design)
            for total in totals
            if self.has(total.breakdown) and (values := self._values(total, design)) is not None
        }

    def has(self, breakdown: tuple[str, ...]) -> bool:
        return is_on_frame(breakdown, self.names)

    def domains(self, breakdown: tuple[str, ...], strata: Ints) -> tuple[list[str], Ints]:
        """The values of a breakdown, and each unit's place among them."""
        if not breakdown:
            return [""], np.zeros_like(strata)
        if breakdown not in self._domains:
            values = crossed([self.text(column, strata) for column in breakdown])
            labels = values.unique().sort()
            codes = values.cast(pl.Enum(labels)).to_physical().to_numpy().astype(np.int64)
            self._domains[breakdown] = labels.to_list(), codes
        return self._domains[breakdown]

    def text(self, column: str, strata: Ints) -> pl.Series:
        """A column as codes. One that the frame lacks stands for the stratum."""
        if column in self.names:
            return self._columns[column].cast(pl.String).fill_null(BLANK)
        return pl.Series(self._labels).gather(strata)

    def _margin(self, total: FrameTotal, values: Floats, design: Design) -> Margin:
        labels, codes = self.domains(total.breakdown, design.strata)
        number = {code: place for place, code in enumerate(total.tree.children if total.tree else ())}
        parents = [
            np.array([number[layer[label]] if label in layer else -1 for label in labels])
            for layer in (total.tree.layers if total.tree else ())
        ]
        return margin_of(labels, codes, values, design, total.minimum, parents)

    def _values(self, total: FrameTotal, design: Design) -> Floats | None:
        if total.amount == COUNT:
            return np.ones(len(design.size))
        if total.auxiliary in self.names:
            return next(iter(self.auxiliaries([total.auxiliary], design).values())).values
        if total.amount in (SIZE, self._size_column):
            return design.size
        return self._amount(total.amount) if total.amount in self.names else None

    def _amount(self, column: str) -> Floats:
        """0 for a blank."""
        if column not in self._amounts:
            text = self._columns[column]
            values = text.cast(pl.Float64, strict=False)
            if values.null_count() > text.null_count():
                # The frame was stored before the column was named as a number.
                values = parse_numbers(text)
            self._amounts[column] = np.nan_to_num(values.to_numpy(), posinf=0.0, neginf=0.0)
        return self._amounts[column]
