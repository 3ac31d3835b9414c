"""Which new unit continues which old one, after a change of id, a merger or a split."""

from dataclasses import dataclass

import numpy as np

from occasio.methods.arrays import Floats, Ints, locate


@dataclass(frozen=True)
class Succession:
    """Pairs of keys. No unit is in two pairs."""

    predecessor: Ints
    successor: Ints

    def renamed(self, key: Ints) -> Ints:
        """Keys from before the succession, with each predecessor under its successor's.

        The two change places, so that keys stay distinct even if the successor was on a frame before.
        """
        if not len(self.successor):
            return key
        pair = locate(key, np.concatenate([self.predecessor, self.successor]))
        return np.where(pair >= 0, np.concatenate([self.successor, self.predecessor])[pair], key)


NO_SUCCESSION = Succession(np.arange(0), np.arange(0))


def choose_links(predecessor: Ints, successor: Ints, size_before: Floats, size_now: Floats) -> Ints:
    """The places of the links along which a PRN and a window are handed on, in ascending order.

    The largest predecessor takes its largest successor, and so on down, with ties to the earlier link.
    Who was sampled plays no part: preferring a sampled predecessor would raise the successor's chance.

    >>> merger = np.array([0, 1]), np.array([2, 2])
    >>> choose_links(*merger, size_before=np.array([5.0, 9.0]), size_now=np.array([14.0, 14.0]))
    array([1])
    """
    chosen, given, taken = [], set(), set()
    for link in np.lexsort((-size_now, -size_before)):
        if predecessor[link] not in given and successor[link] not in taken:
            chosen.append(link)
            given.add(predecessor[link])
            taken.add(successor[link])
    return np.array(sorted(chosen), dtype=np.int64)
