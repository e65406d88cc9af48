"""Forecasts from a running engine. Nothing here changes the engine."""

import numpy as np

from stream_engine.arrays import FOREVER, TIMELESS, Bools, Ints, concat, distinct_rows, mask_of, where
from stream_engine.core.engine import GraphEngine
from stream_engine.core.matching.frames import AT, AT_HIGH, AT_LOW, Frame
from stream_engine.core.matching.queries import find
from stream_engine.core.store.graph import Graph
from stream_engine.errors import InputError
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
    rows = graph.edges.rows()
    now_ms = max(engine.watermark_ms, int(graph.edges["t"][rows].max(initial=TIMELESS)) + 1)
    if now_ms <= TIMELESS + 1:
        raise InputError("The graph has had no event yet, so there is no time to forecast from. Send some first.")
    history = History(graph, _rows_that_matter(graph, rows, node, labels, now_ms))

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
    number_of = np.array([numbers.get(rule.name, -1) for rule in engine.predictor.catalogue.rules])
    table, (near, far) = engine.predictor.ledger.table, ("dst", "src") if incoming else ("src", "dst")
    rows = table.rows()
    rows = rows[table[near][rows] == node]
    rows = rows[number_of[table["rule"][rows]] >= 0]
    return number_of[table["rule"][rows]], table[far][rows].astype(np.int64), table["t"][rows]


def _from_matches(engine: GraphEngine, rules: list[PredictRule], node: int, incoming: bool) -> tuple[Ints, Ints, Ints]:
    """The same for an engine that holds only its share of the predictions, but all the events."""
    parts = []
    for number, rule in enumerate(rules):
        assert isinstance(rule.head, Link)
        near, far = (rule.head.dst, rule.head.src) if incoming else (rule.head.src, rule.head.dst)
        horizon, wait = horizon_ms(rule), wait_ms(rule)
        latest_ms = FOREVER // 2 if wait is None else engine.watermark_ms - wait - 1
        bounds = {near: node, AT_LOW: engine.watermark_ms - horizon, AT_HIGH: latest_ms}
        start = Frame({name: np.array([value]) for name, value in bounds.items()}, 1)
        frames = find(engine.graph, rule.pattern, [far], start, horizon_ms=horizon, models=engine.models)
        parts += [(np.full(frame.size, number), frame[far], frame[AT]) for frame in frames]
    columns = [concat([part[field] for part in parts]).astype(np.int64) for field in range(3)]
    rule_of, other, at_ms = (column[distinct_rows(columns)] for column in columns)
    return rule_of, other, at_ms


def _rows_that_matter(graph: Graph, rows: Ints, node: int, labels: list[str], now_ms: int) -> Ints:
    """The edges that the background reads for this node. Arranging all of a large graph would hold up the stream."""
    label, src, dst, t_ms = graph.edges.take(rows, "label", "src", "dst", "t")
    size = len(graph.names.names)

    def touching(nodes: Ints) -> Bools:
        chosen = mask_of(nodes, size)
        return chosen[src] | chosen[dst]

    own = touching(np.array([node]))
    matter = own | touching(closest_of(Background(History(graph, rows[own])).partners(node, now_ms)))
    for name in labels:
        of_label = where(label == graph.labels.code(name))
        times_ms = t_ms[of_label]
        since_ms = np.partition(times_ms, -EVENTS_READ)[-EVENTS_READ] if len(of_label) > EVENTS_READ else TIMELESS
        latest = of_label[times_ms >= since_ms]
        # Earlier occurrences of the same links tell which of the latest are repeats.
        matter[of_label[mask_of(src[latest], size)[src[of_label]] & mask_of(dst[latest], size)[dst[of_label]]]] = True
    return rows[matter]
