"""What is kept of earlier vintages for a later period to compare, so that none is fitted twice.

The terms follow from a vintage's recorded inputs alone, so the files in `.occasio/terms/` only save time.
They hold units' values.
"""

import hashlib
import shutil
from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import partial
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

NewTerms = Mapping[tuple[str, str], VariableTerms]
"""By period and variable."""
_KEPT_PERIODS = 14
"""A year's figures, and those of the month before it."""
_PROGRAM = f"occasio {version('occasio')}, method {METHOD_VERSION}"


def kept_in_store(occasions: StoredOccasions) -> dict[int, Kept]:
    """The levels and terms of the vintages that a period rests on, by the numbers of their occasions."""
    history, inputs = occasions.history, occasions.inputs
    if not (entries := [each.entry for each in inputs.earlier]):
        return {}
    levels = fetch(history, statement("terms.levels"), vintages=entries, first=min(entries))
    seals = _seals(history, inputs.earlier)

    def terms(vintage: Vintage, variable: str) -> VariableTerms | None:
        """A replay trusts no file, but only what it has worked out itself."""
        if inputs.stored:
            table = history.cache.get(("terms", vintage.entry, variable))
        else:
            table = _read(_file(inputs.survey, vintage, variable), _label(seals[vintage.entry], variable))
        return None if table is None else from_table(table)

    return {n: Kept(levels.filter(entry=v.entry), partial(terms, v)) for n, v in occasions.vintages.items()}


def remember_terms(history: History, inputs: VintageInputs, terms: NewTerms) -> None:
    """Keep those of a replayed vintage for the replays that follow."""
    entries = {each.period: each.entry for each in (*inputs.earlier, inputs.stored) if each}
    for (period, variable), each in terms.items():
        table = as_table(each)
        history.cache.keep(("terms", entries[period], variable), table, table.nbytes)


def write_terms(survey: Survey, history: History, terms: NewTerms) -> None:
    """Keep those of a vintage that was just stored, and delete the ones that no period will need."""
    vintages = history.latest_vintages
    seals = _seals(history, [vintages[period] for period in {period for period, _ in terms}])
    for (period, variable), each in terms.items():
        path, label = (
            _file(survey, vintages[period], variable),
            _label(seals[vintages[period].entry], variable),
        )
        with suppress(OSError):
            path.parent.mkdir(parents=True, exist_ok=True)
            table = as_table(each).replace_schema_metadata(label)
            parquet.write_table(
                table, path, use_dictionary=False, write_statistics=False, write_page_checksum=True
            )
    # After a correction, the period that follows it is estimated next.
    so_far = [each for period, each in vintages.items() if period <= history.vintages[-1].period]
    needed = (*list(vintages.values())[-_KEPT_PERIODS:], *so_far[-_KEPT_PERIODS:])
    for folder in set(survey.scratch.glob("terms/*")) - {_file(survey, each, "").parent for each in needed}:
        shutil.rmtree(folder, ignore_errors=True)


def _seals(history: History, vintages: Sequence[Vintage]) -> dict[int, str]:
    rows = history.select("terms.seals", vintages=[each.entry for each in vintages])
    return {row["entry"]: row["seal"] for row in rows}


def _label(seal: str, variable: str) -> dict[bytes, bytes]:
    """What a file says of itself. An entry's number may come again after a restore, but not its seal."""
    return {b"seal": seal.encode(), b"variable": variable.encode(), b"made_by": _PROGRAM.encode()}


def _file(survey: Survey, vintage: Vintage, variable: str) -> Path:
    name = hashlib.sha256(variable.encode()).hexdigest()[:20]
    return survey.scratch / "terms" / f"{vintage.period}-{vintage.entry}" / f"{name}.parquet"


def _read(path: Path, label: Mapping[bytes, bytes]) -> pa.Table | None:
    """None for a file that is missing, damaged, or of another vintage."""
    with (
        suppress(OSError, pa.ArrowException),
        parquet.ParquetFile(path, page_checksum_verification=True) as file,
    ):
        if file.schema_arrow.metadata == label:
            return file.read(use_threads=False)
    return None
