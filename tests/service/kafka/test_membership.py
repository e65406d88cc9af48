"""What workers assume of Apache Kafka's groups and logs, where aiokafka alone would get it wrong."""

import asyncio
import struct
from contextlib import suppress

import pytest
from aiokafka import TopicPartition
from aiokafka.consumer.fetcher import READ_COMMITTED, PartitionRecords
from aiokafka.record.memory_records import MemoryRecords
from confluent_kafka.admin import NewPartitions, NewTopic

from stream_engine.service import jobs
from stream_engine.service.connections import UnreachableError
from stream_engine.service.endpoints import KafkaSettings
from stream_engine.service.kafka.client import Sender
from stream_engine.service.kafka.private import Consumer, stop_consumer
from stream_engine.service.state.schedule import Saver
from tests.service.harness import DEADLINE_S, wait_until
from tests.service.workload import REACH, Load, assert_same_as_run

SOURCE = '[[source]]\ntopic = "{}"\n[[source.edge]]\nsrc = "{{a}}"\nlabel = "link"\ndst = "{{b}}"\n'


@pytest.mark.apache
def test_a_second_worker_with_the_same_id_ends_the_first(make_service):
    service = make_service(worker_id="twin")
    first = service.spawn("first").wait_ready()
    with Load(service) as load:
        service.spawn("second")
        first.wait_for("Another worker has the same --worker-id")
        assert first.wait() == 2
    assert_same_as_run(service, load.sent)


@pytest.mark.apache
def test_a_worker_that_the_coordinator_knows_by_another_id_joins_again(make_service):
    """A fail-over can leave them so, and Kafka then answers as it does to a twin."""
    service = make_service(worker_id="only")
    worker = service.start()
    member = worker.worker._agents["engine"]._app.consumer._thread._consumer._coordinator
    member.member_id = "forgotten"
    wait_until(lambda: member.member_id not in ("forgotten", "") or worker.worker._failure, "the worker to join")
    assert worker.worker._failure is None
    load = Load(service)
    load.send(300)
    assert_same_as_run(service, load.sent)


@pytest.mark.apache
def test_a_worker_that_the_group_refuses_says_why(make_service):
    worker = make_service(session_timeout="2s").spawn("worker").wait_for("Kafka refuses this --session-timeout")
    assert worker.wait() == 2


@pytest.mark.apache
def test_a_named_worker_that_restarts_follows_its_sources_and_new_partitions(make_service, tmp_path):
    service, sources = make_service(REACH, worker_id="only", session_timeout="6s"), tmp_path / "sources.toml"
    sources.write_text(SOURCE.format(service.prefix + "clicks"))
    service.create("clicks", 1)
    service.create("updates", 1)
    service.start().stop()
    worker = service.start(sources=sources)
    service.send([{"a": "a", "b": "b"}], topic="clicks")
    service.settle(["clicks"])
    worker.stop()
    service.start().stop()

    service.start()
    name = service.prefix + "updates"
    service.admin.create_partitions([NewPartitions(name, 2)])[name].result(DEADLINE_S)
    wait_until(lambda: len(service.partitions("updates")) == 2, "the partition")
    wait_until(lambda: len(service.producer.list_topics(name, DEADLINE_S).topics[name].partitions) == 2, "its leader")
    service.send([{"src": "c", "label": "link", "dst": "d"}], partition=1)
    service.settle()
    assert [record["fact"]["src"] for record in service.records("associations")] == ["a", "c"]


@pytest.mark.apache
async def test_a_sender_goes_on_after_a_batch_that_was_refused(make_service):
    service = make_service()
    name = service.prefix + "small"
    service.admin.create_topics([NewTopic(name, 1, 1, config={"max.message.bytes": "200"})])[name].result(DEADLINE_S)
    wait_until(lambda: service.partitions("small"), "the topic")

    async with Sender(KafkaSettings(kafka=service.address), name) as sender:
        await sender.send([b"1"])
        with pytest.raises(UnreachableError):
            await sender.send([bytes(range(256))])
        await sender.send([b"2"])
    assert service.records("small") == [1, 2]


@pytest.mark.servers
def test_a_partition_is_given_up_though_a_library_swallows_the_cancellation(make_service, monkeypatch):
    async def stubborn(_):
        with suppress(asyncio.CancelledError):
            await asyncio.Event().wait()
        await asyncio.Event().wait()

    monkeypatch.setattr(Saver, "run", stubborn)
    monkeypatch.setattr(jobs, "CANCEL_AGAIN_S", 0.5)
    worker = make_service().start()
    worker.call(worker.worker._assign_partitions(set()))
    assert worker.status().partitions == []


async def test_a_marker_that_compaction_has_emptied_is_passed():
    transactional_control = 0x30
    batch = struct.pack(">qiibIhiqqqhii", 7, 49, 0, 2, 0, transactional_control, 0, 0, 0, 1, 0, -1, 0)
    await stop_consumer(Consumer())
    records = PartitionRecords(TopicPartition("t", 0), MemoryRecords(batch), [], 7, None, None, False, READ_COMMITTED)
    assert (list(records), records.next_fetch_offset) == ([], 8)
