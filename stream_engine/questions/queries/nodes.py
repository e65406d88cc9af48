"""Finding a node, and what is around it."""

from contextlib import suppress
from itertools import chain, islice, zip_longest

from stream_engine.arrays import where
from stream_engine.core.store.graph import NONE
from stream_engine.errors import InputError
from stream_engine.questions.budget import OutOfTime
from stream_engine.questions.facts import Json, Occurrence, Setting, fact_json
from stream_engine.questions.view import Prediction, View

_NAMES_AT_ONCE = 20_000


def search(view: View, text: str) -> Json:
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
    return {
        "nodes": [_labelled(view, node) for node in best[: view.max_rows]],
        "truncated": len(best) > view.max_rows or scanned < len(codes),
    }


def neighbourhood(view: View, node: str) -> Json:
    """Where a node has more edges than fit, given, deduced and predicted ones share the room, latest first."""
    graph, code, room = view.graph, view.graph.node(node), view.max_rows
    if code is None:
        raise InputError(f"There is no node `{node}` in the graph.")
    given, deduced = (graph.edges_at(code, given=is_given)[: room + 1] for is_given in (True, False))
    predictions = list(islice(view.predictions(node), room + 1))
    origins = [
        [edge | {"origin": "given"} for edge in graph.edge_records(given, view.times)],
        [edge | {"origin": "deduced"} for edge in graph.edge_records(deduced, view.times)],
        [_predicted(view, found) for found in predictions if isinstance(found.fact, Occurrence)],
    ]
    edges = [edge for edge in chain.from_iterable(zip_longest(*origins)) if edge]
    ends = dict.fromkeys([node, *(edge[end] for edge in edges[:room] for end in ("src", "dst"))])
    attrs = _attributes(view, node, code)
    attrs += [_predicted(view, found) for found in predictions if isinstance(found.fact, Setting)]
    return _labelled(view, node) | {
        "attrs": [{name: value for name, value in attr.items() if name != "node"} for attr in attrs[:room]],
        "nodes": [_labelled(view, end) for end in ends],
        "edges": edges[:room],
        "truncated": max(len(edges), len(attrs), len(predictions)) > room,
    }


def _labelled(view: View, node: str) -> Json:
    return {"node": node, "label": view.label_of(node)}


def _predicted(view: View, prediction: Prediction) -> Json:
    at = view.times.write(prediction.at_ms)
    return fact_json(prediction.fact) | {
        "origin": "predicted",
        "rule": prediction.rule.name,
        "at": at,
        "status": prediction.status,
    }


def _attributes(view: View, node: str, code: int) -> list[Json]:
    names, found = [name for name in view.graph.attribute_names() if view.graph.values(code, name)], []
    for name in names[: view.max_rows + 1]:
        given = view.given_setting(node, name)
        facts = [given] if given else view.values(node, name) or [Setting(node, name, None)]
        found += [fact_json(fact) | {"origin": "given" if given else "deduced"} for fact in facts]
    return found
