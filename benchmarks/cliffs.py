"""Inputs on which an incremental engine can fall off a cliff, through `Engine`."""

import contextlib
import io
import tempfile
from pathlib import Path
from statistics import median

import numpy as np

from benchmarks.measuring import Row, timed
from benchmarks.workloads import link, zipf_edges
from stream_engine import Engine
from stream_engine.cli import main
from stream_engine.language.parser import parse_rules

LINEAR = 6
"""The most that four times the input may cost. A quadratic cost would be 16."""

INTRODUCE = """RULE introduce MATCH (x)-[:link]->(y)-[:link]->(z), (x)-[:link]->(w)-[:link]->(y)
  DEDUCE (x)-[:link]->(z);"""
FOUR_CYCLE = "RULE ring MATCH (a)-[:link]->(b)-[:link]->(c)-[:link]->(d)-[:link]->(a) DEDUCE (a)-[:faces]->(c);"
FROM_ROOT = """RULE step MATCH (x:Root)-[:link]->(y) DEDUCE (x)-[:reaches]->(y);
RULE walk MATCH (x)-[:reaches]->(y)-[:link]->(z) DEDUCE (x)-[:reaches]->(z);"""
SHARE = "RULE share MATCH (x)-[:link]->(y) DEDUCE x.brand = y.brand;"
BY_REFERENCE = "RULE paid MATCH (a)-[i:bills]->(), (b)-[p:pays]->() WHERE i.ref = p.ref DEDUCE (b)-[:settles]->(a);"
BY_CONTACT = """RULE alike MATCH (x:P), (y:P) WHERE (x.email = y.email OR x.phone = y.phone) AND x <> y
  DEDUCE (x)-[:alike]->(y);"""
WATCH = "RULE r{0} ON (u)-[:buys]->(p) WHERE p.id = 'p{0}' PREDICT (u)-[:reviews]->(p) WITHIN [0, 1d];\n"
TAG = "RULE d{0} MATCH (u)-[:buys]->(p) WHERE p.kind = 'k{0}' DEDUCE (u)-[:likes{0}]->(p);\n"


def deletes():
    random = np.random.default_rng(5)
    pairs = np.unique(random.integers(40, size=(60_000, 2)) + 40 * random.integers(60, size=(60_000, 1)), axis=0)
    groups = [link(*pair) for pair in random.permutation(pairs).tolist()]
    yield _beside_load("dense groups of 40, 1% deleted", INTRODUCE, groups, _deleting(groups[::100]), 2)
    zipf = [link(*pair) for pair in zipf_edges(30_000, 10_000).tolist()]
    yield _beside_load("four-cycles in 30,000 edges, 100 deleted", FOUR_CYCLE, zipf, _deleting(zipf[::300]), 0.3)
    rails = [link(f"{side}{i}", f"{side}{i + 1}") for i in range(40_000) for side in "ab"]
    rungs = [link(f"{one}{i}", f"{other}{i}") for i in range(40_001) for one, other in ("ab", "ba")]
    ladder = [link("root", "a0", src_label="Root"), *rails, *rungs]
    yield _beside_load("a ladder 40,000 deep, one delete", FROM_ROOT, ladder, _deleting(rails[:1]), 1)
    chain, (old, new) = [link(i, i + 1) for i in range(2000)], ({"node": "0", "attrs": {"brand": b}} for b in "ab")
    yield _beside_load("a chain of 2,000 equal attributes, one changed", SHARE, [*chain, old], [new], 2)


def _deleting(updates):
    return [update | {"op": "delete"} for update in updates]


def _beside_load(name, rules, load, change, at_most):
    engines = (Engine(rules) for _ in range(3))
    loading, changing = np.median(
        [[timed(engine.apply, batch)[0] for batch in (load, change)] for engine in engines], 0
    )
    return Row.cost(name, changing, "the load", loading, at_most)


def joins():
    def payments(count):
        edges = (
            link(f"{label}{i}", "bank", label, attrs={"ref": f"r{i}"})
            for i in range(count)
            for label in ("bills", "pays")
        )
        return timed(Engine(BY_REFERENCE).apply, list(edges))[0]

    def people(count):
        nodes = (
            {"node": str(i), "label": "P", "attrs": {"email": i // 2, "phone": (i + 1) // 2}} for i in range(count)
        )
        return timed(Engine(BY_CONTACT).apply, list(nodes))[0]

    def co_followers(count):
        engine = Engine("")
        engine.apply([link(*pair, "f") for pair in zipf_edges(count, count // 10).tolist()])
        return timed(lambda: engine.query("MATCH (x)-[:f]->()<-[:f]-()", limit=count))[0]

    yield _linear("`i.ref = p.ref` on {:,} pairs", payments, 200_000)
    yield _linear("`email = email OR phone = phone` on {:,} nodes", people, 200_000)
    yield _linear("`MATCH (x)-[:f]->()<-[:f]-()` on {:,} edges", co_followers, 1_000_000)


def _linear(name, seconds_for, count):
    small, large = np.median([[seconds_for(size) for size in (count // 4, count)] for _ in range(3)], axis=0)
    return Row.cost(name.format(count), large, "a quarter of them", small, LINEAR)


def rule_files():
    def text(count):
        return "".join(WATCH.format(i) + TAG.format(i) for i in range(count // 2))

    def update_seconds(count):
        engine = Engine(text(count))
        engine.apply([{"node": f"p{i}", "attrs": {"kind": f"k{i}"}} for i in range(5000)])
        return engine, median(timed(engine.apply, [link(f"u{t}", f"p{t % 50}", "buys", t=t)])[0] for t in range(2000))

    def check_seconds(count):
        with tempfile.TemporaryDirectory() as folder, contextlib.redirect_stdout(io.TextIOWrapper(io.BytesIO())):
            Path(folder, "many.rules").write_text(text(count))
            return timed(main, ["check", str(Path(folder, "many.rules"))])[0]

    (_, few), (engine, many) = update_seconds(100), update_seconds(10_000)
    yield Row.cost("one update beside 10,000 rules", many, "beside 100", few, 5)
    engine.apply([link(f"u{i}", f"p{i % 5000}", "buys", t=2000) for i in range(100_000)])
    longer = text(10_000) + WATCH.format("new")
    parsing, adding = timed(parse_rules, longer)[0], timed(engine.change_rules, longer)[0]
    yield Row.cost("adding one rule to those, with 100,000 events", adding, "parsing them", parsing, 1.5)
    yield _linear("`check` on {:,} rules", check_seconds, 10_000)


PARTS = (deletes, joins, rule_files)
