"""Count the walks that a path expression describes.

No matrix of the whole graph is ever built. A step looks up the links of just the nodes that the walks have reached,
and multiplies the sparse matrix of walks by that slice of the adjacency matrix.
"""

from collections.abc import Callable, Collection, Iterator, Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np
from scipy.sparse import csr_array

from stream_engine.arrays import FOREVER, Bools, Floats, Ints, concat, pack
from stream_engine.core.store.graph import Graph
from stream_engine.errors import LimitError
from stream_engine.language.paths import (
    Chain,
    Choice,
    Nest,
    PathExpression,
    PathStep,
    Skip,
    chain,
    options_of,
    parts_of,
    reverse,
)

T = TypeVar("T")
Table = TypeVar("Table", bound=tuple[Any, ...])

MAX_ROWS = 5_000_000
"""The most rows that one step may expand to. It bounds memory at a few hundred megabytes."""
NOBODY = -1


class TooWideError(LimitError):
    def __init__(self) -> None:
        super().__init__(f"One step of the path from one node has over {MAX_ROWS:,} continuations. Use a shorter path.")


class Starts(NamedTuple):
    """Nodes to walk from, each with the time of the latest events that its walks may use."""

    node: Ints
    until_ms: Ints

    @classmethod
    def at(cls, nodes: Ints, until_ms: Ints | None = None) -> "Starts":
        return cls(nodes, np.full(len(nodes), FOREVER) if until_ms is None else until_ms)

    def take(self, rows: Ints) -> "Starts":
        return Starts(self.node[rows], self.until_ms[rows])

    def distinct(self) -> tuple["Starts", Ints]:
        """Each start once, and where each row is among those."""
        firsts, group = groups(*self)
        return self.take(firsts), group


class Walks(NamedTuple):
    """`number` walks lead from start number `origin` to `node`.

    While `node` is a connector, `behind` is the last node on the way that was not one. Otherwise it is `NOBODY`.
    """

    origin: Ints
    behind: Ints
    node: Ints
    number: Floats


class Walker:
    """Walks a graph as it is now. A link counts once, however many occurrences it has.

    A walk that leaves a node and comes back to it through `connectors` alone, which are node labels, says nothing
    and is not counted. `deadline` is asked before every look-up whether time is up.
    """

    def __init__(
        self, graph: Graph, connectors: Collection[str] = (), deadline: Callable[[], bool] | None = None
    ) -> None:
        self.graph = graph
        self.connectors = [int(graph.node_labels.code(label)) for label in connectors]
        self._deadline = deadline

    def walk(self, path: PathExpression, starts: Starts) -> Walks:
        """All the walks from each start."""
        count = len(starts.node)
        return self._extend(Walks(np.arange(count), np.full(count, NOBODY), starts.node, np.ones(count)), path, starts)

    def between(self, path: PathExpression, left: Starts, right: Ints) -> Floats:
        """The number of walks from each left node to its right node, found from both ends."""

        def count(rows: Ints) -> Floats:
            ends = left.take(rows), Starts(right[rows], left.until_ms[rows])
            return sum((self._meet(*halves(option), *ends) for option in options_of(path)), np.zeros(len(rows)))

        return np.concatenate(list(in_parts(count, np.arange(len(right)))))

    def links(self, step: PathStep, starts: Starts) -> csr_array:
        """The rows of a label's adjacency matrix, given and deduced, for these starts."""
        if self._deadline and self._deadline():
            raise LimitError("The query ran out of time. Use a shorter path, or run `stream-engine similar` on files.")
        rows, ends = self.graph.links(
            step.label, starts.node, incoming=not step.forward, until_ms=starts.until_ms, most=MAX_ROWS
        )
        check_width(len(rows))
        return self._adjacency(rows, ends, len(starts.node))

    def _extend(self, walks: Walks, path: PathExpression, starts: Starts) -> Walks:
        if not len(walks.node):
            return walks
        if isinstance(path, Chain):
            for part in path.parts:
                walks = self._extend(walks, part, starts)
            return walks
        if isinstance(path, Choice):
            branches = [self._extend(walks, option, starts) for option in path.options]
            return _merged(stacked(branches))
        stops, stop = Starts(walks.node, starts.until_ms[walks.origin]).distinct()
        if isinstance(path, Nest):
            number = walks.number * self._totals(path.inner, stops)[stop]
            return _keep(walks._replace(number=number), number > 0)
        return self._hop(walks, stop, self._reach(path, stops) if isinstance(path, Skip) else self.links(path, stops))

    def _totals(self, path: PathExpression, starts: Starts) -> Floats:
        def total(rows: Ints) -> Floats:
            walks = self.walk(path, starts.take(rows))
            return sums(walks.origin, walks.number, len(rows))

        return np.concatenate(list(in_parts(total, np.arange(len(starts.node)))))

    def _reach(self, skip: Skip, starts: Starts) -> csr_array:
        walks = self.walk(skip.inner, starts)
        return self._adjacency(walks.origin, walks.node, len(starts.node))

    def _adjacency(self, rows: Ints, nodes: Ints, count: int) -> csr_array:
        matrix = csr_array((np.ones(len(rows)), (rows, nodes)), shape=(count, len(self.graph.names.names)))
        matrix.data[:] = 1
        return matrix

    def _hop(self, walks: Walks, stop: Ints, adjacency: csr_array) -> Walks:
        """Move each walk along the row of `adjacency` that `stop` names."""
        check_width(int(np.diff(adjacency.indptr)[stop].sum()))
        if not self.connectors:
            origin, node, number = multiply(walks.origin, stop, walks.number, adjacency)
            return Walks(origin, np.full(len(node), NOBODY), node, number)
        last_entity = np.where(self._is_connector(walks.node), walks.behind, walks.node)
        firsts, group = groups(walks.origin, last_entity, walks.behind)
        group, node, number = multiply(group, stop, walks.number, adjacency)
        before = firsts[group]
        moved = Walks(
            walks.origin[before], np.where(self._is_connector(node), last_entity[before], NOBODY), node, number
        )
        return _merged(_keep(moved, node != walks.behind[before]))

    def _is_connector(self, nodes: Ints) -> Bools:
        return np.isin(self.graph.node_label(nodes), self.connectors)

    def _meet(self, left_half: PathExpression, right_half: PathExpression, left: Starts, right: Starts) -> Floats:
        """For each row, the ways in which a walk from the left and a walk from the right end at one node."""
        (left, left_row), (right, right_row) = left.distinct(), right.distinct()
        ours = self.walk(left_half, left)
        mirrored = left_half == right_half and all(map(np.array_equal, left, right))
        theirs = ours if mirrored else self.walk(right_half, right)
        # Two walks that reach a connector from the same entity make an uninformative one, so those are taken off.
        ours, theirs = _with_corrections(ours, -1), _with_corrections(theirs, 1)
        firsts, column = groups(concat([ours.behind, theirs.behind]), concat([ours.node, theirs.node]))
        first = csr_array((ours.number, (ours.origin, column[: len(ours.node)])), (len(left.node), len(firsts)))
        second = csr_array((theirs.number, (theirs.origin, column[len(ours.node) :])), (len(right.node), len(firsts)))
        check_width(int(np.diff(first.indptr)[left_row].sum() + np.diff(second.indptr)[right_row].sum()))
        met: Floats = first[left_row].multiply(second[right_row]).sum(axis=1)
        return met


def halves(path: PathExpression) -> tuple[PathExpression, PathExpression]:
    """Two paths that lead from the ends of `path` to its middle."""
    parts = parts_of(path)
    cuts = [0, *(place + 1 for place, part in enumerate(parts) if not isinstance(part, Nest))]
    middle = cuts[(len(cuts) - 1) // 2]
    return chain(parts[:middle]), reverse(chain(parts[middle:]))


def multiply(row: Ints, column: Ints, value: Floats, matrix: csr_array) -> tuple[Ints, Ints, Floats]:
    """The cells of the product of a matrix, given by its cells, and another.

    The other's empty columns are left out first: scipy would spend time on each, and so on every node of the graph.
    """
    used, narrow = np.unique(matrix.indices, return_inverse=True)
    right = csr_array((matrix.data, narrow, matrix.indptr), shape=(matrix.shape[0], len(used)))
    product = (csr_array((value, (row, column)), shape=(row.max(initial=0) + 1, right.shape[0])) @ right).tocoo()
    return product.row, used[product.col], product.data


def groups(*columns: Ints) -> tuple[Ints, Ints]:
    """One row for each distinct row of the columns, in their order, and the number of each row's group."""
    _, firsts, group = np.unique(pack(columns), return_index=True, return_inverse=True)
    return firsts, group


def sums(group: Ints, values: Floats, count: int = 0) -> Floats:
    """The sum of the values in each group."""
    return np.bincount(group, values, count).astype(np.float64, copy=False)


def stacked(tables: Sequence[Table]) -> Table:
    """Named tuples of columns, end to end."""
    return type(tables[0])(*map(np.concatenate, zip(*tables, strict=True)))


def check_width(rows: int) -> None:
    if rows > MAX_ROWS:
        raise TooWideError


def in_parts(work: Callable[[Ints], T], rows: Ints) -> Iterator[T]:
    """The results of `work` on consecutive parts of `rows`, which get smaller whenever one proves too wide."""
    start, size = 0, len(rows)
    while True:
        try:
            result = work(rows[start : start + size])
        except TooWideError:
            if size <= 1:
                raise
            size = -(-size // 4)
            continue
        yield result
        if (start := start + size) >= len(rows):
            return


def _keep(walks: Walks, kept: Bools) -> Walks:
    return Walks(walks.origin[kept], walks.behind[kept], walks.node[kept], walks.number[kept])


def _merged(walks: Walks) -> Walks:
    firsts, group = groups(walks.origin, walks.behind, walks.node)
    return Walks(walks.origin[firsts], walks.behind[firsts], walks.node[firsts], sums(group, walks.number))


def _with_corrections(walks: Walks, sign: int) -> Walks:
    """Every walk with nobody behind it, and once more, times `sign`, each that has an entity behind it."""
    extra = _keep(walks, walks.behind != NOBODY)
    plain = walks._replace(behind=np.full(len(walks.node), NOBODY))
    return stacked([plain, extra._replace(number=sign * extra.number)])
