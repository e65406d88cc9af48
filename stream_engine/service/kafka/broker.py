"""What the service asks of Kafka outside its agents and transactions."""

import asyncio
from collections.abc import AsyncIterator, Awaitable, Callable, Iterable, Iterator, Mapping
from contextlib import aclosing, contextmanager
from contextvars import ContextVar
from functools import partial
from typing import Any, Self, TypeVar

from aiokafka import ConsumerRecord, TopicPartition
from aiokafka import errors as kafka_errors
from aiokafka.admin import RecordsToDelete
from aiokafka.structs import OffsetAndMetadata

from stream_engine.service.endpoints import KafkaSettings
from stream_engine.service.kafka.connecting import check_kafka, kafka_arguments
from stream_engine.service.kafka.private import Admin, Consumer, stop_consumer

T = TypeVar("T")

PIECE_BYTES = 512 * 1024
"""The size that record batches and long values are cut to. A broker takes 1 MiB by default."""
FETCH_WAIT_MS = 100
OFFSETS_TIMEOUT_MS = 10_000
PATIENCE_S = 120
"""How long Kafka may give no sign of progress. It is more than the life of a transaction, which can block a reader."""
PING_TIMEOUT_S = 5
RETRY_PAUSE_S = 0.1

patience_s: ContextVar[float] = ContextVar("patience_s", default=PATIENCE_S)


@contextmanager
def patience(seconds: float) -> Iterator[None]:
    """Within this, a `Broker` or a `Sender` gives up on Kafka after so long without progress."""
    token = patience_s.set(seconds)
    try:
        yield
    finally:
        patience_s.reset(token)


class Broker:
    """A connection to Kafka for topics, offsets, and reading ranges. Use it as a context manager.

    Its calls outlast a fail-over. They raise a KafkaError if no broker answers, or once patience has run out.
    """

    def __init__(self, settings: KafkaSettings) -> None:
        self.settings = settings
        self.arguments = kafka_arguments(settings)

    async def __aenter__(self) -> Self:
        await check_kafka(self.settings)
        self.admin = Admin(**self.arguments)
        self._offsets, self._stable_offsets = (
            Consumer(**self.arguments, isolation_level=level, request_timeout_ms=OFFSETS_TIMEOUT_MS)
            for level in ("read_uncommitted", "read_committed")
        )
        try:
            for client in (self.admin, self._offsets, self._stable_offsets):
                await client.start()
        except BaseException:
            await self.__aexit__()
            raise
        return self

    async def __aexit__(self, *_: object) -> None:
        await stop_consumer(self._offsets)
        await stop_consumer(self._stable_offsets)
        await self.admin.close()

    async def partition_counts(self) -> dict[str, int]:
        """Every topic that exists. Asking for one by name could make the broker create it with its own defaults."""
        topics = await self.patiently(self.admin.describe_topics)
        return {topic["topic"]: len(topic["partitions"]) for topic in topics if topic["partitions"]}

    async def topic_ids(self, topics: Iterable[str]) -> dict[str, str]:
        """The ids of those topics that exist, in one round trip. A topic that is made anew gets another id.

        The id is "" where the broker has none. The leader of a topic's partition 0 is asked, so that the answer is
        not older than records just fetched from it.
        """
        return await self.patiently(partial(self.admin.topic_ids, list(topics)))

    async def starts(self, partitions: Iterable[TopicPartition]) -> dict[TopicPartition, int]:
        return dict(await self.patiently(partial(self._offsets.beginning_offsets, list(partitions))))

    async def ends(self, partitions: Iterable[TopicPartition]) -> dict[TopicPartition, int]:
        """The offsets after all that has been written, open transactions included."""
        return await self.patiently(partial(self._offsets.confirmed_end_offsets, list(partitions)))

    async def stable_end(self, partition: TopicPartition) -> int:
        """The offset at which the oldest open transaction starts, or else the end."""
        end: int = (await self.patiently(partial(self._stable_offsets.end_offsets, [partition])))[partition]
        return end

    async def offsets_since(self, partitions: Iterable[TopicPartition], t_ms: int) -> dict[TopicPartition, int]:
        """The first offset whose timestamp is not earlier, in those partitions that have one."""
        found = await self.patiently(partial(self._offsets.offsets_for_times, dict.fromkeys(partitions, t_ms)))
        return {partition: first.offset for partition, first in found.items() if first}

    async def committed(
        self, group: str, partitions: Iterable[TopicPartition]
    ) -> dict[TopicPartition, OffsetAndMetadata]:
        """The offsets of those partitions that have one."""
        found = await self.patiently(partial(self.admin.group_offsets, group, list(partitions)))
        return {partition: offset for partition, offset in found.items() if offset.offset >= 0}

    async def trim(self, before: Mapping[TopicPartition, int]) -> None:
        records = {partition: RecordsToDelete(offset) for partition, offset in before.items()}
        await self.patiently(partial(self.admin.delete_records, records))

    async def patiently(self, ask: Callable[[], Awaitable[T]]) -> T:
        """Ask again while leaders and coordinators move, as long as any broker answers."""
        try:
            async with asyncio.timeout(patience_s.get()):
                while True:
                    try:
                        return await ask()
                    except kafka_errors.KafkaError as error:
                        if not (error.retriable or isinstance(error, kafka_errors.KafkaTimeoutError)):
                            raise
                    async with asyncio.timeout(PING_TIMEOUT_S):
                        await self.admin.ping()
                    await asyncio.sleep(RETRY_PAUSE_S)
        except TimeoutError:
            raise kafka_errors.KafkaTimeoutError from None

    def read(self, partition: TopicPartition, start: int, stop: int) -> "aclosing[Any]":
        """A context manager for an iterator over the committed records from `start` up to `stop`."""
        return aclosing(self._read(partition, start, stop))

    async def _read(self, partition: TopicPartition, start: int, stop: int) -> AsyncIterator[ConsumerRecord]:
        if start >= stop:
            return
        consumer = Consumer(
            **self.arguments,
            isolation_level="read_committed",
            auto_offset_reset="none",
            fetch_max_wait_ms=FETCH_WAIT_MS,
            max_partition_fetch_bytes=16 * PIECE_BYTES,
        )
        try:
            async with asyncio.timeout(patience_s.get()):
                await consumer.start()
            consumer.assign([partition])
            consumer.seek(partition, start)
            while start < stop:
                records = []
                async with asyncio.timeout(patience_s.get()):
                    while await consumer.position(partition) == start:
                        records = (await consumer.getmany(timeout_ms=FETCH_WAIT_MS)).get(partition, [])
                start = await consumer.position(partition)
                for record in records:
                    if record.offset < stop:
                        yield record
        finally:
            await stop_consumer(consumer)


def pieces(parts: Iterable[bytes], size: int) -> Iterable[bytes]:
    return (part[start : start + size] for part in parts for start in range(0, len(part), size))
