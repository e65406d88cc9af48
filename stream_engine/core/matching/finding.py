"""One-off questions to the matcher. They change nothing that later results depend on."""

from collections.abc import Callable, Iterable, Mapping, Sequence

import numpy as np

from stream_engine.arrays import Ints
from stream_engine.core.matching.collecting import Collector
from stream_engine.core.matching.counting import Total
from stream_engine.core.matching.frames import Frame, Part
from stream_engine.core.matching.planner import plan, plan_count
from stream_engine.core.matching.predicates import Oracle, Predicate
from stream_engine.core.matching.search import NO_LAYER, Context, Member, Search, Target
from stream_engine.core.store.graph import Graph
from stream_engine.core.store.rows import ANY_RANK, RANK
from stream_engine.language.atoms import AT, Body, EdgeAtom, Either, NodeAtom, ValueAtom
from stream_engine.language.lowering import LoweredPattern, lower_pattern
from stream_engine.language.syntax import Pattern
from stream_engine.machine import breathe

ROW_BUDGET = 50_000
"""How many rows a search looks at before it lets the interpreter serve signals and other threads."""


class Finder:
    """The matches of a pattern that extend a binding of the nodes and edges `bound`, which may include `AT`.

    A match is a row with the code of each of `outputs`. One is kept for each binding of the first `distinct` of them.
    """

    def __init__(
        self,
        graph: Graph,
        pattern: LoweredPattern,
        bound: Sequence[str],
        outputs: Sequence[str],
        distinct: int | None = None,
        *,
        models: Mapping[str, Predicate] = {},
        pause: Callable[[], None] = breathe,
    ) -> None:
        distinct = len(outputs) if distinct is None else distinct
        self._search = search = _search(graph, models, pause)
        frame = Frame(search, pattern.constants)
        self.plan = plan(frame, map(Part.of, pattern.body), bound, outputs)
        inputs, slots = ([-1 if var == AT else frame.slot(var) for var in names] for names in (bound, outputs))
        can_repeat = bound or _can_repeat(frame, pattern.body, outputs[:distinct])
        search.goal = self._collector = Collector(inputs, slots, distinct if can_repeat else -1)

    def limit_ranks(self, layer: int, rank: int | None) -> None:
        """Use only those facts of a layer that have a lower rank."""
        self._search.layer, self._search.below = (NO_LAYER, ANY_RANK) if rank is None else (layer, rank * RANK)

    def search(self, starts: Sequence[Sequence[int]], at_ms: Sequence[tuple[int, int]] = (), most: int = 2**62) -> None:
        """Find up to `most` matches, from each row of `starts` and within its bounds on t*, if it has any."""
        self._collector.collect(self._search, self.plan, list(starts), list(at_ms), most)

    def rows(self) -> Ints:
        """What the last search found, even if `pause` ended it. A last column has the position of each row's start."""
        return self._collector.rows()


def count(graph: Graph, pattern: LoweredPattern, variables: Sequence[str], pause: Callable[[], None]) -> int:
    """The number of matches of a pattern with these nodes and edges."""
    search, total = _search(graph, {}, pause), Total()
    frame = Frame(search, pattern.constants)
    if _can_repeat(frame, pattern.body, variables):
        finder = Finder(graph, pattern, [], variables, pause=pause)
        finder.search([()])
        return len(finder.rows())
    search.run(plan_count(frame, map(Part.of, pattern.body), variables, total))
    return total.count(search)


def _search(graph: Graph, models: Mapping[str, Predicate], pause: Callable[[], None]) -> Search:
    context = Context(graph.store, {name: Oracle(graph, model) for name, model in models.items()}, ROW_BUDGET, pause)
    return Search(context, Member("", 0, Target(graph.store.nodes, []), []))


def find(
    graph: Graph,
    pattern: Pattern,
    outputs: Sequence[str],
    starts: Mapping[str, Ints] = {},
    *,
    horizon_ms: int | None = None,
    at_ms: tuple[Ints, Ints] | None = None,
    models: Mapping[str, Predicate] = {},
) -> list[Ints]:
    """A column for each of `outputs`, and then the position in `starts`, which binds nodes, that each row extends.

    With `horizon_ms` the pattern is that of a PREDICT rule. `AT` may then be an output, and `at_ms` may bound it.
    """
    finder = Finder(graph, lower_pattern(pattern, horizon_ms), list(starts), outputs, models=models)
    bounds = [] if at_ms is None else [(low, high) for low, high in np.column_stack(at_ms).tolist()]
    finder.search(np.column_stack(list(starts.values())).tolist() if starts else [()], bounds)
    return list(finder.rows().T)


def _can_repeat(frame: Frame, body: Body, keys: Iterable[str]) -> bool:
    """Whether a plan may find two matches that agree on `keys`."""
    missing = set[str]()
    for atom in body:
        if isinstance(atom, Either) and len(atom.outer.difference(frame.fixed)) > 1:  # It may be split into branches.
            return True
        if isinstance(atom, ValueAtom) and atom.value and not frame.is_single(Part.of(atom)):
            return True
        missing.update((atom.var, atom.src, atom.dst) if isinstance(atom, EdgeAtom) else ())
        missing.update((atom.node,) if isinstance(atom, NodeAtom) else ())
    return bool(missing.difference(keys))
