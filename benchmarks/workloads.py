"""The seeded inputs of the engine's benchmarks."""

import numpy as np

from stream_engine.core.store.exporting import given_edges, given_nodes
from stream_engine.core.store.graph import Graph
from stream_engine.demo.shop import shop_updates
from stream_engine.formats.messages.columns import to_messages
from stream_engine.formats.messages.decoding import Decoder
from stream_engine.formats.messages.times import TimeFormat

CLOSURE_RULES = """
RULE step MATCH (x)-[:link]->(y) DEDUCE (x)-[:reaches]->(y);
RULE walk MATCH (x)-[:reaches]->(y)-[:link]->(z) DEDUCE (x)-[:reaches]->(z);
"""
RELAY_RULES = """
RULE relay ON (b)-[:link]->(c) MATCH (a)-[:link WITHIN [-1000s, -1s]]->(b) WHERE a <> c
  PREDICT (a)-[:link]->(c) WITHIN [1s, 1000s];
"""
SPARSE, CYCLIC = (100_000, 91_000), (1_200, 2_600)


def closure_batches(nodes, edges, halves):
    """A uniform random graph, and then for each of `halves` a batch of so many deletes and as many inserts.

    A batch is rows of two nodes and 1 or -1.
    """
    random = np.random.default_rng(1)
    pairs = random.permutation(np.unique(random.integers(nodes, size=(2 * edges + 1500, 2)), axis=0))
    batches, start = [_signed(pairs[:edges], 1)], 0
    for half in halves:
        gone, new = pairs[start : start + half], pairs[edges + start : edges + start + half]
        batches.append(np.concatenate([_signed(gone, -1), _signed(new, 1)]))
        start += half
    return batches


def _signed(pairs, sign):
    return np.column_stack([pairs, np.full(len(pairs), sign)])


def changes(batch):
    return [link(src, dst) if sign > 0 else link(src, dst, op="delete") for src, dst, sign in batch.tolist()]


def link(src, dst, label="link", **more):
    return {"src": str(src), "label": label, "dst": str(dst), **more}


def zipf_pairs(count, nodes, seed=2):
    """Rows of two nodes, each drawn by Zipf(0.8)."""
    weights = np.arange(1, nodes + 1) ** -0.8
    return np.random.default_rng(seed).choice(nodes, size=(count, 2), p=weights / weights.sum())


def zipf_edges(count, nodes):
    """So many distinct ones."""
    pairs = zipf_pairs(2 * count, nodes)
    return pairs[np.sort(np.unique(pairs, axis=0, return_index=True)[1])[:count]]


def relay_events(count=1_000_000, nodes=100_000):
    """Rows of two nodes and a time in seconds."""
    return np.column_stack([zipf_pairs(count, nodes), np.arange(count)])


def events(rows):
    return [link(src, dst, t=t) for src, dst, t in rows.tolist()]


def in_batches(items, size=10_000):
    return (items[start : start + size] for start in range(0, len(items), size))


def as_updates(messages):
    return Decoder(TimeFormat()).decode(messages).updates["default"]


def shop_change(size=1_000_000):
    """Three batches: the graph that the shop's feed leaves, but for a twentieth of its edges; a change that inserts
    those and deletes as many others; and the graph after that change."""
    graph = Graph.of(as_updates(shop_updates(size)))
    nodes, edges = (to_messages(given(graph), TimeFormat("ms")) for given in (given_nodes, given_edges))
    order, twentieth = np.random.default_rng(3).permutation(len(edges)), len(edges) // 20
    inserted, deleted, steady = (np.sort(part).tolist() for part in np.split(order, [twentieth, 2 * twentieth]))
    before, after = ([edges[i] for i in sorted(steady + part)] for part in (deleted, inserted))
    return nodes + before, [edges[i] | {"op": "delete"} for i in deleted] + [edges[i] for i in inserted], nodes + after


def two_edge_rules(labels, count):
    """Prediction rules over `labels`, which are drawn as often as they occur."""
    drawn = np.random.default_rng(4).choice(np.array(labels), size=(20 * count, 3))
    triples = list(dict.fromkeys(map(tuple, drawn.tolist())))[:count]
    return "\n".join(
        f"RULE r{i} ON (b)-[:`{on}`]->(c) MATCH (a)-[:`{before}` WITHIN [-3d, 0]]->(b) "
        f"PREDICT (a)-[:`{then}`]->(c) WITHIN [1d, 3d];"
        for i, (on, before, then) in enumerate(triples)
    )
