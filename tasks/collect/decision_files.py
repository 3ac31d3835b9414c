"""Which decisions are waiting to be read, and which stored ones a period rests on. No unit is read."""

from collections.abc import Collection

from occasio.schemas.discovery import Found, find_files
from occasio.schemas.findings import Finding, Topic
from occasio.schemas.survey import Survey
from occasio.sql.catalogue import Draw
from occasio.sql.history import History
from occasio.tasks.input_files import Checksums


def find_decisions(survey: Survey) -> Found:
    return find_files(survey.folder, survey.settings.decisions.path, survey.calendar.is_period)


def has_unread_decisions(found: Found, checksums: Checksums, history: History, draw: Draw) -> bool:
    if draw.period not in found.files:
        return draw.period in found.conflicts
    stored = history.decisions_on(draw)
    return stored is None or stored.checksum != checksums.of(found.files[draw.period])


def decisions_for(history: History, draw: Draw, window: int) -> list[int]:
    """The period's own set of decisions, and the earlier ones that name a unit of its window's samples."""
    lineage = history.lineage(draw)
    samples = {history.sample_of(each) for each in lineage[-window:]}
    # Where ids can change, the samples do not show which units live on.
    renamed = any(each.settings.frame.predecessor for each in lineage)
    return [
        decided.entry
        for decided in map(history.decisions_on, lineage)
        if decided
        and not decided.empty
        and (decided.draw == draw.entry or renamed or samples & set(decided.samples))
    ]


def unread_file_findings(
    survey: Survey, history: History, found: Found, periods: Collection[str]
) -> list[Finding]:
    """Files that are passed over, and stored decisions whose file has gone. `periods` have a frame."""
    findings = [Finding(Topic.FILE, text) for text in found.near_misses]
    findings += [
        Finding(Topic.FILE, f"{survey.shown(path)} is not read, since {period} has no frame.")
        for period, path in found.files.items()
        if period not in periods
    ]
    answered = survey.responses().files if history.decision_sets else {}
    for period, draw in history.draws.items():
        stored = history.decisions_on(draw)
        # Where the responses are gone too, the period's files were only put away.
        if stored and not stored.empty and period in answered and period not in found.files | found.conflicts:
            text = (
                f"The decisions file for {period} is gone, and its stored decisions stand. "
                "To withdraw them, put back a file with the header alone."
            )
            findings.append(Finding(Topic.DECISIONS, text, warning=False))
    return findings
