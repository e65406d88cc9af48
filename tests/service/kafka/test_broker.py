import asyncio

import pytest
from aiokafka.admin import NewTopic

from stream_engine.service.endpoints import KafkaSettings
from stream_engine.service.kafka.broker import Broker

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
