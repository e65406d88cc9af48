"""The setting in which a plan runs."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

from stream_engine.arrays import Bools, Ints
from stream_engine.core.matching.frames import MEMBER, RANK, Frame
from stream_engine.core.matching.predicates import Predicate
from stream_engine.core.store.graph import Graph
from stream_engine.core.store.index import Key
from stream_engine.core.store.table import EVER, NOW

Hooks = Mapping[str, Callable[[Frame], Bools]]
NO_HOOKS: Hooks = {}


@dataclass(frozen=True)
class Limits:
    max_results: int = 50_000_000
    """The most facts, violations and predictions that the rules may add in one batch."""
    max_facts: int = 100_000_000
    """The most deduced facts, and the most unsealed predictions, that a graph may hold."""
    row_budget: int = 1_000_000
    """A join that would give more rows is made in pieces of this size."""


@dataclass(slots=True)
class Search:
    graph: Graph
    parameters: Sequence[Key]
    """For each slot of the plan, its code: one for each member, or one for all."""
    models: Mapping[str, Predicate] = field(default_factory=dict)
    row_budget: int = Limits.row_budget
    watch: Callable[[int], None] | None = None
    """Told the size of each join before it is made. It may raise to end the search."""
    relaxed: bool = False
    """Find every match that held before this step or holds now, and perhaps more."""
    old_edges: frozenset[str] = frozenset()
    """The edges of the pattern that may not use what this step added."""
    ranked: Bools | None = None
    """For each label, whether the column `RANK` limits its facts."""
    hooks: Hooks = field(default_factory=dict)
    cap: int = 0
    """If set, large joins take at most so many rows for each row, and list in `capped` the `ROW`s that lost some."""
    capped: list[Ints] = field(default_factory=list)

    @property
    def view(self) -> int:
        return EVER if self.relaxed else NOW

    def parameter(self, slot: int, frame: Frame) -> Key:
        return of_members(self.parameters[slot], frame)

    def usable(self, frame: Frame, probes: Ints, rows: Ints) -> tuple[Ints, Ints]:
        """Of pairs of a row of `frame` and a row of the facts, those that the ranks allow."""
        if self.ranked is None or not len(rows):
            return probes, rows
        label, rank = self.graph.facts.take(rows, "label", "rank")
        allowed = ((rank < frame[RANK].take(probes)) | ~self.ranked.take(label)).nonzero()[0]
        return probes.take(allowed), rows.take(allowed)


def of_members(codes: Key, frame: Frame) -> Key:
    return codes if isinstance(codes, int) else codes.take(frame[MEMBER])
