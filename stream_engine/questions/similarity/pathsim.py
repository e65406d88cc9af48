"""PathSim: twice the walks between two nodes, over the walks that lead each of them back to itself."""

from typing import NamedTuple

import numpy as np

from stream_engine.arrays import Floats, Ints, concat
from stream_engine.language.paths import Nest, PathExpression, parts_of
from stream_engine.questions.similarity.ranking import best_rows, least_of_best
from stream_engine.questions.similarity.walks import Starts, Walker, groups, halves, sums

_FIRST_ROUND = 256
_ROUNDING = 1e-9


class Scores(NamedTuple):
    nodes: Ints
    scores: Floats


def pair_scores(walker: Walker, path: PathExpression, left: Ints, right: Ints, until_ms: Ints | None = None) -> Floats:
    """The score of each pair, or NaN where neither node has a walk back to itself."""
    starts = Starts.at(left, until_ms)
    ends, end = Starts(concat([left, right]), np.tile(starts.until_ms, 2)).distinct()
    round_trips = walker.between(path, ends, ends.node)[end].reshape(2, -1).sum(axis=0)
    return _pathsim(walker.between(path, starts, right), round_trips, np.nan)


def all_scores(walker: Walker, path: PathExpression, node: int) -> Scores:
    """The score of `node` with each other node that it has a walk to, in the order of their codes."""
    others, shared, own = _walks_from(walker, path, node)
    return Scores(others, _scores(walker, path, others, shared, own))


def most_similar(walker: Walker, path: PathExpression, node: int, top: int) -> Scores:
    """The `top` best of `all_scores`, best first.

    Nearly all the work is in the other nodes' walks back to themselves. So nodes are tried in order of the best score
    that they could have, until none that is left could reach the top.
    """
    others, shared, own = _walks_from(walker, path, node)
    bounded = _mirrors_itself(path) and not walker.connectors
    bounds = _upper_bounds(shared, own) if bounded else np.full(len(others), np.inf)
    order = (-bounds).argsort()
    scores = np.zeros(len(others))
    size = max(_FIRST_ROUND, top)
    while len(order):
        rows, order = order[:size], order[size:]
        scores[rows] = _scores(walker, path, others[rows], shared[rows], own)
        order = order[bounds[order] >= least_of_best(scores, top) - _ROUNDING]
        size *= 4
    best = best_rows(scores, [others], walker.graph.names.names, top)
    return Scores(others[best], scores[best])


def _walks_from(walker: Walker, path: PathExpression, node: int) -> tuple[Ints, Floats, float]:
    """The other nodes that `node` has walks to, how many to each, and how many it has to itself."""
    walks = walker.walk(path, Starts.at(np.array([node])))
    firsts, group = groups(walks.node)
    nodes, numbers = walks.node[firsts], sums(group, walks.number)
    return nodes[nodes != node], numbers[nodes != node], float(numbers[nodes == node].sum())


def _scores(walker: Walker, path: PathExpression, others: Ints, shared: Floats, own: float) -> Floats:
    return _pathsim(shared, own + walker.between(path, Starts.at(others), others), 0.0)


def _pathsim(shared: Floats, round_trips: Floats, undefined: float) -> Floats:
    scores: Floats = np.divide(2 * shared, round_trips, out=np.full(len(shared), undefined), where=round_trips > 0)
    return scores


def _mirrors_itself(path: PathExpression) -> bool:
    """Whether the path goes out and comes back the same way, so that a count of walks is an inner product."""
    out, back = map(parts_of, halves(path))
    return back[: len(out)] == out and all(isinstance(part, Nest) for part in back[len(out) :])


def _upper_bounds(shared: Floats, own: float) -> Floats:
    """By the Cauchy-Schwarz inequality, the other node has at least `shared² / own` walks back to itself."""
    return 2 * shared * own / (own * own + shared * shared)
