"""Paths of which each walk is a match. They are searched depth first."""

from typing import Final, final

from mypy_extensions import i64

from stream_engine.arrays import TIMELESS
from stream_engine.core.matching.reaching import Frontier, Hops
from stream_engine.core.matching.search import Search, Step, row_of
from stream_engine.core.matching.steps import Join
from stream_engine.core.store.columns import Longs

_PATIENCE: Final = 200
"""A search between two nodes takes so many rows before it finds out which nodes are near its goal."""


@final
class Walks(Join):
    """Binds a walk, as its edges and its nodes, and the end that is not bound. `each` is the test of an edge.

    `slots` are those of the walk and of its two ends.
    """

    def __init__(self, hops: Hops, slots: tuple[int, int, int], least: i64, most: i64, each: Step | None) -> None:
        super().__init__()
        self._hops: Final = hops
        self._path: Final[i64] = slots[0]
        self._src: Final[i64] = slots[1]
        self._dst: Final[i64] = slots[2]
        self._least: Final = least
        self._most: Final = most
        self.each: Final = each
        self.in_order = False
        self.simple = False
        self.backwards = False
        self.has_goal = False
        """Whether both ends are bound. It then starts from the one with fewer edges."""
        self._edges: Final = Longs()
        self._nodes: Final = Longs()
        self._edges.resize(most + 1)
        self._nodes.resize(most + 1)
        self._goal: i64 = 0
        self._near_goal: dict[int, int] | None = None
        self._impatient_at: i64 = 0

    def count(self, search: Search, may_index: bool) -> i64:
        degree = self._hops.degree(search.codes[self._dst if self.backwards else self._src], self.backwards)
        return degree * self._most + int(not self._least)

    def run(self, search: Search) -> bool:
        hops, src, dst = self._hops, search.codes[self._src], search.codes[self._dst]
        if self.has_goal:
            self.backwards = hops.degree(dst, True) < hops.degree(src, False)
            self._goal = src if self.backwards else dst
            self._near_goal, self._impatient_at = None, search.context.rows + _PATIENCE
        self._nodes[0], hops.size = dst if self.backwards else src, 0
        low_ms = hops.sight.low_ms(search)
        if self.in_order and low_ms == TIMELESS:
            low_ms += 1
        return self._visit(search, 0, low_ms, hops.sight.high_ms(search))

    def _visit(self, search: Search, depth: i64, low_ms: i64, high_ms: i64) -> bool:
        """Go on from a walk of `depth` edges, by events between two times."""
        hops, node = self._hops, self._nodes[depth]
        if depth >= self._least and (not self.has_goal or node == self._goal) and self._take(search, depth):
            return True
        is_closed = depth != 0 and (node == self._nodes[0] or (self.has_goal and node == self._goal))
        if depth == self._most or (self.simple and is_closed):
            return False
        start = hops.size
        hops.stack(search, node, self.backwards, low_ms, high_ms)
        for at in range(start, hops.size, 2):
            edge, far = hops.found[at], hops.found[at + 1]
            if self._may_take(search, depth, edge, far):
                self._edges[depth], self._nodes[depth + 1] = edge, far
                next_low_ms, next_high_ms = low_ms, high_ms
                if self.in_order and self.backwards:
                    next_high_ms = search.table_of(edge).time(row_of(edge)) - 1
                elif self.in_order:
                    next_low_ms = search.table_of(edge).time(row_of(edge)) + 1
                if self._visit(search, depth + 1, next_low_ms, next_high_ms):
                    return True
        hops.size = start
        return False

    def _may_take(self, search: Search, depth: i64, edge: i64, far: i64) -> bool:
        if self.has_goal and far != self._goal and not self._is_in_reach(search, far, self._most - depth - 1):
            return False
        if self.simple:
            for at in range(i64(1), depth + 1):
                if self._nodes[at] == far:
                    return False
        search.codes[self._path] = edge
        return self.each is None or self.each.run(search)

    def _is_in_reach(self, search: Search, node: i64, edges: i64) -> bool:
        """Whether so many edges might lead to the goal. Half of the way is known from there."""
        half = self._most // 2
        if not edges or edges > half or search.context.rows < self._impatient_at:
            return edges != 0
        if self._near_goal is None:
            self._near_goal = Frontier(self._hops, [self._goal], not self.backwards, 0, half).finish(search)
        return self._near_goal.get(int(node), int(edges) + 1) <= edges

    def _take(self, search: Search, depth: i64) -> bool:
        edges, nodes = [self._edges[at] for at in range(depth)], [self._nodes[at] for at in range(depth + 1)]
        if self.backwards:
            edges.reverse()
            nodes.reverse()
        search.values[self._path] = tuple(edges), tuple(nodes)
        search.codes[self._src if self.backwards else self._dst] = self._nodes[depth]
        return self.then.run(search)
