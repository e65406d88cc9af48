import asyncio

import pytest
from aiokafka import TopicPartition
from aiokafka.admin import NewTopic

from stream_engine.service.endpoints import KafkaSettings
from stream_engine.service.kafka.broker import Broker
from stream_engine.service.kafka.private import Producer
from tests.demo.topics import make_topic

pytestmark = pytest.mark.servers


async def test_a_topic_made_anew_has_another_id_and_asking_creates_none(broker, prefix, on_apache):
    name = prefix + "updates"

    async def ids_once(exists):
        async with asyncio.timeout(30):
            while (name in (ids := await kafka.topic_ids([name, prefix + "missing"]))) != exists:
                await asyncio.sleep(0.05)
        return ids

    async with Broker(KafkaSettings(kafka=broker.address)) as kafka:
        await kafka.admin.create_topics([NewTopic(name, 2, 1)])
        first = await ids_once(exists=True)
        assert await kafka.topic_ids([name]) == first
        await kafka.admin.delete_topics([name])
        assert await ids_once(exists=False) == {}
        await kafka.admin.create_topics([NewTopic(name, 2, 1)])
        second = await ids_once(exists=True)
        assert [topic for topic in await kafka.partition_counts() if topic.startswith(prefix)] == [name]
    assert first != second or (not on_apache and first == {name: ""})


async def test_a_read_from_any_offset_gives_what_was_committed_around_aborts(broker, prefix):
    """The embedded broker hid all that followed an abort, and so a long pause of it stopped the service for good."""
    partition, committed = TopicPartition(make_topic(broker, prefix + "journal"), 0), []
    async with Producer(bootstrap_servers=broker.address, transactional_id=prefix) as producer:
        for commits in (True, False, True, False, True):
            await producer.begin_transaction()
            offsets = [(await producer.send_and_wait(partition.topic, b"{}")).offset for _ in range(2)]
            await (producer.commit_transaction() if commits else producer.abort_transaction())
            committed += offsets if commits else []
    async with Broker(KafkaSettings(kafka=broker.address)) as kafka:
        for start in range(committed[-1]):
            async with kafka.read(partition, start, committed[-1] + 1) as records:
                assert [record.offset async for record in records] == [at for at in committed if at >= start]
