"""`Engine` beside itself: small batches against large, a change against a load, its memory and its growth."""

import gc
import tracemalloc
from statistics import median

import numpy as np

from benchmarks.measuring import Row, timed
from benchmarks.workloads import (
    CLOSURE_RULES,
    RELAY_RULES,
    SPARSE,
    changes,
    closure_batches,
    events,
    in_batches,
    link,
    relay_events,
    shop_change,
)
from stream_engine import Engine
from stream_engine.demo.shop import SHOP_RULES, shop_updates
from stream_engine.language.parser import parse_rules
from stream_engine.language.printer import format_rule

ALL_HISTORY = "10000d"


def batch_sizes():
    """Three engines take the same feed in turns, so that a change in the machine's speed falls on all alike."""
    feed, seconds = list(shop_updates(1_000_000)), dict.fromkeys((10_000, 100, 1), 0.0)
    engines = {size: Engine(SHOP_RULES.read_text()) for size in seconds}
    for part in in_batches(feed):
        for size, engine in engines.items():
            seconds[size] += timed(_apply_each, engine, list(in_batches(part, size)))[0] / len(feed)
    for size, target in ((100, 2), (1, 10)):
        yield Row.cost(f"shop, an update in batches of {size}", seconds[size], "of 10,000", seconds[10_000], target)


def _apply_each(engine, batches):
    for batch in batches:
        engine.apply(batch)


def shop():
    rules = "\n".join(map(format_rule, parse_rules(SHOP_RULES.read_text()).deduce_rules))
    before, change, after = shop_change()
    changed, scratch = [], []
    for _ in range(3):
        engine = Engine(rules, time_unit="ms")
        engine.apply(before)
        changed.append(timed(engine.apply, change)[0])
        scratch.append(timed(Engine(rules, time_unit="ms").apply, after)[0])
    yield Row.faster("shop, 10% changed", median(changed), "from scratch", median(scratch), 6)


def memory():
    engine, held = _held(CLOSURE_RULES, lambda: map(changes, closure_batches(*SPARSE, [50] * 3)))
    facts = engine.query("MATCH ()-[:reaches]->() RETURN COUNT(*) AS n")["rows"][0]["n"]
    yield _bytes_row("memory, a deduced edge", held / facts, 48)
    rows = relay_events()
    _, held = _held(RELAY_RULES, lambda: map(events, in_batches(rows)))
    yield _bytes_row("memory, a stored event", held / len(rows), 64)
    _, held = _held(RELAY_RULES, lambda: map(_payments, in_batches(rows)))
    yield _bytes_row("memory, an event with three attributes", held / len(rows), 110)
    short, long = (_peak_of_stream(count) for count in (200_000, 2_000_000))
    sizes = f"{long / 1e6:.1f} MB", f"a tenth as long: {short / 1e6:.1f} MB"
    yield Row("memory, 2M events with ever-new nodes", *sizes, f"{long / short:.2f} times", "flat", long < 1.2 * short)


def _payments(rows):
    """Each has an amount of its own, one of 3 currencies and one of 1,000 terminals."""
    return [
        link(
            src, dst, t=t, attrs={"amount": t / 7, "currency": ("EUR", "USD", "GBP")[t % 3], "terminal": f"T{t % 1000}"}
        )
        for src, dst, t in rows.tolist()
    ]


def _bytes_row(measure, size, at_most):
    return Row(measure, f"{size:.0f} bytes", target=f"≤ {at_most}", met=size <= at_most)


def _held(rules, batches):
    """An engine after some batches, and all the bytes that it holds, names and indexes included."""
    Engine(rules).apply([link(0, 1, t=0)])  # What is imported on first use does not count.
    tracemalloc.start()
    engine = Engine(rules, history=ALL_HISTORY)
    _apply_each(engine, batches())
    gc.collect()
    held = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    return engine, held


def _peak_of_stream(count):
    random, engine, peak = np.random.default_rng(6), Engine(RELAY_RULES, history="0"), 0
    tracemalloc.start()
    for start in range(0, count, 5000):
        t = np.arange(start, start + 5000)
        engine.apply(events(np.column_stack([t[:, None] + random.integers(1000, size=(5000, 2)), t])))
        peak = max(peak, tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    return peak


def growth():
    # At the density of closure-sparse, components grow with the graph, and so does what a batch affects.
    small, large = (_batch_seconds(nodes, nodes * 6 // 10) for nodes in (100_000, 1_000_000))
    yield Row.cost("growth, a batch on 1M nodes", large, "on 100,000", small, at_most=2)
    quiet, busy = (_hub_seconds(edges) for edges in (10_000, 1_000_000))
    yield Row.cost("a batch through a hub of 1M events", busy, "of 10,000", quiet, at_most=2)


def _batch_seconds(nodes, edges):
    engine = Engine(CLOSURE_RULES)
    return median([timed(engine.apply, changes(batch))[0] for batch in closure_batches(nodes, edges, [50] * 60)][1:])


def _hub_seconds(count):
    """Each event of a batch leaves a node that `count` earlier ones enter, 1,000 of them inside its window."""
    engine, t = Engine(RELAY_RULES, history=ALL_HISTORY), np.arange(count)
    engine.apply(events(np.column_stack([1 + t % 50_000, 0 * t, t])))
    batches = ([link(0, 60_000 + i, t=count + batch) for i in range(10)] for batch in range(30))
    return median(timed(engine.apply, batch)[0] for batch in batches)


PARTS = (batch_sizes, shop, memory, growth)
