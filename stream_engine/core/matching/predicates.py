"""What the engine asks of a model."""

from typing import Protocol

from stream_engine.arrays import Floats, Ints
from stream_engine.core.store.graph import Graph


class Predicate(Protocol):
    """A score for pairs of nodes. It must depend on nothing but its arguments and the labels that its model reads."""

    def score(self, graph: Graph, left: Ints, right: Ints, label: str | None, at_ms: Ints | None) -> Floats:
        """A score for each pair of node codes, NaN where there is none. In a PREDICT rule, `at_ms` is t*."""
        ...

    def threshold(self, label: str | None) -> float:
        """The least score at which the predicate holds where a rule gives no bound."""
        ...

    def affected(self, graph: Graph) -> Ints:
        """Nodes among which is one of every pair whose score this step's changes (`Table.changes`) may have altered."""
        ...
