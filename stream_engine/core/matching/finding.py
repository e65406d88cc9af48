"""One-off questions to the matcher. They change nothing that later results depend on."""

from collections.abc import Callable, Container, Iterable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np

from stream_engine.arrays import Ints
from stream_engine.core.matching.collecting import Collector, Visitor
from stream_engine.core.matching.counting import Total
from stream_engine.core.matching.frames import Frame, Part
from stream_engine.core.matching.grounds import shortest_walk
from stream_engine.core.matching.planner import plan, plan_count
from stream_engine.core.matching.predicates import Oracle, Predicate
from stream_engine.core.matching.search import EARLIEST, LATEST, NO_LAYER, Context, Member, Search, Target
from stream_engine.core.store.graph import Graph
from stream_engine.core.store.rows import ANY_RANK, RANK
from stream_engine.language.atoms import AT, Body, EdgeAtom, Either, NodeAtom, PathAtom, ValueAtom
from stream_engine.language.lowering import LoweredPattern, lower_pattern
from stream_engine.language.syntax import Pattern
from stream_engine.machine import breathe

ROW_BUDGET = 50_000
"""How many rows a search looks at before it lets the interpreter serve signals and other threads."""
Row: TypeAlias = tuple[Any, ...]


class Finder:
    """The matches of a pattern that extend a binding of the nodes and edges `bound`, in bulk.

    A match is a row with the code of each of `outputs`, which may include `AT`. One is kept for each binding of them.
    """

    def __init__(
        self,
        graph: Graph,
        pattern: LoweredPattern,
        bound: Sequence[str],
        outputs: Sequence[str],
        *,
        models: Mapping[str, Predicate] = {},
        pause: Callable[[], None] = breathe,
    ) -> None:
        self._search = search = _search(graph, models, pause)
        frame = Frame(search, pattern.constants)
        self.plan = plan(frame, map(Part.of, pattern.body), bound, outputs)
        inputs, slots = ([_slot(frame, var) for var in names] for names in (bound, outputs))
        can_repeat = bound or _can_repeat(frame, pattern.body, outputs)
        search.goal = self._collector = Collector(inputs, slots, len(outputs) if can_repeat else -1)

    def search(self, starts: Sequence[Sequence[int]], at_ms: Sequence[tuple[int, int]] = (), most: int = 2**62) -> None:
        """Find up to `most` matches, from each row of `starts` and within its bounds on t*, if it has any."""
        self._collector.collect(self._search, self.plan, list(starts), list(at_ms), most)

    def rows(self) -> Ints:
        """What the last search found, even if `pause` ended it. A last column has the position of each row's start."""
        return self._collector.rows()


class Seeker:
    """The matches of a pattern that extend a binding of `bound`, one at a time and with their values.

    A match is a row with a cell for each of `outputs`, and one is given for each binding of `distinct`, or of them all.
    The cell of a variable in `valued` is a value, as a key, or a walk, as its edges and its nodes. Any other is a code.
    """

    def __init__(
        self,
        graph: Graph,
        pattern: LoweredPattern,
        bound: Sequence[str],
        outputs: Sequence[str],
        valued: Container[str],
        distinct: Sequence[str] | None = None,
        *,
        models: Mapping[str, Predicate] = {},
        pause: Callable[[], None] = breathe,
    ) -> None:
        self._search = _search(graph, models, pause)
        self._frame = frame = Frame(self._search, pattern.constants)
        self._plan = plan(frame, map(Part.of, pattern.body), bound, outputs)
        self._inputs, self._outputs = ([(_slot(frame, v), v in valued) for v in names] for names in (bound, outputs))
        keys = outputs if distinct is None else distinct
        self.can_repeat = bool(bound or models) or _can_repeat(frame, pattern.body, keys)
        """Unless it can, no two matches have the same nodes, edges and walks."""
        self._distinct = [*map(outputs.index, keys)] if self.can_repeat else None

    def limit_ranks(self, layer: int, rank: int | None) -> None:
        """Use only those facts of a layer that have a lower rank."""
        self._search.layer, self._search.below = (NO_LAYER, ANY_RANK) if rank is None else (layer, rank * RANK)

    def visit(self, start: Row, take: Callable[[Row], object]) -> bool:
        """Give `take` each match until it returns `True`, and say whether it did."""
        self._bind(start)
        self._search.goal = Visitor(self._outputs, self._distinct, take)
        return self._search.run(self._plan)

    def shortest_walk(self, start: Row, path: PathAtom) -> list[int]:
        """The edges of a walk between two bound nodes, if one of the pattern's paths joins them."""
        self._bind(start)
        return shortest_walk(self._frame, path)

    def _bind(self, start: Row) -> None:
        search = self._search
        search.low_ms, search.high_ms = EARLIEST, LATEST
        for (slot, is_value), cell in zip(self._inputs, start, strict=True):
            if is_value:
                search.values[slot] = cell
            elif slot < 0:
                search.low_ms = search.high_ms = cell
            else:
                search.codes[slot] = cell


def count(
    graph: Graph, pattern: LoweredPattern, variables: Sequence[str], paths: Sequence[str], pause: Callable[[], None]
) -> int:
    """The number of matches of a pattern with these nodes and edges, and these walks."""
    search, total, keys = _search(graph, {}, pause), Total(), [*variables, *paths]
    frame = Frame(search, pattern.constants)
    if not _can_repeat(frame, pattern.body, keys):
        search.run(plan_count(frame, map(Part.of, pattern.body), keys, total))
    elif paths:
        Seeker(graph, pattern, [], keys, paths, pause=pause).visit((), lambda _: total.add(1))
    else:
        finder = Finder(graph, pattern, [], keys, pause=pause)
        finder.search([()])
        total.add(len(finder.rows()))
    return total.count(search)


def _slot(frame: Frame, var: str) -> int:
    return -1 if var == AT else frame.slot(var)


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
        missing.update(filter(None, (atom.var, atom.src, atom.dst)) if isinstance(atom, EdgeAtom | PathAtom) else ())
        missing.update((atom.node,) if isinstance(atom, NodeAtom) else ())
    return bool(missing.difference(keys))
