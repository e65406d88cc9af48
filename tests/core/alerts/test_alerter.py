import pytest

from stream_engine.core.engine import GraphEngine, Share
from stream_engine.language.parser import parse_rules
from tests.engines import delete, edge, engine_for, run, tick
from tests.properties.cases import records

BIG = "RULE big ON (a)-[e:pays]->(b) WHERE e.amount > 10 ALERT {to: b, amount: e.amount} GRACE 10s;"
ONCE = "RULE once ON (a)-[:pays]->(b) ALERT {} ONCE PER b FOR 5s GRACE 100s;"
DAY = 86_400


def pay(t, amount=20, src="a", **more):
    return edge(src, "pays", "b", t, attrs={"amount": amount}, **more)


def told(found):
    return [("late" if one.get("late") else one["status"], one["at"]) for one in found if one["kind"] == "alert"]


def restored(engine):
    return GraphEngine.restore(engine.capture().to_bytes())


def test_a_correction_counts_until_the_seal():
    engine = engine_for(BIG)
    (first,) = run(engine, [pay(1, id="x")])
    assert first["trigger"] == {"src": "a", "label": "pays", "dst": "b", "t": 1, "id": "x"}
    gone, second, _ = sorted(run(engine, [tick(11)]) + run(engine, [pay(1, 30, id="x")]), key=lambda one: one["kind"])
    assert (gone["status"], gone["id"], second["values"]) == ("retracted", first["id"], {"to": "b", "amount": 30})
    assert run(engine, [tick(12)]) == told(run(engine, [pay(1, 40, id="x"), delete("a", "pays", "b")])) == []
    assert (records(engine.current()), engine.stats().alerts) == ([], 0)


def test_a_late_trigger_is_matched_once_as_of_its_message():
    engine = engine_for("RULE r ON (a)-[:pays]->(b) WHERE b.open ALERT {} GRACE 0;", history_ms=0)
    run(engine, [tick(100), {"node": "b", "attrs": {"open": True}}])
    assert told(run(engine, [pay(1), {"node": "b", "attrs": {"open": False}}, pay(2)])) == [("late", 1)]


def test_sending_a_sealed_trigger_again_raises_nothing():
    engine = engine_for(BIG)
    run(engine, [tick(100)])
    assert [told(run(engine, [pay(1, amount)])) for amount in (20, 20, 30)] == [[("late", 1)], [], []]


def test_once_per_follows_retractions_and_disorder():
    engine = engine_for(ONCE)
    assert told(run(engine, map(pay, (10, 12, 15, 17, 20)))) == [("raised", t) for t in (10, 15, 20)]
    shifted = [("retracted", 10), ("retracted", 15), ("retracted", 20), ("raised", 12), ("raised", 17)]
    assert told(run(engine := restored(engine), [delete("a", "pays", "b", 10)])) == shifted
    assert told(run(engine, [pay(9)])) == [("retracted", 12), ("retracted", 17), *(("raised", t) for t in (9, 15, 20))]


def test_once_per_remembers_sealed_alerts_for_a_week():
    engine = engine_for(ONCE, history_ms=0)
    run(engine, [pay(10), pay(14), tick(7 * DAY)])
    engine = restored(engine)
    assert told(run(engine, [pay(6), pay(13), pay(16), pay(17)])) == [("late", 16)]
    run(engine, [tick(15 * DAY)])
    assert engine.program.alerter.nbytes() == 0
    assert told(run(engine, [pay(13)])) == [("late", 13)]


def test_of_alerts_with_one_time_the_least_id_is_kept():
    payments = [pay(1, src=n) for n in range(9)]
    ids = [one["id"] for one in run(engine_for(ONCE.replace("ONCE PER b FOR 5s", "")), payments)]
    assert [one["id"] for one in run(engine_for(ONCE), payments)] == [min(ids)]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (BIG.replace("to: b, amount: e.amount", "amount: e.amount, to: b").replace("10s", "1h"), []),
        (BIG.replace("> 10", "> 25"), [("retracted", 20)]),
        (BIG.replace("> 10", "> 0"), [("raised", 21)]),
        (BIG.replace("GRACE", "ONCE PER b FOR 1m GRACE"), [("retracted", 22)]),
        (BIG.replace("to:", "payee:"), [("retracted", 20), ("retracted", 22), ("raised", 20), ("raised", 22)]),
        (BIG.replace("10s", "0").replace("> 10", "> 25"), []),
        ("", [("retracted", 20), ("retracted", 22)]),
    ],
)
def test_a_change_of_rules_touches_only_unsealed_alerts(text, expected):
    engine = engine_for(BIG)
    run(engine, [pay(1), pay(20), pay(21, 5), pay(22, 30)])
    assert told(records(engine.change_rules(parse_rules(text)))) == expected


def test_an_alert_that_moves_to_another_shard_is_not_retracted():
    shards = [engine_for(BIG, share=Share(index, 3)) for index in range(3)]
    assert all(run(shard, [pay(n / 2) for n in range(12)]) for shard in shards)
    thinned = parse_rules(BIG.replace("GRACE", "ONCE PER b FOR 1ms GRACE"))
    assert {status for shard in shards for status, _ in told(records(shard.change_rules(thinned)))} == {"raised"}
    assert sorted(len(shard.current()) for shard in shards) == [0, 0, 12]


def test_evidence_is_what_was_read_then():
    engine = engine_for("""
        RULE r ON ()-[:pays]->(b) LET total = SUM(e.amount) { ()-[e:pays WITHIN [-1h, 0]]->(b) }
        WHERE total > b.limit ALERT {to: b} ONCE PER b FOR 1h;
    """)
    limit = {"node": "b", "attrs": {"limit": 149}}
    (found,) = run(engine, [limit, *(pay(t, 1) for t in range(200)), {"node": "b", "attrs": {"limit": 149.5}}])
    assert (found["at"], len(found["evidence"]), found["evidence_count"]) == (149, 100, 151)
    assert {"node": "b", "attr": "limit", "value": 149} in found["evidence"]
    assert pay(149, 1) in found["evidence"]
