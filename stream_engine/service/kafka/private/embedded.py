"""A mend for the embedded broker, noida-db 0.2.3.

Kafka tells a fetch of the aborted transactions that reach into it. noida-db lists all that there ever were. A reader
that starts behind an abort marker then waits for it for ever, and drops all that the producer has committed since.
"""

from collections.abc import Awaitable, Callable
from typing import Any

from aiokafka.protocol.fetch import FetchRequest
from aiokafka.record.memory_records import MemoryRecords

CLUSTER_ID = "MkU3OEVBNTctOEUyRi00"
"""Every embedded broker has this one."""

_READ_UNCOMMITTED = 0
_SEARCH_BYTES = 2**20


class Aborts:
    def __init__(self, send: Callable[[Any], Awaitable[Any]]) -> None:
        self._send = send
        self._markers: dict[tuple[str, int, int, int], int] = {}

    async def drop_ended(self, request: Any, answer: Any) -> None:
        """Take from a fetch's answer the aborted transactions that ended before its start."""
        starts = {(topic, number): start for topic, parts in request.topics for number, start, _ in parts}
        for topic, parts in answer.topics:
            for number, *_, aborted, _, _ in parts:
                for producer, first in list(aborted or ()):
                    key = topic, number, producer, first
                    if key not in self._markers:
                        self._markers[key] = await self._find_marker(*key)
                    if self._markers[key] < starts[topic, number]:
                        aborted.remove((producer, first))

    async def _find_marker(self, topic: str, number: int, producer: int, offset: int) -> int:
        """The offset of the producer's next marker; -1 if the log has been trimmed past the transaction's start."""
        while True:
            wanted = [(topic, [(number, offset, _SEARCH_BYTES)])]
            ((_, ((*_, data),)),) = (
                await self._send(FetchRequest(0, 0, _SEARCH_BYTES, _READ_UNCOMMITTED, wanted))
            ).topics
            batches = MemoryRecords(data or b"")
            if not batches.has_next():
                return -1
            while batch := batches.next_batch():
                if batch.is_control_batch and batch.producer_id == producer:
                    return int(batch.base_offset)
                offset = batch.next_offset
