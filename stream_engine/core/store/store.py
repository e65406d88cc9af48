"""All that one graph holds: a table for each label and each attribute, and one of its nodes."""

from typing import Any, Final, final

import numpy as np
from mypy_extensions import i64

from stream_engine.arrays import FOREVER, TIMELESS
from stream_engine.core.store.columns import Column, Stack
from stream_engine.core.store.forgotten import Forgotten
from stream_engine.core.store.further import FurtherLabels
from stream_engine.core.store.index import BY_DST, BY_SRC, link_key
from stream_engine.core.store.payloads import Payloads
from stream_engine.core.store.rows import ANY_RANK, NOW, RANK
from stream_engine.core.store.symbols import NONE, UNKNOWN, Symbols, as_key, hash_of
from stream_engine.core.store.table import Table
from stream_engine.errors import LimitError
from stream_engine.language.atoms import HIDDEN

ABSENT: Final = -1
"""The label of a code that is no node of the graph. A node without a label has `NONE`."""

_ATTRIBUTE: Final = "\0"
_FEW_OCCURRENCES: Final = 16


def attribute_label(name: str) -> str:
    """An attribute is stored as a link from its node to its value, under this label."""
    return _ATTRIBUTE + name


def attribute_name(label: str) -> str | None:
    """The attribute that a label stands for, or `None` for the label of an edge."""
    return label[1:] if label.startswith(_ATTRIBUTE) else None


@final
class Store:
    """A table's number is the code of its label. Given and deduced rows share it. A free code has the empty table.

    A link that is given without time and id has no deduced row: that occurrence takes its place. An attribute's
    deduced rows are its asserted values, of which `NONE` asserts only that it exists. A hidden table is among
    neither those of edges nor those of attributes.
    """

    def __init__(self) -> None:
        self.names: Final = Symbols()
        """A node's `holds` are twice the ends of given edges that it is, and one more if it is declared."""
        self.labels: Final = Symbols()
        self.node_labels: Final = Symbols()
        """A label's `holds` are its nodes, and one more if it is pinned."""
        self.values: Final = Symbols()
        self.payloads: Final = Payloads()
        self.changed: Final[list[Table]] = []
        """The tables that this step has changed."""
        self.nodes: Final = self.new_table(NONE)
        """A row from each node to its label."""
        self.tables: Final = [self.nodes, self.new_table(UNKNOWN)]
        self.edge_tables: Final[list[Table]] = []
        self.attribute_tables: Final[dict[str, Table]] = {}
        self.node_label: Final = Column()
        """Each node's label now, plus one, so that a new code is `ABSENT`."""
        self.further: i64 = 0
        """How many further labels nodes have been given."""
        self.moment: Any = None
        """What has the `watermark_ms`, if there are rules."""
        self.epoch: i64 = 0
        """It grows when what searches remember may go out of date: as a layer begins, and a step or a batch ends."""
        self.settled: i64 = -1
        """The last epoch in which the memories of a layer have taken in its step."""
        self.last_rank: i64 = 1
        self.rank_limit: i64 = ANY_RANK // RANK - 2
        self._fetched: i64 = 0
        self._departed: Final = Stack()
        self._in_batch: Final[list[Table]] = []
        self.forgotten: Final = Forgotten()
        self._pinned: set[int] = set()
        self._pinned_node_labels: list[int] = []
        self._emptied: Final[set[int]] = set()
        self._emptied_node_labels: Final[set[int]] = set()
        self.further_labels: Final = FurtherLabels(self.nodes, self.node_labels, self._emptied_node_labels)

    def new_table(self, number: i64, symbols: Symbols | None = None) -> Table:
        return Table(number, self.changed, self.payloads, symbols)

    def table(self, label: str) -> Table:
        """The table of a label, which is made if there is none."""
        code = self.labels.intern(label)
        if code == len(self.tables):
            self.tables.append(self.tables[UNKNOWN])
        table = self.tables[code]
        if table.number != code:
            name = attribute_name(label)
            table = self.tables[code] = self.new_table(code, None if name is None else self.values)
            if HIDDEN in label[:2]:
                return table
            if name is None:
                table.place, table.forgotten_ms = len(self.edge_tables), self.forgotten.take(label)
                self.edge_tables.append(table)
                table.is_of_edges = True
            else:
                self.attribute_tables[name] = table
        return table

    def known_table(self, label: str | None) -> Table:
        """The table of a label, or one that stays empty."""
        return self.tables[self.labels.code(label)]

    def next_rank(self) -> i64:
        """A rank above all others. Only the order of ranks matters, so they are numbered anew when they run out."""
        if self.last_rank >= self.rank_limit:
            used = np.unique(np.concatenate([[0, 1], *[table.columns()[:, 2] // RANK for table in self.tables]]))
            if len(used) > ANY_RANK // RANK - 3:
                raise LimitError(f"The rules derive facts through chains of over {len(used):,} steps. Narrow them.")
            for table in self.tables:
                ranks = used.searchsorted(table.columns()[:, 2] // RANK).tolist()
                for row in range(i64(1), table.size):
                    table.set_mark(row, table.mark(row) % RANK + RANK * ranks[row])
            self.last_rank = len(used) - 1
        return self.last_rank + 1

    # Labels

    def pin(self, labels: list[str], node_labels: list[str]) -> None:
        """Let these, and no others, keep their tables and codes while nothing has them. Plans refer to those."""
        self._emptied.update(self._pinned)
        self._pinned = {self.table(label).number for label in labels}
        for code in self._pinned_node_labels:
            self._release_node_label(code)
        self._pinned_node_labels = [self.node_labels.hold(label) for label in node_labels]

    def reclaim(self) -> None:
        """Between batches, free the labels and the names of attributes that nothing has any more."""
        if self._emptied:
            for number in self._emptied:
                is_named = number in self._pinned or HIDDEN in self.labels.names[number]
                if not (is_named or self.tables[number].count):
                    self._drop_table(self.tables[number])
            self._emptied.clear()
            del self.tables[len(self.labels.names) :]
            self.forgotten.trim()
        while self._emptied_node_labels:
            if not self.node_labels.holds[code := self._emptied_node_labels.pop()]:
                self.node_labels.drop(code)

    def forgotten_ms(self) -> dict[str | None, int]:
        """The time of the latest forgotten event of each label with any. `None` stands for those with no table."""
        found: dict[str | None, int] = {self.labels.names[one.number]: one.forgotten_ms for one in self.edge_tables}
        found[None] = self.forgotten.latest_ms()
        return {label: t_ms for label, t_ms in found.items() if t_ms != TIMELESS}

    def _drop_table(self, table: Table) -> None:
        label = self.labels.names[table.number]
        if (name := attribute_name(label)) is not None:
            del self.attribute_tables[name]
        else:
            self.forgotten.put(label, table.forgotten_ms)
            last = self.edge_tables.pop()
            if last is not table:
                self.edge_tables[table.place] = last
                last.place = table.place
        self.tables[table.number] = self.tables[UNKNOWN]
        self.labels.drop(table.number)

    def _release_node_label(self, code: i64) -> None:
        self.node_labels.holds[code] -= 1
        if code != NONE and not self.node_labels.holds[code]:
            self._emptied_node_labels.add(code)

    # Nodes

    def label_of(self, node: i64) -> i64:
        if node < self.node_label.size():
            return self.node_label[node] - 1
        return ABSENT

    def fetch_labels(self, nodes: Column) -> None:
        """Bring the labels of some nodes into the caches."""
        for at in range(nodes.size()):
            self._fetched ^= self.label_of(nodes[at])

    def is_declared(self, node: i64) -> bool:
        """Whether it stays in the graph without edges."""
        return self.names.holds[node] & 1 != 0

    def enter(self, name: str, label: str | None) -> i64:
        """Bring a node into the graph, and give it the label if there is one. The caller must hold it there."""
        node = self.names.intern(name)
        former = self.label_of(node)
        if label is not None:
            if former == ABSENT or self.node_labels.names[former] != label:
                self._relabel(node, self.node_labels.intern(label))
        elif former == ABSENT:
            self._relabel(node, NONE)
        return node

    def declare(self, node: i64) -> None:
        self.names.holds[node] |= 1

    def set_further_labels(self, node: i64, names: tuple[str, ...]) -> None:
        """Replace those of a declared node."""
        self.further += len(names)
        self.further_labels.replace(node, self.label_of(node), names)

    def node_count(self) -> i64:
        """Between batches."""
        return self.nodes.count - self.further_labels.rows

    def set_value(self, node: i64, name: str, value: object) -> None:
        """Give an attribute its value, or with `None`, take it away."""
        table = self.attribute_tables.get(name)
        if table is None:
            if value is None:
                return
            table = self.table(attribute_label(name))
        key, row = as_key(value), table.given_value(node, NOW)
        if row and self.values.names[table.dst(row)] == key:
            return
        if row:
            table.lower_row(row)
        if key is not None:
            table.raise_row(table.add(node, self.values.hold(key), 0))

    def delete_node(self, node: i64) -> None:
        if self.label_of(node) == ABSENT:
            return
        if self.is_declared(node):
            if self.further:
                self.set_further_labels(node, ())
            for name in self.attribute_tables:
                self.set_value(node, name, None)
        self.declare(node)  # It stays until its last edge has gone.
        for table in self.edge_tables:
            if table.given and self.names.holds[node] > 1:
                self._remove_edges_at(table, node, BY_SRC)
            if table.given and self.names.holds[node] > 1:
                self._remove_edges_at(table, node, BY_DST)
        self._let_go(node, 1)

    # Edges

    def insert_edge(self, table: Table, src: i64, dst: i64, t_ms: i64, edge_id: str | None, handle: i64) -> None:
        """Add an occurrence between nodes of the graph. One that is there with other attributes is replaced."""
        row = self.occurrence(table, src, dst, t_ms, t_ms, edge_id, True)
        if row and self.payloads.are_same(table.handle(row), handle):
            self.payloads.release(handle)
            return
        self.add_edge(table, src, dst, 0, t_ms, edge_id, handle)
        if row:
            self.remove_edge(table, row)

    def add_edge(self, table: Table, src: i64, dst: i64, mark: i64, t_ms: i64, id: str | None, handle: i64) -> None:
        table.raise_row(table.add_edge(src, dst, mark, t_ms, id, handle))
        self.names.holds[src] += 2
        self.names.holds[dst] += 2

    def delete_edges(self, table: Table, src: i64, dst: i64, t_ms: i64, edge_id: str | None) -> bool:
        """Remove the occurrences of a link that have the time and the id that are given. Say whether there were any."""
        high_ms = FOREVER if t_ms == TIMELESS else t_ms
        found = False
        if edge_id is not None:
            while row := self.occurrence(table, src, dst, t_ms, high_ms, edge_id, True):
                self.remove_edge(table, row)
                found = True
            return found
        for row in table.occurrences(src, dst, t_ms, high_ms, FOREVER):
            self.remove_edge(table, row)
            found = True
        return found

    def remove_edge(self, table: Table, row: i64) -> None:
        table.lower_row(row)
        self._let_go(table.src(row), 2)
        self._let_go(table.dst(row), 2)

    def occurrence(
        self, table: Table, src: i64, dst: i64, low_ms: i64, high_ms: i64, edge_id: str | None, by_link: bool
    ) -> i64:
        """A given row of a link in a window that has this id, or none like it; or 0."""
        if low_ms > table.latest_ms:
            return 0
        index = table.by_link if by_link else table.field_index("id")
        row = index.seek(link_key(src, dst) if by_link else hash_of(edge_id), high_ms)
        walked: i64 = 0
        while row and table.time(row) >= low_ms:
            if table.src(row) == src and table.dst(row) == dst and _is_given(table, row) and table.id(row) == edge_id:
                return row
            walked += 1
            if walked > _FEW_OCCURRENCES and by_link and edge_id is not None:
                return self.occurrence(table, src, dst, low_ms, high_ms, edge_id, False)
            row = index.older(row)
        return 0

    # Steps and batches

    def end_step(self, is_recorded: bool = False) -> None:
        self.epoch += 1
        while self.changed:
            table = self.changed.pop()
            table.end_step(is_recorded and table.number != UNKNOWN)
            if not table.is_in_batch:
                table.is_in_batch = True
                self._in_batch.append(table)

    def replay(self) -> None:
        """Begin a step whose changes are those of the batch's recorded steps together."""
        for table in self._in_batch:
            table.replay()

    def end_batch(self) -> None:
        """Free what the batch has left behind. Its records have been made, so nothing names those nodes now."""
        self.epoch += 1
        while self._in_batch:
            table = self._in_batch.pop()
            table.is_in_batch = False
            table.end_batch()
            if not table.count and table.number > UNKNOWN:
                self._emptied.add(table.number)
        for at in range(self._departed.size):
            node = self._departed[at]
            if self.label_of(node) == ABSENT and node < len(self.names.names) and self.names.names[node] is not None:
                self.names.drop(node)
        self._departed.clear()
        if self.node_label.size() > 2 * self.names.holds.size():
            self.node_label.resize(self.names.holds.size())

    def _relabel(self, node: i64, label: i64) -> None:
        nodes, former = self.nodes, self.label_of(node)
        if former != ABSENT:
            nodes.lower_row(nodes.find(node, former, NOW, RANK, TIMELESS, FOREVER))
            self._release_node_label(former)
            if self.further and label != ABSENT:
                self.further_labels.swap_main(node, former, label)
        if label != ABSENT:
            self.node_labels.holds[label] += 1
            nodes.raise_row(nodes.add(node, label, 0))
        if node >= self.node_label.size():
            self.node_label.resize(self.names.holds.size())
        self.node_label[node] = label + 1

    def _let_go(self, node: i64, holds: i64) -> None:
        self.names.holds[node] -= holds
        if not self.names.holds[node]:
            self._relabel(node, ABSENT)
            self._departed.push(node)

    def _remove_edges_at(self, table: Table, node: i64, end: i64) -> None:
        index = table.index(end)
        row = index.head(node)
        while row:
            if table.cells[4 * row + end] == node and _is_given(table, row):
                self.remove_edge(table, row)
            row = index.older(row)


def _is_given(table: Table, row: i64) -> bool:
    return table.mark(row) & NOW != 0 and table.mark(row) < RANK
