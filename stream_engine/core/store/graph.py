"""The one way in which the rest of the product reads a graph: by codes, and in numpy columns where it is in bulk.

An edge's *reference* is one number, which is good until the graph next changes.
"""

from collections.abc import Collection, Iterable, Mapping
from typing import Any, NamedTuple, Self

import numpy as np

from stream_engine.arrays import FOREVER, TIMELESS, Ints, concat, distinct
from stream_engine.core.store.index import BY_DST, BY_SRC
from stream_engine.core.store.reading import edge_records, rows_at
from stream_engine.core.store.rows import EVER, FRESH, GONE, NOW, RANK
from stream_engine.core.store.store import ABSENT, Store, attribute_label, attribute_name
from stream_engine.core.store.symbols import NONE, UNKNOWN, Symbols, as_key, as_value
from stream_engine.core.store.table import Table
from stream_engine.core.store.updating import apply_all
from stream_engine.formats.messages.times import TimeFormat
from stream_engine.formats.messages.updates import Updates
from stream_engine.language.syntax import Value

__all__ = [
    "ABSENT",
    "NONE",
    "NOW",
    "UNKNOWN",
    "Edges",
    "Graph",
    "StoredEdge",
    "Symbols",
    "as_key",
    "as_value",
    "attribute_label",
    "attribute_name",
]

_ROW = 2**32


class Edges(NamedTuple):
    """Given rows as columns. Of an attribute, `dst` is the code of the value."""

    label: Ints
    src: Ints
    dst: Ints
    t_ms: Ints
    reference: Ints

    def take(self, rows: Any) -> "Edges":
        return Edges(*(column[rows] for column in self))


class StoredEdge(NamedTuple):
    """A given occurrence has rank 0."""

    src: str
    label: str
    dst: str
    t_ms: int
    id: str | None
    rank: int


class Graph:
    """`names`, `labels` and `node_labels` turn names into codes and back. Only `core` may touch `store`."""

    def __init__(self) -> None:
        self.store = store = Store()
        self.names, self.labels, self.node_labels = store.names, store.labels, store.node_labels

    @classmethod
    def of(cls, updates: Updates, labels: Iterable[str] = ()) -> Self:
        """The graph that some updates leave. The `labels` get codes even if no edge has them."""
        graph = cls()
        for label in labels:
            graph.store.table(label)
        apply_all(graph.store, updates)
        return graph

    # Nodes

    def node(self, name: str) -> int | None:
        """The code of a node that is in the graph."""
        code = self.names.code(name)
        return None if self.store.label_of(code) == ABSENT else code

    def label_of(self, node: int) -> int:
        return self.store.label_of(node)

    def further_labels(self, node: int) -> list[str]:
        """In order. The main label is among them only if it was given as a further one too."""
        codes = self.store.further_labels.of(node, self.store.label_of(node))
        return sorted(self.node_labels.names[code] for code in codes)

    def has_label(self, node: int, label: str) -> bool:
        """Whether it is the node's main label, or a further one."""
        return self.store.label_of(node) == self.node_labels.code(label) or label in self.further_labels(node)

    def node_label(self, nodes: Ints | None = None) -> Ints:
        """The label of each of these nodes, or of every code: `NONE` if it has none, and `ABSENT` if it is no node."""
        labels, size = self.store.node_label.array(), len(self.names.names)
        if nodes is None:
            return np.pad(labels[:size], (0, max(size - len(labels), 0))) - 1
        return labels.take(nodes) - 1

    def is_declared(self, node: int) -> bool:
        return self.store.is_declared(node)

    # Attributes of nodes

    def attributes(self) -> Edges:
        return _given(self.store.attribute_tables.values())

    def attribute_names(self) -> list[str]:
        return sorted(name for name, table in self.store.attribute_tables.items() if table.count)

    def given_values(self, name: str) -> Ints:
        """The code of every node's given value, or `NONE`."""
        given = _given([self.store.known_table(attribute_label(name))])
        values = np.zeros(len(self.names.names), np.int32)
        values[given.src] = given.dst
        return values

    def values(self, node: int, name: str) -> list[tuple[Value | None, int]]:
        """A node's values of an attribute, each with its rank. An asserted `None` says only that it exists."""
        table = self.store.known_table(attribute_label(name))
        _, codes, marks = table.columns()[rows_at(table, BY_SRC, np.array([node]), None, NOW, FOREVER)[1]].T
        return list(zip(self.decode(codes), (marks // RANK).tolist(), strict=True))

    def decode(self, values: Ints) -> list[Any]:
        return [as_value(key) for key in map(self.store.values.names.__getitem__, values.tolist())]

    # Edges

    def edge_labels(self) -> list[str]:
        """Those of the given and deduced edges, in order."""
        return sorted(self.labels.names[table.number] for table in self.store.edge_tables if table.count)

    def edges(self) -> Edges:
        return _given(self.store.edge_tables)

    def links(
        self,
        label: str,
        nodes: Ints,
        *,
        incoming: bool = False,
        until_ms: Ints | None = None,
        in_step: bool = False,
        most: int = FOREVER,
    ) -> tuple[Ints, Ints]:
        """Each position in `nodes` with the far end of each of its given or deduced edges; but few more than `most`.

        `in_step` adds the edges that the current step has removed.
        """
        table, near = self.store.known_table(label), BY_DST if incoming else BY_SRC
        positions, rows = rows_at(table, near, nodes, until_ms, EVER if in_step else NOW, most)
        return positions.astype(np.int64), table.columns()[rows, 1 - near]

    def edges_at(self, node: int, *, given: bool) -> Ints:
        """References to the given or the deduced edges that have a node at either end, latest first."""
        references, times_ms = [], []
        for table in self.store.edge_tables:
            ends = (rows_at(table, end, np.array([node]), None, NOW, FOREVER)[1] for end in (BY_SRC, BY_DST))
            rows = distinct(concat(list(ends))).astype(np.int64)
            rows = rows[(table.columns()[rows, 2] < RANK) == given]
            references.append(table.number * _ROW + rows)
            times_ms.append(table.times.array()[rows] if table.times.size() else np.full(len(rows), TIMELESS))
        return concat(references)[(-concat(times_ms)).argsort(kind="stable")]

    def occurrences(self, src: str, label: str, dst: str, during: tuple[int, int], most: int) -> list[int]:
        """References to the given occurrences of a link between two times, latest first."""
        table = self.store.known_table(label)
        rows = table.occurrences(self.names.code(src), self.names.code(dst), *during, most)
        return [table.number * _ROW + row for row in rows]

    def find_edge(self, src: str, label: str, dst: str, t_ms: int, edge_id: str | None) -> int | None:
        """The reference of a given occurrence, or of the deduced edge that stands for it."""
        table, ends = self.store.known_table(label), (self.names.code(src), self.names.code(dst))
        row = self.store.occurrence(table, *ends, t_ms, t_ms, edge_id, True)
        if not row and t_ms == TIMELESS and edge_id is None:
            row = table.find_deduced(*ends)
        return table.number * _ROW + row if row else None

    def deduced_edges(self, src: str, label: str, dst: str, attrs: Mapping[str, object]) -> list[int]:
        """References to the deduced edges of a link that have attributes, and these keys as the values of some."""
        table = self.store.known_table(label)
        rows = table.deduced_with(self.names.code(src), self.names.code(dst), list(attrs), list(attrs.values()))
        return [table.number * _ROW + row for row in rows if table.mark(row) & NOW]

    def edge_order(self, reference: int) -> tuple[Any, ...]:
        """What edges sort by."""
        src, label, dst, t_ms, edge_id, _ = self.edge(reference)
        return src, label, dst, t_ms, edge_id or "", repr(self.edge_attrs(reference))

    def edge(self, reference: int) -> StoredEdge:
        table, row, names = self.store.tables[reference // _ROW], reference % _ROW, self.names.names
        link = names[table.src(row)], self.labels.names[table.number], names[table.dst(row)]
        return StoredEdge(*link, table.time(row), table.id(row), table.mark(row) // RANK)

    def edge_attrs(self, reference: int) -> dict[str, Value]:
        return self.store.payloads.attrs(self.store.tables[reference // _ROW].handle(reference % _ROW))

    def edge_values(self, references: Ints) -> dict[str, tuple[Ints, list[Any]]]:
        """For each attribute of these edges, a code for each one's value or `NONE`, and what the codes stand for."""
        found: dict[str, tuple[Ints, Symbols]] = {}
        for position, reference in enumerate(references.tolist()):
            for name, value in self.edge_attrs(reference).items():
                if name not in found:
                    found[name] = np.zeros(len(references), np.int32), Symbols()
                found[name][0][position] = found[name][1].intern(as_key(value))
        return {name: (codes, [*map(as_value, symbols.names)]) for name, (codes, symbols) in found.items()}

    def edge_records(self, references: Ints, times: TimeFormat) -> list[dict[str, Any]]:
        """Edges as messages write them. A deduced one has no time and no id."""
        return edge_records(self.store, references, times.unit_ns)

    def layer_of(self, label: str) -> int:
        """A number that the labels of one stratum share. It is 0 for a label that no rule has ever deduced."""
        return self.store.known_table(label).layer

    # The current step, for models that follow the graph

    def has_changed(self, labels: Collection[str], or_nodes: bool) -> bool:
        """Whether edges of these labels have changed, or else the labels or attributes of nodes."""
        changed = (self.labels.names[table.number] for table in self.store.changed if table.number != UNKNOWN)
        return any(or_nodes if label is None or attribute_name(label) else label in labels for label in changed)

    def changes(self, label: str) -> tuple[Ints, Ints]:
        """The two ends of the edges, or the nodes and values of the attribute, that have come or gone."""
        src, dst, _ = _changed(self.store.known_table(label), FRESH | GONE).T
        return src, dst

    def relabelled(self) -> Ints:
        """The nodes that have left the graph or have got another label."""
        return _changed(self.store.nodes, GONE)[:, 0]


def _changed(table: Table, states: int) -> Ints:
    cells = table.columns()[table.changed.array()]
    kept: Ints = cells[cells[:, 2] & states != 0]
    return kept


def _given(tables: Iterable[Table]) -> Edges:
    parts = [np.empty((5, 0), np.int64)]
    for table in tables:
        rows = table.standing(True)
        ends, label = table.columns()[rows, :2].T, np.full(len(rows), table.number)
        parts.append(np.stack([label, *ends, table.time_column()[rows], label * _ROW + rows]))
    return Edges(*np.concatenate(parts, axis=1))
