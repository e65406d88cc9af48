"""The service as its users reach it: updates to a topic, and committed records from topics."""

import asyncio
import logging
from collections import defaultdict
from collections.abc import AsyncGenerator, Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import lru_cache
from typing import Any, Self

import msgspec
from aiokafka.errors import KafkaError
from aiokafka.partitioner import DefaultPartitioner

from stream_engine.errors import InputError, did_you_mean
from stream_engine.formats.messages.models import DEFAULT_GRAPH, MAX_GRAPH_CHARS
from stream_engine.service.connections import UnreachableError
from stream_engine.service.endpoints import KafkaSettings
from stream_engine.service.kafka.broker import PATIENCE_S, patience_s
from stream_engine.service.kafka.connecting import check_kafka, kafka_arguments
from stream_engine.service.kafka.private import Consumer, Producer, batches_of, stop_consumer, stop_producer

MAX_VALUE_BYTES = 1_000_000
"""With its key and framing, a message of this size fits in the 1 MiB that a broker takes by default."""
BATCH_BYTES = 256 * 1024
POLL_MS = 200


class _Addressed(msgspec.Struct):
    graph: str | None = None


_read_address = msgspec.json.Decoder(_Addressed | list[_Addressed]).decode


def key_of(message: bytes) -> bytes:
    """A message's Kafka key: the name of its graph.

    Nothing finer keeps the order that matters. A node's delete must follow the inserts of its edges, whichever end of
    them it is, and an edge has two ends.
    """
    try:
        parsed = _read_address(message.removeprefix(b"\xef\xbb\xbf"))
        graph = (parsed[0] if isinstance(parsed, list) else parsed).graph
    except (msgspec.DecodeError, UnicodeError, IndexError, RecursionError):
        graph = None
    return (graph or DEFAULT_GRAPH)[:MAX_GRAPH_CHARS].encode()


class Sender:
    """Writes messages to a topic, each once, and those of one graph in order. The topic takes `room_bytes` at once."""

    def __init__(self, settings: KafkaSettings, topic: str, room_bytes: int = MAX_VALUE_BYTES) -> None:
        self._settings, self._topic, self._room_bytes = settings, topic, min(room_bytes, MAX_VALUE_BYTES)
        self._starting = asyncio.Lock()
        self._producer: Producer | None = None

    async def __aenter__(self) -> Self:
        await check_kafka(self._settings)
        return self

    async def __aexit__(self, *_: object) -> None:
        await self._give_up(self._producer)

    def check_size(self, message: bytes) -> None:
        if len(message) > self._room_bytes:
            raise InputError(f"the message has {len(message):,} bytes, and Kafka takes {self._room_bytes:,}. Split it.")

    async def send(self, messages: Sequence[bytes]) -> None:
        """Return once the broker has them all. If one is too large, none is sent.

        Raises UnreachableError if Kafka refuses them, or takes none for as long as `patience` allows.
        """
        for message in messages:
            self.check_size(message)
        producer, deliveries, clock = None, list[asyncio.Future[Any]](), asyncio.get_running_loop().time
        try:
            async with asyncio.timeout(patience_s.get()) as deadline:
                producer = await self._started()
                partitions = tuple(sorted(await producer.partitions_for(self._topic)))
                for partition, batch in _batches(producer, messages, partitions):
                    # This waits until the partition's batch before is on its way.
                    deliveries.append(await producer.send_batch(batch, self._topic, partition=partition))
                    deadline.reschedule(clock() + patience_s.get())
                await asyncio.gather(*deliveries)
        except (KafkaError, TimeoutError) as error:
            await self._give_up(producer)
            cause = f"no answer in {patience_s.get():g} s" if isinstance(error, TimeoutError) else type(error).__name__
            outcome = "Some or all may have arrived, or may yet arrive" if deliveries else "Nothing was sent"
            raise UnreachableError(
                f"Kafka at {self._settings.kafka} did not take updates for {self._topic} ({cause}). "
                f"{outcome}; check the brokers, then send them again."
            ) from None

    async def _started(self) -> Producer:
        async with self._starting:
            if self._producer is None:
                producer = Producer(
                    **kafka_arguments(self._settings),
                    enable_idempotence=True,
                    compression_type="lz4",
                    max_batch_size=min(BATCH_BYTES, self._room_bytes),
                    request_timeout_ms=PATIENCE_S * 1000,
                )
                try:
                    await producer.start()
                except BaseException:
                    await stop_producer(producer, 0)
                    raise
                self._producer = producer
            return self._producer

    async def _give_up(self, producer: Producer | None) -> None:
        """It would retry for ever what was reported as failed, and the broker refuses all that follows a lost batch."""
        if producer and producer is self._producer:
            self._producer = None
            await stop_producer(producer, 0)


def _batches(producer: Producer, messages: Iterable[bytes], partitions: tuple[int, ...]) -> Iterator[tuple[int, Any]]:
    """Record batches, each with its partition."""
    pairs = defaultdict(list)
    for message in messages:
        key = key_of(message)
        pairs[_partition_of(key, partitions)].append((key, message))
    return ((partition, batch) for partition, some in pairs.items() for batch in batches_of(producer, some))


@lru_cache(maxsize=4096)
def _partition_of(key: bytes, partitions: tuple[int, ...]) -> int:
    """The partition that Kafka's Java client would choose."""
    partition: int = DefaultPartitioner()(key, partitions, partitions)
    return partition


async def read_records(
    settings: KafkaSettings, topics: Sequence[str], *, from_start: bool = True, follow: bool = True
) -> AsyncGenerator[list[bytes]]:
    """The committed values in topics, a fetch at a time and in order within each partition.

    The first list is empty, and comes once the place to start from is fixed. Unless it follows the topics, the
    reader ends when it has passed the ends that they had then. It joins no group and commits nothing.
    """
    await check_kafka(settings)
    consumer = Consumer(**kafka_arguments(settings), isolation_level="read_committed", auto_offset_reset="earliest")
    try:
        await consumer.start()
        known = await consumer.topics()
        for topic in topics:
            if topic not in known:
                hint = did_you_mean(topic, known) or " A worker creates the topics when it starts; check --prefix."
                raise InputError(f"Kafka at {settings.kafka} has no topic {topic}.{hint}")
        consumer.subscribe(topics)
        while not consumer.assignment():
            await asyncio.sleep(POLL_MS / 1000)
        ends = await consumer.end_offsets(list(consumer.assignment()))
        if not from_start:
            for partition, end in ends.items():
                consumer.seek(partition, end)
        yield []
        while follow or any([await consumer.position(partition) < end for partition, end in ends.items()]):
            fetched = await consumer.getmany(timeout_ms=POLL_MS)
            if values := [record.value for part in fetched.values() for record in part if record.value is not None]:
                yield values
    except KafkaError as error:
        raise UnreachableError(f"Cannot read from Kafka at {settings.kafka} ({type(error).__name__}).") from None
    finally:
        await stop_consumer(consumer)


@contextmanager
def quiet_runner() -> Iterator[asyncio.Runner]:
    """An event loop for a command, without aiokafka's log of every retry. What fails for good is raised."""
    logger, silence = logging.getLogger("aiokafka"), logging.NullHandler()
    logger.addHandler(silence)
    try:
        with asyncio.Runner() as runner:
            yield runner
    finally:
        logger.removeHandler(silence)
