"""What the benchmarks of `serve` share: Apache Kafka, Redis, and the CPU time of a process."""

import os
import tempfile
import uuid
from contextlib import contextmanager
from pathlib import Path

import psutil

from stream_engine.demo.apache import ApacheKafka
from stream_engine.demo.servers import RedisServer
from tests.service.harness import Service


class Servers:
    def __init__(self, folder, broker, redis):
        self.folder, self.broker, self.redis = folder, broker, redis

    def service(self, rules, **settings):
        """A service of its own, with a worker's default of 8 journal partitions."""
        prefix = f"b{uuid.uuid4().hex[:8]}."
        (self.folder / prefix).mkdir()
        return Service(self.broker, self.redis, prefix, self.folder / prefix, rules, journal_partitions=8, **settings)


@contextmanager
def servers():
    os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        with ApacheKafka(folder / "kafka") as broker, RedisServer(folder / "redis") as redis:
            yield Servers(folder, broker, redis)


def send_all(service, messages, size=50_000, producer=None):
    for start in range(0, len(messages), size):
        service.send(messages[start : start + size], producer=producer)


def cpu_seconds(process):
    """User and system time of all its threads and children."""
    own = psutil.Process(process.pid)
    return sum(sum(one.cpu_times()[:2]) for one in (own, *own.children(recursive=True)))
