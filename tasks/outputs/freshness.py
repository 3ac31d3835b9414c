"""Remembering what each period's outputs were made from, to tell when they are stale or gone."""

import hashlib
from collections.abc import Mapping

from occasio.schemas.survey import Survey
from occasio.sql.catalogue import Catalogue, Draw
from occasio.sql.statements import migrations
from occasio.tasks.history.standing import is_chained
from occasio.tasks.input_files import JsonCache

SERIES = "../series.csv"
"""It goes with the latest period's outputs."""


class Stamps(JsonCache):
    def __init__(self, survey: Survey, catalogue: Catalogue) -> None:
        super().__init__(survey.scratch / "outputs.json")
        self._survey, self._latest, self._keys = survey, catalogue.latest, {}
        # A report shows the series so far, so a period's key takes in all the periods before it.
        # A new format of the store brings new files and columns.
        shown = (survey.settings.output, survey.settings.responses.minimum_rate)
        so_far = hashlib.sha256(repr((catalogue.seed, shown, len(migrations()))).encode())
        for period, draw in catalogue.draws.items():
            vintage = catalogue.vintage_of(draw)
            responses = [(each.entry, each.checksum) for each in catalogue.responses_to(draw)]
            stored = (catalogue.sample_of(draw), draw.checksum, draw.settings_json, responses)
            lists = [entry for entry, of in catalogue.early_lists if of == draw.entry]
            last_day = survey.calendar.last_day(period)
            neighbours = [entry for entry, first_day in catalogue.neighbours if first_day <= last_day]
            so_far.update(repr((stored, vintage and vintage.entry, neighbours, *lists)).encode())
            # An approval shows in its own period's report, and clears a doubt from a chain's later ones.
            own = {each.entry for each in catalogue.vintages if each.period == period}
            approvals = [each for each in catalogue.approvals if each.vintage in own]
            self._keys[period] = so_far.hexdigest() + "".join(f"+{each.entry}" for each in approvals)
            if vintage and is_chained(vintage) and any(each.needed_review for each in approvals):
                so_far.update(repr(approvals[-1].entry).encode())

    def is_current(self, draw: Draw) -> bool:
        stamp, folder = self.notes.get(draw.period), self._survey.output(draw.period)
        if stamp is None or stamp["key"] != self._keys[draw.period]:
            return False
        sizes = {
            name: size for name, size in stamp["sizes"].items() if name != SERIES or draw == self._latest
        }
        try:
            return all((folder / name).stat().st_size == size for name, size in sizes.items())
        except OSError:
            return False

    def record(self, draw: Draw, files: Mapping[str, bytes]) -> None:
        sizes = {name: len(content) for name, content in files.items()}
        self.notes[draw.period] = {"key": self._keys[draw.period], "sizes": sizes}
        self.save()


class OwedArtifacts(JsonCache):
    """For each period, the store's last entry when work on it began. Any later entry is news."""

    def __init__(self, survey: Survey) -> None:
        super().__init__(survey.scratch / "artifacts.json")

    def begin(self, period: str, catalogue: Catalogue) -> None:
        self.notes[period] = min(self.notes.get(period, catalogue.last_entry), catalogue.last_entry)
        self.save()

    def settle(self, period: str) -> None:
        if self.notes.pop(period, None) is not None:
            self.save()

    def periods(self, catalogue: Catalogue) -> list[str]:
        return [
            period
            for period, draw in catalogue.draws.items()
            if period in self.notes and _last_entry(catalogue, draw) > self.notes[period]
        ]


def _last_entry(catalogue: Catalogue, draw: Draw) -> int:
    stored = (*catalogue.responses_to(draw), catalogue.vintage_of(draw))
    return max([catalogue.sample_of(draw), *(each.entry for each in stored if each)])
