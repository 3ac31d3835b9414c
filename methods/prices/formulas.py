"""The two ways of averaging links."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from occasio.methods.arrays import Floats


@dataclass(frozen=True)
class Formula:
    """A weighted arithmetic mean of links, taken on some scale."""

    scaled: Callable[[Floats], Floats]
    """Takes a link to that scale, on which no change is 0."""
    unscaled: Callable[[Floats], Floats]
    updates_weights: bool

    def updating(self, growth: Floats) -> Floats:
        """What a weight is multiplied by when its prices have grown so."""
        return growth if self.updates_weights else np.ones_like(growth)


FORMULAS = {
    "laspeyres": Formula(lambda link: link - 1, lambda change: change + 1, updates_weights=True),
    "jevons": Formula(np.log, np.exp, updates_weights=False),
}
