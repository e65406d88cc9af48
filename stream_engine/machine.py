"""The clock, the cores, and the watch on memory."""

import gc
import os
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from stream_engine.errors import LimitError, MemoryLimitError


class _Watch(threading.local):
    check: Callable[[int], None] | None = None


_watch = _Watch()


def now_ms() -> int:
    return time.time_ns() // 1_000_000


def cores() -> int:
    """How many this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def let_blas_sleep() -> None:
    """Make the threads of OpenBLAS sleep when they have no work. Else each spins for 0.1 s, from the start on.

    It holds for the whole process, and only if numpy is yet to be imported; so it is for commands, not the library.
    """
    os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "4")  # 2**4 cycles, the least that it takes.


@contextmanager
def watched(check: Callable[[int], None]) -> Iterator[None]:
    """Call `check` whenever this thread breathes, with the bytes that it is about to allocate, or 0.

    It stops the work by raising. A `LimitError` says that memory is short, and comes out as a `MemoryLimitError`.
    """
    outer, _watch.check = _watch.check, check
    try:
        yield
    finally:
        _watch.check = outer


def breathe(wanted_bytes: int = 0) -> None:
    """Let signals, other threads and the watch through. Compiled loops call it, as only interpreted code does that."""
    if _watch.check is not None:
        try:
            _watch.check(wanted_bytes)
        except LimitError as error:
            raise MemoryLimitError(str(error)) from error


def stretches(rows: int, size: int = 50_000) -> Iterator[slice]:
    """Some rows at a time, so that few are held twice, with a breath before each."""
    for start in range(0, rows, size):
        breathe()
        yield slice(start, start + size)


@contextmanager
def resting_collector() -> Iterator[None]:
    """For work that makes many objects and little garbage. The collector would take a third of its time."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


@contextmanager
def patient_collector() -> Iterator[None]:
    """For such work that may go on for ever. The collector waits until many more objects have been made."""
    thresholds = gc.get_threshold()
    gc.set_threshold(200_000)
    try:
        yield
    finally:
        gc.set_threshold(*thresholds)
