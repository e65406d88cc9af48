"""What a worker recovers from, and when it must refuse to."""

import json
import random
from itertools import count

import confluent_kafka as kafka
import pytest
import redis
from aiokafka.errors import KafkaConnectionError

from stream_engine.service.context import RecoveryError
from stream_engine.service.engine import outbox
from stream_engine.service.kafka.transactions import KafkaWriter
from stream_engine.service.state import saved
from stream_engine.service.status import UnavailableError
from tests.service.harness import DEADLINE_S, wait_until
from tests.service.workload import Load, assert_same_as_run, run

pytestmark = pytest.mark.servers

OFTEN = {"snapshot_interval": "1ms", "checkpoint_interval": "1ms"}


def snapshot_keys(server):
    with redis.Redis.from_url(server.url) as client:
        return client.keys("*:snapshot:*:newest") + client.keys("*:snapshot:*:previous")


def looked_up(worker, graph, kind, node, limit=3):
    """The ids of all pages, or None while there is no index."""
    ids, cursor = [], ""
    try:
        while cursor is not None:
            page, cursor = worker.call(worker.worker.lookup(graph, kind, node, cursor, limit))
            ids += [json.loads(record)["id"] for record in page]
    except UnavailableError:
        return None
    return ids


def assert_lookups_agree(service, worker):
    for kind, node, status in (("associations", "n1.1", "deduced"), ("predictions", "u1", "open")):
        last = {record["id"]: record for record in service.records(kind) if record["graph"] == "north"}
        ids = sorted(key for key in last if last[key]["status"] == status and node in last[key]["fact"].values())
        assert ids
        wait_until(lambda kind=kind, node=node, ids=ids: looked_up(worker, "north", kind, node) == ids, kind)


def send_until_trimmed(service, load):
    def trimmed():
        load.send(20)
        return all(service.offsets("journal", number)[0] > 0 for number in (0, 1))

    wait_until(trimmed, "the journal to be trimmed")


def test_a_restarted_worker_carries_on_from_its_snapshot(make_service, caplog):
    service = make_service()
    load, worker = Load(service), service.start()
    load.send(1500)
    service.settle()
    worker.stop()
    stopped_at = service.committed("engine", "journal")[0].offset

    load.send(1500)
    with caplog.at_level("INFO", "stream_engine"):
        worker = service.start()
    assert f"from offset {stopped_at} to {stopped_at}." in caplog.text
    assert_same_as_run(service, load.sent)
    assert_lookups_agree(service, worker)


def test_losing_redis_costs_only_time(make_service, redis_server):
    service = make_service(shards=["north=2"], **OFTEN)
    load, worker = Load(service), service.start()
    load.send(1000)
    service.settle()

    redis_server.kill()
    load.send(500)
    service.settle()
    wait_until(lambda: "Redis" in str(worker.status().problems), "the problem to be reported")
    assert worker.status().ready
    assert looked_up(worker, "north", "associations", "n1.1") is None
    worker.stop()
    load.send(500)
    worker = service.start()
    service.settle()

    redis_server.wipe()
    redis_server.start()
    assert_lookups_agree(service, worker)
    load.send(500)
    service.settle()
    worker.stop()

    with redis.Redis.from_url(redis_server.url) as client:
        for key in (keys := snapshot_keys(redis_server)):
            client.lset(key, -1, client.lindex(key, -1)[:-100])
    assert keys
    load.send(500)
    worker = service.start()
    assert_same_as_run(service, load.sent)

    with redis.Redis.from_url(redis_server.url) as client:
        client.flushall()
    assert_lookups_agree(service, worker)


@pytest.mark.apache
def test_checkpoints_bound_the_journal_and_a_journal_cut_too_short_is_refused(make_service, redis_server, capsys):
    service = make_service(**OFTEN)
    load, worker = Load(service), service.start()
    load.send(1000)
    send_until_trimmed(service, load)
    worker.stop()
    redis_server.wipe()
    redis_server.start()
    worker = service.start()
    load.send(500)
    assert_same_as_run(service, load.sent)
    assert service.offsets("checkpoints", 0)[1] > 1
    worker.stop()

    redis_server.wipe()
    redis_server.start()
    everything = kafka.TopicPartition(service.prefix + "checkpoints", 0, kafka.OFFSET_END)
    service.admin.delete_records([everything])[everything].result(DEADLINE_S)
    refused = service.spawn("refused").wait_for("no saved state leads from there")
    assert refused.wait() == 2
    assert "snapshot in Redis is missing" in refused.output and "has been deleted" in refused.output


@pytest.mark.apache
@pytest.mark.parametrize("group", ["intake", "engine"])
def test_expired_offsets_are_refused_rather_than_started_over(make_service, group):
    service = make_service(**OFTEN)
    worker = service.start()
    send_until_trimmed(service, Load(service))
    worker.stop()
    name = service.prefix + group
    wait_until(lambda: not service.admin.delete_consumer_groups([name])[name].exception(DEADLINE_S), "an empty group")
    with pytest.raises(RecoveryError, match=f"The group {name} has lost its offsets"):
        service.start()


@pytest.mark.apache
def test_input_that_was_deleted_unread_is_reported(make_service):
    service = make_service()
    service.start().stop()
    Load(service).send(10)
    unread = kafka.TopicPartition(service.prefix + "updates", 0, 7)
    service.admin.delete_records([unread])[unread].result(DEADLINE_S)
    worker = service.start()
    service.settle()
    (notice,) = service.records("rejected")
    assert "offsets 0 to 6 were deleted" in notice["reason"]
    wait_until(lambda: worker.status().totals.updates == 3, "the rest to be applied")


@pytest.mark.apache
def test_aborted_transactions_and_offset_gaps_in_the_input(make_service):
    service = make_service()
    load, worker = Load(service), service.start()
    producer = kafka.Producer(service.client | {"transactional.id": service.prefix + "producer"})
    producer.init_transactions(DEADLINE_S)
    phantoms = [{"graph": "north", "src": "phantom", "label": "link", "dst": str(n)} for n in range(50)]
    for turn in range(12):
        producer.begin_transaction()
        service.send(load.take(200) if turn % 2 == 0 else [*phantoms, b"not JSON"], producer=producer)
        (producer.commit_transaction if turn % 2 == 0 else producer.abort_transaction)(DEADLINE_S)
        if turn == 5:
            worker.stop()
        if turn == 8:
            worker = service.start()
    assert_same_as_run(service, load.sent)
    wait_until(lambda: worker.status().input_lag == 0, "the gap at the end to be passed")


@pytest.mark.apache
def test_output_of_many_transactions_goes_on_where_a_failure_left_it(make_service, monkeypatch, tmp_path):
    """One batch gives 40,000 records, 9 MB. One commit fails before it takes effect, and another after."""
    monkeypatch.setattr(outbox, "TRANSACTION_BYTES", 1)
    commit, turns, cursors = KafkaWriter.commit, count(), []

    async def unreliable(writer, outgoing, offsets=None, group=""):
        sent = [json.loads(offset.metadata or "{}").get("sent") for offset in (offsets or {}).values()]
        turn = next(turns) if any(sent) else None
        if turn == 1:
            await writer._producer.begin_transaction()
            await (await writer._send(outgoing))[0]
            raise KafkaConnectionError
        written = await commit(writer, outgoing, offsets, group)
        cursors.extend(filter(None, sent))
        if turn == 2:
            raise KafkaConnectionError
        return written

    monkeypatch.setattr(KafkaWriter, "commit", unreliable)
    rules = "RULE pairs MATCH (x)-[:in]->(c)<-[:in]-(y) DEDUCE (x)-[:meets]->(y);"
    members = [{"src": f"m{n}", "label": "in", "dst": "club"} for n in range(200)]
    service = make_service(rules)
    service.start()
    service.send([members])
    service.settle()
    assert len(cursors) >= 3 and cursors == sorted(set(cursors))
    assert service.records("associations") == run(tmp_path, rules, [members])


def test_a_snapshot_that_does_not_fit_in_redis_leaves_nothing_behind(make_service, redis_server, monkeypatch):
    monkeypatch.setattr(saved, "REDIS_PIECE_BYTES", 2**16)
    service = make_service("RULE none MATCH (x)-[:none]->(y) DEDUCE FALSE;", snapshot_interval="1ms")
    worker = service.start()
    with redis.Redis.from_url(redis_server.url) as client:
        client.config_set("maxmemory", client.info("memory")["used_memory"] + 2**20)
        service.send([{"node": n, "attrs": {"text": random.Random(n).randbytes(30_000).hex()}} for n in range(60)])
        wait_until(lambda: client.info("errorstats").get("errorstat_OOM"), "a snapshot to fail")
        service.settle()
        worker.stop()
        assert set(client.keys("*:snapshot:*")) == set(snapshot_keys(redis_server))
        assert client.set("room", "for more")


def test_the_index_outlasts_a_lost_connection(make_service, redis_server):
    service = make_service()
    load, worker = Load(service), service.start()
    load.send(1000)
    service.settle()
    assert_lookups_agree(service, worker)
    with redis.Redis.from_url(redis_server.url) as client:
        client.set(witness := client.keys("*:lookup:0:mark")[0].replace(b"mark", b"data:witness"), 1)
    redis_server.stop()
    load.send(500)
    service.settle()
    wait_until(lambda: "Redis" in str(worker.status().problems), "the problem to be reported")
    redis_server.start()
    assert_lookups_agree(service, worker)
    with redis.Redis.from_url(redis_server.url) as client:
        assert client.exists(witness), "building the index again would have deleted it"
