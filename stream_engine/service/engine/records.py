"""What comes of a journal entry, as records that Kafka takes."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import accumulate
from typing import Any

import msgspec

from stream_engine.formats.messages.decoding import Rejection
from stream_engine.formats.messages.encoding import Records, encode, rejected_record
from stream_engine.formats.messages.times import TimeFormat
from stream_engine.service.state.formats import Halt
from stream_engine.service.state.graphs import Outcome


def records_of(outcome: Outcome, times: TimeFormat, source: dict[str, str | int], room_bytes: int) -> Iterator[Records]:
    """The records to publish for what came of the journal entry at `source`."""
    if isinstance(outcome, Halt):
        yield rejection(Rejection(0, halt_notice(outcome), "", outcome.graph), source, room_bytes)
    else:
        yield from (_fitted(part, room_bytes) for part in encode(outcome, times))


def halt_notice(halt: Halt) -> str:
    return (
        f"Graph {halt.graph!r} is halted: {halt.reason.rstrip('.')}. Its updates wait in the journal. Delete the cause "
        "or give it more room, and run `stream-engine resume`; or apply rules or limits that fit."
    )


def rejection(refused: Rejection, source: dict[str, str | int], room_bytes: int) -> Records:
    return _fitted(Records("rejected", None, None, [msgspec.json.encode(rejected_record(refused, source))]), room_bytes)


def without_first(parts: list[Records], count: int) -> list[Records]:
    rest = []
    for part in parts:
        if count <= 0:
            rest.append(part)
        elif count < len(part.values):
            rest.append(replace(part, ids=part.ids and part.ids[count:], values=part.values[count:]))
        count -= len(part.values)
    return rest


def _fitted(part: Records, room_bytes: int) -> Records:
    if max(map(len, part.values), default=0) <= room_bytes:
        return part
    return replace(part, values=[_shortened(value, room_bytes) for value in part.values])


def _shortened(value: bytes, room_bytes: int) -> bytes:
    """A record that is too large has its longest lists and texts cut, and says so."""
    most = room_bytes
    while len(value) > room_bytes:
        most //= 2
        value = msgspec.json.encode(_cut(msgspec.json.decode(value), most) | {"truncated": True})
    return value


def _cut(value: Any, most: int, field: str = "") -> Any:
    if isinstance(value, list):
        ends = accumulate(len(msgspec.json.encode(item)) + 1 for item in value)
        return [item for item, end in zip(value, ends, strict=True) if end <= most]
    if isinstance(value, dict) and field == "attrs":
        return dict(_cut(list(value.items()), most))
    if isinstance(value, dict):
        return {name: _cut(item, most, name) for name, item in value.items()}
    return value[:most] if isinstance(value, str) else value
