"""Relation similarity by example (Wang et al.): weigh the meta-paths that join some pairs, and rank other pairs."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from stream_engine.arrays import Floats, Ints, concat, contains, where
from stream_engine.core.store.graph import Graph
from stream_engine.language.paths import PathExpression, format_path, parts_of
from stream_engine.questions.similarity.metapaths import MetaPathFinder
from stream_engine.questions.similarity.ranking import best_rows, rounded
from stream_engine.questions.similarity.walks import Starts, Walker, check_width, groups, in_parts, stacked, sums

MAX_PATHS = 40
"""How many meta-paths go into the linear program."""
SWAPS = 2
"""How many other examples each example swaps ends with, to make counter-examples."""
MARGIN = 0.8
SPREAD = 0.1
"""The cost of the largest weight. Without it, the best path would take all the weight from others nearly as good."""


class Pairs(NamedTuple):
    src: Ints
    dst: Ints
    scores: Floats


def learn_weights(walker: Walker, src: Ints, dst: Ints, max_length: int) -> dict[PathExpression, float]:
    """The meta-paths that tell the example pairs from counter-examples, heaviest first. Their weights add up to 1.

    A path must join half of the examples, or if none does, as many as any.
    """
    example, false_src, false_dst = _counter_examples(walker.graph, src, dst)
    walks = MetaPathFinder(walker, concat([src, false_src]), concat([dst, false_dst])).find(max_length, len(src))
    support = {path: np.count_nonzero(numbers[: len(src)]) for path, numbers in walks.items()}
    needed = min(len(src) / 2, max(support.values(), default=0))
    walks = {path: numbers for path, numbers in walks.items() if support[path] >= needed}
    # From -1, where only the counter-example has walks of a path, to 1, where only its example has.
    contrasts = {}
    for path, numbers in walks.items():
        ours, theirs = numbers[example], numbers[len(src) :]
        contrasts[path] = (ours - theirs) / np.maximum(np.maximum(ours, theirs), 1) if len(example) else np.ones(1)
    paths = sorted(contrasts, key=lambda path: (-contrasts[path].sum(), len(parts_of(path)), format_path(path)))
    paths = [path for path in paths[:MAX_PATHS] if contrasts[path].sum() > 0] or paths[:1]
    if not paths:
        return {}
    weights = _solve(np.stack([contrasts[path] for path in paths], axis=1)).round(6)
    return {paths[index]: float(weights[index]) for index in (-weights).argsort(kind="stable") if weights[index] > 0}


def similar_pairs(walker: Walker, weights: Mapping[PathExpression, float], src: Ints, dst: Ints, top: int) -> Pairs:
    """The `top` other pairs, of nodes labelled like the examples', by their mean RelSim with the examples."""
    graph, paths, weight = walker.graph, list(weights), np.array(list(weights.values()))
    examples = np.stack([walker.between(path, Starts.at(src), dst) for path in paths], axis=1)
    width, label = len(graph.names.names), graph.node_label()
    example_keys = np.sort(src * width + dst)

    def best(pairs: Pairs) -> Pairs:
        rows = best_rows(pairs.scores, [pairs.src, pairs.dst], graph.names.names, top)
        return Pairs(pairs.src[rows], pairs.dst[rows], pairs.scores[rows])

    def best_from(starts: Ints) -> Pairs:
        parts = []
        for path in paths:
            parts.append(walker.walk(path, Starts.at(starts)))
            check_width(sum(len(walks.node) for walks in parts))
        origin, _, node, number = stacked(parts)
        firsts, pair = groups(origin, node)
        scores = relsim(pair, np.arange(len(paths)).repeat([len(w.node) for w in parts]), number, weight, examples)
        left, right = starts[origin[firsts]], node[firsts]
        wanted = (left != right) & np.isin(label[right], label[dst]) & ~contains(example_keys, left * width + right)
        return best(Pairs(left, right, scores * wanted))

    return best(stacked(list(in_parts(best_from, where(np.isin(label, label[src]))))))


def relsim(pair: Ints, path: Ints, number: Floats, weight: Floats, examples: Floats) -> Floats:
    """Each pair's mean RelSim with the rows of `examples`: the weight of the walks that they share, over all theirs.

    `pair[i]` has `number[i]` walks of `path[i]`, and each pair has some.
    """
    breadth = sums(pair, weight[path] * number)
    total = np.zeros(len(breadth))
    for example in examples:
        total += 2 * sums(pair, weight[path] * np.minimum(number, example[path])) / (breadth + weight @ example)
    return rounded(total / len(examples))


def _counter_examples(graph: Graph, src: Ints, dst: Ints) -> tuple[Ints, Ints, Ints]:
    """Columns of an example, and the two ends of a pair that keeps one of its ends and is no example.

    The other end comes from the next examples, or where they have no other, from nodes with the same label.
    """
    examples = list(zip(src.tolist(), dst.tolist(), strict=True))
    rows = []
    for index, (left, right) in enumerate(examples):
        others = examples[index + 1 :] + examples[:index]
        for pairs in (
            [(left, node) for node in [other for _, other in others] + _some_like(graph, right)],
            [(node, right) for node in [other for other, _ in others] + _some_like(graph, left)],
        ):
            usable = [pair for pair in dict.fromkeys(pairs) if pair[0] != pair[1] and pair not in examples]
            rows += [(index, *pair) for pair in usable[:SWAPS]]
    example, false_src, false_dst = np.array(rows, np.int64).reshape(-1, 3).T
    return example, false_src, false_dst


def _some_like(graph: Graph, node: int) -> list[int]:
    alike = where(graph.node_label() == graph.label_of(node))
    chosen: list[int] = np.random.default_rng(0).choice(alike, min(len(alike), 4 * SWAPS), replace=False).tolist()
    return chosen


def _solve(contrasts: Floats) -> Floats:
    """Weights that put each row's weighted contrast as little short of `MARGIN` as can be.

    The variables are a weight for each path, a shortfall for each row, and the largest weight.
    """
    from scipy.optimize import linprog  # It is slow to import, and most workers never need it.

    rows, paths = contrasts.shape
    shortfalls = np.hstack([-contrasts, -np.eye(rows), np.zeros((rows, 1))])
    under_largest = np.hstack([np.eye(paths), np.zeros((paths, rows)), -np.ones((paths, 1))])
    solution = linprog(
        c=np.concatenate([np.zeros(paths), np.full(rows, 1 / rows), [SPREAD]]),
        A_ub=np.vstack([shortfalls, under_largest]),
        b_ub=np.concatenate([np.full(rows, -MARGIN), np.zeros(paths)]),
        A_eq=np.concatenate([np.ones(paths), np.zeros(rows + 1)])[None],
        b_eq=[1],
    )
    weights: Floats = solution.x[:paths]
    return weights
