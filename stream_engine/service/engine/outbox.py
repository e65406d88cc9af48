"""The way of records from an engine to Kafka. The engine goes on with the next batch while the last is committed."""

import asyncio
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from itertools import repeat

import msgspec
from aiokafka import TopicPartition
from aiokafka.structs import OffsetAndMetadata

from stream_engine.formats.messages.encoding import Records
from stream_engine.formats.messages.topics import ENGINE_GROUP, STANDING, STANDING_KINDS, STANDS, topics_of
from stream_engine.machine import now_ms
from stream_engine.service.context import WorkerContext
from stream_engine.service.control import REPORT
from stream_engine.service.kafka.transactions import KafkaWriter, Outgoing
from stream_engine.service.state.formats import Batch, Progress, Report

PARCEL_BYTES = 2 * 2**20
TRANSACTION_BYTES = 8 * 2**20
MAX_PARCELS = 16


@dataclass
class Parcel:
    """Some records of a graph. Once they are out, so are all entries before `offset` and `sent` of the next one's.

    Records that are not `news` go only to the topic of what stands. `batch` is set on the last parcel of a batch.
    `then` is called after the commit.
    """

    offset: int
    sent: int = 0
    graph: str | None = None
    parts: list[Records] = field(default_factory=list)
    size_bytes: int = 0
    is_news: bool = True
    report: Report | None = None
    batch: Batch | None = None
    then: Callable[[], None] | None = None


def take_parcel(parts: Iterator[Records]) -> tuple[list[Records], int]:
    """The next records, and their size. Fewer than `PARCEL_BYTES` means that they are the last."""
    taken, size_bytes = [], 0
    for part in parts:
        taken.append(part)
        size_bytes += sum(map(len, part.values))
        if size_bytes >= PARCEL_BYTES:
            break
    return taken, size_bytes


class Outbox:
    """A bounded queue of parcels, and the loop that commits them with their journal offset."""

    def __init__(
        self, context: WorkerContext, journal: TopicPartition, writer: KafkaWriter, committed: tuple[int, int]
    ) -> None:
        self.parcels: deque[Parcel] = deque()
        """Those that are not yet committed."""
        self.committed = committed
        self._context, self._journal, self._writer = context, journal, writer
        self._changed = asyncio.Condition()

    async def put(self, parcel: Parcel) -> None:
        async with self._changed:
            await self._changed.wait_for(self._has_room)
            self.parcels.append(parcel)
            self._changed.notify_all()

    async def drain(self) -> None:
        async with self._changed:
            await self._changed.wait_for(lambda: not self.parcels)

    async def run(self) -> None:
        while True:
            async with self._changed:
                await self._changed.wait_for(lambda: self.parcels)
            parcels = list(self.parcels)
            await self._commit(parcels)
            for parcel in parcels:
                self._tell(parcel)
                self.parcels.popleft()
            async with self._changed:
                self._changed.notify_all()

    def _has_room(self) -> bool:
        return len(self.parcels) < MAX_PARCELS and sum(p.size_bytes for p in self.parcels) < TRANSACTION_BYTES

    async def _commit(self, parcels: list[Parcel]) -> None:
        position, outgoing = max(self.committed, (parcels[-1].offset, parcels[-1].sent)), list(self._routed(parcels))
        if outgoing or position > self.committed:
            offset = OffsetAndMetadata(position[0], msgspec.json.encode(Progress(sent=position[1])).decode())
            await self._writer.commit(outgoing, {self._journal: offset}, self._context.settings.prefix + ENGINE_GROUP)
            self.committed = position

    def _routed(self, parcels: list[Parcel]) -> Iterator[Outgoing]:
        prefix, standing = self._context.settings.prefix, dict[bytes, bytes | None]()
        for parcel in parcels:
            for part in parcel.parts:
                for topic in topics_of(part.kind, part.status) if parcel.is_news else ():
                    yield Outgoing(prefix + topic.name, part.values, part.ids)
                if part.ids and part.kind in STANDING_KINDS:
                    standing.update(zip(part.ids, part.values if part.status in STANDS else repeat(None), strict=False))
            if parcel.report:
                yield self._context.control.outgoing(REPORT, parcel.report, self._journal.partition)
        if standing:
            yield Outgoing(prefix + STANDING.name, list(standing.values()), list(standing))

    def _tell(self, parcel: Parcel) -> None:
        totals = self._context.totals
        for part in parcel.parts if parcel.is_news else ():
            for topic in topics_of(part.kind, part.status):
                self._context.published(topic.name, parcel.graph, list(part.values))
        if parcel.batch and parcel.batch.size:
            totals.latencies_s.append(max(0, now_ms() - parcel.batch.fetched_ms) / 1000)
            if parcel.batch.shard == 0:
                totals.batches += 1
                totals.updates += parcel.batch.size
        if parcel.then:
            parcel.then()
