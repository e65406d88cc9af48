"""Making, filling and reading topics."""

from confluent_kafka.admin import AdminClient, NewTopic

from stream_engine.service.endpoints import KafkaSettings
from stream_engine.service.kafka.client import Sender, read_records
from tests.demo.waiting import DEADLINE_S, wait_for


def make_topic(broker, name, partitions=1):
    """Create a topic, wait until the broker knows its leaders, and return its name."""
    admin = AdminClient({"bootstrap.servers": broker.address})
    admin.create_topics([NewTopic(name, partitions, 1)], request_timeout=DEADLINE_S)[name].result()

    def is_led():
        topic = admin.list_topics(timeout=DEADLINE_S).topics.get(name)
        return topic and sum(partition.leader >= 0 for partition in topic.partitions.values()) == partitions

    wait_for(is_led)
    return name


async def send_all(broker, topic, messages):
    async with Sender(KafkaSettings(kafka=broker.address), topic) as sender:
        await sender.send(messages)


async def read_all(broker, topic):
    reader = read_records(KafkaSettings(kafka=broker.address), [topic], follow=False)
    return [value async for values in reader for value in values]
