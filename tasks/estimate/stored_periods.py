"""Earlier vintages as a later period compares them. Their terms are kept, so that none is fitted twice.

The terms follow from a vintage's recorded inputs alone, so the files in `.occasio/terms/` only save time.
"""

import hashlib
import shutil
from abc import ABC, abstractmethod
from contextlib import suppress
from dataclasses import fields, replace
from functools import cached_property
from importlib.metadata import version
from itertools import product
from pathlib import Path
from threading import Lock
from typing import Any
from zipfile import BadZipFile

import numpy as np
import polars as pl
from numpy.typing import NDArray
from scipy import sparse

from occasio.methods.arrays import remembered
from occasio.methods.estimation import METHOD_VERSION
from occasio.methods.estimation.level_terms import DomainTerms, Level, Loads
from occasio.schemas.settings.variables import Variable
from occasio.schemas.settings.whole import Settings
from occasio.schemas.survey import Survey
from occasio.sql.catalogue import Vintage
from occasio.sql.history import History
from occasio.sql.successions import Renaming, renaming
from occasio.tasks.estimate.breakdowns import Breakdown, breakdown_keys, domains_of, key_of
from occasio.tasks.estimate.compared_periods import ComparedPeriod, PeriodTerms, terms_of
from occasio.tasks.estimate.fitting import Fitted, fit
from occasio.tasks.estimate.inputs import VintageInputs, recorded_inputs
from occasio.tasks.estimate.window import OccasionData, Window
from occasio.tasks.estimate.window_loading import load_window

Arrays = dict[str, NDArray[Any]]
Terms = dict[tuple[str, str], Arrays]
"""By period and variable."""
_ESTIMATORS = ("direct", "composite")
_LOADING = Lock()
"""Variables are fitted side by side, but a history serves one reader at a time."""
_KEPT_PERIODS = 14
"""A year's figures, and those of the month before it."""


def terms_as_arrays(fitted: Fitted) -> Arrays:
    """All that later periods need of a fit, by names such as `0/direct/level/freedom`."""
    breakdowns = [None, *fitted.window.breakdowns_of(fitted.variable)]
    arrays: Arrays = {"magnitude": np.array(fitted.estimator.magnitude())}
    arrays["breakdowns"] = np.array([repr(key_of(each)) for each in breakdowns])
    for (number, breakdown), name in product(enumerate(breakdowns), _ESTIMATORS):
        arrays[f"{number}/domains"] = np.array([each.label for each in domains_of(breakdown)])
        found, own = terms_of(fitted, key_of(breakdown), name), f"{number}/{name}"
        arrays |= {f"{own}/means": found.means, **_plain_fields(found.level, f"{own}/level")}
        if terms := found.level.terms:
            arrays |= _plain_fields(terms.loads, f"{name}/loads") | _plain_fields(terms, f"{own}/terms")
            parts = ("data", "indices", "indptr", "shape")
            arrays |= {f"{own}/ratios/{part}": np.asarray(getattr(terms.ratios, part)) for part in parts}
    return arrays


def _plain_fields(of: Any, prefix: str) -> Arrays:
    values = {each.name: getattr(of, each.name) for each in fields(of)}
    return {
        f"{prefix}/{name}": np.asarray(v) for name, v in values.items() if isinstance(v, np.ndarray | int)
    }


class TermFiles:
    """A folder for each recent vintage, with a file for each variable. They hold units' values."""

    def __init__(self, survey: Survey, history: History) -> None:
        self._folder, self._history = survey.scratch / "terms", history

    def read(self, vintage: Vintage, variable: str) -> Arrays | None:
        # A damaged file fails its checksum, and is then as good as none.
        with (
            suppress(OSError, ValueError, KeyError, EOFError, BadZipFile),
            np.load(self._path(vintage, variable)) as file,
        ):
            distinct = [file[str(number)] for number in range(len(file.files) - 2)]
            return {
                str(name): distinct[place] for name, place in zip(file["names"], file["places"], strict=True)
            }
        return None

    def write(self, vintage: Vintage, variable: str, arrays: Arrays) -> None:
        """Most breakdowns have the same units and values, which are written once."""
        distinct: dict[tuple[object, ...], int] = {}
        places = [
            distinct.setdefault((a.dtype, a.shape, a.tobytes()), len(distinct)) for a in arrays.values()
        ]
        content: dict[str, Any] = {
            str(place): array for place, array in zip(places, arrays.values(), strict=True)
        }
        with suppress(OSError):
            (path := self._path(vintage, variable)).parent.mkdir(parents=True, exist_ok=True)
            np.savez(path, names=list(arrays), places=places, **content)

    def prune(self, period: str) -> None:
        """Keep what the next period will need, and what the one after this `period` will."""
        standing = list(self._history.latest_vintages.values())
        so_far = [each for each in standing if each.period <= period]
        kept = {
            self._path(each, "").parent for each in (*standing[-_KEPT_PERIODS:], *so_far[-_KEPT_PERIODS:])
        }
        for folder in set(self._folder.glob("*")) - kept:
            shutil.rmtree(folder, ignore_errors=True)

    def _path(self, vintage: Vintage, variable: str) -> Path:
        """An entry's number may come again after a restore, but not with the same inputs and figures."""
        folder, file = (
            hashlib.sha256(repr(each).encode()).hexdigest()[:20]
            for each in ((self._history.seed, vintage, version("occasio"), METHOD_VERSION), variable)
        )
        return self._folder / f"{vintage.period}-{folder}" / f"{file}.npz"


class EarlierPeriod(ABC):
    """One whose levels a later period's figures use."""

    period: str
    settings: Settings
    levels: pl.DataFrame
    """As rows of `estimates.csv`."""
    last: OccasionData | None
    """Its occasion, if that was loaded, under the later period's keys and domain codes."""
    renamed: Renaming
    """From its keys to the later period's."""

    @property
    @abstractmethod
    def window(self) -> Window: ...

    @abstractmethod
    def kept_terms(self, variable: str) -> Arrays | None: ...


class EarlierVintage(EarlierPeriod):
    """One that the period of these `inputs` rests on."""

    def __init__(
        self, history: History, inputs: VintageInputs, window: Window, vintage: Vintage, levels: pl.DataFrame
    ) -> None:
        self.period, self.settings, self.levels = vintage.period, vintage.settings, levels
        self.vintage, self.last = vintage, window.others.get(vintage.period)
        self.renamed = renaming(history, history.draw(vintage.draw), inputs.draw)
        self._history, self._inputs = history, inputs

    @property
    def window(self) -> Window:
        with _LOADING:
            return self._window

    @cached_property
    def _window(self) -> Window:
        own = recorded_inputs(self._inputs.survey, self._history, self.vintage)
        return load_window(self._history, own, breakdown_keys(own.settings, own.draw))

    def kept_terms(self, variable: str) -> Arrays | None:
        """A replay trusts no file, but only what it has worked out itself."""
        if self._inputs.stored is None:
            return TermFiles(self._inputs.survey, self._history).read(self.vintage, variable)
        kept: Arrays | None = self._history.cache.get(("terms", self.vintage.entry, variable))
        return kept


def remember_terms(history: History, inputs: VintageInputs, terms: Terms) -> None:
    """Those of a replayed vintage, for the replays that follow."""
    entries = {each.period: each.entry for each in (*inputs.earlier, inputs.stored) if each}
    for (period, variable), arrays in terms.items():
        size = sum(each.nbytes for each in arrays.values())
        history.cache.keep(("terms", entries[period], variable), arrays, size)


class StoredPeriod(ComparedPeriod):
    """Unless its terms were kept, it is fitted again as its vintage was."""

    def __init__(self, variable: Variable, source: EarlierPeriod) -> None:
        self.variable, self.period, self.last = variable, source.period, source.last
        self.rows = source.levels.filter(variable=variable.name)
        self._source, self._renamed, kept = source, source.renamed, source.kept_terms(variable.name)
        self.arrays, self.was_refitted = kept or terms_as_arrays(self.fitted), kept is None

    @cached_property
    def fitted(self) -> Fitted:
        return fit(self.variable, self._source.window)

    @property
    def magnitude(self) -> float:
        return float(self.arrays["magnitude"])

    def terms(self, breakdown: Breakdown | None, estimator: str) -> PeriodTerms:
        """A breakdown that the vintage lacked has no domain in common with its whole population."""
        known = self.arrays["breakdowns"].tolist()
        number = known.index(key) if (key := repr(key_of(breakdown))) in known else 0
        then = {label: place for place, label in enumerate(self.arrays[f"{number}/domains"].tolist())}
        place, own = (
            np.array([then.get(each.label, -1) for each in domains_of(breakdown)]),
            f"{number}/{estimator}",
        )
        level, terms = self._under(f"{own}/level"), None
        if ratios := self._under(f"{own}/ratios"):
            table = sparse.csr_array(
                (ratios["data"], ratios["indices"], ratios["indptr"]), tuple(ratios["shape"])
            )
            terms = DomainTerms(self._loads(estimator), **self._under(f"{own}/terms"), ratios=table)
        level |= {"number": int(level["number"]), "imputed": self._renamed.keys(level["imputed"])}
        means = self.arrays[f"{own}/means"]
        means = np.append(means, np.nan)[place] if len(means) else means
        return PeriodTerms(Level(**level, terms=terms).in_domains(place), means)

    @remembered
    def _loads(self, estimator: str) -> Loads:
        loads = Loads(**self._under(f"{estimator}/loads"))
        return replace(loads, key=self._renamed.keys(loads.key))

    def _under(self, prefix: str) -> dict[str, Any]:
        return {
            name.rpartition("/")[2]: each
            for name, each in self.arrays.items()
            if name.startswith(f"{prefix}/")
        }
