"""Further labels, and arrays, in the store."""

from random import Random

from stream_engine.core.engine import GraphEngine
from stream_engine.core.store.exporting import given_edges, given_nodes
from stream_engine.core.store.symbols import TRUE, as_key, as_value, is_array
from stream_engine.formats.messages.columns import to_messages
from stream_engine.formats.messages.times import TimeFormat
from tests.engines import edge, engine_for, run


def exported(updates):
    return to_messages(updates, TimeFormat())


def random_update(random, expected):
    node, label = random.choice("abc"), random.choice([None, *"ABC"])
    if random.random() < 0.15:
        expected.pop(node, None)
        return {"op": "delete", "node": node}
    labels = random.choice([None, random.choices("ABC", k=random.randrange(4))])
    state = expected.setdefault(node, {"node": node})
    state |= ({"label": label} if label else {}) | ({} if labels is None else {"labels": sorted({*labels})})
    if not state.get("labels"):
        state.pop("labels", None)
    return {"node": node, "label": label, "labels": labels}


def test_further_labels_follow_any_updates_and_free_their_codes():
    random, engine, expected = Random(1), engine_for(""), {}
    for batch in range(400):
        if not batch % 20:
            engine = GraphEngine.restore(engine.capture().to_bytes())
        run(engine, [random_update(random, expected) for _ in range(random.randrange(1, 5))])
        assert {one["node"]: one for one in exported(given_nodes(engine.graph))} == expected
        assert engine.stats().nodes == len(expected)
        used = {label for one in expected.values() for label in (one.get("label"), *one.get("labels", ()))}
        assert {*engine.graph.node_labels.names} == used | {None}


def test_the_key_of_an_array():
    assert as_key([1.0, "a"]) == as_key((1, "a")) != as_key(["a", 1])
    assert as_key([1]) != TRUE and not is_array(TRUE) and is_array(as_key([]))
    assert as_value(as_key([1.5, "a"])) == [1.5, "a"]


def test_arrays_survive_a_snapshot():
    engine = engine_for("")
    node, link = {"node": "a", "attrs": {"n": [1], "e": [], "b": True}}, edge("a", "x", "a", attrs={"n": ["1", 0.5]})
    run(engine, [node, edge("a", "x", "a", attrs={"n": "1"}), link])
    graph = GraphEngine.restore(engine.capture().to_bytes()).graph
    assert exported(given_nodes(graph)) + exported(given_edges(graph)) == [node, link]


def test_rules_follow_further_labels_whichever_comes_or_goes_first():
    rules = (
        "RULE a MATCH (x:A) DEDUCE x.a = 1; RULE bc MATCH (x:B:C) DEDUCE x.bc = 1; RULE any MATCH (x) DEDUCE x.n = 1;"
    )
    random, engine, expected, standing = Random(2), engine_for(rules), {}, set()
    for _ in range(400):
        for record in run(engine, [random_update(random, expected) for _ in range(random.randrange(1, 4))]):
            fact = record["fact"]["node"], record["fact"]["attr"]
            assert (fact in standing) == (record["status"] == "invalidated")
            standing ^= {fact}
        labels = {node: {one.get("label"), *one.get("labels", ())} for node, one in expected.items()}
        needs = {"a": {"A"}, "bc": {"B", "C"}, "n": set()}
        assert standing == {(node, attr) for node in labels for attr in needs if needs[attr] <= labels[node]}
