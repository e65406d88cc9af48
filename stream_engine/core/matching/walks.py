"""Paths of which each walk is a match. They are searched depth first."""

from typing import Final, final

from mypy_extensions import i64

from stream_engine.arrays import TIMELESS
from stream_engine.core.matching.reaching import Hops
from stream_engine.core.matching.search import Search, Step, row_of
from stream_engine.core.matching.steps import Join
from stream_engine.core.store.columns import Column, Longs

_DEPTHS: Final = 32
_HEAD_START: Final = 64
"""The search from the goal may take so many rows more than twice those of the search towards it."""


@final
class Halo:
    """The nodes that a few edges lead from to a goal, found a level at a time. It may take others for such nodes.

    `_trail` has each with the bounds on the time of its next edge. `_marks` has, by a hash of the node, its depth.
    """

    def __init__(self, hops: Hops) -> None:
        self._hops: Final = hops
        self._trail: Final = Longs()
        self._marks: Final = Column(1024)
        self._stamp: i64 = 0
        self._size: i64 = 0
        self._at: i64 = 0
        self._level_end: i64 = 0
        self.depth: i64 = 0
        """All nodes within so many edges are known."""
        self.rows: i64 = 0

    def start(self, goal: i64, low_ms: i64, high_ms: i64) -> None:
        self._stamp += _DEPTHS
        if self._stamp > 2**30 or self._marks.size() > 64 * self._size + 1024:
            self._stamp = _DEPTHS
            self._marks.resize(0)
            self._marks.resize(1024)
        self._size = self._at = self.depth = self.rows = 0
        self._add(goal, 0, low_ms, high_ms)
        self._level_end = self._size

    def may_hold(self, node: i64, edges: i64) -> bool:
        return edges > self.depth or 0 <= self._marks[self._place(node)] - self._stamp <= edges

    def grow(self, search: Search, backwards: bool, in_order: bool, depth: i64, most_rows: i64) -> None:
        hops, trail = self._hops, self._trail
        while self.depth < depth:
            if self._at == self._level_end:
                self.depth, self._level_end = self.depth + 1, self._size
                continue
            node, low_ms, high_ms = trail[self._at], trail[self._at + 2], trail[self._at + 3]
            if self.rows + hops.degree(node, backwards) > most_rows:
                return
            start, self._at = hops.size, self._at + 4
            hops.stack(search, node, backwards, low_ms, high_ms)
            for at in range(start, hops.size, 2):
                t_ms = search.table_of(hops.found[at]).time(row_of(hops.found[at]))
                if not in_order:
                    self._add(hops.found[at + 1], self.depth + 1, low_ms, high_ms)
                elif backwards:
                    self._add(hops.found[at + 1], self.depth + 1, low_ms, t_ms - 1)
                else:
                    self._add(hops.found[at + 1], self.depth + 1, t_ms + 1, high_ms)
            self.rows, hops.size = self.rows + 1 + (hops.size - start >> 1), start

    def _add(self, node: i64, depth: i64, low_ms: i64, high_ms: i64) -> None:
        trail, at = self._trail, self._size
        if at == trail.size():
            trail.resize(2 * at + 64)
        trail[at], trail[at + 1], trail[at + 2], trail[at + 3] = node, depth, low_ms, high_ms
        self._size += 4
        if 4 * self._size > self._marks.size():
            size = self._marks.size()
            self._marks.resize(0)
            self._marks.resize(4 * size)
            at = 0
        for entry in range(at, self._size, 4):
            if self._marks[place := self._place(trail[entry])] < self._stamp:
                self._marks[place] = self._stamp + trail[entry + 1]

    def _place(self, node: i64) -> i64:
        return node * 2_654_435_761 >> 16 & self._marks.size() - 1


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
        """Whether both ends are bound. It then starts from the one with fewer edges, and is met halfway."""
        self._edges: Final = Longs()
        self._nodes: Final = Longs()
        self._edges.resize(most + 1)
        self._nodes.resize(most + 1)
        self._goal: i64 = 0
        self._halo: Final = Halo(hops)
        self._rows: i64 = 0

    def count(self, search: Search, may_index: bool) -> i64:
        degree = self._hops.degree(search.codes[self._dst if self.backwards else self._src], self.backwards)
        return degree * self._most + int(not self._least)

    def run(self, search: Search) -> bool:
        hops, src, dst = self._hops, search.codes[self._src], search.codes[self._dst]
        if self.has_goal:
            self.backwards = hops.degree(dst, True) < hops.degree(src, False)
            self._goal = src if self.backwards else dst
        self._nodes[0], hops.size = dst if self.backwards else src, 0
        low_ms = hops.sight.low_ms(search)
        if self.in_order and low_ms == TIMELESS:
            low_ms += 1
        if self.has_goal:
            self._halo.start(self._goal, low_ms, hops.sight.high_ms(search))
            self._rows = 0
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
        self._rows += hops.size - start >> 1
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
        """Whether so many edges might lead to the goal."""
        halo = self._halo
        if halo.depth < edges <= self._most // 2:
            halo.grow(search, not self.backwards, self.in_order, edges, 2 * self._rows + _HEAD_START)
        return edges != 0 and halo.may_hold(node, edges)

    def _take(self, search: Search, depth: i64) -> bool:
        edges, nodes = [self._edges[at] for at in range(depth)], [self._nodes[at] for at in range(depth + 1)]
        if self.backwards:
            edges.reverse()
            nodes.reverse()
        search.values[self._path] = tuple(edges), tuple(nodes)
        search.codes[self._src if self.backwards else self._dst] = self._nodes[depth]
        return self.then.run(search)
