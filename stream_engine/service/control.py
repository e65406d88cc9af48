"""The control topic: a small table in Kafka, of which every worker keeps a copy."""

import zlib
from collections import defaultdict
from typing import Any, NamedTuple

from aiokafka import ConsumerRecord, TopicPartition

from stream_engine.errors import SnapshotError
from stream_engine.formats.messages.topics import CONTROL
from stream_engine.service.kafka.broker import Broker
from stream_engine.service.kafka.transactions import Outgoing
from stream_engine.service.state.formats import (
    Answer,
    Change,
    Checkpoint,
    Halt,
    InForce,
    Report,
    Request,
    Resume,
    Suspect,
    Timing,
    pack,
    unpack,
)

RULES, CHANGE, RESUME = "request", "change", "resume"
"""Requests, which commands and starting workers write. A later one under the same key replaces an earlier."""
IN_FORCE, ANSWER, GRAPH, TIMING, INPUTS = "in-force", "answer", "graph", "timing", "inputs"
"""The intake writes these, in its fenced transactions."""
CHECKPOINTS, REPORT, SUSPECTS = "checkpoints", "report", "suspects"
"""The owner of a journal partition writes these, the first two in its fenced transactions."""

_TYPES: dict[str, Any] = {
    RULES: Request,
    CHANGE: Change,
    RESUME: Resume,
    IN_FORCE: InForce,
    ANSWER: Answer,
    GRAPH: list[int],
    TIMING: Timing,
    INPUTS: dict[str, str],
    CHECKPOINTS: list[Checkpoint],
    REPORT: Report,
    SUSPECTS: list[Suspect],
}


class Asked(NamedTuple):
    """A request, and the name under which its answer is stored."""

    offset: int
    name: str
    request: Request | Change | Resume


class Control:
    """The latest value of each key, which is a kind and a name."""

    def __init__(self, broker: Broker, prefix: str) -> None:
        self.partition = TopicPartition(prefix + CONTROL.name, 0)
        self.position = 0
        self._values: defaultdict[str, dict[str, Any]] = defaultdict(dict)
        self._asked: dict[str, Asked] = {}
        self._broker = broker

    @property
    def in_force(self) -> InForce | None:
        return self._values[IN_FORCE].get("")

    @property
    def graphs(self) -> dict[str, list[int]]:
        """The journal partition of each shard of each graph."""
        return self._values[GRAPH]

    @property
    def timings(self) -> dict[str, Timing]:
        return self._values[TIMING]

    @property
    def input_ids(self) -> dict[str, str]:
        """The id of each topic that the intake's offsets belong to."""
        return dict(self._values[INPUTS].get("", {}))

    def checkpoints(self, number: int) -> list[Checkpoint]:
        """Oldest first."""
        return list(self._values[CHECKPOINTS].get(str(number), []))

    def report(self, number: int) -> Report:
        return self._values[REPORT].get(str(number)) or Report()

    def suspects(self, number: int) -> list[Suspect]:
        return list(self._values[SUSPECTS].get(str(number), []))

    def halt_of(self, graph: str) -> Halt | None:
        halts = (halt for number in self.graphs.get(graph, []) for halt in self.report(number).halts)
        return next((halt for halt in halts if halt.graph == graph), None)

    def answer(self, name: str) -> Answer:
        return self._values[ANSWER].get(name) or Answer(-1)

    def unanswered(self) -> list[Asked]:
        """Oldest first."""
        return sorted(asked for asked in self._asked.values() if asked.offset > self.answer(asked.name).request_offset)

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
        if isinstance(value, Request | Change | Resume):
            name = answer_name(kind, name)
            self._asked[name] = Asked(record.offset, name, value)
        else:
            self._values[kind][name] = value


def answer_name(kind: str, name: str) -> str:
    return "" if kind == RULES else f"{kind}/{name}"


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


async def read_control(broker: Broker, prefix: str) -> Control:
    """For a command. It is empty if no service has run."""
    control = Control(broker, prefix)
    if control.partition.topic in await broker.partition_counts():
        await control.refresh()
    return control
