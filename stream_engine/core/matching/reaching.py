"""Paths that hold once for each pair of ends. They are searched breadth first, and only as far as is asked."""

from collections.abc import Callable
from typing import Final, final

from mypy_extensions import i64

from stream_engine.arrays import FOREVER, TIMELESS
from stream_engine.core.matching.search import Memory, Search, reference
from stream_engine.core.matching.sight import Sight
from stream_engine.core.matching.steps import Join
from stream_engine.core.store.columns import Longs
from stream_engine.core.store.index import BY_DST, BY_SRC
from stream_engine.core.store.table import Table

_MOST_KEPT: Final = 4_000_000
"""So many reached nodes may a path remember within a step."""


@final
class Hops:
    """The edges that a path may take. `stack` puts the reference and the far end of each onto `found`."""

    def __init__(self, tables: list[Table], directed: bool, sight: Sight) -> None:
        self.tables: Final = tables
        self.directed: Final = directed
        self.sight: Final = sight
        self.found: Final = Longs()
        self.size: i64 = 0

    def degree(self, node: i64, backwards: bool) -> i64:
        """At least the number of edges that lead on from a node."""
        total: i64 = 0
        for table in self.tables:
            if table.count and (backwards or not self.directed):
                total += table.index(BY_DST).count(node)
            if table.count and not (backwards and self.directed):
                total += table.index(BY_SRC).count(node)
        return total

    def stack(self, search: Search, node: i64, backwards: bool, low_ms: i64, high_ms: i64) -> None:
        for table in self.tables:
            if table.count:
                self._stack(search, table, node, int(backwards), low_ms, high_ms, True)
                if not self.directed:
                    self._stack(search, table, node, int(not backwards), low_ms, high_ms, False)

    def _stack(
        self, search: Search, table: Table, node: i64, near: i64, low_ms: i64, high_ms: i64, loops: bool
    ) -> None:
        view, below, index = self.sight.view(search), self.sight.below(search, table), table.index(near)
        row = index.seek(node, high_ms)
        while row and (low_ms == TIMELESS or table.time(row) >= low_ms):
            search.spend(1)
            far = table.cells[4 * row + 1 - near]
            is_its = table.cells[4 * row + near] == node and (loops or far != node)
            if is_its and search.admits(table.mark(row), view, below):
                if self.size == self.found.size():
                    self.found.resize(2 * self.size + 64)
                self.found[self.size] = reference(table, row)
                self.found[self.size + 1] = far
                self.size += 2
            row = index.older(row)


@final
class Frontier:
    """The nodes at `least` to `most` edges from some others. The search can stop after any node, and go on later.

    Below `least`, a node may be met again at each depth. From there on it is met once, and is one of `reached`.
    """

    def __init__(self, hops: Hops, starts: list[int], backwards: bool, least: i64, most: i64) -> None:
        self._hops: Final = hops
        self._backwards: Final = backwards
        self._least: Final = least
        self._most: Final = most
        self.reached: Final[dict[int, int]] = {} if least else dict.fromkeys(starts, 0)
        """Each with its depth."""
        self._level = starts if most else []
        self._next: dict[int, None] = {}
        self._at: i64 = 0
        self._depth: i64 = 1
        self.is_barred: Callable[[int], bool] | None = None
        self.other: Frontier | None = None
        self.has_met = False
        """Whether it has reached a node of the `other`, from the far end, by a walk that is not too long."""

    def is_done(self) -> bool:
        return self._at == len(self._level)

    def next_cost(self) -> i64:
        return 1 + self._hops.degree(self._level[self._at], self._backwards)

    def race(self, search: Search, other: "Frontier", lead: i64) -> i64:
        """Grow the one of two that will then have cost less. `lead` is how much more this one has cost so far."""
        cost, other_cost = self.next_cost(), other.next_cost()
        if lead + cost <= other_cost:
            self.grow(search)
            return lead + cost
        other.grow(search)
        return lead - other_cost

    def grow(self, search: Search) -> None:
        hops, sight = self._hops, self._hops.sight
        start = hops.size
        hops.stack(search, self._level[self._at], self._backwards, sight.low_ms(search), sight.high_ms(search))
        for at in range(start + 1, hops.size, 2):
            node = int(hops.found[at])
            if self._depth < self._least:
                self._next[node] = None
            elif node not in self.reached and not (self.is_barred is not None and self.is_barred(node)):
                self._next[node], self.reached[node] = None, self._depth
                if (other := self.other) is not None and node in other.reached:
                    self.has_met |= self._depth + other.reached[node] <= self._most
        hops.size = start
        self._at += 1
        if self.is_done() and self._depth < self._most:
            self._level, self._next, self._at = list(self._next), {}, 0
            self._depth += 1

    def finish(self, search: Search) -> dict[int, int]:
        while not self.is_done():
            self.grow(search)
        return self.reached


@final
class Frontiers(Memory):
    """The searches from the ends of one path, which are good until its tables change."""

    def __init__(self, search: Search, hops: Hops, least: i64, most: i64) -> None:
        self.hops: Final = hops
        self.least: Final = least
        self._most: Final = most
        self._known: Final[dict[object, Frontier]] = {}
        self._version: i64 = -1
        self._rows: i64 = 0
        self.usual_size: i64 = 16
        """About how many nodes a search has reached lately."""
        search.memories.append(self)

    def settle(self) -> None:
        self._known.clear()

    def of(self, search: Search, node: i64, backwards: bool) -> Frontier:
        version = search.store.epoch << 32
        for table in self.hops.tables:
            version += table.changed.size
            search.was_outranked |= table.layer == search.layer  # A search that is known does not see its rows again.
        if version != self._version or search.context.rows - self._rows > _MOST_KEPT + 4 * search.store.nodes.count:
            self._version, self._rows = version, search.context.rows
            self._known.clear()
        key = self._key(search, node, backwards)
        frontier = self._known.get(key)
        if frontier is None:
            frontier = self._known[key] = Frontier(self.hops, [node], backwards, self.least, self._most)
        return frontier

    def all_from(self, search: Search, node: i64, backwards: bool) -> dict[int, int]:
        frontier = self.of(search, node, backwards)
        if not frontier.is_done():
            self.usual_size = (3 * self.usual_size + len(frontier.finish(search)) + 3) // 4
            self._share(search, frontier)
        return frontier.reached

    def joins(self, search: Search, src: i64, dst: i64) -> bool:
        """Search from both ends, at an equal cost. An end that is asked about again and again is soon known whole."""
        ahead, behind = self.of(search, src, False), self.of(search, dst, True)
        ahead.other, behind.other, ahead.has_met, behind.has_met = behind, ahead, False, False
        lead: i64 = 0
        while not (
            is_joined := int(dst) in ahead.reached or int(src) in behind.reached or ahead.has_met or behind.has_met
        ):
            if ahead.is_done() or behind.is_done():
                break
            lead = ahead.race(search, behind, lead)
            self._share(search, ahead)
            self._share(search, behind)
        ahead.other = behind.other = None
        return is_joined

    def _share(self, search: Search, frontier: Frontier) -> None:
        """All the nodes of a connected component reach the same ones."""
        if not self.hops.directed and not self.least and self._most == FOREVER and frontier.is_done():
            for node in frontier.reached:
                self._known[self._key(search, node, False)] = frontier

    def _key(self, search: Search, node: i64, backwards: bool) -> object:
        sight = self.hops.sight
        below = 0
        for table in self.hops.tables:
            if table.layer == search.layer:
                below = search.below
        return node, backwards and self.hops.directed, search.view, below, sight.low_ms(search), sight.high_ms(search)


@final
class Reach(Join):
    """Binds the `far` end of a path from its `near` one; or unless it `binds`, tests that the two are joined."""

    def __init__(self, frontiers: Frontiers, near: i64, far: i64, backwards: bool, binds: bool) -> None:
        super().__init__()
        self._frontiers: Final = frontiers
        self._near: Final = near
        self._far: Final = far
        self._backwards: Final = backwards
        self._binds: Final = binds

    def count(self, search: Search, may_index: bool) -> i64:
        degree = self._frontiers.hops.degree(search.codes[self._near], self._backwards)
        if not degree:
            return int(not self._frontiers.least)
        return degree + self._frontiers.usual_size

    def run(self, search: Search) -> bool:
        near = search.codes[self._near]
        if not self._binds:
            return self._frontiers.joins(search, near, search.codes[self._far]) and self.then.run(search)
        for node in self._frontiers.all_from(search, near, self._backwards):
            search.spend(1)
            search.codes[self._far] = node
            if self.then.run(search):
                return True
        return False
