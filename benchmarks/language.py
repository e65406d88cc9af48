"""Sums, shortest distances, entities and paths, through `Engine`."""

import tempfile
from statistics import median

import numpy as np

from benchmarks.beside_peers import MODULUS, differential, weights
from benchmarks.measuring import Row, agree, ask_peer, timed
from benchmarks.workloads import closure_batches, events, in_batches, link
from stream_engine import Engine

SUM_RULES = """
RULE structuring ON ()-[:deposits]->(a)
  LET total = SUM(e.amount) {{ ()-[e:deposits WITHIN [-{}s, 0]]->(a) WHERE e.amount < 9000 }}
  WHERE total > a.limit ALERT {{account: a, total: total}};
"""
DISTANCE_RULES = """
RULE start MATCH (x:Depot) DEDUCE x.distance = MIN(0);
RULE further MATCH (x)-[e:link]->(y) DEDUCE y.distance = MIN(x.distance + e.km);
"""
ENTITY_RULES = "RULE linked MATCH (x)-[:link]->(y) DEDUCE x.id = y.id;"
REACH_RULES = "RULE tainted MATCH (:Depot)-[:link*]->(y) DEDUCE y.tainted = true;"
RING_RULES = """
RULE ring ON (z)-[:link]->(a) MATCH (a)-[e:link*1..4 WITHIN [-3d, -1ms] IN ORDER SIMPLE]->(z)
  ALERT {first: path_first(e.t), times: path_sum(e.t)};
"""
DENSE, SPARSE = (200_000, 1_000_000), (1_000_000, 1_000_000)
"""Nodes and edges."""
BATCHES = 30


def sliding_sum():
    """Every event is timed with a full window behind it."""
    amounts, seconds = np.random.default_rng(5).integers(1, 1_000_000, size=300_000) / 100, {}
    deposits = [link(t % 5000, "hub", "deposits", t=t, attrs={"amount": x}) for t, x in enumerate(amounts.tolist())]
    for window in (100, 100_000):
        engine = Engine(SUM_RULES.format(window), time_unit="s", history="0")
        engine.apply([{"node": "hub", "attrs": {"limit": 1e12}}, *deposits[:110_000]])
        seconds[window] = median(timed(engine.apply, batch)[0] / len(batch) for batch in in_batches(deposits[110_000:]))
    yield Row.cost("a sliding SUM at a hub, 100,000 events long", seconds[100_000], "100 long", seconds[100], 1.25)


def distances():
    yield from _beside_differential("distances", DENSE, DISTANCE_RULES, ".distance", "node", "value")


def entities():
    yield from _beside_differential("components", SPARSE, ENTITY_RULES, ":same_as", "src", "dst")


def _beside_differential(job, graph, rules, private, *pair):
    """A further run publishes its records, which must add up to the peer's answer after each batch."""
    batches = closure_batches(*graph, [50] * BATCHES)
    messages = [_changes(batch, job == "distances") for batch in batches]
    engine = Engine(f"{rules} PRIVATE {private};")
    scratch, *ours = (timed(engine.apply, batch)[0] for batch in messages)
    (their_scratch, *theirs), digests = differential(job, batches)
    name = job.replace("components", "entities")
    yield Row.faster(f"{name}, from scratch", scratch, "differential", their_scratch)
    yield Row.faster(f"{name}, a batch of 100", median(ours), "differential", median(theirs), 2)
    yield Row.faster(f"{name}, all {BATCHES} batches", sum(ours), "differential", sum(theirs), 2)
    yield Row.cost(f"{name}, the slowest batch", max(ours), "from scratch", scratch, 2)

    engine, digest, found = Engine(rules), np.zeros(2, np.int64), []
    for batch in messages:
        for record in engine.apply(batch):
            first, second = (int(record["fact"][part]) for part in pair)
            sign = 1 if record["status"] == "deduced" else -1
            digest += sign, sign * ((first * 7919 + second) % MODULUS)
        found.append(digest.tolist())
    agree("differential-dataflow", digests, found)


def _changes(batch, is_weighted):
    """Ids have one length, so that the least text is the least number."""
    messages = [{"node": f"{0:06}", "label": "Depot"}] * is_weighted
    for (src, dst, sign), km in zip(batch.tolist(), weights(batch).tolist(), strict=True):
        more = {"op": "delete"} if sign < 0 else {"attrs": {"km": km}} if is_weighted else {}
        messages.append(link(f"{src:06}", f"{dst:06}", **more))
    return messages


def reach():
    engine = Engine(f"{REACH_RULES} PRIVATE .tainted;")
    batches = (_changes(batch, True) for batch in closure_batches(*DENSE, [50] * BATCHES))
    scratch, *later = (timed(engine.apply, batch)[0] for batch in batches)
    yield Row.cost("a path of any length from one node, a batch of 100", median(later), "from scratch", scratch)


def rings():
    """A payment every three seconds, for 35 days, among 20,000 accounts."""
    pairs = np.random.default_rng(6).integers(20_000, size=(1_000_000, 2))
    rows, engine = np.column_stack([pairs, 3 * np.arange(len(pairs))]), Engine(RING_RULES, time_unit="s")
    seconds, found = 0.0, []
    for batch in in_batches(rows):
        spent, records = timed(engine.apply, events(batch))
        seconds += spent
        found += [(record["at"] + sum(record["values"].values())) % MODULUS for record in records]
    with tempfile.NamedTemporaryFile(suffix=".npy") as file:
        np.save(file.name, rows)
        duckdb = ask_peer("duckdb", "rings", file.name)
    agree("DuckDB", duckdb["digest"], [len(found), sum(found)])
    yield Row.faster(f"rings of up to five payments, {len(found):,} alerts", seconds, "DuckDB", duckdb["seconds"], 1)


PARTS = (sliding_sum, distances, entities, reach, rings)
