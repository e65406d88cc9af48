"""One-off questions to the matcher. They change nothing that later results depend on."""

from collections.abc import Callable, Iterator, Mapping, Sequence

import numpy as np

from stream_engine.arrays import FOREVER, TIMELESS, Bools
from stream_engine.core.matching.compiling import Compiler
from stream_engine.core.matching.edges import EdgeMove
from stream_engine.core.matching.frames import AT, AT_HIGH, AT_LOW, Frame
from stream_engine.core.matching.plans import Plan
from stream_engine.core.matching.predicates import Predicate
from stream_engine.core.matching.search import Limits, Search
from stream_engine.core.store.graph import Graph
from stream_engine.language.syntax import Edge, Node, Pattern


def find(
    graph: Graph,
    pattern: Pattern,
    outputs: Sequence[str],
    start: Frame | None = None,
    *,
    horizon_ms: int | None = None,
    models: Mapping[str, Predicate] = {},
    ranked: Bools | None = None,
    row_budget: int = Limits.row_budget,
    watch: Callable[[int], None] | None = None,
) -> Iterator[Frame]:
    """The bindings of `outputs`, nodes or edges, in the matches that extend a row of `start`. They may repeat.

    `start` binds nodes, and may have the columns of `frames`: `ROW` to tell its rows apart, and `RANK` for `ranked`.
    With `horizon_ms` the pattern is that of a PREDICT rule; `start` may then give `AT`, or `AT_LOW` and `AT_HIGH`,
    and the results have `AT`.
    """
    compiler = Compiler(pattern, horizon_ms)
    start = start or Frame({}, 1)
    if horizon_ms is not None and AT not in start and AT_LOW not in start:
        start = start.plus({AT_LOW: np.full(start.size, TIMELESS // 2), AT_HIGH: np.full(start.size, FOREVER // 2)})
    search = Search(graph, [slot.peek(graph) for slot in compiler.slots], models, row_budget, watch, ranked=ranked)
    return Plan(compiler.atoms, outputs).run(search, start)


def join_order(pattern: Pattern, first: Edge | None, horizon_ms: int | None = None) -> list[Edge | Node]:
    """The order in which edges, and nodes found without one, are joined after a change at `first`.

    That is the order for small batches. On larger ones each step takes whichever has the fewest candidates.
    """
    plan = Plan(Compiler(pattern, horizon_ms).atoms, [])
    parts: dict[str, Edge | Node] = {node.var: node for node in pattern.nodes}
    parts |= {edge.var: edge for edge in pattern.edges}
    bound, todo = frozenset[str](), frozenset(range(len(plan.atoms)))
    order: list[Edge | Node] = []
    if first:
        position = pattern.edges.index(first)
        bound, todo = next(plan.atoms[position].moves(bound, plan.needed)).binds, todo - {position}
        order.append(first)
    stage = plan.stage(bound, todo)
    while True:
        order += [edge for edge, atom in zip(pattern.edges, plan.atoms, strict=False) if atom in stage.tests]
        move = next(iter(stage.moves), None)
        if move is None:
            return order
        order.append(parts[move.edge.var if isinstance(move, EdgeMove) else min(move.binds)])
        stage = stage.after(move)
