"""A price index's figures with their notes, its response rates, and the remarks that go with them."""

from collections.abc import Iterator, Mapping

import numpy as np

from occasio.methods.arrays import Bools, Floats, Ints, divide
from occasio.methods.estimation.statistics import Statistic
from occasio.methods.prices.chain import Linked
from occasio.methods.prices.doubts import imputed_shares
from occasio.methods.prices.figures import Figure
from occasio.methods.series import PREVIOUS, STATISTICS
from occasio.schemas.domains import Domain
from occasio.schemas.findings import Finding, Topic, band, listed
from occasio.tasks.estimate.figures import ESTIMATORS, Marks, Note, NotedFigure
from occasio.tasks.estimate.prices.linking import LinkedPeriod

_FEW_LINKS = 0.5
_MUCH_IMPUTED = 0.1
_MUCH_REOPENED = 0.02


def index_figures(
    period: LinkedPeriod, found: Mapping[str, Figure], recoded: Bools, *, unreferenced: bool
) -> Iterator[NotedFigure]:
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
            # A link compares the code's present units with themselves.
            Note.RECODED: recoded & (statistic.reach != PREVIOUS or not is_now),
            Note.START: first and not linked.has_links,
            Note.UNREFERENCED: unreferenced and not statistic.in_percent,
        }
        estimate = np.where(unknown, np.nan, each.estimate)
        numbers = Statistic(estimate, each.standard_error, each.degrees_of_freedom, np.zeros_like(bare))
        for estimator in ESTIMATORS[:2]:
            yield NotedFigure(statistic, estimator, numbers.without_error(unknown | bare), notes)


def index_domains(period: LinkedPeriod) -> list[Domain]:
    """The nodes of the basket."""
    return [Domain.among(name, period.settings.levels) for name in period.linked.basket.names]


def _nodes_of(linked: Linked, rows: Ints) -> Bools:
    """Whether each node of the basket holds any of these sampled units."""
    holds = np.zeros(len(linked.codes), dtype=np.bool_)
    holds[linked.basket.paths[:, linked.sampled.cell[rows]]] = True
    return holds


def link_doubts(name: str, period: LinkedPeriod) -> Iterator[Finding]:
    """The doubts about a link that spans a gap, or that rests on a small part of the basket."""
    linked = period.linked
    if period.previous and period.bridged:
        text = (
            f"{name} is linked to {period.previous.period}, since no period between has an index. "
            "There is no change on the period before, and previous prices in the file are not used. "
            "Add the missing responses, or accept the period in its decisions."
        )
        yield Finding(Topic.NEEDS_REVIEW, text)
    share = _share_of_respondents(period, linked.aggregated.unit_share > 0)
    if (period.previous or linked.has_links) and share < _FEW_LINKS:
        text = (
            f"{name} rests on {share:.0%} of the respondents' weight. The rest are new to the basket, "
            "or gave no price that can be compared. Keep the products' codes from period to period, and ask "
            "new units for their previous prices (prices.previous_price). "
            "If it has to be so, accept the period in its decisions."
        )
        yield Finding(Topic.NEEDS_REVIEW, text)
    if (empty := _without_prices(name, linked)) and empty[0] > 1 - _FEW_LINKS:
        text = f"{empty[1]} If there are none, accept the period in its decisions."
        yield Finding(Topic.NEEDS_REVIEW, text)


def _without_prices(name: str, linked: Linked) -> tuple[float, str] | None:
    """The share of the cells that move with their parents, and that in words."""
    found, cells = linked.aggregated, linked.basket.paths[-1]
    if not (linked.has_links and len(empty := cells[found.imputed[cells]])):
        return None
    share, where = found.weight[empty].sum() / found.weight[0], [linked.basket.names[node] for node in empty]
    return share, (
        f"{name} has no prices to compare in {listed(where)}, with {band(share)} of the weight. "
        "The parent's link stands in. Ask for those prices."
    )


def index_findings(name: str, period: LinkedPeriod, was_closed: Bools | np.bool_) -> Iterator[Finding]:
    """The warnings on prices to ask for."""
    if empty := _without_prices(name, period.linked):
        yield Finding(Topic.IMPUTED, empty[1])
    if (share := imputed_shares(period.linked).sum()) > _MUCH_IMPUTED:
        yield Finding(Topic.IMPUTED, f"{name} has imputed prices for {share:.0%} of its weight.")
    # A closure ends a unit's stored prices, so it comes back with nothing to be compared with.
    share = _share_of_respondents(period, was_closed & np.isnan(period.linked.units.link))
    if share > _MUCH_REOPENED:
        yield Finding(
            Topic.INDEX,
            f"{name}: units with {share:.0%} of the respondents' weight are back after being dead or out of "
            "scope, and any change of price since is missed. If it was only a pause, take that status out "
            "of the earlier files: their prices are then imputed until they return.",
        )


def stands_for(period: LinkedPeriod) -> Floats:
    sample = period.occasion.sample
    size: Floats = period.occasion.design.size[sample.units] * sample.weight
    return size


def _share_of_respondents(period: LinkedPeriod, units: Bools) -> float:
    weight = stands_for(period) * period.answers.responded
    return float(divide(weight[units].sum(), weight.sum()))
