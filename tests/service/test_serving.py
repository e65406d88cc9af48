"""A running service, as producers and subscribers see it."""

import json
import os
import signal
import threading

import psutil
import pytest
from aiokafka.partitioner import DefaultPartitioner

from stream_engine.errors import InputError
from stream_engine.formats.messages.columns import from_bytes, to_messages
from stream_engine.machine import cores
from stream_engine.service.engine.job import MAX_QUEUED_RECORDS
from stream_engine.service.engine.outbox import MAX_PARCELS
from stream_engine.service.intake.packing import LARGE_MESSAGES
from stream_engine.service.status import NotHereError
from tests.service.commands import apply
from tests.service.harness import DEADLINE_S, wait_until
from tests.service.workload import REACH, RELAY, Load, assert_same_as_run, lives, run

pytestmark = pytest.mark.servers


def link(src, dst, **more):
    return {"src": src, "label": "link", "dst": dst, **more}


def test_bad_messages_are_rejected_with_their_offsets_and_the_stream_goes_on(make_service):
    service = make_service(REACH)
    worker, heard = service.start(), []
    worker.worker.listeners.append(lambda topic, graph, values: heard.extend([topic] * len(values)))
    bad = [b'{"src": ', None, link("a", True), link("a", "b", t="9000-01-01T00:00:00Z"), b"\xff\xfe"]
    service.send([link("a", "b"), *bad, link("b", "c")])
    service.settle()
    rejected = service.records("rejected")
    source = {"topic": service.prefix + "updates", "partition": 0}
    assert [record["source"] for record in rejected] == [source | {"offset": offset} for offset in range(1, 6)]
    assert "ahead of the clock" in rejected[3]["reason"]
    facts = {(record["fact"]["src"], record["fact"]["dst"]) for record in service.records("associations")}
    assert facts == {("a", "b"), ("b", "c"), ("a", "c")}
    wait_until(lambda: sorted(heard) == ["associations"] * 3 + ["rejected"] * 5, "the listener")
    totals = worker.status().totals
    assert (totals.updates, totals.rejected) == (2, 5)


def test_graphs_and_shards_spread_over_workers_and_each_record_appears_once(make_service):
    service = make_service(journal_partitions=4, shards=["north=3"])
    service.create("associations", 3)
    load, workers = Load(service), [service.start(worker_id="a")]
    load.send(1500)
    workers.append(service.start(worker_id="b"))
    load.send(1500)
    assert_same_as_run(service, load.sent)

    def shards_by_worker():
        held = [{(graph.name, graph.shard) for graph in worker.status().graphs} for worker in workers]
        return sorted(map(len, held)) == [2, 3] and held

    first, second = wait_until(shards_by_worker, "five shards on two workers")
    assert first | second == {("north", 0), ("north", 1), ("north", 2), ("south", 0), ("west", 0)}
    graph, shard = min(first)
    assert workers[0].call(workers[0].worker.inspect(graph, lambda engine: engine.options.share.index, shard)) == shard
    with pytest.raises(NotHereError):
        workers[1].call(workers[1].worker.inspect(graph, repr, shard))
    for message in service.read("associations"):
        assert message.key().decode() == json.loads(message.value())["id"]
        assert message.partition() == DefaultPartitioner()(message.key(), [0, 1, 2], [])


def test_a_backlog_on_uneven_partitions_gives_the_predictions_of_the_ordered_stream(make_service, tmp_path):
    """Partition 0 has half of the events, and partition 4 stays idle."""
    service = make_service(RELAY, batch_size=100)
    service.create("updates", 5)
    events = [message for message in Load(service).take(3000) if "t" in message]
    for partition in range(4):
        service.send([event for event in events if (0, 1, 0, 2, 0, 3)[event["t"] % 6] == partition], partition)
    service.start()
    expected = lives(run(tmp_path, RELAY, events), "prediction")
    assert any("expired" in statuses for statuses in expected.values())
    # The last windows close only once the idle partition has stopped holding the watermark back.
    wait_until(lambda: lives(service.records("predictions"), "prediction") == expected, "the predictions of `run`")
    assert service.records("rejected") == []


def test_a_stalled_engine_pushes_back(make_service):
    service = make_service(batch_size=10, journal_partitions=1)
    load, worker, release = Load(service, graphs=["north"]), service.start(), threading.Event()
    load.send(10)
    service.settle()
    stalled = threading.Event()
    stall = worker.submit(worker.worker.inspect("north", lambda _: stalled.set() or release.wait(DEADLINE_S)))
    try:
        assert stalled.wait(DEADLINE_S)
        load.send(800)
        wait_until(lambda: service.has_taken("intake", "updates"), "80 batches in the journal")
        wait_until(lambda: worker.status().queued >= MAX_QUEUED_RECORDS, "the queue to fill")
        assert worker.status().queued < 2 * MAX_QUEUED_RECORDS + MAX_PARCELS < 80
    finally:
        release.set()
    stall.result(DEADLINE_S)
    assert_same_as_run(service, load.sent)


def test_the_engine_can_be_seen_as_it_was_before_a_batch(make_service):
    service = make_service(REACH, snapshot_interval="1ms")
    worker = service.start()
    messages = [link("a", "b"), link("b", "c"), link("a", "b", op="delete")]
    for message in messages:
        service.send([message])
        service.settle()

    def before(batch):
        def look(engine, taken):
            return engine.batch, len(engine.current()), to_messages(from_bytes(taken.updates), worker.worker.times)

        return worker.call(worker.worker.inspect_before("default", batch, look))

    assert [before(n) for n in (1, 2, 3)] == [(0, 0, messages[:1]), (1, 1, messages[1:2]), (2, 3, messages[2:])]
    for batch in (0, 4):
        with pytest.raises(InputError, match=f"no batch {batch}"):
            before(batch)


def test_a_batch_and_a_record_larger_than_a_kafka_message(make_service):
    service = make_service("RULE copy MATCH (x)-[e:says]->(y) DEDUCE y.heard = e.text;")
    service.create("updates", 1)
    texts = [f"{number:04}" * 250 for number in range(1500)]
    service.send({"src": n, "label": "says", "dst": "ear", "attrs": {"text": text}} for n, text in enumerate(texts))
    service.start()
    service.settle()
    assert apply(service, "RULE again MATCH (x)-[e:says]->(y) DEDUCE y.echo = e.text;") == 0
    heard = [record["fact"] for record in service.records("associations") if record["status"] == "deduced"]
    assert sorted(fact["value"] for fact in heard if fact["attr"] == "heard") == texts
    (conflict,) = (record for record in service.records("violations") if record["fact"]["attr"] == "echo")
    assert conflict["truncated"] and conflict["values"] == texts[: len(conflict["values"])] != []
    assert service.records("rejected") == []


def test_a_mapped_topic_is_read_beside_the_updates(make_service, prefix, tmp_path):
    sources = tmp_path / "sources.toml"
    sources.write_text(
        f'[[source]]\ntopic = "{prefix}roads"\n[[source.edge]]\nsrc = "{{from}}"\nlabel = "link"\ndst = "{{to}}"\n'
    )
    service = make_service(REACH, sources=sources)
    with pytest.raises(InputError, match=f"Kafka has no topic {prefix}roads"):
        service.start()
    service.create("roads", 1)
    service.start()
    service.send([{"from": "a", "to": "b"}, [1]], topic="roads")
    service.send([link("b", "c")])
    service.settle(["updates", "roads"])
    assert len(service.records("associations")) == 3
    (rejected,) = service.records("rejected")
    assert (rejected["input"], rejected["source"]["topic"]) == ("[1]", prefix + "roads")


def test_settings_that_contradict_the_service_are_refused(make_service):
    service = make_service()
    service.start().stop()
    with pytest.raises(InputError, match="first started with no --time-unit"):
        service.start(time_unit="h")
    with pytest.raises(InputError, match=r"--shards north=3: each needs a partition, and \S+ has 2"):
        service.start(shards=["north=3"])


@pytest.mark.apache
@pytest.mark.skipif(cores() < 2, reason="a single core gets no second process")
def test_a_backlog_is_decoded_in_a_second_process_which_ends_with_the_worker(make_service):
    service = make_service(batch_size=LARGE_MESSAGES)
    load, worker = Load(service), service.spawn("worker").wait_ready()

    def decoder():
        service.send([*load.take(200), *[{"node": "filler"}] * 5 * LARGE_MESSAGES])
        service.settle()
        return [child for child in psutil.Process(worker.pid).children() if "spawn_main" in str(child.cmdline())]

    (child,) = wait_until(decoder, "the process to start")
    wait_until(lambda: decoder() and child.status() == psutil.STATUS_SLEEPING, "it to be ready")
    before = child.io_counters().read_chars
    wait_until(lambda: decoder() and child.io_counters().read_chars > before + LARGE_MESSAGES * 10, "it to get work")
    assert_same_as_run(service, load.sent)
    os.kill(worker.pid, signal.SIGKILL)
    wait_until(lambda: not child.is_running() or child.status() == psutil.STATUS_ZOMBIE, "it to end")
