"""Similarity that stays the same when the graph is restructured: the mean PathSim of a path's expansions."""

from collections.abc import Iterable

import numpy as np

from stream_engine.arrays import concat
from stream_engine.language.paths import PathExpression
from stream_engine.questions.similarity.pathsim import Scores, all_scores
from stream_engine.questions.similarity.ranking import best_rows, rounded
from stream_engine.questions.similarity.walks import Walker, groups, sums


def robustly_similar(
    walker: Walker, expansions: Iterable[PathExpression], node: int, top: int
) -> tuple[Scores, list[PathExpression]]:
    """The `top` best nodes, and the expressions that were averaged.

    One structure may have several spellings of a relationship for which another has one. So expressions that give
    the same scores count once, and those that give none do not count.
    """
    kept: dict[tuple[bytes, bytes], tuple[PathExpression, Scores]] = {}
    for expression in expansions:
        nodes, scores = all_scores(walker, expression, node)
        found = Scores(nodes[scores > 0].astype(np.int64), scores[scores > 0])
        if len(found.nodes):
            kept.setdefault((found.nodes.tobytes(), found.scores.tobytes()), (expression, found))
    nodes = concat([found.nodes for _, found in kept.values()])
    scores = np.concatenate([np.empty(0), *(found.scores for _, found in kept.values())])
    firsts, group = groups(nodes)
    nodes, means = nodes[firsts], rounded(sums(group, scores) / max(1, len(kept)))
    best = best_rows(means, [nodes], walker.graph.names.names, top)
    return Scores(nodes[best], means[best]), [expression for expression, _ in kept.values()]
