"""Records and input offsets, written to Kafka together or not at all."""

import asyncio
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import AbstractAsyncContextManager, nullcontext
from dataclasses import dataclass
from itertools import chain, repeat
from typing import Any, Self, TypeAlias

import numpy as np
from aiokafka import TopicPartition
from aiokafka.structs import OffsetAndMetadata

from stream_engine.arrays import Ints, where
from stream_engine.service.kafka.broker import PATIENCE_S, PIECE_BYTES, Broker
from stream_engine.service.kafka.private import Producer, batches_of, stop_producer

TRANSACTION_TIMEOUT_S = 60
"""The broker aborts an older transaction. Ours are far shorter: their records are ready before they begin."""
CLOSE_TIMEOUT_S = 5

_Pair: TypeAlias = tuple[bytes | None, bytes | None]
Gate: TypeAlias = Callable[[], AbstractAsyncContextManager[None]]
"""Entered for each transaction."""


@dataclass(frozen=True)
class Outgoing:
    """Records for a topic. With no `partition`, they go where their keys send them, or else to partition 0."""

    topic: str
    values: Sequence[bytes | None]
    keys: Sequence[bytes | None] | None = None
    partition: int | None = None


class KafkaWriter:
    """A producer. With a `name`, it is transactional, and entering it fences every earlier writer of that name.

    Kafka finishes or aborts the earlier writer's transaction before it lets this one in. So offsets read afterwards
    are final. After any error, the writer must be dropped: whether its last commit took effect is not known.
    """

    def __init__(
        self, broker: Broker, name: str | None = None, gate: Gate = nullcontext, batch_bytes: int = PIECE_BYTES
    ) -> None:
        self._gate = gate
        self._lock = asyncio.Lock()
        self._producer = Producer(
            **broker.arguments,
            enable_idempotence=True,
            transactional_id=name,
            transaction_timeout_ms=TRANSACTION_TIMEOUT_S * 1000,
            max_batch_size=batch_bytes,
            retry_backoff_ms=20,
        )

    async def __aenter__(self) -> Self:
        try:
            async with asyncio.timeout(PATIENCE_S):
                await self._producer.start()
        except BaseException:
            await self.__aexit__()
            raise
        return self

    async def __aexit__(self, *_: object) -> None:
        await stop_producer(self._producer, CLOSE_TIMEOUT_S)

    async def commit(
        self,
        outgoing: Iterable[Outgoing],
        offsets: Mapping[TopicPartition, OffsetAndMetadata] | None = None,
        group: str = "",
    ) -> dict[TopicPartition, int]:
        """Write records, and `group`'s offsets, in one transaction. Return where each partition's last batch starts."""
        # 1. Wait for this writer's last transaction, and for any rebalance to end.
        async with self._lock, self._gate(), asyncio.timeout(TRANSACTION_TIMEOUT_S):
            # 2. Send the records. Subscribers see none of them yet.
            await self._producer.begin_transaction()
            sent = await self._send(outgoing)
            # 3. Add the offsets of the input that they came from.
            if offsets:
                await self._producer.send_offsets_to_transaction(offsets, group)
            # 4. Wait until the replicas have every record. aiokafka would commit even if some had been refused.
            starts = await _acknowledged(sent)
            # 5. Commit. Kafka refuses if another writer has taken this name, and then nothing has happened.
            await self._producer.commit_transaction()
            return starts

    async def write(self, outgoing: Outgoing) -> int:
        """Write records outside any transaction. Return the offset at which their last batch starts."""
        async with asyncio.timeout(PATIENCE_S):
            (start,) = (await _acknowledged(await self._send([outgoing]))).values()
            return start

    async def _send(self, outgoing: Iterable[Outgoing]) -> list["asyncio.Future[Any]"]:
        records: defaultdict[tuple[str, int], list[Iterable[_Pair]]] = defaultdict(list)
        for part in outgoing:
            for partition, pairs in _spread(part, len(await self._producer.partitions_for(part.topic))):
                records[part.topic, partition].append(pairs)
        sent = []
        for (topic, partition), runs in records.items():
            for batch in batches_of(self._producer, chain.from_iterable(runs)):
                future = await self._producer.send_batch(batch, topic, partition=partition)
                future.add_done_callback(lambda done: done.cancelled() or done.exception())  # One report is enough.
                sent.append(future)
        return sent


async def _acknowledged(sent: Iterable["asyncio.Future[Any]"]) -> dict[TopicPartition, int]:
    return {done.topic_partition: done.offset for done in await asyncio.gather(*sent)}


def _spread(part: Outgoing, count: int) -> Iterator[tuple[int, Iterable[_Pair]]]:
    """The keys and values for each partition."""
    if part.keys is None or part.partition is not None or count == 1:
        yield part.partition or 0, zip(part.keys or repeat(None), part.values, strict=False)
        return
    partitions = partitions_of(part.keys, count)
    for partition in np.unique(partitions).tolist():
        yield partition, [(part.keys[row], part.values[row]) for row in where(partitions == partition).tolist()]


def partitions_of(ids: Sequence[Any], count: int) -> Ints:
    """Where Kafka's Java producer puts these keys: MurmurHash2, for keys of one length that four divides."""
    factor = np.uint32(0x5BD1E995)
    words = np.frombuffer(b"".join(ids), "<u4").reshape(len(ids), -1) * factor
    words = (words ^ (words >> 24)) * factor
    hashes = np.full(len(ids), 0x9747B28C ^ len(ids[0]), np.uint32)
    for word in words.T:
        hashes = (hashes * factor) ^ word
    hashes = (hashes ^ (hashes >> 13)) * factor
    return ((hashes ^ (hashes >> 15)) & 0x7FFFFFFF).astype(np.int64) % count
