"""Forecasts from a running engine. Nothing here changes the engine."""

import numpy as np

from stream_engine.arrays import FOREVER, TIMELESS, Bools, Ints, concat, distinct_rows, mask_of, where
from stream_engine.core.engine import GraphEngine
from stream_engine.core.matching.finding import find
from stream_engine.core.store.graph import Edges, Graph
from stream_engine.errors import InputError
from stream_engine.language.atoms import AT
from stream_engine.language.syntax import Link, PredictRule
from stream_engine.language.timing import horizon_ms, wait_ms
from stream_engine.learning.forecasting.background import EVENTS_READ, Background, closest_of
from stream_engine.learning.forecasting.forecasts import NodeForecast, Question, answer, labels_asked, node_asked
from stream_engine.learning.forecasting.history import History
from stream_engine.learning.forecasting.scoring import EvidenceScorer
from stream_engine.learning.forecasting.standing import PredictionSpans, Recorded, predicting


def forecast(engine: GraphEngine, question: Question) -> NodeForecast:
    """Answer as of the engine's latest event or watermark. The background knows only the events that it still holds."""
    graph = engine.graph
    labels, node = labels_asked(question, engine.rules), node_asked(question, graph)
    edges = graph.edges()
    now_ms = max(engine.watermark_ms, int(edges.t_ms.max(initial=TIMELESS)) + 1)
    if now_ms <= TIMELESS + 1:
        raise InputError("The graph has had no event yet, so there is no time to forecast from. Send some first.")
    history = History(graph, _edges_that_matter(graph, edges, node, labels, now_ms))

    held = _from_ledger if engine.options.share.count == 1 else _from_matches
    rules = predicting(engine.rules, set(labels)).predict_rules
    rule, other, at_ms = held(engine, rules, node, question.incoming)
    used, rule = np.unique(rule, return_inverse=True)
    rules, size = [rules[number] for number in used.tolist()], len(rule)
    src, dst = (other, np.full(size, node)) if question.incoming else (np.full(size, node), other)
    issued = PredictionSpans(rule, src, dst, at_ms, np.full(size, TIMELESS), np.full(size, FOREVER))
    return answer(question, labels, EvidenceScorer(history, rules, [Recorded(issued, rules, history)]), now_ms)


def _from_ledger(engine: GraphEngine, rules: list[PredictRule], node: int, incoming: bool) -> tuple[Ints, Ints, Ints]:
    """The rule, far end and t* of the node's unsealed predictions by `rules`."""
    numbers = {rule.name: number for number, rule in enumerate(rules)}
    number_of = np.array([numbers.get(rule.name, -1) for rule in engine.rules.predict_rules])
    rule, src, dst, at_ms, _ = engine.unsealed()
    near, far = (dst, src) if incoming else (src, dst)
    rows = where((near == node) & (number_of[rule] >= 0))
    return number_of[rule[rows]], far[rows], at_ms[rows]


def _from_matches(engine: GraphEngine, rules: list[PredictRule], node: int, incoming: bool) -> tuple[Ints, Ints, Ints]:
    """The same for an engine that holds only its share of the predictions, but all the events."""
    parts = []
    for number, rule in enumerate(rules):
        assert isinstance(rule.head, Link)
        near, far = (rule.head.dst, rule.head.src) if incoming else (rule.head.src, rule.head.dst)
        horizon, wait = horizon_ms(rule), wait_ms(rule)
        latest_ms = FOREVER // 2 if wait is None else engine.watermark_ms - wait - 1
        start, bounds = {near: np.array([node])}, (np.array([engine.watermark_ms - horizon]), np.array([latest_ms]))
        found = find(
            engine.graph, rule.pattern, [far, AT], start, horizon_ms=horizon, at_ms=bounds, models=engine.models
        )
        parts.append((np.full(len(found[0]), number), found[0], found[1]))
    columns = [concat([part[field] for part in parts]).astype(np.int64) for field in range(3)]
    rule_of, other, at_ms = (column[distinct_rows(columns)] for column in columns)
    return rule_of, other, at_ms


def _edges_that_matter(graph: Graph, edges: Edges, node: int, labels: list[str], now_ms: int) -> Edges:
    """The edges that the background reads for this node. Arranging all of a large graph would hold up the stream."""
    label, src, dst, t_ms, _ = edges
    size = len(graph.names.names)

    def touching(nodes: Ints) -> Bools:
        chosen = mask_of(nodes, size)
        return chosen[src] | chosen[dst]

    own = touching(np.array([node]))
    matter = own | touching(closest_of(Background(History(graph, edges.take(own))).partners(node, now_ms)))
    for name in labels:
        of_label = where(label == graph.labels.code(name))
        times_ms = t_ms[of_label]
        since_ms = np.partition(times_ms, -EVENTS_READ)[-EVENTS_READ] if len(of_label) > EVENTS_READ else TIMELESS
        latest = of_label[times_ms >= since_ms]
        # Earlier occurrences of the same links tell which of the latest are repeats.
        matter[of_label[mask_of(src[latest], size)[src[of_label]] & mask_of(dst[latest], size)[dst[of_label]]]] = True
    return edges.take(matter)
