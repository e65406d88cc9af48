"""The similarity queries of the command line and the HTTP API, and their answers."""

from collections.abc import Callable, Iterable, Mapping
from typing import Annotated

import msgspec
import numpy as np
from msgspec import UNSET, Struct, UnsetType

from stream_engine.core.engine import GraphEngine
from stream_engine.core.store.graph import Graph
from stream_engine.errors import InputError, did_you_mean
from stream_engine.language.paths import PathExpression, format_path, parse_path, steps
from stream_engine.questions.facts import Json
from stream_engine.questions.similarity.pathsim import most_similar
from stream_engine.questions.similarity.relations import learn_weights, similar_pairs
from stream_engine.questions.similarity.robust import robustly_similar
from stream_engine.questions.similarity.walks import Starts, Walker

MAX_EXAMPLES = 50
Top = Annotated[int, msgspec.Meta(ge=1, le=2**31)]


class NodeQuery(Struct, forbid_unknown_fields=True):
    node: str | int
    path: str
    top: Top = 10
    connectors: list[str] = []
    robust: bool = False


class PairQuery(Struct, forbid_unknown_fields=True):
    examples: Annotated[list[tuple[str | int, str | int]], msgspec.Meta(min_length=1, max_length=MAX_EXAMPLES)]
    top: Top = 10
    max_length: Annotated[int, msgspec.Meta(ge=1, le=4)] = 3


class SimilarNode(Struct):
    node: str
    score: float


class SimilarPair(Struct):
    src: str
    dst: str
    score: float
    paths: list[str]


class WeightedPath(Struct):
    path: str
    weight: float


class Similar(Struct, kw_only=True):
    """A question about a node gives `nodes`, and one with examples gives `pairs`."""

    nodes: list[SimilarNode] | UnsetType = UNSET
    pairs: list[SimilarPair] | UnsetType = UNSET
    paths: list[WeightedPath]
    notes: list[str]


def read_query(request: object) -> NodeQuery | PairQuery:
    by_example = isinstance(request, Mapping) and "examples" in request
    try:
        return msgspec.convert(request, PairQuery) if by_example else msgspec.convert(request, NodeQuery)
    except (msgspec.ValidationError, UnicodeError) as error:
        raise InputError(f"Bad similarity query: {error}. Give `node` and `path`, or `examples`.") from None


def answer(engine: GraphEngine, request: object, *, deadline: Callable[[], bool] | None = None) -> Json:
    """What `similar` finds, as plain dicts."""
    found: Json = msgspec.to_builtins(similar(engine, request, deadline=deadline))
    return found


def similar(engine: GraphEngine, request: object, *, deadline: Callable[[], bool] | None = None) -> Similar:
    """Answer a `NodeQuery` with `nodes`, or a `PairQuery` with `pairs`. Both come with `paths` and `notes`."""
    query = read_query(request)
    if isinstance(query, PairQuery):
        return _similar_pairs(Walker(engine.graph, deadline=deadline), query)
    return _similar_nodes(Walker(engine.graph, query.connectors, deadline), query, engine)


def _similar_nodes(walker: Walker, query: NodeQuery, engine: GraphEngine) -> Similar:
    graph, path = walker.graph, parse_path(query.path)
    node = _code(graph, query.node)
    notes = _unknown_labels(graph, path, query.connectors)
    if query.robust:
        from stream_engine.questions.similarity.expansion import constraints_of, expand  # It brings networkx.

        expansions = expand(path, constraints_of(engine.rules.deduce_rules))
        if len(expansions) == 1:
            notes.append("No DEDUCE rule expands this path, so the scores are plain PathSim.")
        best, paths = robustly_similar(walker, expansions, node, query.top)
    else:
        best, paths = most_similar(walker, path, node, query.top), [path]
    if not len(best.nodes) and not notes and not walker.between(path, Starts.at(np.array([node])), np.array([node])):
        notes.append(f"No walk of the path leads from {query.node!r} back to it. Try one that returns, like `a/^a`.")
    ranked = zip(best.nodes.tolist(), best.scores.tolist(), strict=True)
    nodes = [SimilarNode(graph.names.names[other], score) for other, score in ranked]
    return Similar(nodes=nodes, paths=_weighted((expression, 1 / len(paths)) for expression in paths), notes=notes)


def _similar_pairs(walker: Walker, query: PairQuery) -> Similar:
    examples = dict.fromkeys((_code(walker.graph, src), _code(walker.graph, dst)) for src, dst in query.examples)
    src, dst = np.array(list(examples)).T
    weights = learn_weights(walker, src, dst, query.max_length)
    if not weights:
        note = f"No path of up to {query.max_length} steps joins the two nodes of any example."
        return Similar(pairs=[], paths=[], notes=[note])
    best, names = similar_pairs(walker, weights, src, dst, query.top), walker.graph.names.names
    joins = {format_path(path): walker.between(path, Starts.at(best.src), best.dst) > 0 for path in weights}
    pairs = [
        SimilarPair(names[left], names[right], score, [text for text in joins if joins[text][row]])
        for row, (left, right, score) in enumerate(zip(*(column.tolist() for column in best), strict=True))
    ]
    return Similar(pairs=pairs, paths=_weighted(weights.items()), notes=[])


def _weighted(paths: Iterable[tuple[PathExpression, float]]) -> list[WeightedPath]:
    return [WeightedPath(format_path(path), weight) for path, weight in paths]


def _code(graph: Graph, node: str | int) -> int:
    code = graph.node(str(node))
    if code is None:
        raise InputError(f"The graph has no node {str(node)!r}. Ids are case-sensitive.")
    return code


def _unknown_labels(graph: Graph, path: PathExpression, connectors: Iterable[str]) -> list[str]:
    """Notes and not errors, because a live graph may well have no edge of some label just now."""
    node_labels = [label for label in graph.node_labels.names if label is not None]
    return [
        f"No {thing} has the label `{label}`.{did_you_mean(label, known)}"
        for thing, wanted, known in [
            ("edge", [step.label for step in steps(path)], graph.edge_labels()),
            ("node", connectors, node_labels),
        ]
        for label in dict.fromkeys(wanted)
        if label not in known
    ]
