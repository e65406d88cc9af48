"""PathSim as a predicate of rules, whose scores follow the graph."""

from stream_engine.arrays import NO_ROWS, Floats, Ints, concat, distinct
from stream_engine.core.store.graph import Graph
from stream_engine.language.paths import Chain, Choice, Nest, PathExpression, PathStep, Skip, options_of
from stream_engine.questions.similarity.pathsim import pair_scores
from stream_engine.questions.similarity.walks import Walker, halves


class PathSim:
    """It keeps no state, so it needs no snapshot, and a batch costs only the walks of the pairs that it asks about."""

    reads_nodes = False

    def __init__(self, path: PathExpression, threshold: float) -> None:
        self._path = path
        self._threshold = threshold
        self._halves = {half for option in options_of(path) for half in halves(option)}

    def score(self, graph: Graph, left: Ints, right: Ints, label: str | None, at_ms: Ints | None) -> Floats:
        return pair_scores(Walker(graph), self._path, left, right, at_ms)

    def threshold(self, label: str | None) -> float:
        return self._threshold

    def affected(self, graph: Graph) -> Ints:
        """A walk is two halves that start at its ends, so a changed edge matters only to the start of its half."""
        return distinct(concat([_upstream(graph, half, NO_ROWS) for half in self._halves]))


def _upstream(graph: Graph, path: PathExpression, ends: Ints) -> Ints:
    """The nodes from which a walk of `path`, before this step or now, uses a changed edge or leads to `ends`."""
    match path:
        case PathStep():
            _, starts = graph.links(path.label, ends, incoming=path.forward, in_step=True)
            return distinct(concat([starts, graph.changes(path.label)[not path.forward]]))
        case Chain():
            for part in reversed(path.parts):
                ends = _upstream(graph, part, ends)
            return ends
        case Choice():
            return distinct(concat([_upstream(graph, option, ends) for option in path.options]))
        case Nest():
            return distinct(concat([ends, _upstream(graph, path.inner, NO_ROWS)]))
        case Skip():
            return _upstream(graph, path.inner, ends)
