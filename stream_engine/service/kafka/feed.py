"""The bounded queue between a Faust agent and the task that works on its records."""

import asyncio
from collections import deque
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from operator import attrgetter
from typing import Protocol

from aiokafka import TopicPartition

from stream_engine.service.context import wait_at_most

MAX_BYTES = 8 * 2**20

value_of = attrgetter("value")


class Record(Protocol):
    offset: int
    timestamp: int | None
    key: bytes | None
    value: bytes | None


@dataclass(frozen=True)
class Fetch:
    """The committed records of a partition from `start` up to `stop`. Offsets have gaps, so there may be none.

    `end` is where the partition ended at the time, as far as is known.
    """

    partition: TopicPartition
    start: int
    stop: int
    end: int
    records: list[Record]

    @property
    def size_bytes(self) -> int:
        return sum(map(len, filter(None, map(value_of, self.records))))


class Feed:
    """The records of some partitions from given offsets on, each once and in order, whatever Faust drops or repeats.

    The consumer asks for `wanted` before every fetch. A feed that is full wants nothing, which is the back-pressure.
    """

    def __init__(self, positions: Mapping[TopicPartition, int], max_records: int, on_take: Callable[[], None]) -> None:
        self._on_take = on_take
        self.positions = dict(positions)
        self.ends = dict(positions)
        self.max_records = max_records
        self.queued = 0
        self._queued_bytes = 0
        self._fetches: deque[tuple[Fetch, int]] = deque()
        self._error: Exception | None = None
        self._changed = asyncio.Event()

    @property
    def full(self) -> bool:
        return self.queued >= self.max_records or self._queued_bytes >= MAX_BYTES

    def wanted(self) -> Mapping[TopicPartition, int]:
        return {} if self.full or self._error else self.positions

    def offer(self, fetch: Fetch) -> None:
        """Keep a fetch, if it starts where the last one stopped."""
        if self.positions.get(fetch.partition) == fetch.start:
            self.positions[fetch.partition], self.ends[fetch.partition] = fetch.stop, fetch.end
            self._keep(fetch, self._fetches.append)
            self._changed.set()

    def fail(self, error: Exception) -> None:
        """Have `take` raise."""
        self._error = error
        self._changed.set()

    def wake(self) -> None:
        self._changed.set()

    async def wait(self, timeout_s: float) -> None:
        """Wait for something to take, for the time to pass, or for `wake`."""
        if not self._fetches:
            self._changed.clear()
            await wait_at_most(self._changed, timeout_s)

    def take(self) -> list[Fetch]:
        """What has arrived, up to `max_records`."""
        if self._error:
            raise self._error
        taken, room = [], self.max_records
        while self._fetches and room:
            fetch, size_bytes = self._fetches.popleft()
            self.queued -= len(fetch.records)
            self._queued_bytes -= size_bytes
            if len(fetch.records) > room:
                cut = fetch.records[room].offset
                self._keep(replace(fetch, start=cut, records=fetch.records[room:]), self._fetches.appendleft)
                fetch = replace(fetch, stop=cut, records=fetch.records[:room])
            taken.append(fetch)
            room -= len(fetch.records)
        self._on_take()
        return taken

    def _keep(self, fetch: Fetch, add: Callable[[tuple[Fetch, int]], None]) -> None:
        size_bytes = fetch.size_bytes
        add((fetch, size_bytes))
        self.queued += len(fetch.records)
        self._queued_bytes += size_bytes
