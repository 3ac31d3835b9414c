"""The faults of a whole file of responses or quotes."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
import polars as pl
from scipy.special import bdtrc

from occasio.methods.arrays import locate
from occasio.schemas.findings import HOLDING, Topic, counted
from occasio.schemas.links import REPORTED_WITH
from occasio.schemas.periods import CALENDARS
from occasio.schemas.settings import Settings
from occasio.sql.entry_rows import rows_of
from occasio.sql.responses import units_of
from occasio.tasks.review.gate.hold import Hold, HoldCause
from occasio.tasks.review.gate.stored_files import PRICE, StoredFile, Values
from occasio.tasks.review.gate.value_checks import BY_CHANCE, ColumnHistory, Seen

_NEVER_RIGHT = {
    HoldCause.REPEATED,
    HoldCause.CONSTANT,
    HoldCause.FACTOR,
    HoldCause.OTHER_PERIOD,
    HoldCause.CLOSED,
}
"""A file with one of these is no measure of what its correction should have."""
_FEWEST_BLANKED = _FEWEST_CLOSED = 5
_CLOSING_WITHIN_A_YEAR, _CLOSING_IN_A_YEAR = 0.05, 0.15
"""The share that may close from one period to the next, whatever the series has shown."""
_LOST_DIGIT, _LOST_RESPONSE = 0.25, 0.1


@dataclass(frozen=True)
class ReturnsGate:
    settings: Settings
    versions: Sequence[StoredFile]
    """The period's files, oldest first."""
    earlier: Sequence[StoredFile]
    """The latest file of each period in the year before and one more, oldest first."""
    later: Sequence[StoredFile]

    def faults(self, file: StoredFile) -> list[Hold]:
        """All but what has vanished since the period's other files."""
        holds = [*self._other_period(file), *self._columns_gone(file), *self._cut_short(file)]
        holds += self._closed(file)
        for column, series in self._series.items():
            holds += self._repeated(file, column, series)
            holds += self._constant(file, column, series)
            if not self.settings.prices:
                # An index has its own rule for a great link, which weighs the prices.
                holds += [*self._factor(file, column, series), *self._blanked(file, column)]
        return [*holds, *self._quantities(file), *_found_earlier(file)]

    def vanished(self, file: StoredFile, accepted: StoredFile | None) -> Hold | None:
        """Against all the files since the `accepted` one, so that saving half a file twice clears nothing."""
        units, since = file.answers.units, accepted.heading.entry if accepted else 0
        lost, answered = np.zeros((2, len(units)), dtype=np.bool_)
        for version in (each for each in self._replaced_by(file) if each.heading.entry >= since):
            columns = [column for column in file.heading.variables if column in version.heading.variables]
            then, now = (each.answer_counts(columns, units) for each in (version, file))
            fewer = (now < then) & ~file.answers.zero
            if (fewer & ~lost).any() and (version is accepted or self._was_sound(version)):
                lost, answered = lost | fewer, answered | (then > 0)
        if not lost.any():
            return None
        count, out_of = int(lost.sum()), int(answered.sum())
        text = (
            f"{count:,} of the {counted(out_of, 'return')} that an earlier file for {file.period} had "
            "have vanished, in whole or in part. The store still has them. "
            "A file replaces the last one, so put in one that holds all the answers."
        )
        return Hold(HoldCause.VANISHED, count, out_of, text)

    @cached_property
    def _series(self) -> dict[str, ColumnHistory]:
        estimates, per_year = self.settings.estimates, 12 // CALENDARS[self.settings.frequency].months
        return {
            column: ColumnHistory(
                [each.values(column) for each in self.earlier],
                column not in estimates.amounts or estimates.may_be_stock(column),
                per_year,
            )
            for column in ([PRICE] if self.settings.prices else estimates.columns)
        }

    def _replaced_by(self, file: StoredFile) -> list[StoredFile]:
        """The period's earlier files. Of one that was read again under other settings, the last reading."""
        return [
            each
            for each, following in pairwise(self.versions)
            if each.heading.entry < file.heading.entry and each.heading.checksum != following.heading.checksum
        ]

    def _was_sound(self, file: StoredFile) -> bool:
        return not any(each.cause in _NEVER_RIGHT for each in self.faults(file))

    def _references(self, file: StoredFile) -> list[StoredFile]:
        """The period before. A first period has only its first file, unless the next period bears it out."""
        first = self._replaced_by(file)[:1]
        return [*self.earlier[-1:]] or (first and [*first, *self.later[:1]])

    def _repeated(self, file: StoredFile, column: str, series: ColumnHistory) -> Iterator[Hold]:
        first = self._replaced_by(file)[:1]
        # Of two periods that agree, a later one is the original only if it was there first.
        originals = (
            each
            for each in self.later
            if each.heading.entry < file.heading.entry
            and not (first and series.repeats(first[0].values(column), each.values(column)))
        )
        for other in (*reversed(self.earlier), *originals):
            if seen := series.repeats(file.values(column), other.values(column)):
                text = (
                    f"{seen.count:,} of {seen.out_of:,} values of {column} repeat those of {other.period} "
                    f"exactly, as in a copy of its file. Put in the file for {file.period}."
                )
                yield Hold(HoldCause.REPEATED, seen.count, seen.out_of, text, column)
                return

    def _constant(self, file: StoredFile, column: str, series: ColumnHistory) -> Iterator[Hold]:
        now, references = file.values(column), self._references(file) or [file]
        if seen := _in_all([series.takes_a_constant(now, each.values(column)) for each in references]):
            # Other values could be those of a few firms.
            what = f"the value {seen.value:g}" if seen.value <= 0 else "one and the same value"
            remedy = (
                "Leave an unknown value blank, and give a true zero the status nil."
                if seen.value == 0
                else "If it marks a blank, list it in responses.format.missing and use `run --revise`."
            )
            text = f"{seen.count:,} of {seen.out_of:,} steady reporters of {column} now have {what}. {remedy}"
            yield Hold(HoldCause.CONSTANT, seen.count, seen.out_of, text, column)

    def _factor(self, file: StoredFile, column: str, series: ColumnHistory) -> Iterator[Hold]:
        now, references = file.values(column), self._references(file)
        if seen := _in_all([series.moves_by_a_factor(now, each.values(column)) for each in references]):
            then = f"those of {references[0].period}" if self.earlier else "those of the period's first file"
            text = (
                f"{seen.count:,} of {seen.out_of:,} values of {column} have moved further than this series "
                f"has before, typically to {seen.value:,.3g} times {then}. For a new currency or scale, "
                "convert them, or set responses.currency and responses.rates and use `run --revise`."
            )
            yield Hold(HoldCause.FACTOR, seen.count, seen.out_of, text, column)

    def _blanked(self, file: StoredFile, column: str) -> Iterator[Hold]:
        """Most respondents who gave the column last time have left it blank, though few did then."""
        for before in self.earlier[-1:]:
            answers, gave = file.answers, before.values(column).key
            asked = (answers.status == "responded") & (locate(answers.units, gave) >= 0)
            count, out_of = int(np.isnan(answers.values_of(column)[asked]).sum()), int(asked.sum())
            was_usual = len(gave) > 0.75 * (before.answers.status == "responded").sum()
            if was_usual and count >= _FEWEST_BLANKED and 2 * count > out_of:
                text = (
                    f"{count:,} of {out_of:,} respondents that gave {column} for {before.period} have left "
                    "it blank. Export the column again."
                )
                yield Hold(HoldCause.BLANKED, count, out_of, text, column)

    def _closed(self, file: StoredFile) -> Iterator[Hold]:
        """Far more of the last period's respondents are dead or out of scope than in any step before."""
        if not self.earlier:
            return
        *steps, (count, out_of) = (_closures(*pair) for pair in pairwise([*self.earlier, file]))
        least = _CLOSING_IN_A_YEAR if self.settings.frequency == "annual" else _CLOSING_WITHIN_A_YEAR
        expected = max([least, *(2 * closed / among for closed, among in steps if among)])
        if count >= _FEWEST_CLOSED and bdtrc(count - 1, out_of, min(expected, 1)) < BY_CHANCE:
            text = (
                f"{count:,} of {out_of:,} respondents of {self.earlier[-1].period} are now dead or out of "
                "scope, and count as zero. A unit that merely gave no answer has the status nonresponse."
            )
            yield Hold(HoldCause.CLOSED, count, out_of, text)

    def _other_period(self, file: StoredFile) -> Iterator[Hold]:
        if (layout := file.layout) and layout.misdated_rows:
            text = (
                f"The column period names another period than {file.period} in "
                f"{counted(layout.misdated_rows, 'row')}, most often {layout.misdated_as}. Move such rows to "
                "their own period's file. With responses.period set, they are refused with their lines."
            )
            yield Hold(HoldCause.OTHER_PERIOD, layout.misdated_rows, layout.rows, text)

    def _columns_gone(self, file: StoredFile) -> Iterator[Hold]:
        if (layout := file.layout) is None:
            return
        named = {column: key for key, column in self.settings.responses.columns.items()}
        for column, key in {**named, REPORTED_WITH: REPORTED_WITH}.items():
            # A status or a link says why a row is blank, and is not missed where none is.
            needless = key in ("status", REPORTED_WITH) and not layout.blank_rows
            if column in layout.optional_columns or needless:
                continue
            others = (*self.earlier[-1:], *self._replaced_by(file))
            if had := [each for each in others if each.layout and column in each.layout.optional_columns]:
                text = (
                    f"The column {column} has gone, which an earlier file for {had[-1].period} had. "
                    f"{layout.blank_rows:,} of {counted(layout.rows, 'row')} have no value. "
                    "Give the column its name again, or keep it with blanks if it has nothing to say."
                )
                yield Hold(HoldCause.COLUMN_GONE, layout.blank_rows, layout.rows, text)

    def _cut_short(self, file: StoredFile) -> Iterator[Hold]:
        """Many programs end the last line with nothing, so it takes a second sign."""
        if not (file.layout and file.layout.unended_id):
            return
        others = (*self.earlier[-1:], *self._replaced_by(file)[-1:])
        last = units_of(file.history, pl.Series([file.layout.unended_id]))["unit"].to_numpy()
        has_shrunk = any(
            _has_lost_digits(file.values_from(last, column), other.values(column))
            for column in self._series
            for other in others
        )
        has_lost_rows = any(
            each.layout
            and not each.layout.unended_id
            and file.heading.response_rate < each.heading.response_rate - _LOST_RESPONSE
            for each in others
        )
        if has_shrunk or has_lost_rows:
            sign = "that row's value has lost digits" if has_shrunk else "it has fewer answers than the last"
            text = f"The file stops without ending its last row, and {sign}. Copy it again in full."
            yield Hold(HoldCause.CUT_SHORT, 1, file.layout.rows, text)

    def _quantities(self, file: StoredFile) -> Iterator[Hold]:
        """A price for a pack cannot be compared with a price for a gram."""
        if not (self.earlier and file.has_quotes and self.earlier[-1].has_quotes):
            return
        before = self.earlier[-1]
        now, then = (each.quantities_given() for each in (file, before))
        given, given_before = now.beside(then)
        if count := int((given != given_before).sum()):
            text = (
                f"{count:,} of {len(given):,} products have a quantity in only one of {before.period} and "
                f"{file.period}. Give it in both. If prices.quantity is newly set, use `run --revise`."
            )
            yield Hold(HoldCause.QUANTITY, count, len(given), text)


def _found_earlier(file: StoredFile) -> Iterator[Hold]:
    """The warnings on the file, and on the frame that the period was drawn from, that make a figure wrong."""
    history, own = file.history, file.compared_in
    draws = [each.entry for each in history.lineage(own) if each.checksum == own.checksum]
    # The file may not be stored yet, and only `rows_of` sees it then.
    on_file = rows_of(history, "finding", file.heading.entry).filter("warning").select("topic", "text").rows()
    on_frame = [(each.topic, each.text) for each in history.findings(*draws) if each.warning]
    for warnings, topics in ((on_file, HOLDING), (on_frame, (Topic.FEEDBACK, Topic.PRN))):
        for topic in topics:
            if texts := list(dict.fromkeys(text for own, text in warnings if own == topic)):
                yield Hold(HoldCause(topic.value), len(texts), len(texts), " ".join(texts))


def _closures(before: StoredFile, file: StoredFile) -> tuple[int, int]:
    """How many of the earlier file's respondents have closed, and how many of them are still sampled."""
    stayed = locate(file.answers.units, before.answers.units[before.answers.responded]) >= 0
    return int(file.answers.zero[stayed].sum()), int(stayed.sum())


def _in_all(seen: Sequence[Seen | None]) -> Seen | None:
    return seen[0] if seen and all(seen) else None


def _has_lost_digits(last: Values, other: Values) -> bool:
    now, then = last.beside(other)
    return bool((np.abs(now) < _LOST_DIGIT * np.abs(then)).any())
