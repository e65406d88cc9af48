"""The soak's rules and its steady stream, and a subscriber that shares no code with the service: librdkafka."""

import asyncio
import json
import threading
import time
from collections import defaultdict
from itertools import count, islice

import confluent_kafka as kafka

from stream_engine.service.endpoints import KafkaSettings
from stream_engine.service.kafka.client import Sender
from tests.service.workload import GRAPHS, RULES, stream

TOPICS = ("associations", "invalidations", "predictions", "violations", "alerts", "rejected", "standing")
BEAT_S = 0.4
MESSAGES_A_BEAT = 20
SILENCE_S = 5

# By default librdkafka waits a minute for a hung broker, which would be measured as the service's stall.
IMPATIENT = {
    "topic.metadata.refresh.interval.ms": 1000,
    "socket.timeout.ms": 2000,
    "socket.connection.setup.timeout.ms": 2000,
}


def rules_of(era):
    """The rules after `era` changes. What they deduce depends on the graph alone, so `run` needs only the last."""
    return f"""{RULES}
RULE beat MATCH (x)-[:ping]->(y) DEDUCE (x)-[:pong]->(y);
RULE echo ON (x)-[:ping]->(y) PREDICT (x)-[:echo]->(y) WITHIN [1s, 5s];
RULE together MATCH (a)-[:buys]->(p)<-[:buys]-(b) WHERE a <> b DEDUCE (a)-[:shops_with]->(b);
RULE era MATCH (x)-[:anchor]->(y) DEDUCE (x)-[:era{era}]->(y);
RULE back MATCH (x)-[:reaches]->(y) DEDUCE (y)-[:back{era % 3}]->(x);
"""


def edge(graph, src, label, dst):
    return {"graph": graph, "src": src, "label": label, "dst": dst}


class Background:
    """Runs `work` on a thread while it is entered. `check` raises what that has raised."""

    def __enter__(self):
        self.stopping, self._error = False, None
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()
        return self

    def __exit__(self, *_):
        self.stopping = True
        self._thread.join()

    def check(self):
        if self._error:
            raise self._error

    def _run(self):
        try:
            self.work()
        except Exception as error:
            self._error = error


class Traffic(Background):
    """Sends as `stream-engine send` does. Each beat has a ping for every graph, whose answers show that it moves.

    A graph's first shard deduces a pong. The echo is predicted by any of its shards, by chance.
    """

    def __init__(self, service, seed):
        self.sent = []
        self.unanswered = {}
        """When each ping was made, by graph, name and the label of the answer."""
        self.extra = [edge(graph, "a", "anchor", "b") for graph in GRAPHS]
        """Messages for the next beat."""
        self._service, self._stream = service, stream(seed)

    @property
    def done_until(self):
        """The time before which all that was sent has come out."""
        return min(list(self.unanswered.values()), default=self._beat_at)

    def work(self):
        asyncio.run(self._send())

    def __enter__(self):
        self._beat_at = time.monotonic()
        return super().__enter__()

    async def _send(self):
        async with Sender(KafkaSettings(kafka=self._service.address), self._service.prefix + "updates") as sender:
            for beat in count():
                messages = [self.extra.pop(0) for _ in list(self.extra)]
                messages += islice(self._stream, MESSAGES_A_BEAT)
                latest = {"t": [message["t"] for message in messages if "t" in message][-1]}
                messages += [edge(graph, f"beat{beat}", "ping", f"to{beat}") | latest for graph in GRAPHS]
                now = time.monotonic()
                self.unanswered |= {
                    (graph, f"beat{beat}", label): now for graph in GRAPHS for label in ("pong", "echo")
                }
                self._beat_at = now
                self.sent += messages
                await sender.send([json.dumps(message).encode() for message in messages])
                if self.stopping:
                    return
                await asyncio.sleep(BEAT_S)


class Subscriber(Background):
    """Follows the output through every fault. `records` has each topic's, in the order in which they came."""

    def __init__(self, service, traffic):
        self.records = defaultdict(list)
        self.standing = {}
        self._positions = {}
        self._service, self._traffic = service, traffic

    def work(self):
        self._positions = {(topic, found.partition): 0 for topic in TOPICS for found in self._service.partitions(topic)}
        while not self.stopping:
            self._read_until_silence()

    def _read_until_silence(self):
        """librdkafka may stay with a broker that is cut off from the others. A new client asks another, by chance."""
        service = self._service
        settings = {"group.id": "subscriber", "enable.auto.commit": False, "isolation.level": "read_committed"}
        consumer = kafka.Consumer(service.client | IMPATIENT | settings | {"auto.offset.reset": "error"})
        try:
            consumer.assign([kafka.TopicPartition(service.prefix + t, n, at) for (t, n), at in self._positions.items()])
            began_at = time.monotonic()
            while not self.stopping and time.monotonic() < max(began_at, self._traffic.done_until) + SILENCE_S:
                for message in consumer.consume(1000, 0.1):
                    if not message.error():
                        self._take(message.topic().removeprefix(service.prefix), message)
        finally:
            consumer.close()

    def has_all(self):
        """Whether the topics hold no record that it has not seen."""
        return not any(
            self._service.read(topic, found.partition, self._positions.get((topic, found.partition), 0))
            for topic in TOPICS
            for found in self._service.partitions(topic)
        )

    def _take(self, topic, message):
        record = message.value() and json.loads(message.value())
        self._positions[topic, message.partition()] = message.offset() + 1
        if topic == "standing":
            self.standing[message.key().decode()] = record
            return
        self.records[topic].append(record)
        if fact := record.get("fact"):
            self._traffic.unanswered.pop((record["graph"], fact["src"], fact["label"]), None)
