"""A worker's memory, and which graph must give way when it runs short."""

import ctypes
import gc
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Protocol
from weakref import WeakSet

import psutil

from stream_engine.core.engine import GraphEngine
from stream_engine.errors import MemoryLimitError

DEFAULT_SHARE = 0.8
_CGROUPS = Path("/sys/fs/cgroup")


class Holder(Protocol):
    @property
    def engines(self) -> Mapping[str, GraphEngine]: ...


class Memory:
    """Keeps as much free as the graphs' tables take, since a save copies them."""

    def __init__(self, limit_bytes: int | None) -> None:
        self.limit_bytes = limit_bytes or int(DEFAULT_SHARE * machine_bytes())
        self.holders: WeakSet[Holder] = WeakSet()
        self._saving: WeakSet[Holder] = WeakSet()
        self._process = psutil.Process()

    @property
    def resident_bytes(self) -> int:
        return self._process.memory_info().rss

    def check(self, engine: GraphEngine | None, wanted_bytes: int, may_halt: bool) -> None:
        """Raise unless an engine may go on, and take that much more.

        The largest graph is stopped first, so that a small one does not pay for it. Work that cannot end in a halt,
        such as a replay, may use the room that is kept for saves.
        """
        if self._is_short(engine, wanted_bytes, may_halt):
            release()
            if self._is_short(engine, wanted_bytes, may_halt):
                raise MemoryLimitError(f"the worker's --max-memory is {self.limit_bytes / 2**20:,.0f} MiB")

    @contextmanager
    def saving(self, holder: Holder) -> Iterator[None]:
        """The copies are part of what is resident meanwhile."""
        self._saving.add(holder)
        try:
            yield
        finally:
            self._saving.discard(holder)

    def _is_short(self, engine: GraphEngine | None, wanted_bytes: int, may_halt: bool) -> bool:
        used_bytes = self.resident_bytes + wanted_bytes
        if not may_halt or not self.limit_bytes / 2 < used_bytes <= self.limit_bytes:
            return used_bytes > self.limit_bytes
        sizes = {holder: [other.nbytes() for other in list(holder.engines.values())] for holder in list(self.holders)}
        kept_bytes = sum(sum(sizes[holder]) for holder in sizes if holder not in self._saving)
        largest_bytes = max((size for some in sizes.values() for size in some), default=0)
        return used_bytes + kept_bytes > self.limit_bytes and engine is not None and engine.nbytes() >= largest_bytes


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
