"""GraphML as messages.

The elements are walked here, since the reader of networkx leaves out defaults, nested graphs, ports and the ids of
edges, and merges what shares an id.
"""

from collections import Counter
from collections.abc import Callable, Iterator
from typing import Any, BinaryIO
from xml.etree.ElementTree import Element, ParseError, parse

from stream_engine.errors import InputError
from stream_engine.formats.files.graphs import as_fields, kept_apart
from stream_engine.formats.messages.faults import quoted

_TRUTH = {"true": True, "1": True, "false": False, "0": False}
_TYPES: dict[str | None, Callable[[str], Any]] = {
    **dict.fromkeys(("int", "integer", "long"), int),
    **dict.fromkeys(("float", "double"), float),
    "boolean": lambda text: _TRUTH[text.strip().lower()],
}
_REFUSED = {
    ".//{*}hyperedge": "a hyperedge. Make it a node, with an edge to each of its ends",
    ".//{*}locator": "a locator, which points to another file. Put that file's content in its place",
    ".//{*}port/{*}data": "data on a port. Move it to the node or the edge",
    "{*}graph[2]": "several graphs. Save each in a file of its own",
}
_GEPHI_LABEL = "Edge Label"
_EDGE_LABELS = ("label", "labelE", _GEPHI_LABEL)
"""As networkx, Neo4j and yEd name it; as TinkerPop does; and as Gephi does."""


def read_graphml(stream: BinaryIO, name: str, label: str | None) -> Iterator[tuple[int, dict[str, Any]]]:
    try:
        root = parse(stream).getroot()
    except (ParseError, ValueError, LookupError) as error:
        raise InputError(f"{name}: not GraphML: {error}. Export it again, in UTF-8.") from None
    try:
        document = _Document(root)
        messages = [*document.nodes(), *kept_apart(document.edges(label))]
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    return ((1, message) for message in messages)


class _Document:
    def __init__(self, root: Element) -> None:
        if root.find("{*}graph") is None:
            raise InputError("not GraphML: it has no `graph` element. Check the file.")
        for path, what in _REFUSED.items():
            if root.find(path) is not None:
                raise InputError(f"it has {what}.")
        self._keys = {key.get("id"): key for key in root.iterfind("{*}key")}
        self._defaults = [(key, default) for key in self._keys.values() for default in key.iterfind("{*}default")]
        self._graphs = root.findall(".//{*}graph")
        self._parents = {
            graph: node.get("id") for node in root.iterfind(".//{*}node") for graph in node.iterfind("{*}graph")
        }
        self._labels_are_captions = any(
            key.get("attr.name") == _GEPHI_LABEL or key.get("yfiles.type") == "nodegraphics"
            for key in self._keys.values()
        )

    def nodes(self) -> Iterator[dict[str, Any]]:
        seen = set[str | None]()
        for graph, node in self._all("node"):
            if (node_id := node.get("id")) in seen:
                raise InputError(f"two nodes have the id {quoted(str(node_id))}. Give each its own.")
            seen.add(node_id)
            data = {"parent": self._parents.get(graph)} | self._data(node, "node")
            yield {"node": node_id, **self._node_label(data), **_fields(data, ())}

    def _node_label(self, data: dict[str, Any]) -> dict[str, Any]:
        """Takes it out of `data`. Neo4j writes `:Person:Actor`, which also stays as an attribute if it has several."""
        if str(labels := data.get("labels")).startswith(":"):
            _, first, *others = str(labels).split(":")
            data["labels"] = labels if others else None
            return {"label": first, **({"labels": others} if others else {})}
        names = ("labelV",) if self._labels_are_captions else ("labelV", "label")
        return next(({"label": data.pop(name)} for name in names if data.get(name, "") != ""), {})

    def edges(self, label: str | None) -> Iterator[dict[str, Any]]:
        edges = [(edge, _is_directed(graph, edge)) for graph, edge in self._all("edge")]
        is_mixed = len({directed for _, directed in edges}) > 1
        for edge, directed in edges:
            data: dict[str, Any] = {name: edge.get(name) for name in ("id", "sourceport", "targetport")}
            data |= {"directed": directed if is_mixed else None} | self._data(edge, "edge")
            named = next((name for name in _EDGE_LABELS if data.get(name, "") != ""), None)
            if not label and not named:
                raise InputError(f"{_called(edge)} has no `label`. Give it one, or give all edges one with --label.")
            ends = {"src": edge.get("source"), "label": label or data.pop(str(named)), "dst": edge.get("target")}
            yield ends | _fields(data, ("t", "id"))

    def _all(self, tag: str) -> Iterator[tuple[Element, Element]]:
        return ((graph, element) for graph in self._graphs for element in graph.iterfind(f"{{*}}{tag}"))

    def _data(self, element: Element, tag: str) -> dict[str, Any]:
        """Neo4j leaves some keys undeclared. Their values are text."""
        given = [
            (self._keys.get(data.get("key"), Element("key", id=data.get("key", ""))), data)
            for data in element.iterfind("{*}data")
        ]
        for name, count in Counter(key.get("attr.name", key.get("id", "")) for key, _ in given).most_common(1):
            if count > 1:
                raise InputError(f"{_called(element)} has {count} values of {quoted(name)}. Keep one.")
        defaults = [(key, data) for key, data in self._defaults if key.get("for", "all") in (tag, "all")]
        drawn = element.findtext(f"{{*}}data//{{*}}{tag.title()}Label", "").strip()  # The text that yEd shows.
        values = (_entry(key, data, element) for key, data in defaults + given if "yfiles.type" not in key.attrib)
        return ({"label": drawn} if drawn else {}) | {name: value for name, value in values if value is not None}


def _entry(key: Element, data: Element, owner: Element) -> tuple[str, Any]:
    name, kind, text = key.get("attr.name", key.get("id", "")), key.get("attr.type"), "".join(data.itertext())
    if kind not in _TYPES or "attr.list" in key.attrib:
        return name, text if text or not data.tag.endswith("default") else None
    try:
        return name, _TYPES[kind](text) if text.strip() else None
    except (ValueError, KeyError):
        reason = f"{_called(owner)} has {quoted(text)} as {quoted(name)}, whose type is {kind}"
        raise InputError(f"{reason}. Mend the value, or the key's `attr.type`.") from None


def _fields(data: dict[str, Any], fields: tuple[str, ...]) -> dict[str, Any]:
    """The label has been taken out, so a `label` that is left is an attribute."""
    return as_fields({"attrs.label" if name == "label" else name: data[name] for name in data}, ("label", *fields))


def _is_directed(graph: Element, edge: Element) -> bool:
    return _TRUTH.get(edge.get("directed", "").lower(), graph.get("edgedefault") == "directed")


def _called(element: Element) -> str:
    if element.tag.endswith("node"):
        return f"the node {quoted(element.get('id', ''))}"
    return f"the edge from {quoted(element.get('source', ''))} to {quoted(element.get('target', ''))}"
