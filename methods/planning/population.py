"""What a plan starts from: the frame that it is for, and the samples of the past."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from occasio.methods.arrays import Bools, Floats, Ints, group_sum


@dataclass(frozen=True)
class Units:
    """Units in the terms of the planned design."""

    key: Ints
    size: Floats
    guessed: Bools
    """The size was blank or too small, and was filled in."""
    strata: Ints
    """A past unit whose stratum the frame lacks has the code after the last."""
    domains: csr_array
    """Domains by units, with a 1 for each member. The first domain is the whole, and any may overlap."""


@dataclass(frozen=True)
class PastSamples(Units):
    """A row for each unit on each occasion on which it was sampled, as it was then."""

    occasion: Ints
    weight: Floats
    take_all: Bools
    matched: Bools
    """Carried on from the occasion before, by a scheme that links the two."""

    def rows_before(self, lag: int) -> Ints:
        """The same unit's row so many occasions earlier, or -1."""
        code = self.occasion * (self.key.max() + 1) + self.key
        wanted, order = code - lag * (self.key.max() + 1), np.argsort(code)
        found = order[np.searchsorted(code, wanted, sorter=order)]
        return np.where(code[found] == wanted, found, -1)


class DomainCells:
    """The part of each domain that lies in each stratum. The whole's come first, so they are the strata."""

    def __init__(self, frame: Units) -> None:
        self.frame = frame
        self.domain_count, self.stratum_count = frame.domains.shape[0], int(frame.strata.max()) + 1
        domain, unit = np.array(frame.domains.nonzero(), dtype=np.int64)
        codes, cell = np.unique(domain * self.stratum_count + frame.strata[unit], return_inverse=True)
        self.domain, self.stratum = np.divmod(codes, self.stratum_count)
        self._members = csr_array((np.ones(len(unit)), (cell, unit)), shape=(len(codes), len(frame.key)))

    def sums(self, values: Floats) -> Floats:
        """Each cell's sum of its units' values."""
        return np.asarray(self._members @ values)

    def by_domain(self, amounts: Floats) -> Floats:
        """Each domain's sum of its cells' amounts."""
        return group_sum(self.domain, amounts, self.domain_count)

    def table(self, amounts: Floats) -> csr_array:
        """The cells' amounts as domains by strata."""
        shape = (self.domain_count, self.stratum_count)
        return csr_array((amounts, (self.domain, self.stratum)), shape=shape)
