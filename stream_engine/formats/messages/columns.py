"""Building, joining and cutting `Updates`, and writing them as messages or as compact bytes."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import chain, repeat
from typing import Any

import msgspec
import numpy as np

from stream_engine.arrays import TIMELESS, Ints, concat
from stream_engine.errors import SnapshotError
from stream_engine.formats.messages.building import UpdatesBuilder
from stream_engine.formats.messages.models import DEFAULT_GRAPH
from stream_engine.formats.messages.times import TimeFormat
from stream_engine.formats.messages.updates import DELETE_EDGE, DELETE_NODE, INSERT_NODE, TICK, Row, Updates

FORMAT_VERSION = 2

_OBJECT_COLUMNS = ("src", "label", "dst", "id", "src_label", "dst_label", "attrs")
_Texts = list[str | None]


class _StoredUpdates(msgspec.Struct, array_like=True):
    """`op` has a byte for each update, and `t_ms` eight. So has `continues` one, if any update continues a message."""

    op: bytes
    t_ms: bytes
    src: _Texts
    label: _Texts
    dst: _Texts
    id: _Texts | None
    src_label: _Texts | None
    dst_label: list[str | tuple[str, ...] | None] | None
    attrs: list[dict[str, str | int | float | bool | list[str | int | float] | None] | None] | None
    continues: bytes | None = None


def from_rows(rows: Iterable[Row]) -> Updates:
    """Each row as a message."""
    builder = UpdatesBuilder()
    for row in rows:
        builder.add_row(row, False)
    return builder.updates()


def as_one_message(parts: Sequence[Updates]) -> Updates:
    """Updates end to end, as one atomic step. So a later delete cancels an earlier insert before any rule fires."""
    updates = concatenate(parts)
    return replace(updates, continues=np.arange(len(updates)) > 0)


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
    if any(part.continues is not None for part in parts):
        flags = (np.zeros(len(part), np.bool_) if part.continues is None else part.continues for part in parts)
        columns["continues"] = np.concatenate(list(flags))
    return Updates(op=concat([part.op for part in parts]), t_ms=concat([part.t_ms for part in parts]), **columns)


def take(updates: Updates, rows: Ints | slice) -> Updates:
    """The updates at some positions, or in a slice."""
    positions = [] if isinstance(rows, slice) else rows.tolist()
    columns: dict[str, Any] = {
        name: column[rows] if isinstance(rows, slice) else [column[row] for row in positions]
        for name in _OBJECT_COLUMNS
        if (column := getattr(updates, name)) is not None
    }
    if updates.continues is not None:
        columns["continues"] = np.diff((~updates.continues).cumsum()[rows], prepend=-1) == 0
    return Updates(op=updates.op[rows], t_ms=updates.t_ms[rows], **columns)


def to_messages(updates: Updates, times: TimeFormat, graph: str = DEFAULT_GRAPH) -> list[dict[str, Any]]:
    """One message for each update. `TimeFormat()` writes times that read the same under any unit."""
    return [to_message(row, times, graph) for row in to_rows(updates)]


def to_message(row: Row, times: TimeFormat, graph: str) -> dict[str, Any]:
    op, src, label, dst, t_ms, edge_id, src_label, dst_label, attrs = row
    fields: dict[str, Any] = {
        "op": "tick" if op == TICK else "delete" if op in (DELETE_EDGE, DELETE_NODE) else None,
        "graph": None if graph == DEFAULT_GRAPH else graph,
    }
    if op in (INSERT_NODE, DELETE_NODE):
        fields.update(node=src, label=src_label, labels=None if dst_label is None else list(dst_label), attrs=attrs)
    else:
        fields.update(src=src, label=label, dst=dst, t=None if t_ms == TIMELESS else times.write(t_ms), id=edge_id)
        fields.update(src_label=src_label, dst_label=dst_label, attrs=attrs)
    return {name: value for name, value in fields.items() if value is not None}


def to_bytes(updates: Updates) -> bytes:
    """A version byte, then the columns in MessagePack."""
    numbers = updates.op.astype("i1").tobytes(), updates.t_ms.astype("<i8").tobytes()
    columns: dict[str, Any] = {name: getattr(updates, name) for name in _OBJECT_COLUMNS}
    continues = None if updates.continues is None else updates.continues.tobytes()
    return bytes([FORMAT_VERSION]) + msgspec.msgpack.encode(_StoredUpdates(*numbers, **columns, continues=continues))


def from_bytes(data: bytes) -> Updates:
    """Version 1 kept no boundaries of messages, so its updates are one atomic step, as they were when they ran."""
    if data and not 1 <= data[0] <= FORMAT_VERSION:
        raise SnapshotError(f"stored updates have version {data[0]}, which this release does not know. Upgrade it.")
    try:
        stored = msgspec.msgpack.decode(memoryview(data)[1:], type=_StoredUpdates)
        t_ms = np.frombuffer(stored.t_ms, "<i8").astype(np.int64)
    except ValueError as error:
        raise SnapshotError(f"stored updates are damaged: {error}.") from None
    columns: dict[str, Any] = {name: getattr(stored, name) for name in _OBJECT_COLUMNS}
    columns.update(t_ms=t_ms, continues=np.frombuffer(stored.continues, np.bool_) if stored.continues else None)
    if any(len(column) != len(stored.op) for column in columns.values() if column is not None):
        raise SnapshotError("stored updates are damaged: their columns differ in length.")
    updates = Updates(op=np.frombuffer(stored.op, np.int8).copy(), **columns)
    return as_one_message([updates]) if data[0] == 1 else updates
