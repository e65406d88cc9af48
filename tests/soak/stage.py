"""What the faults strike: three brokers, Redis and two workers, with a network between them and a stream through."""

import json
import subprocess
import sys
import time
import urllib.request
from contextlib import ExitStack
from types import SimpleNamespace

import confluent_kafka as kafka
from confluent_kafka.admin import AdminClient

from stream_engine.demo.apache import KafkaCluster
from stream_engine.demo.processes import LOOPBACK, Port
from stream_engine.demo.servers import RedisServer
from tests.service.harness import DEADLINE_S, Service
from tests.soak.network import Network
from tests.soak.traffic import IMPATIENT, Subscriber, Traffic, rules_of

PREFIX = "soak."
SETTINGS = {
    "journal_partitions": 3,
    "shards": ["north=2"],
    "snapshot_interval": "3s",
    "checkpoint_interval": "20s",
    "max_memory": "600MiB",
}
# Leaders go back to a broker that has returned sooner than by default, so that each fault finds some on it.
BROKERS = {"leader.imbalance.check.interval.seconds": "15"}


class Worker:
    """A `serve` process under a stable id. It may end only when it is told to."""

    def __init__(self, service, name):
        self.name, self.process, self.wanted = name, None, False
        self._service, self._port = service, Port()
        service.callback(self._port.release)

    @property
    def pid(self):
        return self.process.pid

    def start(self, session_timeout="6s"):
        """With no `session_timeout`, it has the default."""
        more = {"session_timeout": session_timeout} if session_timeout else {}
        self.process = self._service.spawn(self.name, worker_id=self.name, port=self._port.number, **more)
        self.wanted = True

    def kill(self):
        self.wanted = False
        self.process.kill()

    def stop(self):
        self.wanted = False
        status = self.process.stop()
        assert status == 0, f"{self.name} ended with {status} on SIGTERM"

    def check(self):
        process = self.process
        assert process.running or not self.wanted or process is not self.process, f"{self.name} has ended by itself"

    def is_ready(self):
        try:
            direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
            direct.open(f"http://{LOOPBACK}:{self._port.number}/readyz", timeout=2).close()
        except OSError:
            return False
        return True


class Stage(ExitStack):
    def __init__(self, folder, seed):
        super().__init__()
        self.folder, self.era, self.crowds = folder, 0, []
        self.closing = False
        self._seed = seed

    def open(self):
        self.network = self.enter_context(Network())
        self.cluster = self.enter_context(KafkaCluster(self.folder, BROKERS, self.network.route))
        self.redis = self.enter_context(RedisServer(self.folder / "redis"))
        redis = SimpleNamespace(url=f"redis://{self.network.route(self.redis, self.redis.address)}")
        self.service = self.enter_context(Service(self.cluster, redis, PREFIX, self.folder, rules_of(0), **SETTINGS))
        self._admin = AdminClient(self.service.client | IMPATIENT)
        self.workers = [Worker(self.service, name) for name in ("worker-a", "worker-b")]
        for worker in self.workers:
            worker.start()
        for worker in self.workers:
            worker.process.wait_ready()
        self.traffic = Traffic(self.service, self._seed)
        self.subscriber = self.enter_context(Subscriber(self.service, self.traffic))
        self.enter_context(self.traffic)
        self.wait_moved()

    def wait(self, condition, what):
        deadline = time.monotonic() + DEADLINE_S
        while not condition():
            assert time.monotonic() < deadline and not self.closing, f"still waiting for {what}"
            time.sleep(0.2)

    def wait_moved(self):
        """Wait until something that is sent from now on has come out of every graph."""
        now = time.monotonic()
        self.wait(lambda: self.traffic.done_until > now, "the stream")

    def wait_in_sync(self):
        self.wait(self._is_in_sync, "three replicas in sync of every partition")

    def check(self):
        for part in (*self.workers, self.traffic, self.subscriber):
            part.check()

    def command(self, *arguments):
        """Run `stream-engine`, which must succeed."""
        command = [
            sys.executable,
            "-m",
            "stream_engine",
            *arguments,
            "--kafka",
            self.cluster.address,
            "--prefix",
            PREFIX,
        ]
        ended = subprocess.run(command, capture_output=True, text=True, timeout=DEADLINE_S, check=False)
        assert ended.returncode == 0, f"{arguments[0]} ended with {ended.returncode}: {ended.stderr[-2000:]}"

    def controller(self):
        """The node that leads the cluster's metadata."""
        files = [broker.folder / "data/__cluster_metadata-0/quorum-state" for broker in self.cluster.brokers]
        _, leader = max(
            (state["leaderEpoch"], state["leaderId"]) for state in (json.loads(f.read_text()) for f in files)
        )
        return self.cluster.brokers[max(leader, 1) - 1]

    def _is_in_sync(self):
        """Any one broker may answer, and one that has just woken knows nothing of its absence. So ask a few times."""
        try:
            views = [self._admin.list_topics(timeout=3) for _ in range(3)]
        except kafka.KafkaException:
            return False
        return all(len(p.isrs) == 3 for view in views for t in view.topics.values() for p in t.partitions.values())
