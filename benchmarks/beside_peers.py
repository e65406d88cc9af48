"""`Engine` beside differential-dataflow, DuckDB and Kuzu, with their answers compared."""

import json
import subprocess
import tempfile
from functools import partial
from pathlib import Path
from statistics import median

import numpy as np
import pandas as pd

from benchmarks.measuring import ROOT, Row, agree, ask_peer, installed, timed
from benchmarks.workloads import (
    CLOSURE_RULES,
    CYCLIC,
    RELAY_RULES,
    SPARSE,
    changes,
    closure_batches,
    events,
    in_batches,
    link,
    relay_events,
    zipf_edges,
)
from stream_engine import Engine

DIFFERENTIAL = ROOT / "benchmarks/peers/differential/target/release/with-differential"
MODULUS = 1_000_003
TURNS = 3

QUERIES = {
    "a filtered two-hop": "MATCH (a)-[:f]->(b)-[:f]->(c) WHERE a.age = 7 AND c.age < 50 RETURN COUNT(*) AS n",
    "a triangle": "MATCH (a)-[e1:f]->(b)-[e2:f]->(c), (c)-[e3:f]->(a) RETURN COUNT(*) AS n",
    "100,000 returned edges": "MATCH ()-[e:f]->()",
}
RETURNED = 100_000
TRIANGLE_HINT = "HINT (((a JOIN e1) JOIN b) MULTI_JOIN e2 MULTI_JOIN e3) JOIN c"
"""It makes Kuzu intersect. Its own plan takes minutes on these hubs."""


def sparse():
    yield from _closure("closure-sparse", SPARSE, large=15, small=200)


def cyclic():
    yield from _closure("closure-cyclic", CYCLIC, large=7, small=40)


def _closure(name, size, large, small):
    """The two take turns. A further run publishes its records, which must add up to the peer's closure each time."""
    batches = closure_batches(*size, [50] * large + [1] * small)
    messages, ours, theirs = [*map(changes, batches)], [], []
    for _ in range(TURNS):
        engine = Engine(CLOSURE_RULES + "PRIVATE :reaches;")
        ours.append([timed(engine.apply, batch)[0] for batch in messages])
        seconds, digests = differential("closure", batches)
        theirs.append(seconds)
    ours, theirs = np.median(ours, axis=0), np.median(theirs, axis=0)
    parts = [("from scratch", slice(1), 2), ("a batch of 100", slice(1, 1 + large), 4)]
    for what, part, target in [*parts, ("one insert and one delete", slice(1 + large, None), 2)]:
        yield Row.faster(f"{name}, {what}", median(ours[part]), "differential", median(theirs[part]), target)

    engine, digest, found = Engine(CLOSURE_RULES), np.zeros(2, np.int64), []
    for batch in messages:
        seconds, records = timed(engine.apply, batch)
        if not found:
            lines = [json.dumps(record) for record in records]
            parsing = timed(lambda lines=lines: [json.loads(line) for line in lines])[0]
            yield Row.cost(f"{name}, from scratch with records", seconds, "`json.loads` of them", parsing, 0.5)
        digest += _digest(records, "deduced") - _digest(records, "invalidated")
        found.append(digest.tolist())
    agree("differential-dataflow", digests, found)


def weights(batch):
    """From 1 to 100, and the same whenever a link comes up."""
    return (batch[:, 0] * 7919 + batch[:, 1] * 104_729) % MODULUS % 100 + 1


def differential(job, batches):
    """The seconds and the digest after each batch."""
    lines = "\n".join(" ".join(map(str, np.insert(one, 2, weights(one), axis=1).ravel().tolist())) for one in batches)
    output = subprocess.run(
        [installed(DIFFERENTIAL), job], input=lines, text=True, stdout=subprocess.PIPE, check=True
    ).stdout
    rows = [line.split() for line in output.splitlines()]
    return [float(row[0]) for row in rows], [[int(row[1]), int(row[2])] for row in rows]


def relay():
    rows, engine, seconds, digest = relay_events(), Engine(RELAY_RULES, time_unit="s"), 0.0, np.zeros(2, np.int64)
    for batch in in_batches(rows):
        spent, records = timed(engine.apply, events(batch))
        seconds, digest = seconds + spent, digest + _digest(records, "open")
    frame = pd.DataFrame(rows, columns=["src", "dst", "t"]).astype({"src": "str", "dst": "str"})
    from_frame, table = timed(partial(Engine(RELAY_RULES, time_unit="s").apply, frame, label="link"))
    opened = table.loc[table.status == "open", ["src", "dst", "at"]].astype(np.int64)
    with tempfile.NamedTemporaryFile(suffix=".npy") as file:
        np.save(file.name, rows)
        duckdb = ask_peer("duckdb", "relay", file.name)
    agree("DuckDB", duckdb["digest"], digest.tolist())
    agree("DuckDB", duckdb["digest"], [len(opened), ((opened.src * 7919 + opened.dst + opened["at"]) % MODULUS).sum()])
    peer = "DuckDB, matches only", duckdb["seconds"]
    yield Row.cost("relay, from dicts to records with outcomes", seconds, *peer)
    yield Row.cost("relay, from a data frame to one with outcomes", from_frame, *peer, at_most=1.5)


def _digest(records, status):
    """The number of results, and a sum over them that the peers compute too."""
    found = [(record["fact"], record.get("at", 0)) for record in records if record["status"] == status]
    return np.array([len(found), sum((int(fact["src"]) * 7919 + int(fact["dst"]) + t) % MODULUS for fact, t in found)])


def queries():
    pairs, ages = zipf_edges(1_000_000, 100_000), np.random.default_rng(7).integers(100, size=100_000)
    engine = Engine("")
    engine.apply([{"node": str(node), "attrs": {"age": age}} for node, age in enumerate(ages.tolist())])
    engine.apply([link(src, dst, "f") for src, dst in pairs.tolist()])
    with tempfile.TemporaryDirectory() as folder:
        files = Path(folder, "nodes.csv"), Path(folder, "edges.csv")
        for file, rows in zip(files, (np.column_stack([np.arange(len(ages)), ages]), pairs), strict=True):
            np.savetxt(file, rows, "%d", ",")
        texts = (text if "RETURN" in text else f"{text} RETURN e LIMIT {RETURNED}" for text in QUERIES.values())
        hinted = (text.replace("RETURN", f"{TRIANGLE_HINT} RETURN") if "e3" in text else text for text in texts)
        answers = ask_peer("kuzu", *files, *hinted)
    for (name, text), kuzu in zip(QUERIES.items(), answers, strict=True):
        runs = [timed(lambda text=text: engine.query(text, limit=RETURNED)["rows"]) for _ in range(TURNS)]
        agree("Kuzu", kuzu["digest"], runs[0][1][0].get("n", len(runs[0][1])))
        yield Row.cost(f"query on 1M edges, {name}", median(run[0] for run in runs), "Kuzu", kuzu["seconds"], 1)


PARTS = (sparse, cyclic, relay, queries)
