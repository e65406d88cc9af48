"""Filtered link prediction by DEDUCE rules, for graphs without time."""

import logging
from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache
from typing import cast

import numpy as np

from stream_engine.arrays import FOREVER, TIMELESS, Floats, Ints, concat, contains, distinct, run_starts, where
from stream_engine.core.engine import GraphEngine, ModelLoader
from stream_engine.core.matching.finding import find
from stream_engine.core.store.graph import Graph
from stream_engine.formats.messages.columns import concatenate, take
from stream_engine.formats.messages.updates import INSERT_EDGE, Updates
from stream_engine.language.syntax import DeduceRule, Link, RuleSet
from stream_engine.learning.evaluation.ranking import ProgressReport, queries_of, rank_answers
from stream_engine.learning.forecasting.background import shares
from stream_engine.learning.forecasting.history import History
from stream_engine.questions.projections import is_incoming, reverse

DAMPING = 0.25
"""Each further rule for a link counts this much of the one before, since mined rules overlap a lot."""
POPULARITY = 1e-3

log = logging.getLogger(__name__)


def rank_links(
    rules: RuleSet,
    given: Updates,
    test: Updates,
    known: Updates,
    *,
    background: bool = True,
    load_model: ModelLoader | None = None,
    progress: ProgressReport | None = None,
) -> Floats:
    """The ranks of the `test` links. No link of the three inputs is a rival, but rules see only the `given` ones.

    Rules that state no confidence, or 1, are chased. The others are applied once, to the result.
    """
    certain = tuple(rule for rule in rules.deduce_rules if rule.confidence in (None, 1))
    engine = GraphEngine(replace(rules, rules=certain, keeps=()), load_model=load_model)
    engine.apply(given)
    given_history = History(engine.graph)

    test, known = _links(test), _links(known)
    _warn_of_leaks(engine.graph, test)
    links = concatenate([_links(given), test, known])
    history = History.of(concatenate([given, test, known]))
    queries = queries_of(test, history.graph)
    nodes = np.array([history.graph.names.code(name) for name in engine.graph.names.names], np.int64)

    asked = distinct(history.slot(queries.node, queries.role))
    parts = [part for rule in rules.deduce_rules for part in _proposals(rule, engine, history, nodes, asked)]
    slot, other = concat([part[0] for part in parts]), concat([part[1] for part in parts])
    confidence = np.concatenate([np.empty(0), *(np.full(len(part[0]), part[2]) for part in parts)])
    order = np.lexsort((-confidence, other, slot))
    slot, other, confidence = slot[order], other[order], confidence[order]
    starts = run_starts(slot) | run_starts(other)
    weight = confidence * DAMPING ** (np.arange(len(slot)) - where(starts)[starts.cumsum() - 1])

    @lru_cache(maxsize=1)
    def popularity(role: int) -> Floats:
        given_role = given_history.role_of(history.label_of(role), incoming=is_incoming(role))
        answers = nodes[given_history.other[given_history.role == given_role]]
        return shares(np.bincount(answers, minlength=history.node_count).astype(np.float64))

    def scores_of(node: int, role: int, _: int) -> Floats:
        rows = slice(*slot.searchsorted(history.slot(node, role) + np.arange(2)))
        scores = np.bincount(other[rows], weight[rows], history.node_count).astype(np.float64, copy=False)
        return scores + POPULARITY * popularity(role) if background else scores

    return rank_answers(queries, queries_of(links, history.graph), history.is_node, scores_of, progress)


def _warn_of_leaks(graph: Graph, links: Updates) -> None:
    ends = zip(links.src, links.label, links.dst, strict=True)
    if leaks := sum(len(graph.occurrences(*cast(tuple[str, str, str], link), (TIMELESS, FOREVER), 1)) for link in ends):
        log.warning(f"the history has {leaks:,} of the {len(links):,} test links, which flatters the rules.")


def _links(updates: Updates) -> Updates:
    edges = take(updates, where(updates.op == INSERT_EDGE))
    return replace(edges, t_ms=np.full(len(edges), TIMELESS))


def _proposals(
    rule: DeduceRule, engine: GraphEngine, history: History, nodes: Ints, asked: Ints
) -> Iterator[tuple[Ints, Ints, float]]:
    """The answers that a rule gives to the slots that are `asked`, with its confidence. `nodes` translates codes."""
    for head in rule.heads:
        if not isinstance(head, Link):
            continue
        role = history.role_of(head.label)
        src, dst = (
            nodes[end] for end in find(engine.graph, rule.pattern, [head.src, head.dst], models=engine.models)[:2]
        )
        for slot, other in ((history.slot(src, role), dst), (history.slot(dst, reverse(role)), src)):
            wanted = contains(asked, slot)
            yield slot[wanted], other[wanted], 1.0 if rule.confidence is None else rule.confidence
