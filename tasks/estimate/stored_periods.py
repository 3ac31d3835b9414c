"""What is kept of earlier vintages for a later period to compare, so that none is fitted twice.

The terms follow from a vintage's recorded inputs alone, so the files in `.occasio/terms/` only save time.
They hold units' values.
"""

import hashlib
import shutil
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path

import pyarrow as pa
from pyarrow import parquet

from occasio.methods.estimation import METHOD_VERSION
from occasio.schemas.survey import Survey
from occasio.sql.catalogue import Vintage
from occasio.sql.entry_rows import fetch
from occasio.sql.history import History
from occasio.sql.statements import statement
from occasio.tasks.estimate.compared_periods import Kept
from occasio.tasks.estimate.inputs import VintageInputs
from occasio.tasks.estimate.stored_occasions import StoredOccasions
from occasio.tasks.estimate.terms import VariableTerms, as_table, from_table

_KEPT_PERIODS = 14
"""A year's figures, and those of the month before it."""
_PROGRAM = f"occasio {version('occasio')}, method {METHOD_VERSION}"


@dataclass(frozen=True)
class _InFiles:
    """A vintage's terms, in a file for each variable."""

    survey: Survey
    vintage: Vintage
    seal: str

    def get(self, variable: str) -> VariableTerms | None:
        """None for a file that is missing, damaged, or of another vintage."""
        with (
            suppress(OSError, pa.ArrowException),
            parquet.ParquetFile(self._path(variable), page_checksum_verification=True) as file,
        ):
            if file.schema_arrow.metadata == self._label(variable):
                return from_table(file.read(use_threads=False))
        return None

    def __setitem__(self, variable: str, terms: VariableTerms) -> None:
        table, path = as_table(terms).replace_schema_metadata(self._label(variable)), self._path(variable)
        with suppress(OSError):
            path.parent.mkdir(parents=True, exist_ok=True)
            parquet.write_table(
                table, path, use_dictionary=False, write_statistics=False, write_page_checksum=True
            )

    def _label(self, variable: str) -> dict[bytes, bytes]:
        """What a file says of itself. An entry's number may come again after a restore, but not its seal."""
        return {b"seal": self.seal.encode(), b"variable": variable.encode(), b"made_by": _PROGRAM.encode()}

    def _path(self, variable: str) -> Path:
        name = hashlib.sha256(variable.encode()).hexdigest()[:20]
        return _folder(self.survey, self.vintage) / f"{name}.parquet"


@dataclass(frozen=True)
class _InCache:
    """A vintage's terms for a replay, which trusts no file but only what it has worked out itself."""

    history: History
    vintage: Vintage

    def get(self, variable: str) -> VariableTerms | None:
        table = self.history.cache.get(("terms", self.vintage.entry, variable))
        return None if table is None else from_table(table)

    def __setitem__(self, variable: str, terms: VariableTerms) -> None:
        table = as_table(terms)
        self.history.cache.keep(("terms", self.vintage.entry, variable), table, table.nbytes)


def kept_in_store(occasions: StoredOccasions) -> dict[int, Kept]:
    """The levels and terms of the vintages that a period rests on, by the numbers of their occasions."""
    history, inputs = occasions.history, occasions.inputs
    if not (entries := [each.entry for each in inputs.earlier]):
        return {}
    levels = fetch(history, statement("terms.levels"), vintages=entries, first=min(entries))
    seals = _seals(history, entries)
    return {
        number: Kept(
            levels.filter(entry=each.entry),
            _InCache(history, each) if inputs.stored else _InFiles(inputs.survey, each, seals[each.entry]),
        )
        for number, each in occasions.vintages.items()
    }


def remember_terms(history: History, inputs: VintageInputs, terms: Mapping[str, VariableTerms]) -> None:
    """Keep those of a replayed vintage for the replays that follow."""
    assert inputs.stored is not None
    for variable, each in terms.items():
        _InCache(history, inputs.stored)[variable] = each


def write_terms(survey: Survey, history: History, terms: Mapping[str, VariableTerms]) -> None:
    """Keep those of the vintage that was just stored, and delete the ones that no period will need."""
    newest, standing = history.vintages[-1], list(history.latest_vintages.values())
    files = _InFiles(survey, newest, _seals(history, [newest.entry])[newest.entry])
    for variable, each in terms.items():
        files[variable] = each
    # After a correction, the period that follows it is estimated next.
    so_far = [each for each in standing if each.period <= newest.period]
    needed = {_folder(survey, each) for each in (*standing[-_KEPT_PERIODS:], *so_far[-_KEPT_PERIODS:])}
    for folder in set(survey.scratch.glob("terms/*")) - needed:
        shutil.rmtree(folder, ignore_errors=True)


def _seals(history: History, entries: Sequence[int]) -> dict[int, str]:
    return {row["entry"]: row["seal"] for row in history.select("terms.seals", vintages=list(entries))}


def _folder(survey: Survey, vintage: Vintage) -> Path:
    return survey.scratch / "terms" / f"{vintage.period}-{vintage.entry}"
