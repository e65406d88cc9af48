"""Saved states of a journal partition: frequent snapshots in Redis, and rarer checkpoints in Kafka.

Either is the same for any worker that has applied the same entries, so it does not matter who wrote it.
"""

import asyncio
import uuid
import zlib
from collections.abc import Awaitable, Callable, Iterator
from contextlib import suppress
from functools import partial, reduce
from itertools import count
from typing import cast

import msgspec
from aiokafka import TopicPartition
from aiokafka.errors import OffsetOutOfRangeError
from msgspec.structs import replace
from redis import RedisError

from stream_engine.errors import SnapshotError
from stream_engine.formats.messages.topics import CHECKPOINTS, JOURNAL
from stream_engine.machine import now_ms
from stream_engine.service import control
from stream_engine.service.context import WorkerContext
from stream_engine.service.kafka.broker import pieces
from stream_engine.service.kafka.transactions import KafkaWriter, Outgoing
from stream_engine.service.memory import release
from stream_engine.service.state.formats import Checkpoint, Saved, pack, unpack

REDIS_PIECE_BYTES = 4 * 2**20

_CHECKSUM_BYTES = 4
_BINARY_32 = b"\xc6"
"""MessagePack's code for bytes, which their length follows."""
_AGES = ("unfinished", "newest", "previous")


def to_parts(saved: Saved) -> list[bytes]:
    """Its bytes, in parts. A large snapshot is a part as it is, since packing would copy it once more."""
    mark, large, graphs = uuid.uuid4().bytes, [], []
    for graph in saved.graphs:
        if isinstance(graph.state, bytes) and len(graph.state) > REDIS_PIECE_BYTES:
            large.append(graph.state)
            graph = replace(graph, state=mark)
        graphs.append(graph)
    first, *rest = pack(replace(saved, graphs=graphs)).split(msgspec.msgpack.encode(mark))
    parts = [first]
    for state, after in zip(large, rest, strict=True):
        parts += [_BINARY_32 + len(state).to_bytes(4), state, after]
    return [*parts, reduce(lambda checksum, part: zlib.crc32(part, checksum), parts, 0).to_bytes(_CHECKSUM_BYTES)]


def from_bytes(data: bytes | bytearray, what: str) -> Saved:
    body = memoryview(data)[:-_CHECKSUM_BYTES]
    if zlib.crc32(body).to_bytes(_CHECKSUM_BYTES) != data[-_CHECKSUM_BYTES:]:
        raise SnapshotError(f"{what} is torn.")
    saved: Saved = unpack(body, Saved, what)
    return saved


def _consume(data: bytearray, what: str) -> Saved:
    """Restoring makes another copy, so give back the room of this one, and of the pieces that it came in."""
    is_large = len(data) > REDIS_PIECE_BYTES
    if is_large:
        release()
    saved = from_bytes(data, what)
    data.clear()
    if is_large:
        release()
    return saved


class SavedStates:
    """The saved states of one journal partition."""

    def __init__(self, context: WorkerContext, number: int) -> None:
        self._context, self._number = context, number
        self.journal = TopicPartition(context.settings.prefix + JOURNAL.name, number)
        self._topic = TopicPartition(context.settings.prefix + CHECKPOINTS.name, number)

    @property
    def checkpoints(self) -> list[Checkpoint]:
        """Oldest first."""
        return self._context.control.checkpoints(self._number)

    def candidates(self, last: int) -> Iterator[Callable[[], Awaitable[Saved]]]:
        """Readers of the states that may lie at or before offset `last`, newest first. They raise SnapshotError."""
        for age in _AGES[1:]:
            yield partial(self._read_snapshot, age)
        for checkpoint in reversed(self.checkpoints):
            if checkpoint.offset <= last:
                yield partial(self._read_checkpoint, checkpoint)

    async def write_snapshot(self, parts: list[bytes]) -> None:
        """Make this the newest snapshot, in one step once all of it is there. Redis never holds more than two.

        If a fenced worker writes at the same time, the snapshot is torn, which its checksum tells.
        """
        redis, (unfinished, newest, previous) = self._context.redis, map(self._key, _AGES)
        try:
            await redis.delete(unfinished, previous)
            for piece in pieces(parts, REDIS_PIECE_BYTES):
                await redis.rpush(unfinished, piece)
            swap = redis.pipeline()
            swap.rename(newest, previous)  # It fails, harmlessly, if there is none yet.
            swap.rename(unfinished, newest)
            await swap.execute(raise_on_error=False)
        except (RedisError, OSError) as error:
            self._context.redis_failed(error)
            with suppress(RedisError, OSError):
                await redis.delete(unfinished)

    async def write_checkpoint(self, parts: list[bytes], offset: int, halted: bool, owner: KafkaWriter) -> None:
        """Write a checkpoint, list it through the partition's fenced writer, and trim what is no longer needed.

        Two are kept, so that the journal always reaches back a whole interval. A halted graph resumes from one that
        is older than its halt, so none is dropped until the last two are free of halts.
        """
        key = uuid.uuid4().bytes
        async with self._context.writer() as writer:
            offsets = [
                await writer.write(Outgoing(self._topic.topic, [piece], [key], self._number))
                for piece in pieces(parts, self._context.topics.piece_bytes)
            ]
        kept = [*self.checkpoints, Checkpoint(offset, key, offsets[0], offsets[-1] + 1, now_ms(), halted)]
        trimming = len(kept) > 1 and not any(checkpoint.halted for checkpoint in kept[-2:])
        kept = kept[-2:] if trimming else kept
        await owner.commit([self._context.control.outgoing(control.CHECKPOINTS, kept, self._number)])
        await self._context.control.catch_up()
        if trimming:
            await self._context.topics.trim({self.journal: kept[0].offset, self._topic: kept[0].start})

    def _key(self, name: str) -> str:
        return self._context.redis_key("snapshot", self._number, name)

    async def _read_snapshot(self, age: str) -> Saved:
        what, data = f"the {age} snapshot in Redis", bytearray()
        if self._context.redis_hangs:
            raise SnapshotError(f"{what} cannot be read, since Redis does not answer.")
        try:
            for number in count():
                if not (piece := await self._context.redis.lindex(self._key(age), number)):
                    break
                data += cast(bytes, piece)
        except (RedisError, OSError) as error:
            self._context.redis_failed(error)
            raise SnapshotError(f"{what} cannot be read ({type(error).__name__}).") from None
        if not data:
            raise SnapshotError(f"{what} is missing.")
        return await asyncio.to_thread(_consume, data, what)

    async def _read_checkpoint(self, checkpoint: Checkpoint) -> Saved:
        what, data = f"the checkpoint of offset {checkpoint.offset} in {self._topic.topic}", bytearray()
        try:
            async with self._context.broker.read(self._topic, checkpoint.start, checkpoint.stop) as records:
                async for record in records:
                    data += record.value if record.key == checkpoint.key else b""
        except OffsetOutOfRangeError:
            raise SnapshotError(f"{what} has been deleted.") from None
        return await asyncio.to_thread(_consume, data, what)
