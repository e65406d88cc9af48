"""Topics as Kafka has them: making them, and reading and changing their settings."""

import asyncio
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import partial

from aiokafka import errors as kafka_errors
from aiokafka.admin import NewTopic
from aiokafka.admin.config_resource import ConfigResource, ConfigResourceType

from stream_engine.errors import StreamEngineError
from stream_engine.formats.messages.topics import Topic
from stream_engine.service.kafka.broker import PATIENCE_S, Broker

REPLICAS = 3
DEFAULT_MESSAGE_BYTES = 1_048_588
FRAMING_BYTES = 1024
"""More than Kafka adds to the value of a record that has a batch to itself, its key included."""

_SET_ON_TOPIC = 1
_BROKERS_DEFAULT = -1
_REFUSALS = (
    kafka_errors.PolicyViolationError.errno,
    kafka_errors.InvalidConfigurationError.errno,
    kafka_errors.InvalidReplicationFactorError.errno,
)


@dataclass(frozen=True)
class Found:
    """`config` has the settings in effect, of which `own` are set on the topic. Both are empty if Kafka hides them."""

    name: str
    partitions: int
    replicas: int
    config: Mapping[str, str]
    own: Mapping[str, str]

    @property
    def room_bytes(self) -> int:
        """The largest value that it takes."""
        return min(int(self.config.get("max.message.bytes", DEFAULT_MESSAGE_BYTES)), 2**26) - FRAMING_BYTES


async def describe(broker: Broker, names: Iterable[str]) -> dict[str, Found]:
    """Those of the topics that exist."""
    wanted, found = set(names), {}
    layouts = {topic["topic"]: topic["partitions"] for topic in await broker.patiently(broker.admin.describe_topics)}
    resources = [ConfigResource(ConfigResourceType.TOPIC, name) for name in sorted(wanted) if layouts.get(name)]
    for response in await broker.patiently(partial(broker.admin.describe_configs, resources)) if resources else []:
        for code, _, _, name, entries in response.resources:
            if code == kafka_errors.UnknownTopicOrPartitionError.errno:
                continue
            if code not in (0, kafka_errors.TopicAuthorizationFailedError.errno):
                raise kafka_errors.for_code(code)(name)
            config = {key: value for key, value, *_ in entries if value is not None}
            own = {key: value for key, value, _, source, *_ in entries if source == _SET_ON_TOPIC}
            replicas = min(len(partition["replicas"]) for partition in layouts[name])
            found[name] = Found(name, len(layouts[name]), replicas, config, own)
    return found


async def alter(broker: Broker, topic: Found, changes: Mapping[str, str]) -> bool:
    """Change some settings, and tell whether Kafka allowed it. The request replaces all that the topic has."""
    resource = ConfigResource(ConfigResourceType.TOPIC, topic.name, {**topic.own, **changes})
    try:
        responses = await broker.patiently(partial(broker.admin.alter_configs, [resource]))
    except kafka_errors.IncompatibleBrokerVersion:
        return False
    return not any(code for response in responses for code, *_ in response.resources)


async def usual_replicas(broker: Broker) -> int:
    return min(REPLICAS, len((await broker.patiently(broker.admin.describe_cluster))["brokers"]))


def durability(replicas: int) -> dict[str, str]:
    """The settings without which a replicated topic may lose what it has acknowledged."""
    clean = {"unclean.leader.election.enable": "false"} if replicas > 1 else {}
    return clean | ({"min.insync.replicas": "2"} if replicas > 2 else {})


async def create(broker: Broker, prefix: str, topics: Iterable[Topic], replicas: int | None) -> set[str]:
    """Create the topics that are missing, and return their names once all of them can be seen."""
    counts = await broker.partition_counts()
    missing = {prefix + topic.name: topic for topic in topics if prefix + topic.name not in counts}
    if missing:
        copies = replicas or await usual_replicas(broker)
        await asyncio.gather(*(_create(broker, name, topic, copies, not replicas) for name, topic in missing.items()))
        async with asyncio.timeout(PATIENCE_S):
            while missing.keys() - (await describe(broker, missing)).keys():
                await asyncio.sleep(0.05)
    return set(missing)


async def _create(broker: Broker, name: str, topic: Topic, replicas: int, any_replicas: bool) -> None:
    """Managed clusters refuse some settings. If one does, find out which, and do without those."""

    async def ask(copies: int, config: Mapping[str, str], only_check: bool) -> tuple[int, str]:
        new = NewTopic(name, topic.partitions, 1, topic_configs=dict(config))
        new.replication_factor = copies  # aiokafka's constructor does not let the broker's default through.
        ((_, code, *detail),) = (await broker.admin.create_topics([new], validate_only=only_check)).topic_errors
        return code, (detail and detail[0]) or kafka_errors.for_code(code).__name__

    wanted = durability(replicas) | dict(topic.config)
    code, cause = await ask(replicas, wanted, False)
    if code in _REFUSALS:
        if any_replicas and (await ask(replicas, {}, True))[0]:
            replicas = _BROKERS_DEFAULT
        allowed = {key: value for key, value in wanted.items() if not (await ask(replicas, {key: value}, True))[0]}
        code, cause = await ask(replicas, allowed, False)
    if code not in (0, kafka_errors.TopicAlreadyExistsError.errno):
        raise StreamEngineError(f"Cannot create the topic {name}: {cause.rstrip('.')}. Create it by hand.")
