"""Finding a node, and what is around it."""

from contextlib import suppress
from itertools import chain, islice, zip_longest

from msgspec import UNSET

from stream_engine.arrays import where
from stream_engine.core.store.graph import NONE
from stream_engine.errors import InputError
from stream_engine.questions.budget import OutOfTime
from stream_engine.questions.facts import Json, Setting, Time, fact_json
from stream_engine.questions.queries.answers import (
    Attribute,
    DeducedEdge,
    Edge,
    GivenEdge,
    Neighbourhood,
    Node,
    Nodes,
    PredictedAttribute,
    PredictedEdge,
)
from stream_engine.questions.view import Prediction, View

_NAMES_AT_ONCE = 20_000


def search(view: View, text: str) -> Nodes:
    """The nodes whose id has `text` in any letter case: the very one first, then those that start with it."""
    names, wanted = view.graph.names.names, text.casefold()
    codes = where(view.graph.node_label() >= NONE)
    best, scanned = [text] if view.graph.node(text) is not None else [], 0

    def nearness(name: str) -> tuple[bool, bool, int, str]:
        return name != text, not name.casefold().startswith(wanted), len(name), name

    with suppress(OutOfTime):
        while scanned < len(codes):
            view.deadline.check()
            some = map(names.__getitem__, codes[scanned : scanned + _NAMES_AT_ONCE].tolist())
            found = {name for name in some if wanted in name.casefold()}
            best = sorted(found.union(best), key=nearness)[: view.max_rows + 1]
            scanned += _NAMES_AT_ONCE
    truncated = len(best) > view.max_rows or scanned < len(codes)
    return Nodes([_labelled(view, node) for node in best[: view.max_rows]], truncated)


def neighbourhood(view: View, node: str) -> Neighbourhood:
    """Where a node has more edges than fit, given, deduced and predicted ones share the room, latest first."""
    graph, code, room = view.graph, view.graph.node(node), view.max_rows
    if code is None:
        raise InputError(f"There is no node `{node}` in the graph.")
    given, deduced = (graph.edges_at(code, given=is_given)[: room + 1] for is_given in (True, False))
    predictions = list(islice(view.predictions(node), room + 1))
    foreseen = [_predicted(view, one) for one in predictions if getattr(one.fact, "node", node) == node]
    origins: list[list[Edge]] = [
        [GivenEdge(**edge, origin="given") for edge in graph.edge_records(given, view.times)],
        [DeducedEdge(**edge, origin="deduced") for edge in graph.edge_records(deduced, view.times)],
        [item for item in foreseen if isinstance(item, Edge)],
    ]
    edges = [edge for edge in chain.from_iterable(zip_longest(*origins)) if edge]
    ends = dict.fromkeys([node, *(end for edge in edges[:room] for end in (edge.src, edge.dst))])
    attrs = _attributes(view, node, code) + [item for item in foreseen if isinstance(item, Attribute)]
    nodes, truncated = [_labelled(view, end) for end in ends], max(len(edges), len(attrs), len(predictions)) > room
    labels = graph.further_labels(code) or UNSET
    return Neighbourhood(node, view.label_of(node), attrs[:room], nodes, edges[:room], truncated, labels)


def predicted(fact: Json, rule: str, at: Time, status: str) -> PredictedEdge | PredictedAttribute:
    """The fields of a prediction's record, as a neighbourhood shows them."""
    if "src" in fact:
        return PredictedEdge(
            fact["src"], fact["label"], fact["dst"], "predicted", rule, at, status, fact.get("model", UNSET)
        )
    return PredictedAttribute(
        fact["attr"], fact.get("value"), "predicted", rule, at, status, fact.get("op", UNSET), fact.get("other", UNSET)
    )


def _labelled(view: View, node: str) -> Node:
    return Node(node, view.label_of(node))


def _predicted(view: View, found: Prediction) -> PredictedEdge | PredictedAttribute:
    return predicted(fact_json(found.fact), found.rule.name, view.times.write(found.at_ms), found.status)


def _attributes(view: View, node: str, code: int) -> list[Attribute]:
    names, found = [name for name in view.graph.attribute_names() if view.graph.values(code, name)], []
    for name in names[: view.max_rows + 1]:
        given = view.given_setting(node, name)
        facts = [given] if given else view.values(node, name) or [Setting(node, name, None)]
        found += [Attribute(name, fact.value, "given" if given else "deduced") for fact in facts]
    return found
