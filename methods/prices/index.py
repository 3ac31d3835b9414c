"""A price index kept in memory, for a library's user and for simulations."""

from collections.abc import Sequence

import numpy as np

from occasio.methods.arrays import DesignError
from occasio.methods.prices.basket import Basket
from occasio.methods.prices.chain import ChainState, Linked, Position, Rules, link_period
from occasio.methods.prices.figures import START, Figure, Reference, figures_of
from occasio.methods.prices.quotes import Quotes, unit_and_product
from occasio.methods.prices.unit_weights import FrameSample, census_of


class PriceIndex:
    """A chained index, to which periods are added in their order.

    `first_period` is the first one's place in its year, from 1. It tells where quarters and years end.

    >>> from occasio.methods.prices import make_basket, make_quotes
    >>> index = PriceIndex()
    >>> index.add(make_quotes([0, 1], [0, 0], [10, 4]), basket=make_basket([0, 1], [3, 1]))
    >>> index.add(make_quotes([0, 1], [0, 0], [12, 4]))
    >>> index.figures()["level"].estimate.round(6)
    array([115.])
    """

    def __init__(
        self,
        *,
        formula: str = "laspeyres",
        missing: str = "impute",
        periods_per_year: int = 12,
        first_period: int = 1,
    ) -> None:
        self._rules = Rules(formula, missing, periods_per_year)
        self._first = first_period - 1
        self._periods: list[Linked] = []
        self._positions: dict[int, Position] = {}

    def add(self, quotes: Quotes, *, basket: Basket | None = None, sample: FrameSample | None = None) -> None:
        """Link the next period on. A `basket` renews the weights; without a `sample` it is a census."""
        before = self._periods[-1].state if self._periods else ChainState()
        if basket is not None:
            before = before.reweighted()
        elif self._periods:
            basket = self._periods[-1].basket
        else:
            raise DesignError("the first period has no basket", "Give one, from make_basket.")
        if sample is None:
            sample = census_of(np.union1d(basket.units, unit_and_product(quotes.key)[0]))
        linked = link_period(before, list(self._positions.values()), basket, sample, quotes, self._rules)
        if not self._periods and linked.has_links:
            self._positions[self._first - 1] = START
        elif self._periods and not linked.has_links:
            remedy = "Number the units and products alike in every period, or give previous prices."
            raise DesignError("no price can be compared with a previous one", remedy)
        self._positions[self._first + len(self._periods)] = linked.state.position
        self._periods.append(linked)

    def figures(self, period: int = -1, *, reference: Sequence[int] = ()) -> dict[str, Figure]:
        """A period's statistics by name. Periods count from 0; the mean of those in `reference` is 100."""
        count = len(self._periods)
        if not all(-count <= each < count for each in (period, *reference)):
            raise DesignError(f"the index has only {count} periods", "Count them from 0.")
        numbers = (self._first + each % count for each in reference)
        base = Reference({each: self._positions[each] for each in numbers}, self._periods[-1].state)
        number = self._first + period % count
        return figures_of(
            self._periods[period], number, self._positions, base if reference else None, self._rules
        )
