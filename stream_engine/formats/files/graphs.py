"""To and from networkx.

A node's `label`, and an edge's `label`, `t` and `id`, are keys of its data beside its attributes. An attribute with
one of those names is kept apart as `attrs.NAME`. So it is with a node's `labels`, if that is a list.
"""

import math
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from numbers import Integral
from typing import Any

import networkx as nx

from stream_engine.errors import InputError
from stream_engine.formats.messages.columns import to_messages
from stream_engine.formats.messages.faults import quoted
from stream_engine.formats.messages.times import TimeFormat
from stream_engine.formats.messages.updates import Updates
from stream_engine.formats.tables.names import APART

_EDGE_FIELDS = ("label", "t", "id")


def from_networkx(graph: "nx.Graph[Any]", label: str | None = None) -> list[dict[str, Any]]:
    """The updates that insert a graph. `label` is for edges that have none. An undirected edge is inserted once."""
    ids = {node: str(int(node) if isinstance(node, Integral) else node) for node in graph}
    for name, count in Counter(ids.values()).most_common(1):
        if count > 1:
            raise InputError(f"{count} nodes would have the id {quoted(name)}. Relabel them first.")
    nodes = [{"node": ids[node], **as_fields(data, _node_fields(data))} for node, data in graph.nodes(data=True)]
    return [*nodes, *kept_apart(_edges(graph, ids, label))]


def _node_fields(*holders: Mapping[Any, Any]) -> tuple[str, ...]:
    values = (holder.get(name) for holder in holders for name in ("labels", APART + "labels"))
    return ("label", "labels") if any(isinstance(value, list | tuple) for value in values) else ("label",)


def read_edge_list(text: str, name: str, label: str | None) -> Iterator[tuple[int, dict[str, Any]]]:
    """What `networkx.write_edgelist` writes: two nodes, and a dict."""
    try:
        lines = (line for line in text.split("\n") if not line.startswith("#"))
        graph = nx.parse_edgelist(lines, comments="\0", create_using=nx.MultiDiGraph)  # A name may hold a `#`.
        for *_, data in graph.edges(data=True):
            if label and "label" in data:
                data[APART + "label"] = data.pop("label")
        return ((1, message) for message in from_networkx(graph, label))
    except TypeError as error:
        raise InputError(f"{name}: not an edge list of networkx: {str(error)[:200]}") from None
    except InputError as error:
        raise InputError(f"{name}: {error} --label gives one to all edges.") from None


def _edges(graph: "nx.Graph[Any]", ids: Mapping[Any, str], label: str | None) -> Iterator[dict[str, Any]]:
    for src, dst, data in graph.edges(data=True):
        edge = {"src": ids[src], "label": label, "dst": ids[dst], **as_fields(data, _EDGE_FIELDS)}
        if edge["label"] is None:
            raise InputError(f"the edge from {quoted(ids[src])} to {quoted(ids[dst])} has no `label`. Give it one.")
        yield edge


def kept_apart(edges: Iterable[dict[str, Any]]) -> Iterator[dict[str, Any]]:
    """Parallel edges that nothing tells apart would be one occurrence, so all but the first are given new ids."""
    seen = Counter[tuple[str, ...]]()
    for edge in edges:
        while earlier := seen[identity := tuple(str(edge.get(name)) for name in ("src", "dst", *_EDGE_FIELDS))]:
            seen[identity] += 1
            edge["id"] = f"{edge['id']}#{earlier}" if "id" in edge else str(earlier)
        seen[identity] = 1
        yield edge


def as_fields(data: Mapping[Any, Any], fields: tuple[str, ...]) -> dict[str, Any]:
    """NaN counts as no value, as it does in the data frames that graphs are often made from."""
    given = {key: value for key, value in data.items() if not _is_missing(value)}
    names = {APART + name: name for name in fields}
    attrs = {names.get(key, str(key)): value for key, value in given.items() if key not in fields}
    return {name: given[name] for name in fields if name in given} | ({"attrs": attrs} if attrs else {})


def _is_missing(value: object) -> bool:
    return value is None or (isinstance(value, float) and math.isnan(value))


def to_networkx(given: Updates, times: TimeFormat, records: Iterable[Mapping[str, Any]] = ()) -> "nx.MultiDiGraph[str]":
    """The graph that some inserts make, with the associations that `records` deduce.

    A deduced edge has its rule's name under `deduced_by`. An attribute with several deduced values has a list of them.
    """
    graph: nx.MultiDiGraph[str] = nx.MultiDiGraph()
    for update in to_messages(given, times):
        if "node" in update:
            graph.add_nodes_from([(update["node"], _as_data(update, _node_fields(update, update.get("attrs", {}))))])
        else:
            key = graph.add_edge(update["src"], update["dst"])
            graph.edges[update["src"], update["dst"], key].update(_as_data(update, _EDGE_FIELDS))
            for end in ("src", "dst"):
                if f"{end}_label" in update:
                    graph.nodes[update[end]]["label"] = update[f"{end}_label"]
    values: dict[tuple[str, str], list[Any]] = {}
    for record in records:
        if record.get("status") == "deduced":
            fact = record["fact"]
            if "src" in fact:
                data = _as_data(fact, (*_EDGE_FIELDS, "deduced_by")) | {"deduced_by": record["rule"]}
                graph.add_edges_from([(fact["src"], fact["dst"], data)])
            else:
                values.setdefault((fact["node"], fact["attr"]), []).append(fact["value"])
    for (node, attr), found in values.items():
        attrs = {attr: found if found[1:] else found[0]}
        graph.add_nodes_from([(node, _as_data({"attrs": attrs}, _node_fields(attrs, graph.nodes.get(node, {}))))])
    return graph


def _as_data(update: Mapping[str, Any], fields: tuple[str, ...]) -> dict[str, Any]:
    attrs = {APART * (name in fields) + name: value for name, value in update.get("attrs", {}).items()}
    return {name: update[name] for name in fields if name in update} | attrs
