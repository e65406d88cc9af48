"""The way of records from an engine to Kafka. The engine goes on with the next batch while the last is committed."""

import asyncio
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace

import msgspec
from aiokafka import TopicPartition
from aiokafka.structs import OffsetAndMetadata

from stream_engine.formats.messages.decoding import Rejection, echo
from stream_engine.formats.messages.encoding import Records, encode, rejected_record
from stream_engine.formats.messages.times import TimeFormat
from stream_engine.formats.messages.topics import ENGINE_GROUP, topics_of
from stream_engine.machine import now_ms
from stream_engine.service.context import WorkerContext
from stream_engine.service.kafka.client import MAX_VALUE_BYTES
from stream_engine.service.kafka.transactions import KafkaWriter, Outgoing
from stream_engine.service.state.formats import Batch, Halt, Progress
from stream_engine.service.state.graphs import Outcome

PARCEL_BYTES = 2 * 2**20
TRANSACTION_BYTES = 8 * 2**20
MAX_PARCELS = 16


@dataclass
class Parcel:
    """Some records of a graph. Once they are out, so are all entries before `offset` and `sent` of the next one's.

    `batch` is set on the last parcel of a batch. `then` is called after the commit.
    """

    offset: int
    sent: int = 0
    graph: str | None = None
    parts: list[Records] = field(default_factory=list)
    size_bytes: int = 0
    batch: Batch | None = None
    then: Callable[[], None] | None = None


def records_of(outcome: Outcome, times: TimeFormat, source: dict[str, str | int]) -> Iterator[Records]:
    """The records to publish for what came of the journal entry at `source`."""
    if isinstance(outcome, Halt):
        yield rejection(Rejection(0, halt_notice(outcome), "", outcome.graph), source)
        return
    for part in encode(outcome, times):
        if max(map(len, part.values), default=0) <= MAX_VALUE_BYTES:
            yield part
            continue
        # Kafka would refuse the record for ever, and so stop every graph of the partition.
        for row, value in enumerate(part.values):
            reason = f"a record of {len(value):,} bytes is too large for Kafka, and is left out. This is its start."
            fits = len(value) <= MAX_VALUE_BYTES
            yield (
                cut(part, row, row + 1) if fits else rejection(Rejection(0, reason, echo(value), outcome.graph), source)
            )


def halt_notice(halt: Halt) -> str:
    return (
        f"Graph {halt.graph!r} is halted: {halt.reason.rstrip('.')}. Its updates wait in the journal until "
        "`rules apply`, or a restart with higher limits, lets it go on."
    )


def rejection(refused: Rejection, source: dict[str, str | int]) -> Records:
    return Records("rejected", None, None, [msgspec.json.encode(rejected_record(refused, source))])


def cut(part: Records, start: int, stop: int | None = None) -> Records:
    return replace(part, ids=part.ids and part.ids[start:stop], values=part.values[start:stop])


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
        self._context, self._journal, self._writer, self._committed = context, journal, writer, committed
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
        prefix, position = self._context.settings.prefix, (parcels[-1].offset, parcels[-1].sent)
        if position <= self._committed:
            return
        outgoing = [
            Outgoing(prefix + topic.name, part.values, part.ids)
            for parcel in parcels
            for part in parcel.parts
            for topic in topics_of(part.kind, part.status)
        ]
        offset = OffsetAndMetadata(position[0], msgspec.json.encode(Progress(sent=position[1])).decode())
        await self._writer.commit(outgoing, {self._journal: offset}, prefix + ENGINE_GROUP)
        self._committed = position

    def _tell(self, parcel: Parcel) -> None:
        totals = self._context.totals
        for part in parcel.parts:
            for topic in topics_of(part.kind, part.status):
                self._context.published(topic.name, parcel.graph, list(part.values))
        if parcel.batch and parcel.batch.size:
            totals.latencies_s.append(max(0, now_ms() - parcel.batch.fetched_ms) / 1000)
            if parcel.batch.shard == 0:
                totals.batches += 1
                totals.updates += parcel.batch.size
        if parcel.then:
            parcel.then()
