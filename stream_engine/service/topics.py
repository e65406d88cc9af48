"""The service's topics: which settings of theirs would lose data, and what is done about those."""

import asyncio
import shlex
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

from aiokafka import TopicPartition
from aiokafka.errors import KafkaError, TopicAuthorizationFailedError

from stream_engine.errors import InputError
from stream_engine.formats.messages.topics import (
    CHECKPOINTS,
    INTERNAL,
    JOURNAL,
    OUTPUTS,
    PUBLIC,
    STANDING,
    UPDATES,
    WEEK,
    Topic,
)
from stream_engine.language.literals import write_duration
from stream_engine.service.kafka import topics as kafka_topics
from stream_engine.service.kafka.broker import PIECE_BYTES, Broker
from stream_engine.service.kafka.client import MAX_VALUE_BYTES
from stream_engine.service.kafka.topics import DEFAULT_MESSAGE_BYTES, Found
from stream_engine.service.problems import OpenProblems, log
from stream_engine.service.settings import ServeSettings
from stream_engine.service.status import UnavailableError

LEAST_MESSAGE_BYTES = 64 * 1024
LOOKS = 10
LOOK_PAUSE_S = 0.2
_RETENTION = ("retention.ms", "retention.bytes")


@dataclass(frozen=True)
class _Flaw:
    """What is wrong with a topic, and the `command` that mends it. The service can do that if there are `changes`."""

    text: str
    command: str
    changes: dict[str, str]


class Topics:
    def __init__(self, broker: Broker, settings: ServeSettings, problems: OpenProblems) -> None:
        self._broker, self._settings, self._problems = broker, settings, problems
        self._own = {settings.prefix + topic.name: topic for topic in (*PUBLIC, *INTERNAL)}
        self._found: dict[str, Found] = {}
        self._created: set[str] = set()

    def __getitem__(self, topic: Topic) -> Found:
        return self._found[self._settings.prefix + topic.name]

    @property
    def piece_bytes(self) -> int:
        """The size that record batches and long values are cut to. Every topic takes it."""
        return min(PIECE_BYTES, *(found.room_bytes for found in self._found.values()))

    @property
    def record_bytes(self) -> int:
        """The size that records are cut to. Every output takes it, and so do consumers by default."""
        return min(MAX_VALUE_BYTES, *(self[topic].room_bytes for topic in (*OUTPUTS, STANDING)))

    @property
    def input_retention(self) -> str:
        """How long whoever made the input topic wants its records kept."""
        found = self[UPDATES]
        retention_ms = int(found.config.get("retention.ms", -1))
        if retention_ms >= 0:
            return write_duration(retention_ms)
        is_ours = found.name in self._created or UPDATES.config.items() <= found.own.items()
        return "7d" if is_ours else "forever"

    async def refresh(self) -> None:
        """Brokers learn of a new topic one after the other, so one that seems to be missing gets some time."""
        for _ in range(LOOKS):
            found = await kafka_topics.describe(self._broker, self._own)
            if not (missing := self._own.keys() - found.keys()):
                self._found = found
                return
            await asyncio.sleep(LOOK_PAUSE_S)
        raise UnavailableError(f"Kafka no longer has the topic {min(missing)}. Create it, or restart a worker.")

    async def create(self) -> None:
        """Create those that are missing."""
        settings = self._settings
        journal = settings.prefix + JOURNAL.name
        size = (await self._broker.partition_counts()).get(journal, settings.journal_partitions)
        check_shards(settings, size)
        sized = [replace(t, partitions=size) if t in (JOURNAL, CHECKPOINTS) else t for t in self._own.values()]
        self._created |= await kafka_topics.create(self._broker, settings.prefix, sized, settings.replicas)
        await self.refresh()
        if self[CHECKPOINTS].partitions < size:
            raise InputError(f"{self[CHECKPOINTS].name} has fewer partitions than {journal}. Give it {size} too.")

    async def refuse_unsafe(self) -> None:
        """That is for a new service. One that has run must go on."""
        if refused := [flaw for found, flaw in await self._all_flaws() if self._is_refused(found, flaw)]:
            lines = "".join(f"\n{flaw.text} Run:\n  {flaw.command}" for flaw in refused)
            raise InputError(f"These topics could lose data.{lines}")

    async def make_safe(self) -> None:
        """Mend what can be mended, and report the rest."""
        left = []
        for found, flaw in await self._all_flaws():
            if flaw.changes and await kafka_topics.alter(self._broker, found, flaw.changes):
                log.warning("%s It now has %s.", flaw.text, _listed(flaw.changes))
            else:
                left.append(f"{flaw.text} Run: {flaw.command}")
        if hidden := [name for name, found in self._found.items() if not found.config]:
            left.append(f"The settings of {hidden[0]} cannot be checked. Allow DescribeConfigs on the topics.")
        self._problems.set("topics", " ".join(left) or None)

    async def trim(self, before: Mapping[TopicPartition, int]) -> None:
        """Delete records that are no longer needed. What a passing fault leaves is deleted the next time."""
        name = min(before).topic
        try:
            await self._broker.trim(before)
            self._problems.clear_up(f"trim {name}")
        except TopicAuthorizationFailedError:
            self._problems.report(f"trim {name}", f"{name} grows, since it cannot be trimmed. Allow Delete on it.")
        except (KafkaError, TimeoutError) as error:
            log.info("%s was not trimmed this time (%s).", name, type(error).__name__)

    async def _all_flaws(self) -> list[tuple[Found, _Flaw]]:
        replicas = self._settings.replicas or await kafka_topics.usual_replicas(self._broker)
        return [(found, flaw) for found in self._found.values() for flaw in self._flaws(found, replicas)]

    def _is_refused(self, found: Found, flaw: _Flaw) -> bool:
        """`send` may have made the input topic, and the service takes over its retention in any case."""
        if found.name in self._created:
            return False
        was_sent_to = WEEK.items() <= found.own.items() or UPDATES.config.items() <= found.own.items()
        is_retention = bool(flaw.changes) and flaw.changes.keys() <= set(_RETENTION)
        return not (self._own[found.name] == UPDATES and (was_sent_to or is_retention))

    def _flaws(self, found: Found, replicas: int) -> Iterator[_Flaw]:
        name, config, server = found.name, found.config, f"--bootstrap-server {shlex.quote(self._settings.kafka)}"
        needs = {**self._own[name].needs, **kafka_topics.durability(found.replicas)}
        if int(config.get("min.insync.replicas", 1)) > 1:
            needs.pop("min.insync.replicas", None)
        if int(config.get("max.message.bytes", LEAST_MESSAGE_BYTES)) < LEAST_MESSAGE_BYTES:
            needs["max.message.bytes"] = str(DEFAULT_MESSAGE_BYTES)
        if changes := {key: value for key, value in needs.items() if config.get(key, value) != value}:
            yield _Flaw(
                f"{name} has {_listed({key: config[key] for key in changes})}.",
                f"kafka-configs.sh {server} --alter --topic {name} --add-config {_listed(changes)}",
                changes,
            )
        if found.replicas < replicas:
            yield _Flaw(
                f"{name} has {found.replicas} of {replicas} replicas. If that is meant, say so with --replicas.",
                f"kafka-reassign-partitions.sh {server} --execute --reassignment-json-file PLAN.json",
                {},
            )


def check_shards(settings: ServeSettings, partitions: int) -> None:
    for graph, shards in settings.shard_counts.items():
        if shards > partitions:
            journal = settings.prefix + JOURNAL.name
            raise InputError(f"--shards {graph}={shards}: each needs a partition, and {journal} has {partitions}.")


def _listed(config: dict[str, str]) -> str:
    return ",".join(f"{key}={value}" for key, value in config.items())
