from stream_engine.core.engine import Tuning
from tests.engines import delete, edge, engine_for, run, tick, told
from tests.properties.cases import decode, records

RELAY = """RULE r ON (b)-[e:p]->(c) MATCH (a)-[:p WITHIN [-9s, -1s]]->(b) WHERE e.n >= 0
  PREDICT (a)-[:p]->(c) WITHIN [1s, 9s];"""


def eager(rules):
    return engine_for(rules, history_ms=0, tuning=Tuning(slack=0))


def test_a_windowed_stream_of_ever_new_names_ids_and_values_stays_bounded():
    engine, sizes, opened = eager(RELAY), [], 0
    for start in range(0, 6000, 100):
        batch = (edge(t, "p", t + 1, t, id=f"e{t}", attrs={"n": t}) for t in range(start, start + 100))
        opened += sum(record["status"] == "open" for record in run(engine, batch))
        graph = engine.graph
        symbols = (graph.names, graph.ids, graph.payloads, graph.values)
        sizes.append(max(len(graph.edges), len(engine.predictor.ledger.table), *(len(s.names) for s in symbols)))
    assert opened == 5999
    assert max(sizes) < 400


def test_records_keep_their_names_after_the_codes_are_used_again():
    engine = eager("RULE r MATCH (x)-[:p]->(y) DEDUCE (y)-[:q]->(x);")
    run(engine, [edge("a", "p", "b")])
    kept = engine.apply(decode([delete("a", "p", "b"), *(edge(i, "other", i) for i in range(9))]))
    run(engine, [edge("c", "p", "d")])
    assert engine.graph.names.code("c") < 4
    assert told(records(kept)) == [("invalidated", "b", "q", "a")]


def test_an_old_event_still_suppresses_its_association():
    engine = eager("RULE r MATCH (x)-[:p]->(y) DEDUCE (x)-[:q]->(y);")
    run(engine, [edge("a", "q", "b", 0), edge("x", "unused", "y", 0), tick(1000)])
    assert engine.stats().edges == 1
    assert run(engine, [edge("a", "p", "b")]) == []


def test_an_old_event_still_keeps_a_node_that_a_rule_matches_alone():
    engine = eager("RULE r MATCH (x:Shop) DEDUCE x.open = true;")
    run(engine, [edge("a", "visits", "s", 0, dst_label="Shop"), edge("a", "visits", "b", 0), tick(1000)])
    assert engine.stats().edges == 1
    assert told(run(engine, [delete("a", "visits", "s")])) == [("invalidated", "s", "open", True)]
