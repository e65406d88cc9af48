"""A batch ends as if its messages had come one at a time."""

import pytest

from tests.engines import delete, edge, engine_for, run, tick, told

JANUARY, JUNE = 1_000_000, 14_000_000
VIP = "RULE r ON (u)-[:buys]->(p) WHERE u.vip = true PREDICT (u)-[:reviews]->(p) WITHIN [0, 7d];"
BUYS, IS_VIP = edge("u", "buys", "p", JANUARY), {"node": "u", "attrs": {"vip": True}}
LIFE = [("open", "u", "reviews", "p"), ("expired", "u", "reviews", "p")]


def test_an_attribute_set_in_june_predicts_nothing_for_january():
    assert run(engine_for(VIP), [BUYS, tick(JUNE), IS_VIP]) == []


def test_a_delete_in_june_does_not_erase_a_prediction_of_january():
    assert told(run(engine_for(VIP), [IS_VIP, BUYS, tick(JUNE), delete("u", "buys", "p")])) == LIFE


def test_an_array_is_one_step():
    assert told(run(engine_for(VIP), [[BUYS, tick(JUNE), IS_VIP]])) == LIFE


@pytest.mark.parametrize("watermark", [[], [tick(JANUARY + 1)]], ids=["on time", "late but not sealed"])
def test_an_event_that_is_out_of_order_within_a_batch_still_triggers(watermark):
    engine = engine_for(VIP)
    run(engine, [IS_VIP, *watermark])
    assert told(record for record in run(engine, [tick(JUNE), BUYS]) if record["kind"] != "late") == LIFE


def test_a_straggler_that_is_too_old_to_trigger_does_not_hold_the_watermark():
    engine = engine_for(VIP)
    run(engine, [tick(JANUARY)])
    assert run(engine, [BUYS, tick(JUNE), IS_VIP, edge("a", "other", "b", 0)]) == []


def test_a_guarded_prediction_comes_true_within_a_batch():
    engine = engine_for("RULE r ON (d)-[:p]->() WHERE d.bad IS NULL PREDICT d.bad = true WITHIN [0, 1d];")
    records = run(engine, [edge("d", "p", "x", 0), {"node": "d", "attrs": {"bad": True}}])
    assert [record["status"] for record in records] == ["open", "fulfilled"]
