"""Results into records: dicts, and their JSON."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

from librt.strings import BytesWriter
from mypy_extensions import i64

from stream_engine.formats.messages.decoding import Rejection
from stream_engine.formats.messages.results import Results
from stream_engine.formats.messages.shapes import shapes
from stream_engine.formats.messages.slots import Fields, Id, Template
from stream_engine.formats.messages.times import TimeFormat
from stream_engine.machine import breathe, resting_collector

Record: TypeAlias = dict[str, Any]

GROUP_SIZE = 2048
"""The most records that are made at once, which bounds the memory that a large batch needs."""


@dataclass(frozen=True)
class Records:
    """Records of one kind and status: each one's id, and its JSON with no newline. Late notices have no ids."""

    kind: str
    status: str | None
    ids: Sequence[bytes] | None
    values: Sequence[bytes]


def encode(results: Results, times: TimeFormat) -> Iterator[Records]:
    """The records of a batch, in order."""
    for block, shape in shapes(results, times):
        template, id_slot = Template(shape), shape.get("id")
        for start in range(0, block.size, GROUP_SIZE):
            ids, values = _texts(template, id_slot, start, min(start + GROUP_SIZE, block.size))
            yield Records(block.kind, block.status, ids or None, values)


def _texts(template: Template, id_slot: Id | None, start: i64, stop: i64) -> tuple[list[bytes], list[bytes]]:
    scratch, ids, values = BytesWriter(), list[bytes](), list[bytes]()
    for number in range(start, stop):
        values.append(template.text(scratch, number))
        if id_slot is not None:
            ids.append(id_slot.last)
    return ids, values


def to_lines(results: Results, times: TimeFormat) -> Iterator[bytes]:
    """The records as JSON Lines, in pieces that each end a line."""
    scratch = BytesWriter()
    for block, shape in shapes(results, times):
        template = Template(shape)
        for start in range(0, block.size, GROUP_SIZE):
            yield _lines(template, scratch, start, min(start + GROUP_SIZE, block.size))


def _lines(template: Template, scratch: BytesWriter, start: i64, stop: i64) -> bytes:
    scratch.truncate(0)
    for number in range(start, stop):
        template.write(scratch, number)
        scratch.append(ord("\n"))
    return scratch.getvalue()


def to_dicts(results: Results, times: TimeFormat) -> list[Record]:
    if len(results) <= GROUP_SIZE:
        return _dicts(results, times)
    with resting_collector():
        return _dicts(results, times)


def _dicts(results: Results, times: TimeFormat) -> list[Record]:
    records: list[Record] = []
    for block, shape in shapes(results, times):
        fields = Fields(shape)
        for number in range(i64(block.size)):
            records.append(fields.value(number))
            if not number & 2047:
                breathe()
    return records


def rejected_record(rejection: Rejection, source: Mapping[str, str | int], batch: int | None = None) -> Record:
    """`source` has `file` and `line`, or `topic`, `partition` and `offset`."""
    return {
        "kind": "rejected",
        "graph": rejection.graph,
        "batch": batch,
        "reason": rejection.reason,
        "source": dict(source),
        "input": rejection.input,
    }
