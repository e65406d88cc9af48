"""The service as its users reach it: updates to a topic, and committed records from topics."""

import asyncio
import logging
from collections import defaultdict
from collections.abc import AsyncGenerator, Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import lru_cache
from typing import Any, Self

import msgspec
from aiokafka import AIOKafkaConsumer, AIOKafkaProducer
from aiokafka.errors import KafkaError
from aiokafka.partitioner import DefaultPartitioner

from stream_engine.errors import InputError, did_you_mean
from stream_engine.formats.messages.models import DEFAULT_GRAPH, MAX_GRAPH_CHARS
from stream_engine.service.connections import UnreachableError
from stream_engine.service.endpoints import KafkaSettings
from stream_engine.service.kafka.aiokafka_hooks import accept_empty_markers, stop_consumer, stop_producer
from stream_engine.service.kafka.connecting import check_kafka, kafka_arguments

MAX_VALUE_BYTES = 1_000_000
"""With its key and framing, a message of this size fits in the 1 MiB that a broker takes by default."""
BATCH_BYTES = 256 * 1024
DELIVERY_TIMEOUT_S = 120
STOP_TIMEOUT_S = 5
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


def check_size(message: bytes) -> None:
    if len(message) > MAX_VALUE_BYTES:
        raise InputError(f"the message has {len(message):,} bytes, and Kafka takes {MAX_VALUE_BYTES:,}. Split it.")


class Sender:
    """Writes messages to a topic, each once, and those of one graph in order."""

    def __init__(self, settings: KafkaSettings, topic: str) -> None:
        self._settings, self._topic = settings, topic
        self._renewing = asyncio.Lock()
        self._failed: AIOKafkaProducer | None = None

    async def __aenter__(self) -> Self:
        await check_kafka(self._settings)
        self._producer = AIOKafkaProducer(
            **kafka_arguments(self._settings),
            enable_idempotence=True,
            compression_type="lz4",
            max_batch_size=BATCH_BYTES,
        )
        try:
            async with asyncio.timeout(DELIVERY_TIMEOUT_S):
                await self._producer.start()
        except BaseException as error:
            self._failed = self._producer
            await self.__aexit__()
            if isinstance(error, KafkaError | TimeoutError):
                raise self._failure(error) from None
            raise
        return self

    async def __aexit__(self, *_: object) -> None:
        # `send` has waited for all that can be delivered. An idempotent producer would retry the rest for ever.
        await stop_producer(self._producer, STOP_TIMEOUT_S)

    async def send(self, messages: Sequence[bytes]) -> None:
        """Return once the broker has them all. If one is too large, none is sent."""
        for message in messages:
            check_size(message)
        async with self._renewing:
            # A batch that failed has spent its sequence numbers, so the broker would refuse all that follow it.
            if self._producer is self._failed:
                await self.__aexit__()
                await self.__aenter__()
        producer = self._producer
        try:
            async with asyncio.timeout(DELIVERY_TIMEOUT_S):
                partitions = tuple(sorted(await producer.partitions_for(self._topic)))
                keyed = defaultdict(list)
                for message in messages:
                    key = key_of(message)
                    keyed[_partition_of(key, partitions)].append((key, message))
                deliveries = [
                    await producer.send_batch(batch, self._topic, partition=partition)
                    for partition, records in keyed.items()
                    for batch in self._batches(records)
                ]
                await asyncio.gather(*deliveries)
        except (KafkaError, TimeoutError) as error:
            if producer is self._producer:
                self._failed = producer
            raise self._failure(error) from None

    def _batches(self, records: Iterable[tuple[bytes, bytes]]) -> Iterable[Any]:
        batch = self._producer.create_batch()
        for key, value in records:
            if batch.append(key=key, value=value, timestamp=None) is None:
                yield batch
                batch = self._producer.create_batch()
                batch.append(key=key, value=value, timestamp=None)  # An empty batch takes a record of any size.
        yield batch

    def _failure(self, error: BaseException) -> UnreachableError:
        cause = f"no answer in {DELIVERY_TIMEOUT_S} s" if isinstance(error, TimeoutError) else type(error).__name__
        return UnreachableError(
            f"Kafka at {self._settings.kafka} did not take updates for {self._topic} ({cause}). "
            "Some may have arrived; check the broker, then send them again."
        )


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
    accept_empty_markers()
    consumer = AIOKafkaConsumer(
        **kafka_arguments(settings), isolation_level="read_committed", auto_offset_reset="earliest"
    )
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
