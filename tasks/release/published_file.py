"""`published/series.csv`: the series of the approved vintages, and of no other."""

import hashlib

from occasio.schemas.atomic import write_atomically
from occasio.schemas.errors import TransientError
from occasio.schemas.survey import Survey
from occasio.sql.catalogue import Catalogue
from occasio.sql.connection import reading
from occasio.tasks.history.standing import approved_vintages
from occasio.tasks.input_files import JsonCache

PUBLISHED = "published/series.csv"


def write_published(survey: Survey, catalogue: Catalogue) -> bool:
    """Make the file from the store, and tell whether that changed it."""
    content = _content(survey, catalogue)
    if changed := content != _on_disk(survey):
        try:
            write_atomically(survey.folder / PUBLISHED, content)
        except OSError as error:
            raise TransientError(
                f"{PUBLISHED} could not be written ({error.strerror}). The approvals are safe in the store: "
                "make the folder writable or free some space, and the next run writes it."
            ) from None
    stamp = _stamp(survey)
    stamp.notes = _made_from(catalogue, content)
    stamp.save()
    return changed


def published_is_stale(survey: Survey, catalogue: Catalogue) -> bool:
    """Whether the file is gone, edited, or behind the approvals, as after a crash."""
    return bool(catalogue.approvals) and _stamp(survey).notes != _made_from(
        catalogue, _on_disk(survey) or b""
    )


def published_differences(survey: Survey, catalogue: Catalogue) -> list[str]:
    """For `verify`: a sentence if the file holds anything but the approved figures."""
    if (found := _on_disk(survey)) is None:
        return []
    if not catalogue.approvals:
        return [f"{PUBLISHED} is there, but the store has no approval: approve its periods again."]
    if found != _content(survey, catalogue):
        return [f"{PUBLISHED} differs from the approved vintages: run again, which makes it anew."]
    return []


def _content(survey: Survey, catalogue: Catalogue) -> bytes:
    # A run with nothing to do only asks whether the file is stale, and is spared these imports.
    from occasio.schemas.writing import csv_bytes
    from occasio.tasks.release.series import series_table

    with reading(survey.store) as connection:
        return csv_bytes(series_table(connection, list(approved_vintages(catalogue).values())))


def _on_disk(survey: Survey) -> bytes | None:
    try:
        return (survey.folder / PUBLISHED).read_bytes()
    except (FileNotFoundError, NotADirectoryError):
        return None


def _stamp(survey: Survey) -> JsonCache:
    return JsonCache(survey.scratch / "published.json")


def _made_from(catalogue: Catalogue, content: bytes) -> dict[str, object]:
    vintages = [approval.vintage for approval in catalogue.approvals]
    return {"vintages": vintages, "checksum": hashlib.sha256(content).hexdigest()}
