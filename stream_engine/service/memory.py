"""A worker's memory, and which graph must give way when it runs short."""

import ctypes
import gc
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil

from stream_engine.errors import InputError, MemoryLimitError

DEFAULT_SHARE = 0.8
GRAPHS_SHARE, SAVE_SHARE, MOST_SHARE = 0.4, 0.46, 0.95
"""Of what the limit leaves beside the program: the most for graphs, for a save to begin, and for anything."""
LEAST_WEIGHT_SHARE = 0.05
"""Weights leave much out. But if they add up to less than this of what is in use, halting a graph would not help."""
PATIENCE_S = 10
RELEASE_PAUSE_S = 30

_CGROUPS = Path("/sys/fs/cgroup")


class Memory:
    """Graphs get less than half. The rest is lent to whatever copies them: a save, a recovery, a look at the past."""

    def __init__(self, limit_bytes: int | None) -> None:
        self.limit_bytes = limit_bytes or int(DEFAULT_SHARE * machine_bytes())
        self.weights: dict[tuple[int, str], int] = {}
        """About how large each graph of each journal partition is."""
        self._borrowers: set[object] = set()
        self._released_s = 0.0
        self._process = psutil.Process()
        self._base_bytes = self.resident_bytes
        if self.limit_bytes < 1.5 * self._base_bytes:
            raise InputError(
                f"--max-memory: a worker takes {_mib(self._base_bytes)} with no graph. Give it twice that."
            )

    @property
    def resident_bytes(self) -> int:
        return self._process.memory_info().rss

    @property
    def can_save(self) -> bool:
        if (
            self._share(0) > SAVE_SHARE
            and not self._borrowers
            and time.monotonic() > self._released_s + RELEASE_PAUSE_S
        ):
            self._released_s = time.monotonic()
            release()
        return self._share(0) <= SAVE_SHARE

    @property
    def problem(self) -> str | None:
        if self._borrowers or self.can_save:
            return None
        return f"The graphs take too much of the --max-memory of {_mib(self.limit_bytes)} to be saved. Raise it."

    def check(self, wanted_bytes: int, graph: tuple[int, str] | None = None) -> None:
        """Raise unless work may go on, and take that much more. Work on a `graph` can end in its halt.

        A small graph must not pay for a large one, or for memory that no graph holds. So it is stopped only at the
        limit itself, and only if no room is made while it waits.
        """
        for _ in range(PATIENCE_S):
            if not self._is_short(wanted_bytes, graph):
                return
            release()
            if not self._is_short(wanted_bytes, graph):
                return
            if graph is None or self._is_to_blame(graph):
                break
            time.sleep(1)
        raise MemoryLimitError(f"the worker's --max-memory is {_mib(self.limit_bytes)}")

    def tidy(self) -> None:
        """Call it before work that takes much, and that cannot be checked as it goes."""
        if self._share(0) > GRAPHS_SHARE / 2:
            release()

    @contextmanager
    def lending(self) -> Iterator[None]:
        self._borrowers.add(borrower := object())
        try:
            yield
        finally:
            self._borrowers.remove(borrower)

    def _is_short(self, wanted_bytes: int, graph: tuple[int, str] | None) -> bool:
        if self._share(wanted_bytes) > MOST_SHARE:
            return True
        return graph is not None and not self._borrowers and self._share(0) > GRAPHS_SHARE and self._is_to_blame(graph)

    def _is_to_blame(self, graph: tuple[int, str]) -> bool:
        weights = list(self.weights.values())
        is_largest = self.weights.get(graph, 0) >= max(weights, default=0)
        return is_largest and sum(weights) >= LEAST_WEIGHT_SHARE * (self.resident_bytes - self._base_bytes)

    def _share(self, wanted_bytes: int) -> float:
        return (self.resident_bytes + wanted_bytes - self._base_bytes) / (self.limit_bytes - self._base_bytes)


def _mib(size_bytes: int) -> str:
    return f"{size_bytes / 2**20:,.0f} MiB"


def release() -> None:
    """Give what is no longer used back to the system. glibc would keep much of it."""
    gc.collect()
    with suppress(AttributeError):
        ctypes.CDLL(None).malloc_trim(0)


def machine_bytes() -> int:
    """The least of the machine's memory and the limits of this process's control groups, of either version."""
    limits, groups = [psutil.virtual_memory().total], Path("/proc/self/cgroup")
    for line in groups.read_text().splitlines() if groups.exists() else []:
        own = Path(line.split(":", 2)[2].lstrip("/"))
        for group in (own, *own.parents):
            for file in (_CGROUPS / group / "memory.max", _CGROUPS / "memory" / group / "memory.limit_in_bytes"):
                with suppress(OSError, ValueError):
                    limits.append(int(file.read_text()))
    return min(limits)
