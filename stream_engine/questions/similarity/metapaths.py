"""Find the meta-paths that join pairs of nodes, by fanning out over every label from both ends."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from stream_engine.arrays import Floats, Ints, concat, distinct
from stream_engine.language.paths import PathExpression, PathStep, chain, reverse
from stream_engine.questions.similarity.walks import Starts, Walker, check_width, groups, multiply, stacked


class Fan(NamedTuple):
    """`number` walks lead from one end of `pair` to `node`, by the steps whose indexes are the digits of `path`."""

    pair: Ints
    path: Ints
    node: Ints
    number: Floats


class MetaPathFinder:
    """Searches between `src[i]` and `dst[i]`. A walk that passes through either on its way does not count."""

    def __init__(self, walker: Walker, src: Ints, dst: Ints) -> None:
        self._steps = [PathStep(label, forward) for label in walker.graph.edge_labels() for forward in (True, False)]
        self._walker, self._src, self._dst = walker, src, dst

    def find(self, max_length: int, examples: int) -> dict[PathExpression, Floats]:
        """Each meta-path that joins one of the first `examples` pairs, with its number of walks for every pair."""
        found: dict[PathExpression, Floats] = {}
        if not self._steps:
            return found
        left, right = self._fans(self._src, (max_length + 1) // 2), self._fans(self._dst, max_length // 2)
        for length in range(1, max_length + 1):
            out, back = (length + 1) // 2, length // 2
            pair, first, second, number = self._meet(left[out] if length == 1 else self._inner(left[out]), right[back])
            firsts, group = groups(first, second)
            wanted = distinct(group[pair < examples])
            numbers = csr_array((number, (group, pair)), shape=(len(firsts), len(self._src)))[wanted].toarray()
            for row, walks in zip(firsts[wanted], numbers, strict=True):
                found[chain([self._path(first[row], out), reverse(self._path(second[row], back))])] = walks
        return found

    def _fans(self, ends: Ints, depth: int) -> list[Fan]:
        """The walks of each length up to `depth`."""
        fans = [Fan(np.arange(len(ends)), np.zeros(len(ends), np.int64), ends, np.ones(len(ends)))]
        for length in range(depth):
            fans.append(self._widen(self._inner(fans[-1]) if length else fans[-1]))
        return fans

    def _widen(self, fan: Fan) -> Fan:
        stops, stop = Starts.at(fan.node).distinct()
        firsts, group = groups(fan.pair, fan.path)
        parts, size = [], 0
        for digit, step in enumerate(self._steps):
            adjacency = self._walker.links(step, stops)
            check_width(size + int(np.diff(adjacency.indptr)[stop].sum()))
            row, node, number = multiply(group, stop, fan.number, adjacency)
            parts.append(Fan(fan.pair[firsts[row]], fan.path[firsts[row]] * len(self._steps) + digit, node, number))
            size += len(node)
        return stacked(parts)

    def _inner(self, fan: Fan) -> Fan:
        kept = (fan.node != self._src[fan.pair]) & (fan.node != self._dst[fan.pair])
        return Fan(fan.pair[kept], fan.path[kept], fan.node[kept], fan.number[kept])

    def _meet(self, left: Fan, right: Fan) -> tuple[Ints, Ints, Ints, Floats]:
        """For each pair and each two paths from its ends, how many of their walks end at one node."""
        places, place = groups(concat([left.pair, right.pair]), concat([left.node, right.node]))
        firsts, group = groups(left.pair, left.path)
        arrivals = csr_array(
            (right.number, (place[len(left.node) :], right.path)), shape=(len(places), right.path.max(initial=0) + 1)
        )
        check_width(int(np.diff(arrivals.indptr)[place[: len(left.node)]].sum()))
        row, second, number = multiply(group, place[: len(left.node)], left.number, arrivals)
        return left.pair[firsts[row]], left.path[firsts[row]], second, number

    def _path(self, digits: int, length: int) -> PathExpression:
        base = len(self._steps)
        return chain(self._steps[digits // base**place % base] for place in reversed(range(length)))
