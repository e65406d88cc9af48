"""An event dated after its arrival is applied at once, and moves the watermark when its time has come."""

import time

import pytest

from stream_engine import Engine
from stream_engine.core.engine import GraphEngine
from tests.engines import edge, engine_for, run, tick, told
from tests.properties.cases import records

REPLY = "RULE r ON (a)-[:pays]->(b) PREDICT (b)-[:pays]->(a) WITHIN [1s, 60s];"
GRANT = "RULE may MATCH (u)-[:granted]->(d) DEDUCE (u)-[:may_read]->(d); KEEP :granted FOR 30m;"


def early_engine():
    engine = engine_for(REPLY)
    opened = run(engine, [edge("a", "pays", "b", 995), edge("x", "pays", "y", 4000)], now_ms=1_000_000)
    assert told(opened) == [("open", "b", "pays", "a"), ("open", "y", "pays", "x")]
    return engine


def test_the_library_lets_an_early_event_seal_nothing_and_make_nothing_late():
    engine, now = Engine(REPLY), int(time.time())
    engine.apply([edge("a", "pays", "b", now - 5)])
    assert engine.apply([edge("x", "other", "y", now + 3000)]) == []
    assert told(engine.apply([edge("b", "pays", "a", now)])) == [
        ("open", "a", "pays", "b"),
        ("fulfilled", "b", "pays", "a"),
    ]


def test_an_early_event_ends_nothing_that_is_kept():
    engine, now = Engine(GRANT), int(time.time())
    engine.apply([edge("u", "granted", "d", now)])
    assert engine.apply([edge("x", "other", "y", now + 3500)]) == []
    assert len(engine.current()) == 1


@pytest.mark.parametrize("is_restored", [False, True])
def test_an_empty_batch_counts_only_when_the_time_has_come(is_restored):
    engine = GraphEngine.restore(early_engine().capture().to_bytes()) if is_restored else early_engine()
    assert (run(engine, [], now_ms=3_999_999), engine.batch, engine.watermark_ms) == ([], 1, 995_000)
    assert told(run(engine, [], now_ms=4_000_000)) == [("expired", "b", "pays", "a")]
    assert (engine.batch, engine.watermark_ms) == (2, 4_000_000)


def test_the_batch_in_which_the_time_comes_has_no_late_events():
    engine = early_engine()
    found = run(engine, [edge("b", "pays", "a", 1001)], now_ms=4_000_000)
    assert ("fulfilled", "b", "pays", "a") in told(found) and engine.watermark_ms == 4_000_000


def test_ticks_and_finish_do_not_wait_for_the_clock():
    engine = early_engine()
    assert told(run(engine, [tick(2000)], now_ms=1_000_000)) == [("expired", "b", "pays", "a")]
    assert told(records(engine.finish())) == [("expired", "y", "pays", "x")]
