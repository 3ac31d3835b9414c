"""What each output was made from. It is stale when the history would now make it from something else."""

import hashlib
from collections.abc import Iterable
from functools import cached_property

from occasio.schemas.survey import Survey
from occasio.sql.catalogue import Vintage
from occasio.sql.history import History
from occasio.sql.statements import migrations
from occasio.tasks.input_files import Checksums, JsonCache
from occasio.tasks.release.draft_record import DraftRecord, Drafts
from occasio.tasks.release.lost import DRAFT as DRAFT
from occasio.tasks.release.lost import PUBLISHED as PUBLISHED
from occasio.tasks.release.lost import lost_files

SERIES = "output/series.csv"
SEASONAL = "output/seasonal.csv"
PUBLISHED_PAGE = "published/index.html"
BESIDE_PUBLISHED = ("published/sdmx.csv", "published/quality.csv", PUBLISHED_PAGE)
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

    def is_outdated(self, output: str, key: str) -> bool:
        """It is known to have been made from other inputs, and so need not agree with the store."""
        return isinstance(made := self.entries.get(output), dict) and made.get("key") != key

    def record(self, output: str, key: str, files: Iterable[str] = ()) -> None:
        """`files` are paths from the survey's folder."""
        if not self.is_current(output, key) or files:
            self.entries[output] = self._entry(key, files)
            self.entries[_REACHED] = max(self.reached or 0, self._history.last_own_entry)
            self.save()

    def _entry(self, key: str, files: Iterable[str]) -> dict[str, object]:
        return {"key": key, "files": {name: (self._survey.folder / name).stat().st_size for name in files}}

    @cached_property
    def drafts(self) -> Drafts:
        return Drafts(self._survey, self._history)

    @cached_property
    def period_keys(self) -> dict[str, str]:
        """Each period's outputs are keyed on what they show, so a correction leaves most of them be."""
        history, settings, keys = self._history, self._survey.settings, {}
        # A new format of the store brings new files and columns.
        shown = (history.seed, settings.output, settings.responses.minimum_rate, len(migrations()))
        samples_so_far = hashlib.sha256(repr(shown).encode())
        for period, draw in history.draws.items():
            last_day = self._survey.calendar.last_day(period)
            neighbours = [entry for entry, first_day in history.neighbours if first_day <= last_day]
            samples_so_far.update(repr((history.sample_of(draw), draw.checksum, neighbours)).encode())
            vintage = history.latest_vintages.get(period)
            responses = [(each.entry, each.checksum) for each in history.responses_to(draw)]
            own = (
                responses,
                [entry for entry, of in history.early_lists if of == draw.entry],
                getattr(history.approved_vintages.get(period), "entry", None),
                periods_beside(history, period),
                # Responses with no estimates may be waiting for another period's.
                self._figures_key(vintage) if vintage else responses and len(history.response_sets),
            )
            keys[period] = samples_so_far.hexdigest() + hashlib.sha256(repr(own).encode()).hexdigest()
        return keys

    def _figures_key(self, vintage: Vintage) -> object:
        history, period, source = self._history, vintage.period, self.drafts.source_of(vintage)
        links_in_doubt = [each for each in history.open_reviews if each < period and vintage.is_chained]
        if not isinstance(source, DraftRecord):
            return vintage.entry, links_in_doubt, source and source.entry
        named = source.digest if vintage.entry == source.vintages[-1] else None
        before = history.published and history.published.entry
        return vintage.entry, links_in_doubt, named, before, source.shown.get(period), source.problems

    @property
    def draft_key(self) -> str:
        source = self.drafts.source_of()
        return repr((source.digest, source.problems) if isinstance(source, DraftRecord) else source)

    @property
    def series_key(self) -> str:
        return repr([vintage.entry for vintage in self._history.latest_vintages.values()])

    def published_key(self) -> str:
        """It takes in the files' own bytes, since an edit of the published figures must not go unnoticed."""
        checksums, release = Checksums.shared(self._survey, self._history), self._history.releases[-1]
        paths = (self._survey.folder / name for name in (PUBLISHED, *BESIDE_PUBLISHED))
        return repr((release.number, release.entry, [checksums.of(each) for each in paths if each.is_file()]))

    def published_is_stale(self) -> bool:
        """Never while a release is lost: the store's last one may show what that hid."""
        is_known = self._history.releases and not lost_files(self._survey, self._history)
        return bool(is_known) and not self.is_current(PUBLISHED, self.published_key())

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
