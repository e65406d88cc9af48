"""Results into records: dicts, and their JSON."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Final, TypeAlias

from librt.strings import BytesWriter
from mypy_extensions import i64

from stream_engine.formats.messages.decoding import Rejection
from stream_engine.formats.messages.results import Block, Results
from stream_engine.formats.messages.shapes import shapes
from stream_engine.formats.messages.slots import Fields, Id, Template
from stream_engine.formats.messages.times import TimeFormat
from stream_engine.machine import breathe, resting_collector

Record: TypeAlias = dict[str, Any]

GROUP_SIZE = 2048
"""The most records that are made at once, which bounds the memory that a large batch needs."""
_PIECE_BYTES: Final = 96 * 1024
"""A piece of JSON Lines is copied twice on its way out, and at this size stays in the cache meanwhile."""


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
        template, start = Template(shape), 0
        while start < block.size:
            start = _write_lines(scratch, block, template, start)
            yield scratch.getvalue()


def _write_lines(out: BytesWriter, block: Block, template: Template, number: i64) -> i64:
    """Write one piece, and return the number of the next record."""
    out.truncate(0)
    while number < block.size and len(out) < _PIECE_BYTES:
        block.fetch(number)
        template.write(out, number)
        out.append(ord("\n"))
        number += 1
    return number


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
