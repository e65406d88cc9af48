"""Rows as `Updates`. Rows that differ are different occurrences, so those that the engine would merge are given ids."""

from hashlib import blake2b
from typing import Any

import msgspec
import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from stream_engine.arrays import TIMELESS
from stream_engine.formats.messages.updates import INSERT_EDGE, INSERT_NODE, Updates
from stream_engine.formats.tables.numbers import replaced
from stream_engine.formats.tables.table import Cells

ROWS = pa.schema(
    [
        ("op", pa.int8()),
        ("t_ms", pa.int64()),
        *((name, pa.string()) for name in ("graph", "src", "label", "dst", "id", "src_label", "dst_label")),
        ("attrs", pa.string()),  # A JSON object.
        ("labels", pa.string()),  # A JSON array.
        ("rest", pa.string()),  # A text with the cells of the columns that are left out.
        ("number", pa.string()),  # The time, where it is a number whose unit is not known yet.
        ("line", pa.int64()),
    ]
)
MAX_REMEMBERED = 1_000_000
_PADDING = r'"| +([,;|\t]) *|([,;|\t]) +'


class Occurrences:
    """An edge with no id is known by its link and its time. The first row with those is left so, and any that differs
    from it gets a hash of its other cells.

    Up to `unknown_ms`, there may be earlier rows that are not remembered, so there each event gets its hash.
    """

    def __init__(self, unknown_ms: int) -> None:
        self._unknown_ms, self._latest_ms = unknown_ms, TIMELESS
        self._first: tuple[dict[int, int], dict[int, int]] = {}, {}
        """Hashes of the first rows: of events, and of timeless edges."""
        self._has_forgotten = False

    def forget_events(self) -> None:
        self._first[False].clear()
        self._unknown_ms = max(self._unknown_ms, self._latest_ms)

    def updates(self, rows: pa.Table, is_ordered: bool, replaces: bool) -> Updates:
        """With `replaces`, a timeless edge is a state, which a later row updates."""
        op, t_ms = np.array(rows["op"]), np.array(rows["t_ms"])
        is_insert = (op == INSERT_EDGE) | (op == INSERT_NODE)
        columns: dict[str, Any] = {name: texts(rows[name]) for name in ("src", "label", "dst", "id")}
        for name in ("src_label", "dst_label"):
            columns[name] = texts(rows[name] if is_insert.all() else pc.if_else(is_insert, rows[name], None))
        if rows["labels"].null_count < len(rows):
            columns["dst_label"] = _further_labels(texts(rows["labels"]), is_insert, columns["dst_label"])
        has_more = np.asarray(pc.or_(rows["attrs"].is_valid(), rows["rest"].is_valid()))
        doubtful = has_more & np.asarray(rows["id"].is_null()) & (op == INSERT_EDGE) & ~(replaces & (t_ms == TIMELESS))
        if is_ordered and len(rows):
            if t_ms[0] > self._latest_ms:
                self._first[False].clear()
            is_tied = np.concatenate([[True], t_ms[1:] == t_ms[:-1], [True]])
            doubtful &= is_tied[1:] | is_tied[:-1] | (t_ms <= self._unknown_ms)
        if doubtful.any():
            columns["id"] = columns["id"] or [None] * len(rows)
            self._tell_apart(rows.filter(doubtful), np.flatnonzero(doubtful).tolist(), columns["id"])
        self._latest_ms = max(self._latest_ms, int(t_ms.max(initial=TIMELESS)))
        if len(self._first[False]) > MAX_REMEMBERED:
            self.forget_events()
        if len(self._first[True]) > MAX_REMEMBERED:
            self._first[True].clear()
            self._has_forgotten = True
        required: dict[str, Any] = {name: columns.pop(name) or [None] * len(rows) for name in ("src", "label", "dst")}
        columns["id"] = columns["id"] if any(columns["id"] or ()) else None
        return Updates(op=op, t_ms=t_ms, attrs=_objects(rows["attrs"], is_insert), **required, **columns)

    def _tell_apart(self, rows: pa.Table, places: list[int], ids: list[Any]) -> None:
        t_ms = np.array(rows["t_ms"])
        is_unknown = np.where(t_ms == TIMELESS, self._has_forgotten, t_ms <= self._unknown_ms).tolist()
        links = _joined(*rows.select(["graph", "src", "label", "dst"]))
        others = _joined(
            rows["attrs"], replaced(pc.ascii_rtrim_whitespace(rows["rest"]).combine_chunks(), _PADDING, r"\1\2")
        )
        for place, link, at_ms, other, unknown in zip(places, links, t_ms.tolist(), others, is_unknown, strict=True):
            if unknown or self._first[at_ms == TIMELESS].setdefault(hash((link, at_ms)), hash(other)) != hash(other):
                ids[place] = blake2b(other.encode(), digest_size=8).hexdigest()


def _joined(*columns: Cells) -> Any:
    return pc.binary_join_element_wise(*columns, "\0", null_handling="replace").to_pylist()


def texts(column: Cells) -> Any:
    """A list in which equal texts are one object, or `None` if it has none."""
    if column.null_count == len(column):
        return None
    coded = column.combine_chunks().dictionary_encode(null_encoding="encode")
    return np.array(coded.dictionary.to_pylist(), object)[np.asarray(coded.indices)].tolist()


def _further_labels(arrays: list[str | None], is_insert: Any, of_edges: Any) -> list[Any]:
    """Tables of nodes and of edges may have been sorted together."""
    decoded = {array: tuple(msgspec.json.decode(array)) for array in {*arrays} if array}
    rows = zip(arrays, is_insert.tolist(), of_edges or [None] * len(arrays), strict=True)
    return [decoded[array] if array and inserts else label for array, inserts, label in rows]


def _objects(attrs: Cells, is_insert: Any) -> Any:
    if attrs.null_count == len(attrs):
        return None
    attrs = attrs.combine_chunks()
    is_filled = pc.and_(pc.not_equal(attrs, "{}"), is_insert)
    if is_filled.true_count < len(attrs):
        attrs = pc.if_else(is_filled, attrs, None).fill_null("null")
    joined = pc.binary_join(pa.ListArray.from_arrays([0, len(attrs)], attrs), "\n")
    return msgspec.json.Decoder().decode_lines(joined[0].as_buffer())
