"""Events that have grown too old: KEEP deletes them, or they are forgotten.

An event goes exactly when the watermark passes its time plus its label's span, so what the graph holds is a function
of the input alone.
"""

from typing import Final, final

from mypy_extensions import i64

from stream_engine.arrays import FOREVER, TIMELESS
from stream_engine.core.store.agenda import Agenda
from stream_engine.core.store.index import BY_TIME
from stream_engine.core.store.rows import NOW
from stream_engine.core.store.store import Store
from stream_engine.core.store.table import Table
from stream_engine.language.timing import Retention
from stream_engine.machine import breathe


@final
class Expiry:
    """`keeps_ms` has the span of each label under KEEP. Those are never forgotten sooner, as a delete would show."""

    def __init__(self, store: Store, needs: Retention, keeps_ms: dict[str, int], history_ms: i64) -> None:
        self.agenda: Final = Agenda()
        self._store: Final = store
        self._needs: Final = needs
        self._lone_nodes: Final = needs.lone_nodes
        self._node_labels: Final = needs.node_labels
        self._keeps_ms: Final = keeps_ms
        self._history_ms: Final = history_ms
        for table in store.edge_tables:
            table.span_ms = -1
            if table.times.size():
                times_ms = table.time_column()
                self.notice(table, int(times_ms.min(where=times_ms != TIMELESS, initial=FOREVER)))

    def notice(self, table: Table, t_ms: i64) -> None:
        """Note an event that has been inserted."""
        self.agenda.add(table.number, t_ms + self._span_ms(table))

    def expire(self, watermark_ms: i64) -> None:
        store = self._store
        while (number := self.agenda.take(watermark_ms)) >= 0:
            if number >= len(store.tables) or not store.tables[number].times.size():  # Its label has gone since.
                continue
            table = store.tables[number]
            index, cutoff_ms = table.index(BY_TIME), watermark_ms - self._span_ms(table)
            is_forgetting = store.labels.names[number] not in self._keeps_ms
            while (row := index.oldest) and table.times[row] < cutoff_ms:
                if table.mark(row) & NOW and (not is_forgetting or self._can_forget(table.src(row), table.dst(row))):
                    store.remove_edge(table, row)
                    if is_forgetting:
                        table.forgotten_ms = max(table.forgotten_ms, table.times[row])
                table.unclock(row)
                if not row & 4095:
                    breathe()
            if row:
                self.notice(table, table.times[row])

    def _can_forget(self, src: i64, dst: i64) -> bool:
        """Not if the event alone keeps a node that a rule matches with no edge. If so, labels that rules name stay."""
        if self._is_missed(src) or self._is_missed(dst):
            return False
        self._keep_label(src)
        self._keep_label(dst)
        return True

    def _is_missed(self, node: i64) -> bool:
        store, lone = self._store, self._lone_nodes
        if not lone or store.is_declared(node):
            return False
        return None in lone or store.node_labels.names[store.label_of(node)] in lone

    def _keep_label(self, node: i64) -> None:
        store = self._store
        if self._node_labels and store.node_labels.names[store.label_of(node)] in self._node_labels:
            store.declare(node)

    def _span_ms(self, table: Table) -> i64:
        if table.span_ms < 0:
            label = self._store.labels.names[table.number]
            span_ms = max(int(self._history_ms), self._needs.span_ms(label))
            table.span_ms = self._keeps_ms.get(label, span_ms)
        return table.span_ms
