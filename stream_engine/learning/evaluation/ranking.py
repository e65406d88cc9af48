"""Filtered ranking of held-out links, in both directions, with ties at their mean rank."""

from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from stream_engine.arrays import NO_ROWS, Bools, Floats, Ints, distinct_rows, expand_ranges, pack, where
from stream_engine.core.store.graph import Graph
from stream_engine.formats.messages.updates import Updates
from stream_engine.questions.projections import per_step, steps_of

ProgressReport: TypeAlias = Callable[[int, int], None]
"""Is told how much is done, and of how much."""
Scores: TypeAlias = Callable[[int, int, int], Floats]
"""Gives a score to every node code, for a node, a role and a time."""

_CELLS_AT_ONCE = 2**16
"""Few enough scores to stay in the processor's cache."""


class Queries(NamedTuple):
    """Each asks for the `answer` that `node` links to in `role` at `t_ms`."""

    t_ms: Ints
    role: Ints
    node: Ints
    answer: Ints


def queries_of(edges: Updates, graph: Graph) -> Queries:
    """Two queries for each distinct link and time, one from each end, in the codes of a graph that has the names."""
    src, dst = (np.array([graph.names.code(name) for name in names], np.int64) for names in (edges.src, edges.dst))
    label, t_ms = np.array([graph.labels.code(name) for name in edges.label], np.int64), edges.t_ms
    rows = distinct_rows([t_ms, label, src, dst])
    node, role, answer = steps_of(src[rows], label[rows], dst[rows])
    return Queries(per_step(t_ms[rows]), role, node, answer)


class Ranker:
    """Ranks the answer of each of `queries` among all nodes, less the answers `known` for the same question."""

    def __init__(self, queries: Queries, known: Queries) -> None:
        self.queries = queries
        keys = pack([np.concatenate(columns) for columns in zip(queries[:3], known[:3], strict=True)])
        self.questions, known_questions = np.split(keys, [len(queries.node)])
        """A key for each query, in the order of time, role and node."""
        order = known_questions.argsort()
        known_questions, self._known_answers = known_questions[order], known.answer[order]
        self._starts = known_questions.searchsorted(self.questions)
        self._counts = known_questions.searchsorted(self.questions, side="right") - self._starts

    def ranks(self, rows: Ints, scores: NDArray[np.floating], barred: Ints = NO_ROWS) -> Floats:
        """The ranks of some queries, from 1. It overwrites `scores`, a row for each. `barred` nodes are no rivals."""
        at, answers, counts = np.arange(len(rows)), self.queries.answer[rows], self._counts[rows]
        own = scores[at, answers][:, None]
        # NaN is neither above a score nor equal to it.
        scores[at.repeat(counts), self._known_answers[expand_ranges(self._starts[rows], counts)]] = np.nan
        scores[at, answers] = scores[:, barred] = np.nan
        return 1 + (_row_counts(scores > own) + _row_counts(scores >= own)) / 2


def _row_counts(marks: Bools) -> Ints:
    """Several times faster than counting along an axis."""
    counts: Ints = np.bitwise_count(np.packbits(marks, axis=1)).sum(axis=1, dtype=np.int64)
    return counts


def rank_answers(
    queries: Queries, known: Queries, candidates: Bools, scores_of: Scores, progress: ProgressReport | None = None
) -> Floats:
    """The rank of each query's answer among the `candidates`. Each question is scored once, in order of time."""
    ranker, barred, scored = Ranker(queries, known), where(~candidates), lru_cache(maxsize=1)(scores_of)
    order, ranks = ranker.questions.argsort(kind="stable"), np.empty(len(queries.node))
    step = max(1, _CELLS_AT_ONCE // max(1, len(candidates)))
    for start in range(0, len(order), step):
        rows = order[start : start + step]
        scores = np.empty((len(rows), len(candidates)))
        questions = zip(*(column[rows].tolist() for column in (queries.node, queries.role, queries.t_ms)), strict=True)
        for at, question in enumerate(questions):
            scores[at] = scored(*question)
        ranks[rows] = ranker.ranks(rows, scores, barred)
        if progress:
            progress(start + len(rows), len(ranks))
    return ranks


def summary(ranks: Floats) -> dict[str, float]:
    hits = {f"hits@{limit}": round(float((ranks <= limit).mean()), 4) for limit in (1, 3, 10)}
    return {"mrr": round(float((1 / ranks).mean()), 4), **hits, "queries": len(ranks)}
