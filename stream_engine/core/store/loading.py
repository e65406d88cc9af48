"""Rows from a snapshot's columns of codes. The lists say what those stand for; nodes keep their codes."""

from collections.abc import Sequence
from typing import Any

from stream_engine.arrays import TIMELESS, Ints
from stream_engine.core.store.columns import Longs
from stream_engine.core.store.store import Store
from stream_engine.core.store.symbols import as_key


def load_nodes(store: Store, nodes: Ints, labels: Ints, declared: Ints, label_names: Sequence[Any]) -> None:
    for node, label, is_declared in zip(nodes.tolist(), labels.tolist(), declared.tolist(), strict=True):
        store.enter(store.names.names[node], label_names[label])
        if is_declared:
            store.declare(node)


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
