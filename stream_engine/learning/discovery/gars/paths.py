"""Which paths join the ends of pivots, and which pairs of nodes a path joins."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from stream_engine.arrays import Bools, Floats, Ints, dense_ranks, distinct, distinct_rows, pack, where
from stream_engine.learning.discovery.gars.atoms import PathAtom
from stream_engine.learning.discovery.gars.matrices import Matrices, Matrix, entries, ones_at

WALKS_AT_ONCE = 2_000_000


class Frequent(NamedTuple):
    path: PathAtom
    pivots: int
    """How many of the pivots it joins."""
    walks: float
    """How many walks follow it in the whole graph, which bounds the number of pairs that it joins."""


def frequent_paths(
    graph: Matrices, x: Ints, y: Ints, length: int, least: float, most: int, out_of_time: Callable[[], bool]
) -> list[Frequent]:
    """Paths of `length` steps that join at least `least` of the pivots: the `most` that promise the best rules."""
    fans = fan_outs(graph, length - 1)
    if fans[x].sum() <= fans[y].sum():
        roles, support = _supports(graph, x, y, length, least, out_of_time)
    else:
        roles, support = _supports(graph, y, x, length, least, out_of_time)
        roles = roles[:, ::-1] ^ 1
    walks = _count_walks(graph, roles)
    best = np.argsort(-(support**2) / walks, kind="stable")[:most]
    return [Frequent(PathAtom(tuple(roles[at].tolist())), int(support[at]), float(walks[at])) for at in best]


def fan_outs(graph: Matrices, steps: int) -> Floats:
    """How many walks of so many steps, by any roles, start at each node."""
    walks = np.ones(graph.size)
    for _ in range(steps):
        walks = graph.arrivals @ walks[graph.arrival_node]
    return walks


def _supports(
    graph: Matrices, x: Ints, y: Ints, length: int, least: float, out_of_time: Callable[[], bool]
) -> tuple[Ints, Ints]:
    """A row of roles for each frequent path, and the number of pivots that it joins.

    Support only falls as a path grows, so a path is grown only from a first step that enough pivots take.
    """
    last_steps = _LastSteps(graph, y)
    if length == 1:
        pivots = last_steps.count(np.arange(len(x)), np.zeros(len(x), np.int64), x)[0]
        return where(pivots >= least)[:, None], pivots[pivots >= least]
    found = [np.empty((0, length + 1), np.int64)]
    for first in where(np.bincount(graph.degrees[x].indices) >= least).tolist():
        pivots = np.zeros((graph.roles, graph.roles), np.int64)
        for pivot, step in _beginnings(graph, first, graph.arrivals if length == 3 else None, x, y):
            if out_of_time():
                break
            middle, node = (graph.arrival_role[step], graph.arrival_node[step]) if length == 3 else (0 * step, step)
            onward = node != x[pivot]
            pivots += last_steps.count(pivot[onward], middle[onward], node[onward])
        middle, last = np.nonzero(pivots >= least)
        found.append(np.column_stack([np.full(len(last), first), *[middle] * (length - 2), last, pivots[middle, last]]))
    table = np.concatenate(found)
    return table[:, :-1], table[:, -1]


def _beginnings(graph: Matrices, first: int, then: Matrix | None, x: Ints, y: Ints) -> Iterator[tuple[Ints, Ints]]:
    """Walk from each `x` by a role to anywhere but its `y`, and `then` on. Gives pivots and ends, in pieces."""
    adjacency = graph.adjacency(first)
    costs = adjacency @ (np.ones(graph.size) if then is None else 1.0 + np.diff(then.indptr))
    for part in pieces(costs[x]):
        position, end = entries(adjacency[x[part]])
        onward = end != y[part[position]]
        position, end = position[onward], end[onward]
        if then is not None:
            position, end = entries(ones_at(position, end, (len(part), graph.size)) @ then)
        yield part[position], end


class _LastSteps:
    """The steps that lead into the `y` of each pivot."""

    def __init__(self, graph: Matrices, y: Ints) -> None:
        self._y, self._size, self._roles = y, graph.size, graph.roles
        ends = distinct(y)
        position, arrival = entries(graph.arrivals[ends])
        keys = ends[position] * graph.size + graph.arrival_node[arrival]
        self._keys = distinct(keys)
        roles = graph.arrival_role[arrival] ^ 1
        self._steps = ones_at(self._keys.searchsorted(keys), roles, (len(self._keys), graph.roles))

    def count(self, pivot: Ints, middle: Ints, node: Ints) -> Ints:
        """For each middle role and last role, the pivots that have a walk which such a last step completes."""
        keys = self._y[pivot] * self._size + node
        at = self._keys.searchsorted(keys)
        closing = where(self._keys.take(at, mode="clip") == keys)
        group = dense_ranks(pack([pivot[closing], middle[closing]]))
        examples = closing[distinct_rows([group])]
        found, last = entries(ones_at(group, at[closing], (len(examples), len(self._keys))) @ self._steps)
        pairs = middle[examples[found]] * self._roles + last
        return np.bincount(pairs, minlength=self._roles**2).reshape(self._roles, self._roles)


def _count_walks(graph: Matrices, roles: Ints) -> Floats:
    """The number of walks along each row of roles."""
    degrees = graph.degrees.astype(np.float64)
    if roles.shape[1] == 1:
        return np.asarray(degrees.sum(axis=0)[roles[:, 0]])
    if roles.shape[1] == 2:
        return np.asarray((degrees.T @ degrees).toarray()[roles[:, 0] ^ 1, roles[:, 1]])
    walks = np.zeros(len(roles))
    for middle in distinct(roles[:, 1]).tolist():
        rows, (start, end) = where(roles[:, 1] == middle), graph.steps(middle)
        walks[rows] = (degrees[start].T @ degrees[end]).toarray()[roles[rows, 0] ^ 1, roles[rows, 2]]
    return walks


def joins(graph: Matrices, path: PathAtom, x: Ints, y: Ints) -> Bools:
    """Which of a few pairs the path joins. Each is walked from its cheaper end, and the last step is looked up."""
    roles = path.roles
    if len(roles) == 1:
        return graph.leads(roles[0], x, y)
    back = tuple(role ^ 1 for role in reversed(roles))
    forwards = walks_from(graph, PathAtom(roles[:-1]))[x] <= walks_from(graph, PathAtom(back[:-1]))[y]
    joined = np.zeros(len(x), np.bool_)
    for (first, *middle, last), chosen, starts, ends in ((roles, forwards, x, y), (back, ~forwards, y, x)):
        starts, ends = starts[chosen], ends[chosen]
        for pair, node in _beginnings(graph, first, graph.adjacency(middle[0]) if middle else None, starts, ends):
            joined[where(chosen)[pair[graph.leads(last, node, ends[pair]) & (node != starts[pair])]]] = True
    return joined


def pairs(graph: Matrices, path: PathAtom, sources: Ints) -> tuple[Ints, Ints]:
    """The pairs that the path joins, of which the first is among `sources`."""
    steps = [graph.adjacency(role) for role in path.roles]
    walks = steps[0][sources]
    for step in steps[1:]:
        walks = walks @ step
    if len(steps) == 3:
        walks = walks - _repeating_walks(graph, path.roles, sources)
    position, y = entries(walks)
    x = sources[position]
    return x[x != y], y[x != y]


def _repeating_walks(graph: Matrices, roles: Sequence[int], sources: Ints) -> Matrix:
    """The walks x, u, v, y in which u is y or v is x, by inclusion and exclusion."""
    first, middle, last = (graph.adjacency(role) for role in roles)
    middle_back, last_back = graph.adjacency(roles[1] ^ 1)[sources], graph.adjacency(roles[2] ^ 1)
    first, last = first[sources], last[sources]
    u_is_y = first.multiply((middle * last_back).sum(axis=1)[None, :])
    v_is_x = last.multiply((first * middle_back).sum(axis=1)[:, None])
    return (u_is_y + v_is_x - first * middle_back * last).tocsr()


def walks_from(graph: Matrices, path: PathAtom) -> Floats:
    """How many walks along the path start at each node."""
    walks = np.ones(graph.size)
    for role in reversed(path.roles):
        walks = graph.adjacency(role) @ walks
    return walks


def pieces(costs: Floats) -> list[Ints]:
    """The positions of `costs`, in runs that are each cheap enough to be worked on at once."""
    return np.split(np.arange(len(costs)), where(np.diff(costs.cumsum() // WALKS_AT_ONCE) > 0) + 1)
