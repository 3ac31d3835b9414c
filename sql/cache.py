"""Remembering what was read from a store. An entry never changes, so what is kept cannot go stale."""

import threading
from collections.abc import Hashable
from typing import Any

from cachetools import LRUCache

_MOST_BYTES = 256 << 20
_LEAST_COST = 1024


class Cache:
    """When it is full, what was used longest ago makes room."""

    def __init__(self) -> None:
        self._kept: LRUCache[Hashable, tuple[Any, int]] = LRUCache(_MOST_BYTES, lambda kept: kept[1])
        self.lock = threading.RLock()
        """Held through a read, it lets a second thread wait for the rows and not read them too."""

    def get(self, key: Hashable) -> Any:
        with self.lock:
            return self._kept.get(key, (None, 0))[0]

    def keep(self, key: Hashable, value: object, size: int = 0) -> None:
        if size <= _MOST_BYTES // 4:
            with self.lock:
                self._kept[key] = value, max(size, _LEAST_COST)
