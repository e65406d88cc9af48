"""Where the intake stands in the input's partitions, and whether those are still the logs that it was reading."""

import asyncio
import time
import zlib
from collections import deque
from collections.abc import Iterable, Mapping
from contextlib import suppress

import msgspec
from aiokafka import TopicPartition
from aiokafka.errors import OffsetOutOfRangeError
from aiokafka.structs import OffsetAndMetadata

from stream_engine.arrays import TIMELESS
from stream_engine.formats.messages.decoding import Rejection
from stream_engine.formats.messages.topics import INTAKE_GROUP, UPDATES
from stream_engine.machine import now_ms
from stream_engine.service.context import WorkerContext, expired_offsets, lost_topic
from stream_engine.service.intake.batching import Notice, source_of
from stream_engine.service.kafka.feed import Fetch, Record
from stream_engine.service.problems import log
from stream_engine.service.settings import seconds
from stream_engine.service.state.formats import LastRead, check_version
from stream_engine.service.status import UnavailableError

MAX_SURVEYS = 600
TRIM_INTERVAL_S = 60


class Inputs:
    def __init__(self, context: WorkerContext, partitions: set[TopicPartition]) -> None:
        self._context, self.partitions = context, partitions
        self.topics = {partition.topic for partition in partitions}
        self.group = context.settings.prefix + INTAKE_GROUP
        self.ids: dict[str, str] = {}
        self.committed: dict[TopicPartition, int] = {}
        self.taken: dict[TopicPartition, int] = {}
        """The offsets that are committed, or about to be."""
        self.ends: dict[TopicPartition, int] = {}
        self.read_until_ms = TIMELESS
        """All that was sent before this time has been read."""
        self._last: dict[TopicPartition, LastRead] = {}
        self._surveys: deque[tuple[int, Mapping[TopicPartition, int]]] = deque()

    async def recover(self) -> tuple[dict[TopicPartition, OffsetAndMetadata], list[Notice]]:
        """Find where to go on. Return the offsets that are to be committed first, and what users must be told."""
        broker, control = self._context.broker, self._context.control
        self.ids, known = await self._ask_ids(), control.input_ids
        found = await broker.committed(self.group, self.partitions)
        if found and control.in_force is None:
            raise lost_topic(control.partition.topic)
        renewed = {topic for topic in self.topics if known.get(topic, self.ids[topic]) != self.ids[topic]}
        updates = self._context.settings.prefix + UPDATES.name
        if control.graphs and not found and updates not in renewed:
            raise expired_offsets(self.group, updates)
        self.ends = await broker.ends(self.partitions)
        starts, notices, moved = await broker.starts(self.partitions), list[Notice](), {}
        for partition, start in sorted(starts.items()):
            offset = found.get(partition)
            if partition.topic in renewed:
                notices.append(_notice(partition, start, "the topic was made anew, and is read from its start."))
            elif offset and not await self._is_same_log(partition, offset, start):
                reason = f"it no longer has what was read up to offset {offset.offset}, and is read from its start."
                notices.append(_notice(partition, start, reason))
            elif offset and offset.offset < start:
                reason = f"offsets {offset.offset} to {start - 1} were deleted before the service read them."
                notices.append(_notice(partition, offset.offset, f"{reason} Raise the topic's retention."))
            elif offset:
                self.committed[partition] = offset.offset
                continue
            self.committed[partition], moved[partition] = start, OffsetAndMetadata(start, "")
            self._last.pop(partition, None)
        self.taken = dict(self.committed)
        return moved, notices

    async def check(self) -> None:
        """Call it between a fetch and its commit. The offsets of a topic that was made anew mean something else."""
        if (ids := await self._ask_ids()) != self.ids:
            raise UnavailableError(f"{min(topic for topic in ids if ids[topic] != self.ids[topic])} was made anew.")

    async def survey(self) -> None:
        asked_ms = now_ms()
        self.ends = await self._context.broker.ends(self.partitions)
        if len(self._surveys) < MAX_SURVEYS:
            self._surveys.append((asked_ms, self.ends))

    def offsets_after(self, fetches: Iterable[Fetch]) -> dict[TopicPartition, OffsetAndMetadata]:
        """Note that some fetches are being committed, and return their offsets."""
        offsets = {}
        for fetch in fetches:
            if fetch.records:
                self._last[fetch.partition] = _last_read(fetch.records[-1])
            metadata = msgspec.json.encode(self._last.get(fetch.partition, LastRead())).decode()
            offsets[fetch.partition] = OffsetAndMetadata(fetch.stop, metadata)
            self.taken[fetch.partition] = fetch.stop
        while self._surveys and all(self.taken[partition] >= end for partition, end in self._surveys[0][1].items()):
            self.read_until_ms, _ = self._surveys.popleft()
        return offsets

    async def keep_trimming(self, retention: str) -> None:
        """Kafka's own retention would not spare what is unread."""
        own = [tp for tp in self.partitions if tp.topic == self._context.settings.prefix + UPDATES.name]
        while retention != "forever":
            since_ms = round((time.time() - seconds(retention)) * 1000)
            recent = await self._context.broker.offsets_since(own, max(since_ms, 0))
            before = {tp: min(self.committed[tp], recent.get(tp, self.committed[tp])) for tp in own}
            if any(before.values()):
                await self._context.topics.trim(before)
            await asyncio.sleep(min(TRIM_INTERVAL_S, max(seconds(retention), 1)))

    async def _ask_ids(self) -> dict[str, str]:
        ids = await self._context.broker.topic_ids(self.topics)
        if missing := self.topics - ids.keys():
            raise UnavailableError(f"Kafka no longer has the topic {min(missing)}.")
        return ids

    async def _is_same_log(self, partition: TopicPartition, offset: OffsetAndMetadata, start: int) -> bool:
        """A log that was restored keeps its id, and may have grown past the offset again."""
        last = LastRead()
        with suppress(msgspec.DecodeError):  # Version 1 had none, and nor has an offset that a tool has set.
            last = self._last[partition] = msgspec.json.decode(offset.metadata, type=LastRead)
        check_version(last.version, f"The committed offset of {self.group}")
        if self.ends[partition] < offset.offset:
            return False
        if start <= last.offset < offset.offset:
            with suppress(OffsetOutOfRangeError):
                async with self._context.broker.read(partition, last.offset, last.offset + 1) as records:
                    async for record in records:  # Compaction may have removed it.
                        return _last_read(record).checksum == last.checksum
        return True


def _last_read(record: Record) -> LastRead:
    return LastRead(offset=record.offset, checksum=zlib.crc32(record.value or b""))


def _notice(partition: TopicPartition, offset: int, reason: str) -> Notice:
    log.warning("Partition %d of %s: %s", partition.partition, partition.topic, reason)
    return Rejection(0, reason, ""), source_of(partition, offset)
