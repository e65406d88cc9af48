from tests.engines import CLOSURE, delete, edge, engine_for, run, tick, told
from tests.properties.cases import decode, records

RELAY = """RULE r ON (b)-[e:p]->(c) MATCH (a)-[:p WITHIN [-9s, -1s]]->(b) WHERE e.n >= 0
  PREDICT (a)-[:p]->(c) WITHIN [1s, 9s];"""


def eager(rules):
    return engine_for(rules, history_ms=0)


def test_a_windowed_stream_of_ever_new_names_ids_and_values_stays_bounded():
    engine, sizes, opened = eager(RELAY), [], 0
    for start in range(0, 6000, 100):
        batch = (edge(t, "p", t + 1, t, id=f"e{t}", attrs={"n": t}) for t in range(start, start + 100))
        opened += sum(record["status"] == "open" for record in run(engine, batch))
        sizes.append(engine.stats().table_bytes + 100 * len(engine.graph.names.names))
    assert opened == 5999
    assert max(sizes) <= 1.2 * max(sizes[:5])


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


def test_a_label_that_a_rule_names_outlives_the_event_that_gave_it():
    engine = eager("RULE r ON (u:Vip)-[:buys]->(p) PREDICT (u)-[:returns]->(p) WITHIN [0, 1s];")
    run(engine, [edge("u", "joins", "club", 0, src_label="Vip", dst_label="Club"), tick(1000)])
    assert (engine.stats().edges, engine.stats().nodes) == (0, 1)
    assert told(run(engine, [edge("u", "buys", "p", 1000)])) == [("open", "u", "returns", "p")]


def test_an_event_is_forgotten_exactly_when_it_is_older_than_the_history():
    engine, counts = engine_for("", history_ms=10_000), []
    for update in (edge("a", "p", "b", 0), tick(10), tick(10.001)):
        run(engine, [update])
        counts.append(engine.stats().edges)
    assert counts == [1, 1, 0]


def test_what_was_deleted_is_in_no_later_snapshot():
    engine = engine_for(CLOSURE + "RULE copy MATCH (x)-[:link]->(y) DEDUCE x.mail = y.mail;")
    secrets = {"node": "secret-id", "label": "secret-label", "attrs": {"mail": "secret-mail", "secret-name": 1}}
    run(engine, [secrets, edge("a", "link", "secret-id", 1, id="secret-edge", attrs={"secret-key": "secret-note"})])
    assert engine.capture().to_bytes().count(b"secret") == 7
    run(engine, [edge("a", "link", "b"), {"op": "delete", "node": "secret-id"}])
    assert b"secret" not in engine.capture().to_bytes()


def test_memory_comes_back_when_facts_go():
    engine, links = engine_for(CLOSURE + "PRIVATE :reaches;"), [(i, "link", i + 1) for i in range(300)]
    run(engine, [edge(*link) for link in links])
    full = engine.stats().table_bytes
    run(engine, [delete(*link) for link in links[5:]])
    assert engine.stats().table_bytes < full / 50 and len(engine.graph.names.names) < 50
