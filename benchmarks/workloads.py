"""The seeded inputs of the engine's benchmarks."""

from itertools import pairwise

import numpy as np

from stream_engine.arrays import TIMELESS
from stream_engine.core.engine import GraphEngine
from stream_engine.core.store.exporting import given_edges, given_nodes
from stream_engine.demo.shop import shop_updates
from stream_engine.formats.messages.columns import concatenate, take
from stream_engine.formats.messages.decoding import Decoder
from stream_engine.formats.messages.times import TimeFormat
from stream_engine.formats.messages.updates import DELETE_EDGE, INSERT_EDGE, Updates
from stream_engine.language.syntax import RuleSet

CLOSURE_RULES = """
RULE step MATCH (x)-[:link]->(y) DEDUCE (x)-[:reaches]->(y);
RULE walk MATCH (x)-[:reaches]->(y)-[:link]->(z) DEDUCE (x)-[:reaches]->(z);
"""
RELAY_RULES = """
RULE relay ON (b)-[:link]->(c) MATCH (a)-[:link WITHIN [-1000s, -1s]]->(b) WHERE a <> c
  PREDICT (a)-[:link]->(c) WITHIN [1s, 1000s];
"""
SPARSE, CYCLIC = (100_000, 91_000), (1_200, 2_600)


def closure_states(nodes, edges, batches):
    """A uniform random graph as rows of two nodes, then what each batch of 50 inserts and 50 deletes leaves."""
    random = np.random.default_rng(1)
    pairs = np.unique(random.integers(nodes, size=(2 * edges + 100 * batches, 2)), axis=0)
    pairs = random.permutation(pairs)
    return [pairs[50 * batch : edges + 50 * batch] for batch in range(batches + 1)]


def closure_batches(states):
    changes = [links(np.concatenate([a[:50], b[-50:]]), deletes=50) for a, b in pairwise(states)]
    return [links(states[0]), *changes]


def relay_events(count=1_000_000, nodes=100_000):
    """Rows of two nodes and a time in seconds."""
    weights = np.arange(1, nodes + 1) ** -0.8
    ends = np.random.default_rng(2).choice(nodes, size=(count, 2), p=weights / weights.sum())
    return np.column_stack([ends, np.arange(count)])


def links(rows, deletes=0):
    """Updates of the label `link` for rows of two nodes, and perhaps a time. The first `deletes` are deletes."""
    src, dst = (list(map(str, rows[:, end].tolist())) for end in (0, 1))
    op = np.where(np.arange(len(rows)) < deletes, DELETE_EDGE, INSERT_EDGE).astype(np.int8)
    t_ms = rows[:, 2] * 1000 if rows.shape[1] > 2 else np.full(len(rows), TIMELESS)
    return Updates(op, src, ["link"] * len(rows), dst, t_ms)


def in_batches(rows, size=10_000):
    return [links(rows[start : start + size]) for start in range(0, len(rows), size)]


def shop_change(size=1_000_000):
    """Three batches: the graph that the shop's feed leaves, but for a twentieth of its edges; a change that inserts
    those and deletes as many others; and the graph after that change."""
    engine = GraphEngine(RuleSet())
    engine.apply(Decoder(TimeFormat()).decode(shop_updates(size)).updates["default"])
    nodes, edges = given_nodes(engine.graph), given_edges(engine.graph)
    order, twentieth = np.random.default_rng(3).permutation(len(edges)), len(edges) // 20
    inserted, deleted, steady = (np.sort(part) for part in np.split(order, [twentieth, 2 * twentieth]))
    deletes = take(edges, deleted)
    deletes.op[:] = DELETE_EDGE
    before, after = (take(edges, np.sort(np.concatenate([steady, part]))) for part in (deleted, inserted))
    return concatenate([nodes, before]), concatenate([deletes, take(edges, inserted)]), concatenate([nodes, after])


def two_edge_rules(labels, count):
    """Prediction rules over `labels`, which are drawn as often as they occur."""
    drawn = np.random.default_rng(4).choice(np.array(labels), size=(20 * count, 3))
    triples = list(dict.fromkeys(map(tuple, drawn.tolist())))[:count]
    return "\n".join(
        f"RULE r{i} ON (b)-[:`{on}`]->(c) MATCH (a)-[:`{before}` WITHIN [-3d, 0]]->(b) "
        f"PREDICT (a)-[:`{then}`]->(c) WITHIN [1d, 3d];"
        for i, (on, before, then) in enumerate(triples)
    )
