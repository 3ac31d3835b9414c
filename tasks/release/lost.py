"""Releases that readers have seen but the store has no record of, as after a restore."""

import csv
import hashlib
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

from occasio.schemas.survey import Survey
from occasio.sql.history import History

if TYPE_CHECKING:
    import polars as pl

SET_ASIDE = "set-aside"
PUBLISHED = "published/series.csv"
DRAFT = "output/draft.csv"


def lost_files(survey: Survey, history: History) -> list[Path]:
    """The published file and its copies that were set aside, if their releases are beyond the store's."""
    files = [survey.folder / PUBLISHED]
    for copy in sorted((survey.folder / SET_ASIDE).glob("[0-9]*")):
        # Where the published file had been moved away, the last draft hides at least as much.
        files.append(copy / (DRAFT if history.releases and not (copy / PUBLISHED).exists() else PUBLISHED))
    return sorted((each for each in files if _release_in(each) >= history.next_release), key=_release_in)


def next_release(survey: Survey, history: History) -> int:
    """The first number that no release has had, stored or lost."""
    return max((_release_in(each) + 1 for each in lost_files(survey, history)), default=history.next_release)


def lost_checksums(survey: Survey, history: History) -> list[str]:
    return sorted({hashlib.sha256(each.read_bytes()).hexdigest() for each in lost_files(survey, history)})


def lost_levels(survey: Survey, history: History) -> "pl.DataFrame | None":
    """Each surveyed level as the last lost release with it gave it. None if no release is lost."""
    import polars as pl

    if not (files := lost_files(survey, history)):
        return None
    rows = pl.concat((pl.read_csv(each.read_bytes(), infer_schema=False) for each in files), how="diagonal")
    rows = rows.filter(statistic="level").drop_nulls("vintage").cast({"estimate": float, "vintage": int})
    return rows.unique(["period", "variable", "domain", "estimator"], keep="last", maintain_order=True)


def _release_in(path: Path) -> int:
    with suppress(OSError, ValueError, csv.Error), path.open(encoding="utf-8-sig", newline="") as file:
        return int(next(csv.DictReader(file), {}).get("release") or 0)
    return 0
