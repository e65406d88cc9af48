"""A service's topics, offsets and Redis as a file, so that a test can upgrade from a release that is not installed.

To record a release, run `python -m tests.service.recordings FILE COMMAND...` with its `stream-engine` as the command.
"""

import sys
import tempfile
import zlib
from itertools import pairwise
from pathlib import Path

import confluent_kafka as kafka
import msgspec
import redis
from confluent_kafka.admin import ConfigResource, ConfigSource

from stream_engine.demo.apache import ApacheKafka
from stream_engine.demo.servers import RedisServer
from tests.service.harness import DEADLINE_S, Process, Service, wait_until
from tests.service.workload import REACH, RELAY, Load

PREFIX = "recorded."
PAIRS = "RULE pairs MATCH (x)-[:in]->(c)<-[:in]-(y) DEDUCE (x)-[:meets]->(y);"
CROWD = [{"graph": "big", "src": f"m{n}", "label": "in", "dst": "club"} for n in range(60)]
GROUPS = {"intake": "updates", "engine": "journal"}


def record(file, program):
    """A checkpoint, batches after it, a halted graph, a clean stop, and input that is still unread."""
    with (
        tempfile.TemporaryDirectory() as name,
        ApacheKafka(Path(name, "kafka")) as broker,
        RedisServer(Path(name, "redis")) as cache,
        Service(broker, cache, PREFIX, Path(name), REACH + RELAY + PAIRS) as service,
    ):
        flags = service.flags(max_facts=3000, history="30d", shards=["north=2"], snapshot_interval="1s")
        worker, load = Process([*program, "serve", *flags], Path(name, "log")).wait_ready(), Load(service)
        for messages in (load.take(200), [CROWD], load.take(100), load.take(100)):
            service.send(messages)
            service.settle()
            wait_until(lambda: service.offsets("checkpoints", 0)[1], "a checkpoint")
        assert worker.stop() == 0
        load.send(100)
        names = [name.removeprefix(PREFIX) for name in service.admin.list_topics().topics if name.startswith(PREFIX)]
        groups = {group: service.get_offsets(group, topic) for group, topic in GROUPS.items()}
        stored = {"topics": {name: _topic(service, name) for name in names}, "groups": groups, "redis": _keys(cache)}
        Path(file).write_bytes(zlib.compress(msgspec.msgpack.encode(stored), 9))


def restore(file, service, cache):
    """Write it under the service's prefix, at the same offsets. The gaps in them were the markers of commits."""
    stored = msgspec.msgpack.decode(zlib.decompress(file.read_bytes()))
    writers = [kafka.Producer(service.client | {"transactional.id": f"{service.prefix}{n}"}) for n in range(3)]
    for writer in writers:
        writer.init_transactions(DEADLINE_S)
    for topic, (config, partitions) in stored["topics"].items():
        service.create(topic, len(partitions), config)
        for number, (end, records) in enumerate(partitions):
            run = []
            for (offset, key, value), (after, *_) in pairwise([*records, [end]]):
                run.append((key, value))
                if after > offset + 1 or after == end:
                    _write(service, topic, number, run, writers[: after - offset - 1], after)
                    run = []
    for group, offsets in stored["groups"].items():
        service.set_offsets(group, GROUPS[group], offsets)
    with redis.Redis.from_url(cache.url) as client:
        for key, (command, arguments) in stored["redis"].items():
            client.execute_command(command, service.prefix.encode() + key, *arguments)


def _write(service, topic, partition, records, writers, end):
    """Each writer adds a marker."""
    for writer in writers:
        writer.begin_transaction()
    for position, (key, value) in enumerate(records):
        producer = writers[min(position, len(writers) - 1)] if writers else service.producer
        producer.produce(service.prefix + topic, value, key, partition)
        if position < len(writers) - 1 or position == len(records) - 1:
            assert producer.flush(DEADLINE_S) == 0
    for writer in writers:
        writer.commit_transaction(DEADLINE_S)
    wait_until(lambda: service.offsets(topic, partition) == (0, end), "the same offsets")


def _topic(service, name):
    (found,) = service.admin.describe_configs([ConfigResource("topic", PREFIX + name)]).values()
    entries = found.result(DEADLINE_S).values()
    config = {entry.name: entry.value for entry in entries if entry.source == ConfigSource.DYNAMIC_TOPIC_CONFIG.value}
    return config, [
        (service.offsets(name, n)[1], [(m.offset(), m.key(), m.value()) for m in service.read(name, n)])
        for n in range(len(service.partitions(name)))
    ]


def _keys(cache):
    """The command that writes each key of the snapshots and the look-ups."""
    with redis.Redis.from_url(cache.url) as client:
        readers = {
            b"string": lambda key: ("SET", [client.get(key)]),
            b"list": lambda key: ("RPUSH", client.lrange(key, 0, -1)),
            b"hash": lambda key: ("HSET", [part for pair in client.hgetall(key).items() for part in pair]),
            b"zset": lambda key: ("ZADD", [part for member in client.zrange(key, 0, -1) for part in (0, member)]),
        }
        keys = client.keys("*:snapshot:*") + client.keys("*:lookup:*")
        return {key.removeprefix(PREFIX.encode()): readers[client.type(key)](key) for key in keys}


if __name__ == "__main__":
    record(sys.argv[1], sys.argv[2:])
