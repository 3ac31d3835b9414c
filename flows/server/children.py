"""Child processes that end with their parent, however it ends.

A child reads one order from its standard input and writes one answer, both as JSON. The end of its input,
which the system signals even after `kill -9`, tells it to stop.
"""

import gc
import json
import os
import queue
import signal
import subprocess
import sys
import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any, NoReturn

from occasio.schemas.errors import OccasioError

_START_SECONDS = 300
_STOP_SECONDS = 75


class Child:
    """A module of this package, run in a process group of its own, where Ctrl-C does not reach it."""

    def __init__(
        self, module: str, title: str, environment: Mapping[str, str], log: IO[bytes] | None = None
    ) -> None:
        self.title = title
        self._process = subprocess.Popen(
            [sys.executable, "-m", f"occasio.flows.server.{module}"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=log,
            bufsize=0,
            # The current folder is often a survey's, and nothing dropped there may be imported.
            env={**environment, "PYTHONSAFEPATH": "1"},
            start_new_session=True,
            # The same on Windows, which has no sessions.
            creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
        )
        assert self._process.stdin is not None
        self._orders = self._process.stdin
        self._answers: queue.Queue[bytes] = queue.Queue()
        threading.Thread(target=self._listen, daemon=True).start()

    @property
    def running(self) -> bool:
        return self._process.poll() is None

    @property
    def has_answered(self) -> bool:
        return not self._answers.empty()

    def order(self, **order: object) -> None:
        with suppress(OSError):
            self._orders.write(json.dumps(order).encode() + b"\n")

    def answer(self) -> dict[str, Any]:
        """Wait until the child is at work, and raise its error if it cannot be."""
        try:
            line = self._answers.get(timeout=_START_SECONDS)
        except queue.Empty:
            raise OccasioError(f"{self.title} did not start in {_START_SECONDS} seconds.") from None
        answer: dict[str, Any] = json.loads(line) if line else {"error": f"{self.title} could not start."}
        if "error" in answer:
            raise OccasioError(answer["error"])
        return answer

    def stop(self) -> None:
        """Let the child finish, then end whatever is left of it and of its own children."""
        if self._orders.closed:
            return
        self._orders.close()
        with suppress(subprocess.TimeoutExpired):
            self._process.wait(_STOP_SECONDS)
        if sys.platform == "win32":
            self._process.kill()
        else:
            with suppress(ProcessLookupError, PermissionError):
                os.killpg(self._process.pid, signal.SIGKILL)
        self._process.wait()

    def _listen(self) -> None:
        assert self._process.stdout is not None
        with self._process.stdout as answers:
            self._answers.put(answers.readline())


class Parent:
    """The same link, seen from the child."""

    def __init__(self) -> None:
        self._answers = os.fdopen(os.dup(1), "w")
        os.dup2(2, 1)
        # On Windows, loading a library such as NumPy hangs while a thread waits on the standard input.
        self._input = os.fdopen(os.dup(0))
        with Path(os.devnull).open("rb") as nothing:
            os.dup2(nothing.fileno(), 0)
        self._orders: queue.Queue[dict[str, Any]] = queue.Queue()
        self._on_stop: Callable[[], object] = lambda: os._exit(0)
        threading.Thread(target=self._listen, daemon=True).start()

    def order(self) -> dict[str, Any]:
        return self._orders.get()

    def answer(self, **answer: object) -> None:
        with suppress(OSError), self._answers:
            print(json.dumps(answer), file=self._answers)

    def refuse(self, message: str) -> NoReturn:
        self.answer(error=message)
        os._exit(1)

    def on_stop(self, action: Callable[[], object]) -> None:
        """Until this is called, the child has nothing to tidy up, and ends at once."""
        self._on_stop = action

    def _listen(self) -> None:
        for line in self._input:
            self._orders.put(json.loads(line))
        self._on_stop()


def end_with_children() -> NoReturn:
    """End a child and all that it has started, as its parent may not be there to do so."""
    if sys.platform != "win32" and os.getpgrp() == os.getpid():
        os.killpg(os.getpid(), signal.SIGKILL)
    os._exit(0)


@contextmanager
def quick_imports() -> Iterator[None]:
    """Importing Prefect makes a great many lasting objects, which the collector would search repeatedly."""
    collecting = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if collecting:
            gc.enable()


def collect_seldom() -> None:
    """For a whole process: Prefect brings millions of objects, which each full collection searches."""
    gc.set_threshold(50_000, 20, 100)


@contextmanager
def interruptible() -> Iterator[None]:
    """Ctrl-C and SIGTERM both end in KeyboardInterrupt, even if a library makes another error of it."""
    received: list[int] = []

    def interrupt(number: int, frame: object) -> NoReturn:
        received.append(number)
        raise KeyboardInterrupt

    numbers = (signal.SIGINT, signal.SIGTERM) if threading.current_thread() is threading.main_thread() else ()
    before = {number: signal.signal(number, interrupt) for number in numbers}
    try:
        yield
    except Exception:
        if received:
            raise KeyboardInterrupt from None
        raise
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
