import json
import random
from contextlib import aclosing

import pytest
from aiokafka import AIOKafkaConsumer, AIOKafkaProducer

from stream_engine.demo.servers import EmbeddedBroker
from stream_engine.errors import InputError
from stream_engine.service.connections import UnreachableError
from stream_engine.service.endpoints import KafkaSettings
from stream_engine.service.kafka.broker import patience
from stream_engine.service.kafka.client import MAX_VALUE_BYTES, Sender, key_of, read_records
from tests.demo.topics import make_topic, read_all, send_all
from tests.demo.waiting import eventually


@pytest.mark.parametrize(
    ("message", "key"),
    [
        (b'{"src": "a", "label": "l", "dst": "b"}', b"default"),
        (b'{"op": "delete", "node": "b", "graph": "default"}', b"default"),
        (b'[{"node": "a", "graph": "caf\\u00e9"}]', "café".encode()),
        (b'\xef\xbb\xbf{"node": "a", "graph": "g"}', b"g"),
        (b'{"graph": 3}', b"default"),
        (b"[]", b"default"),
        (b"\xff", b"default"),
    ],
)
def test_the_key_is_the_graph(message, key):
    assert key_of(message) == key


@pytest.mark.servers
async def test_each_graph_keeps_its_order_and_the_partition_that_other_clients_choose(broker, prefix):
    topic = make_topic(broker, prefix + "updates", partitions=4)
    messages = [json.dumps({"graph": f"g{n % 9}", "node": n, "label": "x" * 300}).encode() for n in range(6000)]
    await send_all(broker, topic, messages)

    assert sorted(await read_all(broker, topic), key=key_of) == sorted(messages, key=key_of)

    async with AIOKafkaProducer(bootstrap_servers=broker.address) as producer:
        for graph in range(9):
            await producer.send_and_wait(topic, b"{}", key=f"g{graph}".encode())
    async with AIOKafkaConsumer(topic, bootstrap_servers=broker.address, auto_offset_reset="earliest") as consumer:
        records = [await consumer.getone() for _ in range(len(messages) + 9)]
    found = {(record.key, record.partition) for record in records}
    assert len(found) == 9
    assert len({partition for _, partition in found}) > 1


@pytest.mark.servers
async def test_the_largest_message_arrives_and_a_larger_one_stops_the_lot(broker, prefix):
    topic = make_topic(broker, prefix + "updates")
    largest = random.Random(0).randbytes(MAX_VALUE_BYTES)
    with pytest.raises(InputError, match="Split it"):
        await send_all(broker, topic, [b"1", largest + b" "])
    await send_all(broker, topic, [b"2", largest, b"3"])
    assert await read_all(broker, topic) == [b"2", largest, b"3"]


@pytest.mark.servers
async def test_a_reader_sees_only_what_was_committed_and_ends_behind_an_abort(broker, prefix):
    topic = make_topic(broker, prefix + "predictions")

    assert await read_all(broker, topic) == []
    async with AIOKafkaProducer(bootstrap_servers=broker.address, transactional_id=prefix) as producer:
        for value in (b"aborted", b"committed", b"aborted"):
            await producer.begin_transaction()
            await producer.send_and_wait(topic, value)
            await (producer.abort_transaction() if value == b"aborted" else producer.commit_transaction())
    assert await eventually(lambda: read_all(broker, topic)) == [b"committed"]


@pytest.mark.servers
async def test_a_reader_of_new_records_misses_none_after_its_first_list(broker, prefix):
    topic, settings = make_topic(broker, prefix + "updates"), KafkaSettings(kafka=broker.address)

    async with Sender(settings, topic) as sender:
        await sender.send([b"old"])
        async with aclosing(read_records(settings, [topic], from_start=False)) as reader:
            assert await anext(reader) == []
            await sender.send([b"new"])
            assert await anext(reader) == [b"new"]


async def test_a_sender_gives_up_on_a_broker_that_has_gone(tmp_path):
    with EmbeddedBroker(tmp_path) as broker:
        async with Sender(KafkaSettings(kafka=broker.address), make_topic(broker, "updates")) as sender:
            await sender.send([b"1"])
            broker.kill()
            with patience(0.3), pytest.raises(UnreachableError, match="may have arrived"):
                await sender.send([b"2"])
            with patience(0.3), pytest.raises(UnreachableError, match="Nothing was sent"):
                await sender.send([b"3"])
