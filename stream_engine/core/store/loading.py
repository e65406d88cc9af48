"""Rows from a snapshot's columns of codes. The lists say what those stand for; nodes keep their codes."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from stream_engine.arrays import TIMELESS, Ints
from stream_engine.core.store.columns import Longs
from stream_engine.core.store.rows import FURTHER, NOW
from stream_engine.core.store.store import Store
from stream_engine.core.store.symbols import as_key
from stream_engine.machine import breathe


def load_nodes(store: Store, nodes: Ints, labels: Ints, declared: Ints, label_names: Sequence[Any]) -> None:
    for node, label, is_declared in zip(nodes.tolist(), labels.tolist(), declared.tolist(), strict=True):
        store.enter(store.names.names[node], label_names[label])
        if is_declared:
            store.declare(node)


def further_labels(store: Store) -> Ints:
    """A node and the code of a label for each further label, in order."""
    cells = store.nodes.columns()
    doubled = np.array([(node, store.label_of(node)) for node in store.further_labels.doubled], np.int32)
    pairs = np.concatenate([cells[(cells[:, 2] & FURTHER != 0) & (cells[:, 2] & NOW != 0), :2], doubled.reshape(-1, 2)])
    ordered: Ints = pairs[np.lexsort((pairs[:, 1], pairs[:, 0]))]
    return ordered


def load_further_labels(store: Store, pairs: Ints, label_names: Sequence[Any]) -> None:
    """`pairs` are those of `further_labels`, and their nodes are in the store."""
    nodes, labels = Longs.of(pairs[:, 0]), Longs.of(pairs[:, 1])
    names: list[str] = []
    for at in range(nodes.size()):
        names.append(label_names[labels[at]])
        if at + 1 == nodes.size() or nodes[at + 1] != nodes[at]:
            store.set_further_labels(nodes[at], tuple(names))
            names.clear()
        if not at & 4095:
            breathe()


def load_edges(store: Store, columns: list[Ints], labels: Any, ids: Any, payloads: Any) -> None:
    label, src, dst, mark, t_ms, edge_id, attrs = [Longs.of(column) for column in columns]
    for at in range(label.size()):
        handle = store.payloads.store(payloads[attrs[at]])
        store.add_edge(store.table(labels[label[at]]), src[at], dst[at], mark[at], t_ms[at], ids[edge_id[at]], handle)


def load_facts(store: Store, columns: list[Ints], labels: Any, values: Any, payloads: Any) -> None:
    """Deduced links, and the values of attributes."""
    label, src, dst, mark, attrs = [Longs.of(column) for column in columns]
    for at in range(label.size()):
        table = store.table(labels[label[at]])
        code = dst[at] if table.symbols is None else store.values.hold(as_key(values[dst[at]]))
        table.raise_row(
            table.add_edge(src[at], code, mark[at], TIMELESS, None, store.payloads.store(payloads[attrs[at]]))
        )
