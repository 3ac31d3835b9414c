"""A price index's figures, with their notes."""

from collections.abc import Iterator, Mapping

import numpy as np

from occasio.methods.arrays import Bools, Ints
from occasio.methods.estimation.statistics import Statistic
from occasio.methods.prices.chain import Linked
from occasio.methods.prices.figures import Figure as IndexFigure
from occasio.methods.series import PREVIOUS, STATISTICS
from occasio.schemas.settings.prices import PriceSettings
from occasio.tasks.estimate.breakdowns import EVERYONE, Domain
from occasio.tasks.estimate.figures import ESTIMATORS, Figure, Marks, Note
from occasio.tasks.estimate.prices.linking import LinkedPeriod


def index_figures(
    period: LinkedPeriod, found: Mapping[str, IndexFigure], *, unreferenced: bool
) -> Iterator[Figure]:
    """The index has one estimator, which is given as both `direct` and `composite`."""
    linked, first = period.linked, period.previous is None
    imputed = linked.aggregated.imputed & linked.has_links
    thin = _nodes_of(linked, linked.errors.rows[linked.errors.alone])
    sampled = _nodes_of(linked, np.flatnonzero(linked.sampled.take_some & (linked.sampled.cell >= 0)))
    for name, each in found.items():
        statistic = STATISTICS[name]
        is_now = name != "previous_level"
        unknown = np.full(len(thin), is_now and not linked.has_links and not first)
        too_new = np.isnan(each.estimate) & ~unknown
        flat = (each.standard_error < 1e-9) & (statistic.reach == PREVIOUS and is_now)
        # One unit shows no spread, and the error of zero that follows is no error at all.
        bare = flat & (thin | imputed) | np.isnan(each.standard_error)
        notes: Marks = {
            Note.NO_LINKS: unknown,
            Note.TOO_NEW: too_new,
            Note.NO_ERROR: bare & ~unknown & ~too_new,
            Note.MOVED_WITH_PARENT: imputed & is_now,
            Note.THIN_PRICES: thin & is_now & ~bare,
            Note.NO_SPREAD: flat & sampled & ~bare,
            Note.START: first and not linked.has_links,
            Note.UNREFERENCED: unreferenced and not statistic.in_percent,
        }
        estimate = np.where(unknown, np.nan, each.estimate)
        numbers = Statistic(estimate, each.standard_error, each.degrees_of_freedom, np.zeros_like(bare))
        for estimator in ESTIMATORS[:2]:
            yield Figure(statistic, estimator, numbers.without_error(unknown | bare), notes)


def index_domains(settings: PriceSettings, period: LinkedPeriod) -> list[Domain]:
    """The nodes of the basket."""
    basket, domains = period.linked.basket, {0: EVERYONE}
    for level, nodes in zip(settings.levels, basket.paths[1:], strict=True):
        for node in np.unique(nodes).tolist():
            domains[node] = Domain(level, basket.names[node].removeprefix(f"{level}="))
    return [domains[node] for node in range(len(basket.names))]


def _nodes_of(linked: Linked, rows: Ints) -> Bools:
    """Whether each node of the basket holds any of these sampled units."""
    holds = np.zeros(len(linked.codes), dtype=np.bool_)
    holds[linked.basket.paths[:, linked.sampled.cell[rows]]] = True
    return holds
