"""Topics that someone else has made, and those that the service makes."""

import random
import shlex
import subprocess
from dataclasses import replace

import pytest
from aiokafka import TopicPartition

from stream_engine.demo.apache import java_command
from stream_engine.errors import InputError
from stream_engine.formats.messages.topics import CONTROL, WEEK
from stream_engine.service.endpoints import KafkaSettings
from stream_engine.service.kafka import topics
from stream_engine.service.kafka.broker import Broker, patience
from stream_engine.service.problems import OpenProblems
from stream_engine.service.settings import ServeSettings
from stream_engine.service.topics import Topics
from tests.service.commands import command
from tests.service.harness import DEADLINE_S, wait_until
from tests.service.workload import Load, assert_same_as_run, assert_standing_agrees

pytestmark = pytest.mark.apache


def test_a_new_service_refuses_unsafe_topics_and_prints_commands_that_mend_them(make_service):
    service = make_service()
    service.create("control", 1)
    service.create("journal", 2, {"retention.ms": "-1", "retention.bytes": "1000000"})
    service.create("predictions", 1, {"retention.ms": "3600000"})
    with pytest.raises(InputError, match=r"control has cleanup\.policy=delete") as refusal:
        service.start()
    commands = [shlex.split(line) for line in str(refusal.value).splitlines() if "kafka-configs.sh" in line]
    assert len(commands) == 2
    for _, *arguments in commands:
        subprocess.run([*java_command("kafka.admin.ConfigCommand"), *arguments], check=True, timeout=DEADLINE_S)
    assert service.start().status().problems == []
    assert service.config("predictions")["retention.ms"] == "3600000"


def test_a_service_that_has_run_mends_its_topics_and_keeps_their_other_settings(make_service, capsys):
    service = make_service()
    service.create("updates", 1, WEEK | {"retention.ms": str(30 * 86_400_000), "compression.type": "zstd"})
    service.start().stop()
    config = service.config("updates")
    assert (config["retention.ms"], config["compression.type"]) == ("-1", "zstd")
    assert command(service, "settings", "show") == 0
    assert 'input_retention = "30d"' in capsys.readouterr().out

    service.delete("rejected")
    service.create("rejected", 1, {"cleanup.policy": "compact"})
    worker = service.start(replicas=2)
    assert service.config("rejected")["cleanup.policy"] == "delete"
    (problem,) = worker.status().problems
    assert "has 1 of 2 replicas" in problem


def test_batches_and_records_fit_small_topics(make_service):
    rules = "RULE pairs MATCH (x)-[:in]->(c)<-[:in]-(y) DEDUCE (x)-[:meets]->(y);"
    service, small = make_service(rules, snapshot_interval="1ms"), {"max.message.bytes": str(64 * 1024)}
    for topic in ("updates", "associations", "rejected"):
        service.create(topic, 1, small)
    for topic in ("journal", "checkpoints"):
        service.create(topic, 2, small | {"retention.ms": "-1"})
    worker = service.start()
    names = (random.Random(n).randbytes(500).hex() for n in range(200))
    (file := service.folder / "in.csv").write_text("".join(f"{name},in,{n // 10}\n" for n, name in enumerate(names)))
    assert command(service, "send", file, "--columns", "src,label,dst") == 0
    service.send([b"\x01" * 20_000])
    service.settle()
    assert len(service.records("associations")) == 2000
    assert service.records("rejected")[0]["truncated"]
    wait_until(lambda: service.offsets("checkpoints", 0)[1], "a checkpoint")
    assert worker.status().totals.recoveries == 0


def test_what_stands_is_written_again_if_its_topic_is_made_anew(make_service):
    service = make_service()
    load, worker = Load(service), service.start()
    load.send(1000)
    service.settle()
    worker.stop()
    assert service.config("standing")["cleanup.policy"] == "compact"
    service.delete("standing")
    service.start()
    load.send(100)
    assert_same_as_run(service, load.sent)
    assert_standing_agrees(service)


async def test_a_topic_is_made_without_what_the_cluster_refuses(broker, prefix):
    async with Broker(KafkaSettings(kafka=broker.address)) as kafka:
        await topics.create(kafka, prefix, [replace(CONTROL, config={**CONTROL.config, "segment.ms": "0"})], None)
        (found,) = (await topics.describe(kafka, [prefix + "control"])).values()
    assert found.own == {"cleanup.policy": "compact", "max.message.bytes": "8000000"}


async def test_a_trim_that_fails_while_the_broker_is_away_gives_no_advice_on_rights(own_broker, tmp_path):
    settings, problems = ServeSettings(kafka=own_broker.address, rules=tmp_path), OpenProblems()
    async with Broker(settings) as kafka:
        await (own := Topics(kafka, settings, problems)).create()
        own_broker.kill()
        with patience(1):
            await own.trim({TopicPartition("graph.journal", 0): 0})
    assert problems == {}
