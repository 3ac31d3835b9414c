"""Doing independent pieces of work on several cores."""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")
# Beyond this, the threads mostly wait for the interpreter, and each holds a variable's matrices.
_MOST_THREADS = 4


def side_by_side(work: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
    """The results in the items' order, and so the same for any `OCCASIO_THREADS`."""
    threads = int(os.environ.get("OCCASIO_THREADS") or min(os.cpu_count() or 1, _MOST_THREADS))
    if min(threads, len(items)) <= 1:
        return [work(item) for item in items]
    with ThreadPoolExecutor(threads) as pool:
        return list(pool.map(work, items))
