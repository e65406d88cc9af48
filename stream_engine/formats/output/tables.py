"""Records as one flat table, made by column. docs/output.md describes the columns."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import msgspec
import numpy as np
import pyarrow as pa

from stream_engine.arrays import Ints
from stream_engine.errors import InputError
from stream_engine.formats.messages.results import Results
from stream_engine.formats.messages.shapes import shapes
from stream_engine.formats.messages.slots import Cell, Slot, Time
from stream_engine.formats.messages.times import NS_PER_MS, TimeFormat
from stream_engine.machine import resting_collector

TEXT = pa.large_string()
"""One column of the plain kind holds only 2 GB."""
TIMESTAMP = pa.timestamp("ms", "UTC")

_FIRST = (
    *("kind", "status", "graph", "batch", "id", "rule"),
    *("src", "label", "dst", "node", "attr", "value", "value_type", "at", "from", "to", "confidence"),
)
_LAST = ("values", "reason", "source", "input", "watermark", "attrs", "model_agrees")
_OF_ALERTS = ("trigger_id", "late", "evidence", "evidence_count")
_OF_PREDICTIONS = ("op", "other_node", "other_attr", "model")
_TIMES = ("at", "from", "to", "watermark")
_TYPES = {
    "batch": pa.int64(),
    "confidence": pa.float64(),
    "model_agrees": pa.bool_(),
    "late": pa.bool_(),
    "evidence_count": pa.int64(),
}
_JSON = ("value", "values", "source", "input", "attrs", "evidence")
_VALUE_TYPES = {str: "string", bool: "boolean", int: "number", float: "number", list: "array", type(None): None}


@resting_collector()
def to_table(results: Results, times: TimeFormat, rejected: Sequence[Mapping[str, Any]] = ()) -> pa.Table:
    """A row for each `rejected` record, and then for each of `results`. The rules and `times` decide the schema."""
    parts = _Parts(times)
    for record in rejected:
        parts.add(1, record)
    for block, shape in shapes(results, times):
        parts.add(block.size, shape)
    # A change of rules also reports on the old ones.
    variables = [*results.variables, *(name for block in results.blocks for name in block.variables or ())]
    return parts.table([*_FIRST, *dict.fromkeys(map(_match_column, variables)), *_LAST, *_OF_ALERTS, *_OF_PREDICTIONS])


def json_text(value: object) -> str:
    return msgspec.json.encode(value).decode()


def _match_column(variable: str) -> str:
    return f"match_{variable}"


class _Parts:
    """Stretches of rows. In a column, each has a constant, a slot, or nothing."""

    def __init__(self, times: TimeFormat) -> None:
        self._times = times
        self._sizes: list[int] = []
        self._columns: dict[str, dict[int, Any]] = {}
        self._cells_ms: dict[Cell, Ints] = {}

    def add(self, size: int, shape: Mapping[str, Any]) -> None:
        for name, part in _flat(shape):
            self._columns.setdefault(name, {})[len(self._sizes)] = part
        self._sizes.append(size)

    def table(self, names: list[str]) -> pa.Table:
        # `value_type` looks at the same cells as `value`.
        self._columns["value_type"] = self._columns.get("value", {})
        part_of_row = pa.array(np.repeat(np.arange(len(self._sizes)), self._sizes))
        nulls = {kind: pa.nulls(len(part_of_row), kind) for kind in set(map(self._type, names))}
        arrays = []
        for name in names:
            parts, kind = self._columns.get(name), self._type(name)
            if not parts:
                arrays.append(nulls[kind])
            elif name in _TIMES:
                arrays.append(self._time_column(parts, kind))
            elif any(isinstance(part, Slot) for part in parts.values()):
                arrays.append(pa.array(_written(name, self._cells(parts)), kind))
            else:
                constants = [parts.get(number) for number in range(len(self._sizes))]
                arrays.append(pa.array(_written(name, constants), kind).take(part_of_row))
        return pa.Table.from_arrays(arrays, names)

    def _type(self, name: str) -> pa.DataType:
        if name not in _TIMES:
            return _TYPES.get(name, TEXT)
        if not self._times.unit:
            return TIMESTAMP
        return pa.int64() if self._times.unit_ns <= NS_PER_MS else pa.float64()

    def _cells(self, parts: Mapping[int, Any]) -> list[Any]:
        cells: list[Any] = []
        for number, size in enumerate(self._sizes):
            part = parts.get(number)
            cells += part.column(size) if isinstance(part, Slot) else [part] * size
        return cells

    def _time_column(self, parts: Mapping[int, Time], kind: pa.DataType) -> pa.Array:
        starts = np.cumsum([0, *self._sizes]).tolist()
        t_ms, is_missing = np.zeros(starts[-1], np.int64), np.ones(starts[-1], np.bool_)
        for number, time in parts.items():
            if time.base not in self._cells_ms:
                self._cells_ms[time.base] = np.fromiter(time.base.column(self._sizes[number]), np.int64)
            rows = slice(starts[number], starts[number + 1])
            t_ms[rows], is_missing[rows] = self._cells_ms[time.base] + time.offset_ms, False
        return pa.array(_in_unit(t_ms, self._times), kind, mask=is_missing if is_missing.any() else None)


def _flat(shape: Mapping[str, Any]) -> Iterable[tuple[str, Any]]:
    for name, part in shape.items():
        if name == "fact":
            yield from _flat(part) if "other" in part else part.items()
        elif name == "other":
            yield from {"other_node": part["node"], "other_attr": part["attr"]}.items()
        elif name == "trigger":
            yield from {"src": part.src, "label": part.label, "dst": part.dst, "trigger_id": part.id}.items()
        elif name == "match":
            yield from ((_match_column(variable), node) for variable, node in part.items())
        elif part is not None:
            yield name, part


def _written(name: str, cells: list[Any]) -> list[Any]:
    """A column has one type, so where the cells may be of others than text, those are written as JSON."""
    if name == "value_type":
        return [_VALUE_TYPES[type(cell)] for cell in cells]
    if name in _JSON:
        return [cell if cell is None or isinstance(cell, str) else json_text(cell) for cell in cells]
    return cells


def _in_unit(t_ms: Ints, times: TimeFormat) -> Any:
    if not times.unit:
        return t_ms
    if times.unit_ns > NS_PER_MS:
        return t_ms / (times.unit_ns // NS_PER_MS)
    per_ms = NS_PER_MS // times.unit_ns
    if abs(farthest_ms := int(t_ms[np.abs(t_ms).argmax()])) * per_ms >= 2**63:
        raise InputError(
            f"{TimeFormat().write(farthest_ms)} does not fit a table's column of 64 bits in the unit `{times.unit}`. "
            "Use a larger time unit, or take the records as JSON."
        )
    return t_ms * per_ms
