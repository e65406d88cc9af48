"""Input that is not where the intake left it."""

import confluent_kafka as kafka
import pytest

from stream_engine.service.context import RecoveryError
from tests.service.harness import DEADLINE_S, wait_until

pytestmark = pytest.mark.apache

RULES = "RULE back MATCH (x)-[:link]->(y) DEDUCE (y)-[:back]->(x);"


def links(name, count):
    return [{"src": f"{name}{n}", "label": "link", "dst": "hub"} for n in range(count)]


def assert_all_are_read(service, count, reason):
    wait_until(lambda: len(service.records("associations")) >= count, "all the new updates")
    service.settle()
    assert len(service.records("associations")) == count
    (notice,) = service.records("rejected")
    assert reason in notice["reason"]


@pytest.mark.parametrize("is_stopped", [False, True])
def test_a_topic_that_is_made_anew_is_read_from_its_start(make_service, is_stopped):
    service = make_service(RULES)
    worker = service.spawn("worker").wait_ready()
    service.send(links("old", 100))
    service.settle()
    worker.stop() if is_stopped else worker.freeze()
    service.delete("updates")
    service.create("updates", 1)
    service.send(links("new", 150))
    service.spawn("worker") if is_stopped else worker.wake()
    assert_all_are_read(service, 250, "made anew")
    wait_until(lambda: service.config("updates")["retention.ms"] == "-1", "the new topic to be made safe")


@pytest.mark.parametrize("count", [50, 150])
def test_a_log_that_is_not_the_one_of_the_offsets_is_read_from_its_start(make_service, count):
    """As after a restore: the topic has its id, and the offset is one that another log once reached."""
    service, other = make_service(RULES), make_service(RULES)
    other.prefix = other.settings["prefix"] = service.prefix + "other."
    for one, messages in ((other, links("old", 100)), (service, [])):
        worker = one.start()
        one.send(messages)
        one.settle()
        worker.stop()
    service.send(links("new", count))
    (read,) = other.committed("intake", "updates")
    metadata = read.metadata.partition("}")[0] + "}"  # librdkafka does not end the text that it gives Python.
    restored = kafka.TopicPartition(service.prefix + "updates", 0, read.offset, metadata)
    request = kafka.ConsumerGroupTopicPartitions(service.prefix + "intake", [restored])
    service.admin.alter_consumer_group_offsets([request])[request.group_id].result(DEADLINE_S)
    service.start()
    assert_all_are_read(service, count, "no longer has what was read up to offset 100")


def test_input_stays_until_it_is_journalled_and_old(make_service):
    service = make_service(RULES, input_retention="1h")
    service.start().stop()
    assert service.config("updates")["retention.ms"] == "-1"
    service.send(links("old", 30), timestamp=1)
    service.send(links("new", 20))
    worker = service.start()
    service.settle()
    worker.stop()
    service.start()
    wait_until(lambda: service.offsets("updates", 0) == (30, 50), "the old updates to go")
    assert len(service.records("associations")) == 50


@pytest.mark.parametrize("topic", ["journal", "control"])
def test_an_internal_topic_that_is_made_anew_is_named(make_service, topic):
    service = make_service(RULES, snapshot_interval="1ms")
    worker = service.start()
    service.send(links("old", 10))
    wait_until(lambda: service.offsets("checkpoints", 0)[1], "a checkpoint")
    wait_until(lambda: any(message.key() == b"checkpoints/0" for message in service.read("control")), "its listing")
    worker.stop()
    service.delete(topic)
    with pytest.raises(RecoveryError, match=f"{topic} has lost records that the service wrote"):
        service.start()
