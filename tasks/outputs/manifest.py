"""What each output was made from. It is stale when the history would now make it from something else."""

import hashlib
from collections.abc import Iterable
from functools import cached_property

from occasio.schemas.survey import Survey
from occasio.sql.history import History
from occasio.sql.statements import migrations
from occasio.tasks.input_files import JsonCache

SERIES = "output/series.csv"
PUBLISHED = "published/series.csv"
_REACHED = "last entry"


class Manifest(JsonCache):
    """For each output, a key for its inputs and the sizes of its files. Losing it only repeats work."""

    def __init__(self, survey: Survey, history: History) -> None:
        super().__init__(survey.scratch / "manifest.json")
        self._survey, self._history = survey, history

    def is_current(self, output: str, key: str) -> bool:
        made = self.entries.get(output)
        try:
            return made is not None and made == self._entry(key, made["files"])
        except (OSError, KeyError, TypeError):
            return False

    def record(self, output: str, key: str, files: Iterable[str] = ()) -> None:
        """`files` are paths from the survey's folder."""
        if not self.is_current(output, key) or files:
            self.entries[output] = self._entry(key, files)
            self.entries[_REACHED] = max(self.reached or 0, self._history.last_own_entry)
            self.save()

    def _entry(self, key: str, files: Iterable[str]) -> dict[str, object]:
        return {"key": key, "files": {name: (self._survey.folder / name).stat().st_size for name in files}}

    @cached_property
    def period_keys(self) -> dict[str, str]:
        """A report shows the series so far, so a period's key takes in all the periods before it."""
        history, settings, keys = self._history, self._survey.settings, {}
        # A new format of the store brings new files and columns.
        shown = (history.seed, settings.output, settings.responses.minimum_rate, len(migrations()))
        published = (settings.published_estimator, settings.release_rules.options.rescales)
        so_far = hashlib.sha256(repr((shown, published)).encode())
        for period, draw in history.draws.items():
            vintage = history.latest_vintages.get(period)
            responses = [(each.entry, each.checksum) for each in history.responses_to(draw)]
            stored = (history.sample_of(draw), draw.checksum, draw.settings_json, responses)
            lists = [entry for entry, of in history.early_lists if of == draw.entry]
            last_day = self._survey.calendar.last_day(period)
            neighbours = [entry for entry, first_day in history.neighbours if first_day <= last_day]
            so_far.update(repr((stored, vintage and vintage.entry, neighbours, *lists)).encode())
            # An approval shows in its own period's report, and clears a doubt from a chain's later ones.
            own = {each.entry for each in history.vintages if each.period == period}
            approvals = [each for each in history.approvals if each.vintage in own]
            before, after = periods_beside(history, period)
            # Once it is approved, its change is from the approved vintage of the period before.
            compared = history.approved_vintages.get(before or "") if approvals else None
            marks = (*(each.entry for each in approvals), compared and compared.entry, after)
            keys[period] = so_far.hexdigest() + repr(marks)
            if vintage and (release := history.release_of(vintage)) and release.rules.options.adjusts:
                keys[period] += f"+release {release.entry}"
            if vintage and (cells := history.protecting_entry(vintage)):
                keys[period] += f"+cells {cells}"
            if vintage and vintage.is_chained and any(each.needed_review for each in approvals):
                so_far.update(repr(approvals[-1].entry).encode())
        return keys

    @property
    def series_key(self) -> str:
        return repr([vintage.entry for vintage in self._history.latest_vintages.values()])

    def published_key(self) -> str:
        """It takes in the file's own bytes, since an edit of the published figures must not go unnoticed."""
        content = read_published(self._survey) or b""
        release = self._history.releases[-1]
        return repr((release.number, release.entry, hashlib.sha256(content).hexdigest()))

    def published_is_stale(self) -> bool:
        return bool(self._history.releases) and not self.is_current(PUBLISHED, self.published_key())

    def begin_work(self, period: str) -> None:
        """From here on, what is stored for the period is owed to Prefect as artifacts."""
        if f"artifacts {period}" not in self.entries:
            self.record_artifacts(period)

    def record_artifacts(self, period: str) -> None:
        self.record(f"artifacts {period}", self._artifacts_key(period))

    def owes_artifacts(self, period: str) -> bool:
        output = f"artifacts {period}"
        return output in self.entries and not self.is_current(output, self._artifacts_key(period))

    def _artifacts_key(self, period: str) -> str:
        if (draw := self._history.draws.get(period)) is None:
            return ""
        stored = (*self._history.responses_to(draw), self._history.vintage_of(draw))
        return str(max([self._history.sample_of(draw), *(each.entry for each in stored if each)]))

    @property
    def reached(self) -> int | None:
        """The survey's last entry that any output was made from. A restored store may lack it."""
        entry = self.entries.get(_REACHED)
        return entry if isinstance(entry, int) else None

    def forget(self) -> None:
        """Make every output stale."""
        self.entries.clear()
        self.save()


def read_published(survey: Survey) -> bytes | None:
    try:
        return (survey.folder / PUBLISHED).read_bytes()
    except (FileNotFoundError, NotADirectoryError):
        return None


def periods_beside(history: History, period: str) -> tuple[str | None, str | None]:
    """The periods that were drawn just before and after this one, to which its report links."""
    periods = [None, *history.draws, None]
    place = periods.index(period)
    return periods[place - 1], periods[place + 1]
