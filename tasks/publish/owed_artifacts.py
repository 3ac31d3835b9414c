"""Remembering the periods whose news has not reached Prefect, so that a crash does not lose it."""

from occasio.schemas.survey import Survey
from occasio.sql.catalogue import Catalogue, Draw
from occasio.tasks.run.input_files import Notebook


class OwedArtifacts(Notebook):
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
