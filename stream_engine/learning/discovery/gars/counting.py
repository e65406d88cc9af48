"""Where atoms hold, and the exact counts of a rule on the whole graph."""

from collections.abc import Iterable

import numpy as np

from stream_engine.arrays import Bools, Ints, contains, distinct, mask_of, where
from stream_engine.core.store.graph import NONE
from stream_engine.learning.discovery.gars import paths
from stream_engine.learning.discovery.gars.atoms import Agree, Atom, CandidateRule, Has, Head, ModelAtom, PathAtom
from stream_engine.learning.discovery.gars.matrices import Matrices
from stream_engine.learning.models.links import LinkModel

MAX_COUNTED_WALKS = 200_000_000
"""A rule that needs more joins hub by hub. It is too dear to count, and would be too dear to run."""


class Counter:
    """Counts pivots. That of a rule about one node is the pair of the node with itself."""

    def __init__(self, graph: Matrices, model: LinkModel | None) -> None:
        self.graph, self.model = graph, model

    def holds(self, atom: Atom, x: Ints, y: Ints) -> Bools:
        graph = self.graph
        match atom:
            case Has(end, feature):
                return graph.has(feature)[x if end == "x" else y]
            case Agree(attribute):
                values = graph.values(attribute)
                return np.asarray((values[x] == values[y]) & (values[x] != NONE))
            case PathAtom((role,)):
                return graph.leads(role, x, y)
            case PathAtom():
                src, dst = paths.pairs(graph, atom, distinct(x))
                return contains(np.sort(src * graph.size + dst), x * graph.size + y)
            case ModelAtom(label):
                assert self.model
                left, right = ([graph.graph.names.names[node] for node in ends.tolist()] for ends in (x, y))
                return self.model.holds(left, graph.graph.labels.names[label], right)

    def is_tested(self, head: Head, x: Ints, y: Ints) -> Bools:
        """The pivots at which the head is right or wrong. Where an attribute is missing, it is neither."""
        match head:
            case Has(_, ("value", attribute, _)):
                return np.asarray(self.graph.values(attribute)[x] != NONE)
            case Has(_, (_, _, neighbour)):
                return np.asarray(x != neighbour)
            case Agree(attribute):
                known = self.graph.values(attribute) != NONE
                return np.asarray(known[x] & known[y])
        return np.ones(len(x), np.bool_)

    def recount(self, candidate: CandidateRule, min_confidence: float) -> CandidateRule | None:
        """The candidate with its exact counts, or `None` as soon as it cannot reach `min_confidence`."""
        graph, head = self.graph, candidate.head
        tests = [atom for atom in candidate.body if not (isinstance(atom, Has) and atom.end == "x")]
        tests.sort(key=_cost)
        sources = mask_of(graph.nodes, graph.size)
        for atom in candidate.body.difference(tests):
            sources &= self.holds(atom, np.arange(graph.size), np.arange(graph.size))
        if isinstance(head, Has):
            return self._counted(candidate, [self._count(head, tests, where(sources), where(sources))])

        walks = {atom: paths.walks_from(graph, atom) for atom in tests if isinstance(atom, PathAtom)}
        starts = where(np.logical_and.reduce([sources, *(count > 0 for count in walks.values())]))
        first = min(walks, key=lambda path: (walks[path][starts].sum(), path.roles))
        tests.remove(first)
        if walks[first][starts].sum() > MAX_COUNTED_WALKS:
            return None
        # At best, all the links of the head that start at nodes still to come are matches, and nothing else is.
        hopes = paths.walks_from(graph, head)[starts] if isinstance(head, PathAtom) else walks[first][starts]
        counts = []
        for part in paths.pieces(np.sum([count[starts] for count in walks.values()], axis=0)):
            counts.append(self._count(head, tests, *paths.pairs(graph, first, starts[part])))
            matches, support = np.sum(counts, axis=0) + hopes[part[-1] + 1 :].sum() if len(part) else (0, 0)
            if support < min_confidence * matches:
                return None
        return self._counted(candidate, counts)

    def _count(self, head: Head, tests: Iterable[Atom], x: Ints, y: Ints) -> tuple[int, int]:
        tested = self.is_tested(head, x, y)
        x, y = x[tested], y[tested]
        for atom in tests:
            holding = self.holds(atom, x, y)
            x, y = x[holding], y[holding]
        return len(x), int(self.holds(head, x, y).sum())

    def _counted(self, candidate: CandidateRule, counts: list[tuple[int, int]]) -> CandidateRule | None:
        matches, support = np.sum(counts, axis=0).tolist()
        return candidate._replace(matches=matches, support=support) if matches else None


def _cost(atom: Atom) -> int:
    return len(atom.roles) if isinstance(atom, PathAtom) else 4 if isinstance(atom, ModelAtom) else 0
