"""Labels and the names of attributes are freed with the last thing that has them."""

import gc
import tracemalloc

import pytest

from stream_engine.core.store.forgotten import MOST_LABELS
from stream_engine.language.parser import parse_rules
from tests.engines import delete, edge, engine_for, run, tick, told

ANY = "RULE any ON (a)-[]->(b) PREDICT (b)-[:replies]->(a) WITHIN [0, 1s];"
STREAMS = {
    "forgotten labels": lambda n: [edge("a", f"l{n}", "b", n)],
    "deleted labels": lambda n: [edge("a", f"l{n}", "b", n), delete("a", f"l{n - 1}", "b")],
    "node labels": lambda n: [edge(n, "p", "b", n, src_label=f"L{n}", dst_label=f"M{n}")],
    "node attributes": lambda n: [{"node": n, "attrs": {f"a{n}": 1}}, {"op": "delete", "node": n - 1}],
    "edge attributes": lambda n: [edge("a", "p", "b", n, attrs={f"a{n}": f"v{n}"})],
}


@pytest.mark.parametrize("stream", STREAMS)
def test_ever_new_names_leave_memory_snapshots_and_tables_flat(stream):
    engine, sizes = engine_for(ANY, history_ms=0), []
    store = engine.graph.store
    gc.collect()  # That empties Python's lists of free objects, which would else count only as they are renewed.
    tracemalloc.start()
    try:
        for start in range(0, 4 * MOST_LABELS, 50):
            run(engine, [update for n in range(start, start + 50) for update in STREAMS[stream](n)])
            assert len(store.tables) < 110 and len(store.node_labels.names) < 220
            if not start % 200:
                sizes.append((len(engine.capture().to_bytes()), tracemalloc.get_traced_memory()[0]))
    finally:
        tracemalloc.stop()
    for early, late in zip(zip(*sizes[:10], strict=True), zip(*sizes[10:], strict=True), strict=True):
        assert max(late) < 1.1 * max(early) + 20_000


def test_a_freed_code_takes_nothing_of_its_former_label_along():
    engine = engine_for("KEEP :brief FOR 1s; RULE r MATCH (x:A)-[:p]->(y) DEDUCE (y)-[:q]->(x);")
    run(engine, [edge("a", "p", "b", src_label="A"), edge("a", "brief", "b", 0)])
    run(engine, [{"op": "delete", "node": "a"}])
    assert run(engine, [edge("c", "other", "d", 0, src_label="B"), edge("c", "p", "d")]) == []
    engine.change_rules(parse_rules("RULE r MATCH (x:A)-[:p]->(y) DEDUCE (y)-[:q]->(x);"))
    run(engine, [edge("c", "new", "d", 0), tick(10)])
    assert engine.graph.edge_labels() == ["new", "other", "p"] and engine.graph.labels.count == 4
    assert told(run(engine, [{"node": "c", "label": "A"}])) == [("deduced", "d", "q", "c")]
