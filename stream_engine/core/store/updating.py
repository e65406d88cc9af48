"""Updates, applied to a store one by one."""

from typing import Any, Final, final

from mypy_extensions import i64

from stream_engine.arrays import TIMELESS
from stream_engine.core.store.columns import Column, Longs
from stream_engine.core.store.expiry import Expiry
from stream_engine.core.store.store import Store
from stream_engine.core.store.symbols import UNKNOWN
from stream_engine.core.store.table import Table
from stream_engine.formats.messages.updates import DELETE_EDGE, DELETE_NODE, INSERT_EDGE, INSERT_NODE, Updates
from stream_engine.machine import breathe

_AHEAD: Final = 32


@final
class Updater:
    """The updates of one batch."""

    def __init__(self, store: Store, updates: Updates, expiry: Expiry | None) -> None:
        self._ops: Final[list[int]] = updates.op.tolist()
        self._times_ms: Final = Longs.of(updates.t_ms)
        self.size: Final = self._times_ms.size()
        self.src: Final = _cells(updates.src, self.size)
        self.labels: Final = _cells(updates.label, self.size)
        self.dst: Final = _cells(updates.dst, self.size)
        self.src_labels: Final = _cells(updates.src_label, self.size)
        self.dst_labels: Final = _cells(updates.dst_label, self.size)
        self._ids: Final = _cells(updates.id, self.size)
        self._attrs: Final = _cells(updates.attrs, self.size)
        self._continues: Final[list[bool]] = [] if updates.continues is None else updates.continues.tolist()
        self._store: Final = store
        self._expiry: Final = expiry
        self.unmatched_deletes: i64 = 0
        self._label = ""
        self._table = store.tables[UNKNOWN]
        """The last label that was looked up, and its table. No table is dropped within a batch."""

    def op(self, at: i64) -> i64:
        return self._ops[at]

    def time_ms(self, at: i64) -> i64:
        return self._times_ms[at]

    def is_event(self, at: i64) -> bool:
        return self.op(at) == INSERT_EDGE and self.time_ms(at) != TIMELESS

    def row(self, at: i64) -> object:
        edge = self.src[at], self.labels[at], self.dst[at], self._times_ms[at], self._ids[at]
        return self._ops[at], *edge, self.src_labels[at], self.dst_labels[at], self._attrs[at]

    def message_end(self, start: i64) -> i64:
        stop = min(start + 1, self.size)
        while stop < len(self._continues) and self._continues[stop]:
            stop += 1
        return stop

    def apply(self, at: i64) -> None:
        store, op = self._store, self.op(at)
        if not at & _AHEAD - 1 and at + _AHEAD <= self.size:
            self._fetch(at)
        if op == INSERT_EDGE:
            self._insert_edge(self._table_of(at), at)
        elif op == DELETE_EDGE:
            table = self._known_table(at)
            src, dst = store.names.code(self.src[at]), store.names.code(self.dst[at])
            if not store.delete_edges(table, src, dst, self.time_ms(at), self._ids[at]):
                self.unmatched_deletes += 1
        elif op == INSERT_NODE:
            node = store.enter(self.src[at], self.src_labels[at])
            store.declare(node)
            if (further := self.dst_labels[at]) is not None:
                store.set_further_labels(node, further)
            if (attrs := self._attrs[at]) is not None:
                for name, value in attrs.items():
                    store.set_value(node, name, value)
        elif op == DELETE_NODE:
            store.delete_node(store.names.code(self.src[at]))

    def _fetch(self, start: i64) -> None:
        """Bring the names and the links of the next updates into the caches together."""
        store, src, dst = self._store, Column(_AHEAD), Column(_AHEAD)
        store.names.fetch(self.src, start, start + _AHEAD, src)
        store.names.fetch(self.dst, start, start + _AHEAD, dst)
        tables = [self._known_table(start + at) for at in range(_AHEAD)]
        store.fetch_labels(src)
        store.fetch_labels(dst)
        for at in range(_AHEAD):
            tables[at].fetch_heads(src[at], dst[at], self.time_ms(start + at))
        for at in range(_AHEAD):
            tables[at].fetch_rows(src[at], dst[at], self.time_ms(start + at))

    def _table_of(self, at: i64) -> Table:
        label: str = self.labels[at]
        if label != self._label:
            self._label, self._table = label, self._store.table(label)
        return self._table

    def _known_table(self, at: i64) -> Table:
        label: str | None = self.labels[at]
        return self._table if label is not None and label == self._label else self._store.known_table(label)

    def _insert_edge(self, table: Table, at: i64) -> None:
        store, attrs = self._store, self._attrs[at]
        t_ms = self.time_ms(at)
        src, dst = store.enter(self.src[at], self.src_labels[at]), store.enter(self.dst[at], self.dst_labels[at])
        store.insert_edge(table, src, dst, t_ms, self._ids[at], store.payloads.store(attrs))
        if t_ms != TIMELESS and self._expiry is not None:
            self._expiry.notice(table, t_ms)


def apply_all(store: Store, updates: Updates) -> None:
    """Apply updates to a store that has no rules."""
    updater = Updater(store, updates, None)
    for at in range(updater.size):
        updater.apply(at)
        if not at & 4095:
            breathe()
    store.end_step()
    store.end_batch()


def _cells(column: Any, size: i64) -> list[Any]:
    return column if isinstance(column, list) else [None] * size if column is None else list(column)
