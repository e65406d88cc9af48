"""The control topic: a small table in Kafka, of which every worker keeps a copy."""

import zlib
from typing import Any

from aiokafka import ConsumerRecord, TopicPartition

from stream_engine.errors import SnapshotError
from stream_engine.formats.messages.topics import CONTROL
from stream_engine.service.kafka.broker import Broker
from stream_engine.service.kafka.transactions import Outgoing
from stream_engine.service.state.formats import Answer, Checkpoint, InForce, Request, pack, unpack

IN_FORCE, REQUEST, ANSWER, GRAPH, CHECKPOINTS = "in-force", "request", "answer", "graph", "checkpoints"

_TYPES = {IN_FORCE: InForce, REQUEST: Request, ANSWER: Answer, GRAPH: list[int], CHECKPOINTS: list[Checkpoint]}


class Control:
    """The latest value of each key.

    `rules apply` writes the request. The intake writes the answer, the config in force, and the journal partitions
    of each graph. The owner of a journal partition writes its checkpoints. Both do so in their fenced transactions.
    """

    def __init__(self, broker: Broker, prefix: str) -> None:
        self.partition = TopicPartition(prefix + CONTROL.name, 0)
        self.position = 0
        self.in_force: InForce | None = None
        self.request: tuple[int, Request] | None = None
        self.answer = Answer(-1)
        self.graphs: dict[str, list[int]] = {}
        self.checkpoints: dict[int, list[Checkpoint]] = {}
        self._broker = broker

    async def refresh(self) -> None:
        """Read as far as can be read at once. An open transaction hides all that follows it."""
        await self._read_to(await self._broker.stable_end(self.partition))

    async def catch_up(self) -> None:
        """Read all that was written before this call, waiting for open transactions to end."""
        await self._read_to((await self._broker.ends([self.partition]))[self.partition])

    async def partitions_of(self, graph: str) -> list[int]:
        """The journal partition of each of a graph's shards; none if it is unknown."""
        if graph not in self.graphs:
            await self.refresh()
        return self.graphs.get(graph, [])

    def outgoing(self, kind: str, value: object, name: str | int = "") -> Outgoing:
        return Outgoing(self.partition.topic, [zlib.compress(pack(value))], [f"{kind}/{name}".encode()], 0)

    async def _read_to(self, end: int) -> None:
        async with self._broker.read(self.partition, self.position, end) as records:
            async for record in records:
                if record.offset >= self.position:  # Another task may be reading too.
                    self._keep(record)
                    self.position = record.offset + 1
        self.position = max(self.position, end)

    def _keep(self, record: ConsumerRecord) -> None:
        kind, name, value = decode(record)
        if kind == IN_FORCE:
            self.in_force = value
        elif kind == REQUEST:
            self.request = record.offset, value
        elif kind == ANSWER:
            self.answer = value
        elif kind == GRAPH:
            self.graphs[name] = value
        elif kind == CHECKPOINTS:
            self.checkpoints[int(name)] = value


def decode(record: ConsumerRecord) -> tuple[str, str, Any]:
    """The kind, name and value of a record. One of a kind that this release does not know has no value."""
    kind, _, name = (record.key or b"").decode(errors="replace").partition("/")
    if kind not in _TYPES:
        return kind, name, None
    place = f"Offset {record.offset} of {record.topic}"
    try:
        return kind, name, unpack(zlib.decompress(record.value or b""), _TYPES[kind], place)
    except zlib.error:
        raise SnapshotError(f"{place} is damaged. Only stream-engine may write there.") from None
