"""Outputs that are ahead of the store, as after a restore. They may be the last copy of later work."""

import csv
import filecmp
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path

from occasio.schemas.atomic import write_atomically
from occasio.schemas.findings import Finding, Topic
from occasio.schemas.survey import Survey
from occasio.sql.history import History
from occasio.tasks.outputs.manifest import SERIES, Manifest
from occasio.tasks.release.lost import SET_ASIDE

AHEAD = "The outputs are ahead of the store, as after a restore."
_FOLDERS = ("output", "published")


def outputs_ahead(survey: Survey, history: History) -> list[Path]:
    """The files that may show what the store has no record of."""
    reached = Manifest(survey, history).reached
    # The manifest knows of every kind of entry, but may have been lost together with the store.
    if _series_is_ahead(survey, history) if reached is None else reached > history.last_own_entry:
        return _files(survey)
    estimated = {vintage.period for vintage in history.vintages}
    rounds = {(history.draw(each.draw).period, f"top-up-{each.round}.csv") for each in history.top_ups}
    found = (survey.folder / "output").glob
    unknown = [
        *(path for path in found("*/sample.csv") if path.parent.name not in history.draws),
        *(path for path in found("*/estimates.csv") if path.parent.name not in estimated),
        *(path for path in found("*/top-up-*.csv") if _is_unknown_top_up(path, rounds)),
    ]
    return [path for path in unknown if survey.calendar.is_period(path.parent.name)]


def is_at_risk(survey: Survey, history: History) -> bool:
    """Whether a run could overwrite such a file, of which no copy has been set aside."""
    copies = list((survey.folder / SET_ASIDE).glob("[0-9]*"))

    def is_kept(path: Path) -> bool:
        twins = (folder / path.relative_to(survey.folder) for folder in copies)
        return any(twin.is_file() and filecmp.cmp(path, twin, shallow=False) for twin in twins)

    return not all(map(is_kept, outputs_ahead(survey, history)))


def set_aside(survey: Survey, history: History) -> list[Finding]:
    """Call it before the history changes. It copies, as the next draws are checked against the samples."""
    findings = []
    if is_at_risk(survey, history):
        target = survey.folder / SET_ASIDE / f"{datetime.now(UTC):%Y%m%dT%H%M%S.%f}Z"
        for path in _files(survey):
            write_atomically(target / path.relative_to(survey.folder), path.read_bytes())
        text = (
            f"{AHEAD} They are set aside in {survey.shown(target)}: compare the new figures with them, "
            "and repeat any top-up, redraw or approval that was lost. Only an approval changes published/."
        )
        findings.append(Finding(Topic.FILE, text))
    if ((manifest := Manifest(survey, history)).reached or 0) > history.last_own_entry:
        manifest.forget()
    return findings


def _files(survey: Survey) -> list[Path]:
    return [path for name in _FOLDERS for path in (survey.folder / name).rglob("*") if path.is_file()]


def _is_unknown_top_up(path: Path, rounds: set[tuple[str, str]]) -> bool:
    return path.stem.removeprefix("top-up-").isdecimal() and (path.parent.name, path.name) not in rounds


def _series_is_ahead(survey: Survey, history: History) -> bool:
    stored = {(vintage.period, str(vintage.number)) for vintage in history.vintages}
    with (
        suppress(OSError, ValueError, KeyError, csv.Error),
        (survey.folder / SERIES).open(encoding="utf-8", newline="") as file,
    ):
        return any((row["period"], row["vintage"]) not in stored for row in csv.DictReader(file))
    return False
