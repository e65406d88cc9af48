"""Building, joining and cutting `Updates`, and writing them as messages or as compact bytes."""

from collections.abc import Iterator, Sequence
from itertools import chain, repeat
from typing import Any, TypeAlias

import msgspec
import numpy as np

from stream_engine.arrays import TIMELESS, Ints, concat
from stream_engine.errors import SnapshotError
from stream_engine.formats.messages.models import DEFAULT_GRAPH
from stream_engine.formats.messages.times import TimeFormat
from stream_engine.formats.messages.updates import DELETE_EDGE, DELETE_NODE, INSERT_NODE, TICK, Attrs, Updates

Row: TypeAlias = tuple[int, str | None, str | None, str | None, int, str | None, str | None, str | None, Attrs | None]
"""One update, with the fields of `Updates` in their order."""

FORMAT_VERSION = 1

_OBJECT_COLUMNS = ("src", "label", "dst", "id", "src_label", "dst_label", "attrs")
_Texts = list[str | None]
_Stored = tuple[
    bytes,
    bytes,
    _Texts,
    _Texts,
    _Texts,
    _Texts | None,
    _Texts | None,
    _Texts | None,
    list[dict[str, str | int | float | bool | None] | None] | None,
]


def from_rows(rows: Sequence[Row]) -> Updates:
    op, src, label, dst, t_ms, *optional = map(list, zip(*rows, strict=True)) if rows else ([] for _ in range(9))
    present: list[Any] = [column if any(column) else None for column in optional]
    return Updates(np.array(op, np.int8), src, label, dst, np.array(t_ms, np.int64), *present)


def to_rows(updates: Updates) -> Iterator[Row]:
    src, label, dst, *optional = (_cells(updates, name) for name in _OBJECT_COLUMNS)
    return zip(updates.op.tolist(), src, label, dst, updates.t_ms.tolist(), *optional, strict=True)


def _cells(updates: Updates, name: str) -> Any:
    column = getattr(updates, name)
    return repeat(None, len(updates)) if column is None else column


def concatenate(parts: Sequence[Updates]) -> Updates:
    """Any number of updates of one graph, end to end."""
    if len(parts) < 2:
        return parts[0] if parts else from_rows([])
    columns: dict[str, Any] = {
        name: list(chain.from_iterable(_cells(part, name) for part in parts))
        for name in _OBJECT_COLUMNS
        if any(getattr(part, name) is not None for part in parts)
    }
    return Updates(op=concat([part.op for part in parts]), t_ms=concat([part.t_ms for part in parts]), **columns)


def take(updates: Updates, rows: Ints | slice) -> Updates:
    """The updates at some positions, or in a slice."""
    positions = [] if isinstance(rows, slice) else rows.tolist()
    columns: dict[str, Any] = {
        name: column[rows] if isinstance(rows, slice) else [column[row] for row in positions]
        for name in _OBJECT_COLUMNS
        if (column := getattr(updates, name)) is not None
    }
    return Updates(op=updates.op[rows], t_ms=updates.t_ms[rows], **columns)


def to_messages(updates: Updates, times: TimeFormat, graph: str = DEFAULT_GRAPH) -> list[dict[str, Any]]:
    """One message for each update. `TimeFormat()` writes times that read the same under any unit."""
    timed = iter(times.write_json(updates.t_ms[updates.t_ms != TIMELESS]))
    messages = []
    for op, src, label, dst, t_ms, edge_id, src_label, dst_label, attrs in to_rows(updates):
        fields: dict[str, Any] = {
            "op": "tick" if op == TICK else "delete" if op in (DELETE_EDGE, DELETE_NODE) else None,
            "graph": None if graph == DEFAULT_GRAPH else graph,
        }
        t = None if t_ms == TIMELESS else msgspec.json.decode(next(timed))
        if op in (INSERT_NODE, DELETE_NODE):
            fields.update(node=src, label=src_label, attrs=attrs)
        else:
            fields.update(src=src, label=label, dst=dst, t=t, id=edge_id)
            fields.update(src_label=src_label, dst_label=dst_label, attrs=attrs)
        messages.append({name: value for name, value in fields.items() if value is not None})
    return messages


def to_bytes(updates: Updates) -> bytes:
    """A version byte, then the columns in MessagePack."""
    numbers = updates.op.astype("i1").tobytes(), updates.t_ms.astype("<i8").tobytes()
    return bytes([FORMAT_VERSION]) + msgspec.msgpack.encode([*numbers, *(getattr(updates, n) for n in _OBJECT_COLUMNS)])


def from_bytes(data: bytes) -> Updates:
    if data and data[0] != FORMAT_VERSION:
        raise SnapshotError(f"stored updates have version {data[0]}, which this release does not know. Upgrade it.")
    try:
        op, t_ms, *stored = msgspec.msgpack.decode(memoryview(data)[1:], type=_Stored)
        times = np.frombuffer(t_ms, "<i8").astype(np.int64)
    except ValueError as error:
        raise SnapshotError(f"stored updates are damaged: {error}.") from None
    if any(len(column) != len(op) for column in (times, *stored) if column is not None):
        raise SnapshotError("stored updates are damaged: their columns differ in length.")
    columns: dict[str, Any] = dict(zip(_OBJECT_COLUMNS, stored, strict=True))
    return Updates(op=np.frombuffer(op, np.int8).copy(), t_ms=times, **columns)
