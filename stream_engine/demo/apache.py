"""Apache Kafka from its Maven artifacts: one node, or a cluster of three, in KRaft mode."""

import fcntl
import os
import shutil
import tempfile
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Self

from stream_engine.demo.processes import LOOPBACK, Child, LaunchError, Server

KAFKA_VERSION = "4.1.1"
CLUSTER_ID = "c3RyZWFtLWVuZ2luZS0wMQ"
QUICK_START_FLAGS = ("-Xmx512m", "-XX:+UseSerialGC", "-XX:TieredStopAtLevel=1", "-XX:-UsePerfData")

# Kafka leaves the choice of a logging back end to its distribution, so the artifacts name none.
ARTIFACTS = (
    ("org.apache.kafka", "kafka_2.13", KAFKA_VERSION),
    ("org.apache.kafka", "kafka-tools", KAFKA_VERSION),
    ("org.slf4j", "slf4j-simple", "1.7.36"),
)
COPY_DEPENDENCIES = "org.apache.maven.plugins:maven-dependency-plugin:3.8.1:copy-dependencies"

# What one small node needs. Everything that a client can notice, such as the limits of size and time, is Kafka's own.
ONE_NODE = {
    "process.roles": "broker,controller",
    "node.id": "1",
    "controller.listener.names": "CONTROLLER",
    "inter.broker.listener.name": "PLAINTEXT",
    "offsets.topic.replication.factor": "1",
    "offsets.topic.num.partitions": "1",
    "transaction.state.log.replication.factor": "1",
    "transaction.state.log.min.isr": "1",
    "transaction.state.log.num.partitions": "1",
    "group.initial.rebalance.delay.ms": "0",
    "log.cleaner.dedupe.buffer.size": str(8 << 20),
}
THREE_NODES = {
    "offsets.topic.replication.factor": "3",
    "offsets.topic.num.partitions": "3",
    "transaction.state.log.replication.factor": "3",
    "transaction.state.log.min.isr": "2",
    "transaction.state.log.num.partitions": "3",
}


class ApacheKafka(Server):
    """Apache Kafka, with a plain listener at `address`.

    `properties` add to or replace the broker's. `listeners` maps the names of further listeners to their security
    protocols; `address_of` finds them. `jvm_flags` default to a quick start, at some cost in top speed.
    """

    name = "Apache Kafka"
    ready_text = "Kafka Server started"

    def __init__(
        self,
        folder: Path,
        properties: Mapping[str, str] | None = None,
        listeners: Mapping[str, str] | None = None,
        jvm_flags: Sequence[str] = QUICK_START_FLAGS,
    ) -> None:
        super().__init__(folder)
        self.properties = dict(properties or {})
        self._protocols = {"PLAINTEXT": "PLAINTEXT", "CONTROLLER": "PLAINTEXT", **(listeners or {})}
        self._jvm_flags = jvm_flags
        self.port_count = len(self._protocols)

    def address_of(self, listener: str) -> str:
        return f"{LOOPBACK}:{self.ports[list(self._protocols).index(listener)]}"

    def prepare(self) -> Sequence[str | Path]:
        data, config = self.folder / "data", self.folder / "server.properties"
        listeners = ",".join(f"{name}://{self.address_of(name)}" for name in self._protocols)
        properties = {
            **ONE_NODE,
            "log.dirs": str(data),
            "listeners": listeners,
            "advertised.listeners": listeners,
            "listener.security.protocol.map": ",".join(f"{name}:{kind}" for name, kind in self._protocols.items()),
            "controller.quorum.voters": f"1@{self.address_of('CONTROLLER')}",
            **self.properties,
        }
        lines = "".join(f"{name}={value}\n" for name, value in properties.items())
        config.write_text(lines, encoding="ascii", errors="backslashreplace")
        if not (data / "meta.properties").exists():
            storage_tool = java_command("kafka.tools.StorageTool")
            _run([*storage_tool, "format", "-t", CLUSTER_ID, "-c", config], self.log, "Formatting Kafka's storage")
        return [*java_command("kafka.Kafka", self._jvm_flags, log_level="info"), config]


class KafkaCluster:
    """Three nodes, each a broker and a controller. `brokers[n]` has the id n + 1, and is a server like any other.

    `route` is given the address of each listener, and returns the one at which clients and nodes are to reach it.
    As a context manager, the cluster starts on entry and is killed on exit.
    """

    def __init__(
        self,
        folder: Path,
        properties: Mapping[str, str] | None = None,
        route: Callable[[ApacheKafka, str], str] = lambda _, address: address,
    ) -> None:
        self.brokers = [ApacheKafka(folder / f"broker-{number}", THREE_NODES) for number in (1, 2, 3)]
        for broker in self.brokers:
            broker.reserve_ports()
        self.addresses = [route(broker, broker.address) for broker in self.brokers]
        self.address = ",".join(self.addresses)
        controllers = [route(broker, broker.address_of("CONTROLLER")) for broker in self.brokers]
        for index, broker in enumerate(self.brokers):
            broker.properties |= {
                "node.id": str(index + 1),
                "advertised.listeners": f"PLAINTEXT://{self.addresses[index]},CONTROLLER://{controllers[index]}",
                "controller.quorum.voters": ",".join(f"{n}@{address}" for n, address in enumerate(controllers, 1)),
                **(properties or {}),
            }

    def start(self) -> None:
        """Start the nodes that do not run. They start together, since none is ready without a majority."""
        with ThreadPoolExecutor() as pool:
            list(pool.map(ApacheKafka.start, self.brokers))

    def __enter__(self) -> Self:
        try:
            self.start()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        for broker in self.brokers:
            broker.close()


def java_command(main_class: str, jvm_flags: Sequence[str] = QUICK_START_FLAGS, log_level: str = "warn") -> list[str]:
    """The command that runs one of Kafka's classes, such as `org.apache.kafka.tools.ConsoleProducer`."""
    logging = [f"-Dorg.slf4j.simpleLogger.defaultLogLevel={log_level}", "-Dorg.slf4j.simpleLogger.showDateTime=true"]
    java = _tool("java", "default-jre-headless")
    return [java, *jvm_flags, *logging, "-cp", f"{kafka_jars()}/*", main_class]


def kafka_jars() -> Path:
    """The folder of Kafka's jars in the user's cache. Maven fills it on first use."""
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "stream-engine"
    jars = cache / f"kafka-{KAFKA_VERSION}"
    cache.mkdir(parents=True, exist_ok=True)
    with (cache / "lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not jars.exists():
            _download(jars)
    return jars


def _download(jars: Path) -> None:
    dependencies = "".join(
        f"<dependency><groupId>{group}</groupId><artifactId>{name}</artifactId><version>{version}</version></dependency>"
        for group, name, version in ARTIFACTS
    )
    with tempfile.TemporaryDirectory(dir=jars.parent) as scratch:
        pom, copied = Path(scratch, "pom.xml"), Path(scratch, "jars")
        pom.write_text(
            "<project><modelVersion>4.0.0</modelVersion><groupId>local</groupId><artifactId>jars</artifactId>"
            f"<version>1</version><dependencies>{dependencies}</dependencies></project>"
        )
        maven = [_tool("mvn", "maven"), "--batch-mode", "--file", str(pom), COPY_DEPENDENCIES]
        _run(
            [*maven, f"-DoutputDirectory={copied}"],
            jars.parent / "maven.log",
            f"Fetching Apache Kafka {KAFKA_VERSION} with Maven",
        )
        copied.rename(jars)


def _run(command: Sequence[str | Path], log: Path, job: str) -> None:
    if Child(command, log).wait() != 0:
        raise LaunchError(f"{job} failed. Its output is in {log}.")


def _tool(name: str, debian_package: str) -> str:
    program = shutil.which(name)
    if program is None:
        raise LaunchError(f"Apache Kafka needs `{name}` on the PATH. On Debian: apt-get install {debian_package}")
    return program
