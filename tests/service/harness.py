"""Workers, in this process or their own, and a client that shares no code with them: librdkafka."""

import asyncio
import json
import os
import signal
import threading
import time
from contextlib import ExitStack

import aiokafka
import confluent_kafka as kafka
from confluent_kafka.admin import AdminClient, ConfigResource, NewTopic

from stream_engine.demo.processes import Child
from stream_engine.service.endpoints import KafkaSettings
from stream_engine.service.kafka.broker import Broker
from stream_engine.service.settings import ServeSettings
from stream_engine.service.worker import KafkaWorker
from tests.demo.running import program_for

DEADLINE_S = 180


def wait_until(condition, what):
    """Return the condition's first true value."""
    deadline = time.monotonic() + DEADLINE_S
    while not (value := condition()):
        assert time.monotonic() < deadline, f"still waiting for {what}"
        time.sleep(0.05)
    return value


class Service(ExitStack):
    """The topics under one prefix, and the workers on them. Leaving it ends the workers."""

    def __init__(self, broker, redis, prefix, folder, rules, **settings):
        super().__init__()
        self.prefix, self.folder, self.address = prefix, folder, broker.address
        self.rules = folder / "test.rules"
        self.rules.write_text(rules)
        self.settings = {"rules": self.rules, "kafka": broker.address, "redis": redis.url, "prefix": prefix}
        self.settings |= {"port": 0, "journal_partitions": 2, **settings}
        self.client = {"bootstrap.servers": broker.address, "log_level": 0, "reconnect.backoff.max.ms": 200}
        self.admin = AdminClient(self.client)
        self.producer = kafka.Producer(self.client | {"enable.idempotence": True})
        self._consumers = {}
        self._program = program_for(broker)

    def start(self, **settings):
        """A worker in this process, once it is ready."""
        worker = self.enter_context(InProcess(ServeSettings(**self.settings | settings)))
        worker.call(worker.worker.wait_ready())
        return worker

    def flags(self, **settings):
        chosen = self.settings | settings
        return [
            f"--{name.replace('_', '-')}={item}"
            for name, value in chosen.items()
            for item in (value if isinstance(value, list) else [value])
        ]

    def spawn(self, name, **settings):
        """A worker in a process of its own."""
        command = [*self._program, "serve", *self.flags(**settings)]
        process = Process(command, self.folder / f"{name}.log")
        self.callback(process.kill)
        return process

    def create(self, topic, partitions, config=None, replicas=1):
        name = self.prefix + topic
        self.admin.create_topics([NewTopic(name, partitions, replicas, config=config or {})])[name].result(DEADLINE_S)
        wait_until(lambda: len(self.partitions(topic)) == partitions, f"the topic {name}")

    def delete(self, topic):
        self.admin.delete_topics([self.prefix + topic])[self.prefix + topic].result(DEADLINE_S)
        wait_until(lambda: not self.partitions(topic), f"the topic {topic} to go")
        self.producer = kafka.Producer(self.client | {"enable.idempotence": True})
        self._consumers = {}

    def config(self, topic):
        (found,) = self.admin.describe_configs([ConfigResource("topic", self.prefix + topic)]).values()
        return {name: entry.value for name, entry in found.result(DEADLINE_S).items()}

    def partitions(self, topic):
        found = self.admin.list_topics(timeout=DEADLINE_S).topics.get(self.prefix + topic)
        return [kafka.TopicPartition(found.topic, number) for number in sorted(found.partitions)] if found else []

    def send(self, messages, partition=0, topic="updates", producer=None, **more):
        producer, errors = self.producer if producer is None else producer, []
        for message in messages:
            value = message if message is None or isinstance(message, bytes) else json.dumps(message)
            name = self.prefix + topic
            producer.produce(name, value, partition=partition, on_delivery=lambda e, _: errors.append(e), **more)
        assert producer.flush(DEADLINE_S) == 0
        assert not any(errors)

    def offsets(self, topic, partition):
        """The first offset and the end, open transactions included."""
        asked = kafka.TopicPartition(self.prefix + topic, partition)
        return _patiently(lambda: self._consumer("observer").get_watermark_offsets(asked, timeout=10))

    def committed(self, group, topic):
        """The group's offset and its metadata, for each partition."""
        return _patiently(lambda: self._consumer(group).committed(self.partitions(topic), timeout=10))

    def get_offsets(self, group, topic):
        """Each partition with its offset and metadata. confluent-kafka garbles the end of metadata, both ways."""
        parts = [aiokafka.TopicPartition(tp.topic, tp.partition) for tp in self.partitions(topic)]

        async def ask():
            async with Broker(KafkaSettings(kafka=self.address)) as broker:
                return await broker.committed(self.prefix + group, parts)

        return [(tp.partition, *found) for tp, found in asyncio.run(ask()).items()]

    def set_offsets(self, group, topic, offsets):
        wanted = {aiokafka.TopicPartition(self.prefix + topic, number): tuple(rest) for number, *rest in offsets}

        async def commit():
            settings = {"bootstrap_servers": self.address, "group_id": self.prefix + group, "enable_auto_commit": False}
            async with aiokafka.AIOKafkaConsumer(**settings) as consumer:
                consumer.assign(list(wanted))
                await consumer.commit(wanted)

        asyncio.run(commit())

    def read(self, topic, partition=None, start=0):
        """The committed messages of a topic, in order within each partition."""
        numbers = [tp.partition for tp in self.partitions(topic) if partition in (None, tp.partition)]
        ranges = {number: self.offsets(topic, number) for number in numbers}
        ends = {number: end for number, (first, end) in ranges.items() if max(first, start) < end}
        reader, messages = self._consumer("reader", "read_committed"), []
        reader.list_topics(self.prefix + topic, DEADLINE_S)  # Or else it waits half a second to learn the leaders.
        reader.assign([kafka.TopicPartition(self.prefix + topic, n, max(ranges[n][0], start)) for n in ends])
        deadline = time.monotonic() + DEADLINE_S
        while ends:
            assert time.monotonic() < deadline, f"still reading {topic}"
            for message in reader.consume(10_000, 0.01):
                if not message.error():
                    messages.append(message)
                elif _is_end(message) and message.offset() >= ends.get(message.partition(), 0):
                    ends.pop(message.partition(), None)
        reader.unassign()
        return messages

    def records(self, topic):
        return [json.loads(message.value()) for message in self.read(topic)]

    def has_taken(self, group, topic):
        """Whether the group has committed every record of the topic."""
        for committed in self.committed(group, topic):
            first, end = self.offsets(topic, committed.partition)
            at = max(committed.offset, first)
            if end - at > 50 or (at < end and self.read(topic, committed.partition, at)):
                return False
        return True

    def settle(self, inputs=("updates",)):
        """Wait until all that has been sent has given its records."""
        for topic in inputs:
            wait_until(lambda topic=topic: self.has_taken("intake", topic), "the intake")
        wait_until(lambda: self.has_taken("engine", "journal"), "the engines")

    def _consumer(self, group, isolation="read_uncommitted"):
        if group not in self._consumers:
            settings = {"group.id": self.prefix + group, "enable.auto.commit": False, "isolation.level": isolation}
            settings |= {"enable.partition.eof": True, "fetch.wait.max.ms": 10, "fetch.queue.backoff.ms": 10}
            self._consumers[group] = kafka.Consumer(self.client | settings)
            self.callback(self._consumers[group].close)
        return self._consumers[group]


def _is_end(message):
    return message.error().code() == kafka.KafkaError._PARTITION_EOF


def _patiently(ask):
    """librdkafka does not retry these while a leader or a coordinator is still loading."""

    def answer():
        try:
            return [ask()]
        except kafka.KafkaException:
            return None

    return wait_until(answer, "an answer from Kafka")[0]


class InProcess:
    """A worker on an event loop of its own."""

    def __init__(self, settings):
        self._settings = settings
        self._loop = asyncio.new_event_loop()
        self._thread = threading.Thread(target=self._loop.run_forever, daemon=True)

    def submit(self, coroutine):
        return asyncio.run_coroutine_threadsafe(coroutine, self._loop)

    def call(self, coroutine):
        return self.submit(coroutine).result(DEADLINE_S)

    def status(self):
        async def ask():
            return self.worker.status()

        return self.call(ask())

    def __enter__(self):
        self.worker = KafkaWorker(self._settings)
        self._thread.start()
        try:
            self.call(self.worker.__aenter__())
        except BaseException:
            self._end_loop()
            raise
        return self

    def __exit__(self, *_):
        self.stop()

    def stop(self):
        if self._thread.is_alive():
            self.call(self.worker.__aexit__())
            self._end_loop()

    def _end_loop(self):
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()
        self._loop.close()


class Process(Child):
    def __init__(self, command, log):
        log.touch()
        self._log, self._start = log, log.stat().st_size
        environment = {name: value for name, value in os.environ.items() if not name.startswith("STREAM_ENGINE_")}
        super().__init__(command, log, environment)

    @property
    def output(self):
        return self._log.read_bytes()[self._start :].decode(errors="replace")

    def wait_for(self, text):
        wait_until(lambda: text in self.output or not self.running, f"{text!r} in {self._log}")
        assert text in self.output
        return self

    def wait_ready(self):
        return self.wait_for("is ready")

    def freeze(self):
        os.kill(self.pid, signal.SIGSTOP)

    def wake(self):
        os.kill(self.pid, signal.SIGCONT)
