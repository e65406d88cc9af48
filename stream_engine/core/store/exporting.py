"""A graph's given facts, as the updates that would insert them."""

from collections import defaultdict

from stream_engine.arrays import TIMELESS, where
from stream_engine.core.store.graph import ABSENT, Graph, attribute_name
from stream_engine.formats.messages.columns import from_rows
from stream_engine.formats.messages.updates import INSERT_EDGE, INSERT_NODE, Row, Updates
from stream_engine.language.syntax import Value


def given_nodes(graph: Graph) -> Updates:
    attrs: dict[int, dict[str, Value]] = defaultdict(dict)
    given, labels = graph.attributes(), graph.node_label()
    for node, label, value in zip(given.src.tolist(), given.label.tolist(), graph.decode(given.dst), strict=True):
        attrs[node][attribute_name(graph.labels.names[label]) or ""] = value
    rows: list[Row] = []
    for node in where(labels != ABSENT).tolist():
        name, label = graph.names.names[node], graph.node_labels.names[labels[node]]
        further = tuple(graph.further_labels(node)) or None
        rows.append((INSERT_NODE, name, None, None, TIMELESS, None, label, further, attrs.get(node)))
    return from_rows(rows)


def given_edges(graph: Graph) -> Updates:
    """In order of time."""
    edges, rows = graph.edges(), list[Row]()
    for reference in edges.reference[edges.t_ms.argsort(kind="stable")].tolist():
        src, label, dst, t_ms, edge_id, _ = graph.edge(reference)
        rows.append((INSERT_EDGE, src, label, dst, t_ms, edge_id, None, None, graph.edge_attrs(reference) or None))
    return from_rows(rows)
