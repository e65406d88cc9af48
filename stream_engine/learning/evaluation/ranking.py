"""Filtered ranking of held-out links, in both directions, with ties at their mean rank."""

from collections.abc import Callable, Iterator
from itertools import pairwise
from typing import NamedTuple, TypeAlias

import numpy as np

from stream_engine.arrays import Bools, Floats, Ints, distinct_rows, pack, run_starts, where
from stream_engine.core.store.graph import Graph
from stream_engine.formats.messages.updates import Updates

Progress: TypeAlias = Callable[[int, int], None]
"""Is told how much is done, and of how much."""
Scores: TypeAlias = Callable[[int, int, int], Floats]
"""Gives a score to every node code, for a node, a role and a time."""


class Queries(NamedTuple):
    """Each asks for the `answer` that `node` links to in `role` at `t_ms`."""

    t_ms: Ints
    role: Ints
    node: Ints
    answer: Ints

    def grouped(self) -> Iterator[tuple[int, int, int, Ints]]:
        """Each distinct time, role and node, in that order, with the positions of its queries."""
        keys = pack([self.t_ms, self.role, self.node])
        order = keys.argsort(kind="stable")
        for start, stop in pairwise([*where(run_starts(keys[order])).tolist(), len(order)]):
            first = order[start]
            yield int(self.t_ms[first]), int(self.role[first]), int(self.node[first]), order[start:stop]


def queries_of(edges: Updates, graph: Graph) -> Queries:
    """Two queries for each distinct link and time, one from each end, in the codes of a graph that has the names."""
    src, dst = (np.array([graph.names.code(name) for name in names], np.int64) for names in (edges.src, edges.dst))
    label, t_ms = np.array([graph.labels.code(name) for name in edges.label], np.int64), edges.t_ms
    rows = distinct_rows([t_ms, label, src, dst])
    src, label, dst, t_ms = (column[rows] for column in (src, label, dst, t_ms))
    return Queries(np.r_[t_ms, t_ms], np.r_[2 * label, 2 * label + 1], np.r_[src, dst], np.r_[dst, src])


def rank_answers(
    queries: Queries, known: Queries, candidates: Bools, scores_of: Scores, progress: Progress | None = None
) -> Floats:
    """The rank of each query's answer among the `candidates`, less the answers `known` for the same question."""
    true = {(t_ms, role, node): known.answer[rows] for t_ms, role, node, rows in known.grouped()}
    ranks, done = np.empty(len(queries.node)), 0
    for t_ms, role, node, rows in queries.grouped():
        scores, rivals = scores_of(node, role, t_ms), candidates.copy()
        rivals[true[t_ms, role, node]] = False
        ranks[rows] = _mean_ranks(scores[queries.answer[rows]].tolist(), scores[rivals])
        done += len(rows)
        if progress:
            progress(done, len(ranks))
    return ranks


def _mean_ranks(own: list[float], others: Floats) -> Floats:
    return np.array([1 + (np.count_nonzero(others > score) + np.count_nonzero(others >= score)) / 2 for score in own])


def summary(ranks: Floats) -> dict[str, float]:
    hits = {f"hits@{limit}": round(float((ranks <= limit).mean()), 4) for limit in (1, 3, 10)}
    return {"mrr": round(float((1 / ranks).mean()), 4), **hits, "queries": len(ranks)}
