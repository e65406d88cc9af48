"""Watermarks and the clock."""

import time
from itertools import pairwise

import pytest

from stream_engine.arrays import TIMELESS
from stream_engine.formats.messages.columns import from_rows
from stream_engine.formats.messages.updates import INSERT_EDGE
from stream_engine.language.parser import parse_rules
from stream_engine.machine import now_ms
from stream_engine.service.intake.clocks import Clocks
from stream_engine.service.settings import StoredSettings
from stream_engine.service.state.formats import Timing
from tests.service.harness import wait_until
from tests.service.workload import RELAY

NOW, MINUTE = 1_800_000_000_000, 60_000
GRANTS = "KEEP :grant FOR 2s; RULE may MATCH (u)-[:grant]->(d) DEDUCE (u)-[:may]->(d);"


def event(t_ms):
    return from_rows([(INSERT_EDGE, "a", "calls", "b", t_ms, None, None, None, None)])


def tick_after(events, at_ms, is_backlog=False, **settings):
    """`events` has the time and the arrival of each."""
    clocks = Clocks(StoredSettings(**settings), {}, NOW)
    for t_ms, clock_ms in events:
        clocks.saw("g", event(t_ms), clock_ms, clock_ms, TIMELESS if is_backlog else clock_ms - 1000)
    due = clocks.due(["g"], at_ms).get("g")
    return int(due.t_ms[0]) if due else None


def test_which_graphs_follow_the_clock_and_how_far_behind():
    live, later = [(NOW - 5000, NOW)], NOW + 60 * MINUTE
    assert tick_after(live, later) == later - MINUTE
    assert tick_after(live, later, lateness="10s") == later - MINUTE - 10_000
    assert tick_after(live, NOW + 30_000) is None
    assert tick_after(live, later, follow_clock="off") is None
    assert tick_after([(NOW - 5 * MINUTE, NOW)], later) is None
    assert tick_after([(NOW + 59 * MINUTE, NOW)], later) is None
    assert tick_after([*live, (NOW - 90 * MINUTE, NOW + 1000)], later) == later - MINUTE
    lagging = [*live, (NOW + 5 * MINUTE, NOW + 10 * MINUTE)]
    assert tick_after(lagging, later) == later - 8 * MINUTE
    assert tick_after(lagging, later, is_backlog=True) == later - MINUTE
    assert tick_after([(0, NOW)], later, follow_clock="10s") == later


def test_a_straggler_after_a_restart_does_not_hold_a_live_graph_back():
    clocks = Clocks(StoredSettings(), {"g": Timing(MINUTE)}, NOW)
    for minutes in (30 * 24 * 60, 20 * 24 * 60):
        clocks.saw("g", event(NOW - minutes * MINUTE), NOW, NOW, NOW)
    assert clocks.due(["g"], NOW + MINUTE)["g"].t_ms[0] == NOW


EXPIRING = "RULE may MATCH (u)-[g:grant]->(d) WHERE g.expires > now() DEDUCE (u)-[:may]->(d);"


def following(rules, timings=None, **settings):
    clocks = Clocks(StoredSettings(**settings), timings or {}, NOW)
    clocks.follow(parse_rules(rules))
    return clocks


def ticks(clocks, at_ms, graphs="g"):
    return {graph: int(tick.t_ms[0]) for graph, tick in clocks.due(graphs, at_ms).items()}


def test_under_now_with_no_trigger_every_graph_follows_the_clock_from_its_first_batch():
    clocks = following(EXPIRING)
    assert clocks.opening(NOW).t_ms.tolist() == [NOW] and ticks(clocks, NOW) == {"g": NOW}
    clocks.saw("g", event(0), NOW, NOW, NOW)
    assert ticks(clocks, NOW + 5000) == {"g": NOW + 5000}
    for clocks in (following(EXPIRING, follow_clock="off"), following(GRANTS)):
        assert clocks.opening(NOW) is None and not ticks(clocks, NOW + 60 * MINUTE)


def test_under_now_and_a_trigger_a_graph_with_no_event_follows_the_clock_unless_history_comes_next():
    clocks = following(EXPIRING + RELAY)
    assert clocks.opening(NOW) is None
    for minute in range(11):
        at_ms = NOW + minute * MINUTE
        for graph in "gbh" if minute == 0 else "bh":
            clocks.saw(graph, event(0 if (graph, minute) == ("h", 5) else TIMELESS), at_ms, at_ms, at_ms)
        followers = "gb" if minute == 10 else "g" if minute else ""
        assert ticks(clocks, at_ms, "gbh") == dict.fromkeys(followers, at_ms - MINUTE)
    restarted = following(EXPIRING + RELAY, clocks.changes())
    assert ticks(restarted, NOW + 60 * MINUTE, "gbh").keys() == {"g", "b"}


@pytest.mark.servers
def test_a_graph_of_timeless_edges_has_a_watermark_from_its_first_batch_on(make_service):
    service = make_service(EXPIRING)
    service.start()
    grant, now_s = {"label": "grant", "dst": "doc"}, time.time()
    service.send(
        [grant | {"src": name, "attrs": {"expires": now_s + left_s}} for name, left_s in [("a", -9), ("b", 99)]]
    )
    service.settle()
    assert [(one["batch"], one["fact"]["src"]) for one in service.records("associations")] == [(2, "b")]


def calls(t_ms, names="abc", graph="default"):
    pairs = enumerate(pairwise(names))
    return [{"graph": graph, "src": a, "label": "calls", "dst": b, "t": t_ms + 1000 * n} for n, (a, b) in pairs]


def statuses(service, topic):
    return [record["status"] for record in service.records(topic)]


def watermark_ms(worker, graph="default"):
    return worker.call(worker.worker.inspect(graph, lambda engine: engine.watermark_ms))


@pytest.mark.apache
def test_a_quiet_live_graph_follows_the_clock_after_a_restart_too_and_history_does_not(make_service):
    service = make_service(GRANTS)
    worker, then_ms = service.start(), now_ms() - 56_000
    grant = {"src": "ada", "label": "grant", "dst": "doc"}
    service.send([grant | {"t": then_ms}, grant | {"t": then_ms - 10 * MINUTE, "graph": "history"}])
    service.settle()
    worker.stop()
    worker = service.start()
    wait_until(lambda: statuses(service, "invalidations"), "the grant to end")
    assert then_ms < watermark_ms(worker) < now_ms() - MINUTE
    assert watermark_ms(worker, "history") == then_ms - 10 * MINUTE


@pytest.mark.servers
def test_follow_clock_ticks_under_traffic_and_replay_agrees(make_service, redis_server):
    service = make_service(GRANTS, follow_clock="1s")
    worker, then_ms = service.start(), now_ms() - 3_600_000
    service.send([{"src": "ada", "label": "grant", "dst": "doc", "t": then_ms}])
    wait_until(lambda: service.send([{"node": "busy"}]) or statuses(service, "invalidations"), "the grant to end")
    worker.stop()
    redis_server.wipe()
    redis_server.start()
    assert watermark_ms(service.start()) > then_ms + 3_500_000
    assert statuses(service, "associations") == ["deduced", "invalidated"]


@pytest.mark.servers
def test_an_early_event_moves_the_watermark_only_when_its_time_has_come(make_service):
    service = make_service(RELAY, follow_clock="off")
    worker, then_ms = service.start(), now_ms() - 10_000
    early = {"src": "x", "label": "other", "dst": "y"}
    service.send([*calls(then_ms), early | {"t": then_ms + 59 * MINUTE}])
    service.settle()
    service.send(calls(then_ms + 2000, "def"))
    service.settle()
    assert statuses(service, "predictions") == ["open", "open"] and service.records("rejected") == []

    service.send([early | {"t": (soon_ms := now_ms() + 2000)}])
    service.settle()
    worker.stop()
    worker = service.start()
    wait_until(lambda: watermark_ms(worker) == soon_ms, "its time to come")
    assert time.time() * 1000 >= soon_ms


@pytest.mark.servers
def test_in_a_backlog_an_event_is_early_by_its_kafka_timestamp(make_service):
    service, then_ms = make_service(RELAY, batch_size=1), now_ms() - 120 * MINUTE
    service.create("updates", 1)
    early = {"src": "x", "label": "other", "dst": "y", "t": then_ms + 59 * MINUTE}
    service.send([early, *calls(then_ms - 5000)], timestamp=then_ms)
    service.start()
    wait_until(lambda: statuses(service, "predictions") == ["open", "expired"], "the prediction, and its end")
    assert service.records("rejected") == []
