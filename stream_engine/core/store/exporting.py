"""A graph's given facts, as the updates that would insert them."""

from collections import defaultdict
from typing import Any

import numpy as np

from stream_engine.arrays import TIMELESS, Ints, where
from stream_engine.core.store.graph import OUT, Graph
from stream_engine.core.store.nodes import ABSENT
from stream_engine.core.store.symbols import Symbols
from stream_engine.formats.messages.updates import INSERT_EDGE, INSERT_NODE, Updates
from stream_engine.language.syntax import Value


def given_nodes(graph: Graph) -> Updates:
    attrs: dict[int, dict[str, Value]] = defaultdict(dict)
    label, node, value = graph.attributes.take(graph.attributes.rows(), *OUT)
    for code, name, content in zip(
        node.tolist(), graph.attribute_names(label), graph.values.decode(value), strict=True
    ):
        attrs[code][name] = content
    codes = where(graph.nodes.label != ABSENT)
    nothing = [None] * len(codes)
    return Updates(
        op=np.full(len(codes), INSERT_NODE, np.int8),
        src=_named(graph.names, codes),
        label=nothing,
        dst=nothing,
        t_ms=np.full(len(codes), TIMELESS),
        src_label=_named(graph.node_labels, graph.nodes.label[codes]),
        attrs=[*map(attrs.get, codes.tolist())],
    )


def given_edges(graph: Graph) -> Updates:
    label, src, dst, t_ms, ids, payloads = graph.edges.take(graph.edges.rows(), *OUT, "t", "id", "attrs")
    return Updates(
        op=np.full(len(label), INSERT_EDGE, np.int8),
        src=_named(graph.names, src),
        label=_named(graph.labels, label),
        dst=_named(graph.names, dst),
        t_ms=t_ms,
        id=_named(graph.ids, ids),
        attrs=[graph.payload(code) or None for code in payloads.tolist()],
    )


def _named(symbols: Symbols, codes: Ints) -> list[Any]:
    return [*map(symbols.names.__getitem__, codes.tolist())]
