"""Brokers that hang, are down, or are cut off."""

import asyncio
import json
import os
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import pytest
from aiokafka import TopicPartition
from aiokafka.admin import NewTopic
from aiokafka.errors import KafkaError, NotLeaderForPartitionError, OffsetOutOfRangeError
from aiokafka.protocol.fetch import FetchRequest

from stream_engine.demo.processes import Port
from stream_engine.service.connections import UnreachableError
from stream_engine.service.endpoints import KafkaSettings
from stream_engine.service.kafka.broker import Broker, patience
from stream_engine.service.kafka.client import Sender
from stream_engine.service.kafka.private import Producer, network
from tests.demo.topics import make_topic
from tests.demo.waiting import wait_for
from tests.service.harness import Service
from tests.service.workload import REACH
from tests.web.running import Client, ServingWorker, edge

LONGEST_S = 60
SOON_S = 15


@pytest.mark.apache
def test_workers_and_commands_go_on_while_the_first_broker_hangs(cluster, redis_server, prefix, tmp_path):
    def command(*arguments):
        program = [sys.executable, "-m", "stream_engine", *arguments, "--kafka", cluster.address, "--prefix", prefix]
        return subprocess.run(program, stdout=subprocess.PIPE, text=True, timeout=LONGEST_S, check=True).stdout

    (updates := tmp_path / "updates.jsonl").write_text(json.dumps(edge("sent", "link", "b")))
    with Service(cluster, redis_server, prefix, tmp_path, REACH, journal_partitions=3) as service:
        service.callback((port := Port()).release)
        service.spawn("running", port=port.number).wait_ready()
        api = Client(f"http://127.0.0.1:{port.number}")
        api.apply("default", [edge("before", "link", "b")])

        cluster.brokers[0].send_signal(signal.SIGSTOP)
        hung_s = time.monotonic()
        starting = service.spawn("starting")
        with ThreadPoolExecutor(4) as pool:
            tail, *others = (
                pool.submit(command, "tail", "associations", "--count", "3"),
                pool.submit(command, "send", str(updates)),
                pool.submit(command, "rules", "apply", str(service.rules)),
                pool.submit(api.post, "/api/updates", edge("posted", "link", "b")),
            )
        for other in others:
            other.result()
        assert {json.loads(line)["fact"]["src"] for line in tail.result().splitlines()} == {"before", "sent", "posted"}
        starting.wait_ready()
        assert time.monotonic() - hung_s < LONGEST_S
        cluster.brokers[0].send_signal(signal.SIGCONT)


@pytest.mark.apache
async def test_only_the_leader_may_say_that_an_offset_is_out_of_range(cluster):
    """A follower says so too, and a reader with old metadata would start over or take its records for deleted."""
    async with Broker(KafkaSettings(kafka=cluster.address)) as kafka:
        await kafka.admin.create_topics([NewTopic("journal", 1, 3)])
    async with Producer(bootstrap_servers=cluster.address, acks="all") as producer:
        await producer.send_and_wait("journal", b"1")
        past_the_end = FetchRequest(0, 0, 1000, 0, [("journal", [(0, 5, 1000)])])
        codes = [(await producer.client.send(node, past_the_end)).topics[0][1][0][1] for node in (1, 2, 3)]
    assert sorted(codes) == [OffsetOutOfRangeError.errno, *[NotLeaderForPartitionError.errno] * 2]


@pytest.mark.parametrize("fault", ["hung", "down"])
def test_the_api_soon_refuses_what_needs_the_broker(fault, own_broker, redis_server, tmp_path):
    with ServingWorker(tmp_path, REACH, own_broker, redis_server) as worker:
        worker.api.apply("default", [edge("a", "link", "b")])
        wait_for(lambda: worker.api.call("GET", "/api/nodes", graph="unknown", q="a").status == 404)
        own_broker.send_signal(signal.SIGSTOP if fault == "hung" else signal.SIGKILL)
        started_s = time.monotonic()
        with ThreadPoolExecutor(3) as pool:
            asked = [
                pool.submit(worker.api.call, "POST", "/api/updates", edge("b", "link", "c")),
                pool.submit(worker.api.call, "GET", "/api/nodes", graph="unknown", q="a"),
                pool.submit(worker.api.call, "GET", "/api/associations", graph="unknown", node="a"),
            ]
        assert time.monotonic() - started_s < SOON_S
        assert [reply.result().status for reply in asked] == [503] * 3
        assert "may have arrived" in asked[0].result().body["error"]
        if fault == "hung":
            own_broker.send_signal(signal.SIGCONT)
            worker.api.apply("default", [edge("c", "link", "d")])


@pytest.mark.servers
async def test_a_transaction_whose_end_was_not_answered_is_the_producers_last(broker, prefix, monkeypatch):
    """The request may yet arrive, and would then commit a part of the next transaction."""
    monkeypatch.setattr(network, "LOOK_INTERVAL_S", 0.1)
    topic = make_topic(broker, prefix + "journal")
    async with Producer(bootstrap_servers=broker.address, transactional_id=prefix) as producer:
        await producer.begin_transaction()
        await producer.send_and_wait(topic, b"1")
        broker.send_signal(signal.SIGSTOP)
        os.waitid(os.P_PID, broker.pid, os.WSTOPPED)
        try:
            with pytest.raises(KafkaError):
                await asyncio.wait_for(producer.commit_transaction(), SOON_S)
        finally:
            broker.send_signal(signal.SIGCONT)


@pytest.mark.apache
async def test_no_client_has_the_broker_create_a_topic(broker, prefix):
    topic, settings = prefix + "deleted", KafkaSettings(kafka=broker.address)
    async with Broker(settings) as kafka, Sender(settings, topic) as sender:
        with patience(1):
            with pytest.raises(UnreachableError, match="Nothing was sent"):
                await sender.send([b"1"])
            with pytest.raises(KafkaError):
                await kafka.ends([TopicPartition(topic, 0)])
        assert topic not in await kafka.partition_counts()
