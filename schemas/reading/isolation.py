"""Runs a parser in a process of its own.

On a damaged file the Rust parsers may ask for terabytes, which ends the process without an exception.
"""

import os
import pickle
import subprocess
import sys
from collections.abc import Callable
from contextlib import suppress
from typing import TypeVar, cast

from occasio.schemas.errors import InputError, OccasioError
from occasio.schemas.reading.source import STILL_COPYING, Source

Result = TypeVar("Result")

_BASE_MEMORY = 2 * 2**30
_MEMORY_PER_BYTE = 60
_BASE_SECONDS = 120
_BYTES_PER_SECOND = 2**18
_STARTED = b"started"


def isolated(parse: Callable[[bytes, Source], Result], content: bytes, source: Source, size: int) -> Result:
    """`parse(content, source)`, with memory and time in proportion to `size`."""
    failure = source.refusal("the file is damaged, or past the limit of memory for its size", STILL_COPYING)
    try:
        child = subprocess.run(
            [sys.executable, "-P", "-c", f"import {__name__} as worker; worker.serve()"],
            input=pickle.dumps((parse, content, source, size)),
            capture_output=True,
            timeout=_BASE_SECONDS + size / _BYTES_PER_SECOND,
            check=False,
        )
    except subprocess.TimeoutExpired:
        raise failure from None
    if not child.stdout.startswith(_STARTED):
        reason = child.stderr.decode(errors="replace").strip().rpartition("\n")[2]
        raise OccasioError(f"{source.name}: the process that reads it did not start: {reason}")
    if child.returncode:
        raise failure
    outcome, detected, notes = pickle.loads(memoryview(child.stdout)[len(_STARTED) :])
    if isinstance(outcome, Exception):
        raise outcome
    source.detected.update(detected)
    source.notes[:] = notes
    return cast(Result, outcome)


def serve() -> None:
    parse, content, source, size = pickle.load(sys.stdin.buffer)
    sys.stdout.buffer.write(_STARTED)
    sys.stdout.buffer.flush()
    _cap_memory(_BASE_MEMORY + _MEMORY_PER_BYTE * size)
    try:
        outcome = parse(content, source)
    except (InputError, ImportError) as error:
        outcome = error
    pickle.dump((outcome, source.detected, source.notes), sys.stdout.buffer)


def _cap_memory(limit: int) -> None:
    if sys.platform != "win32":
        import resource

        # Each thread's stack counts too. A stricter cap from outside stays in force.
        limit += 2**26 * (os.cpu_count() or 1)
        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        with suppress(ValueError, OSError):
            resource.setrlimit(resource.RLIMIT_DATA, (limit, limit))
