"""What the engine asks of a model."""

from typing import Protocol

import numpy as np

from stream_engine.arrays import Floats, Ints
from stream_engine.core.store.graph import Graph


class Predicate(Protocol):
    """A score for pairs of nodes. It must depend on nothing but its arguments and the labels that its model reads."""

    reads_nodes: bool
    """Whether the labels and attributes of nodes count too."""

    def score(self, graph: Graph, left: Ints, right: Ints, label: str | None, at_ms: Ints | None) -> Floats:
        """A score for each pair of node codes, NaN where there is none. In a PREDICT rule, `at_ms` is t*."""
        ...

    def threshold(self, label: str | None) -> float:
        """The least score at which the predicate holds where a rule gives no bound."""
        ...

    def affected(self, graph: Graph) -> Ints:
        """Nodes among which is one of every pair whose score this step's changes may have altered."""
        ...


Pair = tuple[int, int, int]
"""Two nodes and t*."""


class Oracle:
    """A model as searches see it: the scores that are known, and the pairs that are waiting to be asked about."""

    def __init__(self, graph: Graph, predicate: Predicate, reads: frozenset[str] = frozenset()) -> None:
        self.predicate, self.reads = predicate, reads
        self._graph = graph
        self._known: dict[tuple[str | None, bool], dict[Pair, float]] = {}
        self._waiting: dict[tuple[str | None, bool], dict[Pair, None]] = {}
        self._affected: list[int] | None = None

    def scores(self, label: str | None, is_timed: bool) -> tuple[dict[Pair, float], dict[Pair, None]]:
        return self._known.setdefault((label, is_timed), {}), self._waiting.setdefault((label, is_timed), {})

    def ask(self, most: int) -> None:
        """Get the scores of the waiting pairs, `most` at a time."""
        for (label, is_timed), waiting in self._waiting.items():
            pairs = list(waiting)
            waiting.clear()
            for start in range(0, len(pairs), most):
                part = pairs[start : start + most]
                left, right, at_ms = np.array(part, np.int64).T
                scores = self.predicate.score(self._graph, left, right, label, at_ms if is_timed else None)
                self._known[label, is_timed].update(zip(part, scores.tolist(), strict=True))

    def affected(self) -> list[int]:
        if self._affected is None:
            is_concerned = self._graph.has_changed(self.reads, self.predicate.reads_nodes)
            self._affected = self.predicate.affected(self._graph).tolist() if is_concerned else []
        return self._affected

    def forget(self) -> None:
        """To be called before the graph is searched again, if what the model reads or any code may have changed."""
        self._affected = None
        for asked, known in self._known.items():
            known.clear()
            self._waiting[asked].clear()

    def refused(self, label: str, links: list[tuple[int, int]]) -> list[int]:
        """The positions of the links whose score is below the threshold."""
        left, right = np.array(links, np.int64).T
        scores = self.predicate.score(self._graph, left, right, label, None)
        positions: list[int] = np.flatnonzero(scores < self.predicate.threshold(label)).tolist()
        return positions
