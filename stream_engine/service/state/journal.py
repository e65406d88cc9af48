"""Journal entries as Kafka records. An entry of any size is cut into pieces, all written in one transaction."""

from collections.abc import AsyncGenerator
from dataclasses import dataclass
from typing import TypeAlias

from aiokafka import TopicPartition

from stream_engine.service.kafka.broker import Broker, pieces
from stream_engine.service.kafka.feed import Record
from stream_engine.service.kafka.transactions import Outgoing
from stream_engine.service.state.formats import Batch, Config, Resume, pack, unpack

Body: TypeAlias = Batch | Config | Resume

_MORE = b"+"
"""The key of every piece but the last."""


@dataclass(frozen=True)
class Entry:
    """An entry whose records lie from `offset` up to `stop`."""

    offset: int
    stop: int
    body: Body


def outgoing(topic: str, partition: int, body: Body, piece_bytes: int) -> Outgoing:
    values = list(pieces([pack(body)], piece_bytes))
    return Outgoing(topic, values, [*[_MORE] * (len(values) - 1), None], partition)


class Assembler:
    """Puts the records of one partition together again."""

    def __init__(self, partition: TopicPartition) -> None:
        self._partition = partition
        self._records: list[Record] = []

    def add(self, record: Record) -> Entry | None:
        """The entry that this record ends, if it ends one."""
        self._records.append(record)
        if record.key == _MORE:
            return None
        records, self._records = self._records, []
        data = b"".join(piece.value or b"" for piece in records)
        place = f"Offset {records[0].offset} of partition {self._partition.partition} of {self._partition.topic}"
        return Entry(records[0].offset, record.offset + 1, unpack(data, Body, place))


async def read_entries(broker: Broker, partition: TopicPartition, start: int, stop: int) -> AsyncGenerator[Entry, None]:
    assembler = Assembler(partition)
    async with broker.read(partition, start, stop) as records:
        async for record in records:
            if entry := assembler.add(record):
                yield entry
