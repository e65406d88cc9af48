"""Walks, over a list of steps. A step is the node that it leaves, an edge, and the node that it reaches."""

from itertools import pairwise
from typing import NamedTuple


class Walk(NamedTuple):
    nodes: tuple
    edges: tuple = ()


def ends(start, repeat, steps_from):
    """The nodes that some walk of an allowed length reaches."""
    front, found, length = {start}, set(), 0
    while front and (repeat.most is None or length <= repeat.most):
        if length >= repeat.least:
            front -= found
            found |= front
        front, length = {node for last in front for _, _, node in steps_from(last)}, length + 1
    return sorted(found)


def walks(walk, repeat, steps_from):
    """The walks that begin with `walk`, and have all that `repeat` asks for but its condition."""
    if (repeat.simple and not _is_simple(walk)) or (repeat.in_order and not _is_in_order(walk)):
        return
    if len(walk.edges) >= repeat.least:
        yield walk
    if len(walk.edges) < repeat.most:
        for _, edge, node in steps_from(walk.nodes[-1]):
            yield from walks(Walk((*walk.nodes, node), (*walk.edges, edge)), repeat, steps_from)


def _is_simple(walk):
    return all(len(set(nodes)) == len(nodes) for nodes in (walk.nodes[1:], walk.nodes[:-1]))


def _is_in_order(walk):
    times = [edge.t_ms for edge in walk.edges]
    return None not in times and all(earlier < later for earlier, later in pairwise(times))
