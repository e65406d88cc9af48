from stream_engine.language.parser import parse_rules
from tests.engines import edge, engine_for, run, tick, told
from tests.properties.cases import records


def reply(window="[1s, 10s]", body=""):
    return f"RULE reply ON (a)-[:p]->(b) {body} PREDICT (b)-[:p]->(a) WITHIN {window};"


def change(engine, text):
    return told(records(engine.change_rules(parse_rules(text))))


def test_outcomes_are_counted_when_they_are_sealed():
    #  a->b   b->a        seal a->b   seal b->a
    #  0      5           10          15
    engine = engine_for(reply())
    run(engine, [edge("a", "p", "b", 0), edge("b", "p", "a", 5)])
    counts = []
    for t in (10, 10.001, 15.001):
        run(engine, [tick(t)])
        stats = engine.stats()
        counts.append((stats.rules["reply"].fulfilled, stats.rules["reply"].expired, stats.predictions))
    assert counts == [(0, 0, 2), (1, 0, 1), (1, 1, 0)]


def test_a_new_window_retracts_and_opens_again():
    engine = engine_for(reply())
    run(engine, [edge("a", "p", "b", 0)])
    assert change(engine, reply("[1s, 20s]")) == [("retracted", "b", "p", "a"), ("open", "b", "p", "a")]


def test_a_new_body_changes_only_the_predictions_that_it_tells_apart():
    engine = engine_for(reply())
    run(engine, [edge("a", "p", "b", 0), edge("c", "p", "d", 0)])
    assert change(engine, reply(body="WHERE a.id <> 'c'")) == [("retracted", "d", "p", "c")]
    assert change(engine, reply()) == [("open", "d", "p", "c")]


def test_a_longer_horizon_does_not_unseal_a_trigger():
    engine = engine_for(reply())
    run(engine, [edge("a", "p", "b", 0), tick(11)])
    assert change(engine, reply("[1s, 60s]")) == []
    assert run(engine, [tick(100)]) == []


def test_a_shorter_horizon_seals_at_once():
    engine = engine_for(reply(body="MATCH (a)-[:p WITHIN [0, 60s]]->(b)"))
    run(engine, [edge("a", "p", "b", 0), tick(30)])
    assert change(engine, reply()) == [("expired", "b", "p", "a")]
