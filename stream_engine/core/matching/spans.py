"""From the changed edges of a path to the nodes at which a changed match can start and end."""

from typing import Final, final

from mypy_extensions import i64

from stream_engine.arrays import FOREVER, TIMELESS
from stream_engine.core.matching.reaching import Frontier, Frontiers, Hops
from stream_engine.core.matching.search import Search, Test
from stream_engine.core.matching.steps import UNCOUNTED, Join

Nodes = dict[int, int] | None
"""`None` stands for all."""


@final
class Span:
    """`hops` see the edges of before the step and of now. `steady` searches those that it has not changed.

    Where a path has no upper bound, all that lies before or after an edge may be most of the graph. But an edge changes
    nothing if steady ones lead round it, and else few nodes on one of its sides usually depend on it. Those are enough.
    """

    def __init__(self, hops: Hops, least: i64, most: i64, steady: Frontiers | None) -> None:
        self._hops: Final = hops
        self._least: Final = least
        self._most: Final = most
        self._steady: Final = steady
        self.forest: Hops | None = None
        """If the edges are those that hold entities together, they as the search sees them."""
        self.starts: Nodes = None
        self.ends: Nodes = None

    def cover(self, search: Search, links: list[tuple[int, int]]) -> list[tuple[Nodes, Nodes]]:
        """Starts and ends, such that each match which these links have changed lies within one of the pairs."""
        if self.forest is not None:
            parted = self._parted(search, self.forest, links)
            return [(parted, None), (None, parted)]
        hops, starts, ends = self._hops, dict[int, int](), dict[int, int]()
        size = sum([table.count for table in hops.tables])
        most_rows = search.context.rows + (size if self._most == FOREVER and len(links) <= size // 16 + 2 else 0)
        sources, targets, found = list[int](), list[int](), list[tuple[Nodes, Nodes]]()
        for src, dst in links:
            is_cheap = search.context.rows < most_rows
            if is_cheap and self._is_bypassed(search, src, dst):
                continue
            if not (is_cheap and hops.directed):
                sources.append(src)
                targets.append(dst)
                continue
            before, after = self._sides(search, src, dst)
            if before is not None and after is not None:
                found.append((before, after))
            else:
                (starts if after is None else ends).update(before or after or {})
        if starts:
            found.append((starts, None))
        if ends:
            found.append((None, ends))
        if sources and hops.directed:
            found.append((self._around(search, sources, True), self._around(search, targets, False)))
        elif sources:
            found.append((both := self._around(search, sources + targets, False), both))
        return found

    def nodes(self, is_end: bool) -> Nodes:
        return self.ends if is_end else self.starts

    def _parted(self, search: Search, forest: Hops, links: list[tuple[int, int]]) -> dict[int, int]:
        """The links cut each of their entities into pieces. Give the nodes of all but the largest."""
        assert self._steady is not None
        hops = forest if forest.tables[0].layer == search.layer else self._steady.hops
        across: dict[int, list[int]] = {}
        for one, other in links:
            across.setdefault(one, []).append(other)
            across.setdefault(other, []).append(one)
        seen, parted = set[int](), dict[int, int]()
        for first in sorted(across):
            pieces, doors = list[list[int]](), [first]
            while doors:
                if (door := doors.pop()) not in seen:
                    pieces.append(piece := _piece(search, hops, door, across, seen))
                    doors += [other for node in piece for other in across.get(node, ())]
            for piece in sorted(pieces, key=_size)[:-1]:
                parted.update(dict.fromkeys(piece, 0))
        return parted

    def _sides(self, search: Search, src: int, dst: int) -> tuple[Nodes, Nodes]:
        """The nodes that need an edge to get to its target, and those that its source needs it to get to.

        Once one side is known, the other is given up if it costs more than doing without it would.
        """
        hops = self._hops
        before, after = Frontier(hops, [src], True, 0, FOREVER), Frontier(hops, [dst], False, 0, FOREVER)
        if self._least < 2:
            before.is_barred = lambda node: self._is_bypassed(search, node, dst)
            after.is_barred = lambda node: self._is_bypassed(search, src, node)
        lead: i64 = 0
        while not (before.is_done() or after.is_done()):
            lead = before.race(search, after, lead)
        known, rest = (before, after) if before.is_done() else (after, before)
        spare = search.context.few + len(known.reached) + hops.degree(src if known is before else dst, known is after)
        while not rest.is_done() and (spare := spare - rest.next_cost()) >= 0:
            rest.grow(search)
        return before.reached if before.is_done() else None, after.reached if after.is_done() else None

    def _is_bypassed(self, search: Search, src: i64, dst: i64) -> bool:
        """In a cycle, a fact may need the edge itself for its rank."""
        steady = self._steady
        if steady is None or any(table.layer == search.layer for table in steady.hops.tables):
            return False
        return steady.joins(search, src, dst)

    def _around(self, search: Search, nodes: list[int], backwards: bool) -> dict[int, int]:
        return Frontier(self._hops, list(set(nodes)), backwards, 0, self._most - 1).finish(search)


def _piece(search: Search, hops: Hops, first: int, across: dict[int, list[int]], seen: set[int]) -> list[int]:
    piece = [first]
    seen.add(first)
    for node in piece:
        hops.size, cut = 0, set(across.get(node, ()))
        hops.stack(search, node, False, TIMELESS, FOREVER)
        for at in range(i64(1), hops.size, 2):
            if (far := int(hops.found[at])) not in seen and far not in cut:
                seen.add(far)
                piece.append(far)
    return piece


def _size(piece: list[int]) -> tuple[int, int]:
    return len(piece), min(piece)


@final
class Spanned(Join):
    def __init__(self, span: Span, is_end: bool, node: i64) -> None:
        super().__init__()
        self._span: Final = span
        self._is_end: Final = is_end
        self._node: Final = node

    def count(self, search: Search, may_index: bool) -> i64:
        nodes = self._span.nodes(self._is_end)
        return UNCOUNTED if nodes is None else len(nodes)

    def run(self, search: Search) -> bool:
        nodes = self._span.nodes(self._is_end)
        assert nodes is not None, "another join has fewer candidates"
        for node in nodes:
            search.spend(1)
            search.codes[self._node] = node
            if self.then.run(search):
                return True
        return False


@final
class IsSpanned(Test):
    def __init__(self, span: Span, is_end: bool, node: i64) -> None:
        super().__init__()
        self._span: Final = span
        self._is_end: Final = is_end
        self._node: Final = node

    def holds(self, search: Search) -> bool:
        nodes = self._span.nodes(self._is_end)
        return nodes is None or int(search.codes[self._node]) in nodes
