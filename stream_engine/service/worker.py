"""A worker: the two agents, the jobs that rebalances give them, and what the HTTP API may ask."""

import asyncio
import os
import socket
import zlib
from collections.abc import Callable, Mapping, Sequence
from contextlib import AsyncExitStack
from dataclasses import replace
from typing import Any, Literal, Self, TypeVar

from aiokafka import TopicPartition
from aiokafka.errors import KafkaError

from stream_engine.core.engine import GraphEngine
from stream_engine.errors import InputError, StreamEngineError, did_you_mean
from stream_engine.formats.messages.topics import (
    CHECKPOINTS,
    CONTROL,
    ENGINE_GROUP,
    INTAKE_GROUP,
    JOURNAL,
    PUBLIC,
    UPDATES,
)
from stream_engine.formats.messages.updates import Updates
from stream_engine.formats.sources.sources import load_sources
from stream_engine.language.reasoning.notices import startup_notices
from stream_engine.service.connections import UnreachableError, check_redis, redis_client
from stream_engine.service.context import WorkerContext, log
from stream_engine.service.control import Control
from stream_engine.service.engine.job import MAX_QUEUED_RECORDS, Partition
from stream_engine.service.intake.job import Intake
from stream_engine.service.jobs import RestartingJob
from stream_engine.service.kafka.agents import Agent, AllToOne
from stream_engine.service.kafka.broker import Broker
from stream_engine.service.kafka.client import Sender
from stream_engine.service.rules import check_time_unit, read_request, rules_of
from stream_engine.service.settings import ServeSettings, seconds
from stream_engine.service.state.formats import Config
from stream_engine.service.state.lookups import look_up
from stream_engine.service.state.rewinding import inspect_before
from stream_engine.service.status import NotHereError, WorkerStatus

T = TypeVar("T")

FOLLOW_INTERVAL_S = 0.5
REDIS_TIMEOUT_S = 10
READY_POLL_S = 0.05
METADATA_AGE_MS = 10_000
"""How long a new partition may go unnoticed."""


class KafkaWorker:
    """Entering it checks the settings and starts it; `wait_ready` waits for its recovery; leaving it stops it."""

    def __init__(self, settings: ServeSettings) -> None:
        self.settings, self.times = settings, settings.times
        self.name = settings.worker_id or f"{socket.gethostname()}-{os.getpid()}"
        self._own_rules = read_request(settings.rules)
        self.rules = rules_of(self._own_rules)
        """The rules in force."""
        self._config: Config | None = None
        self._sources = load_sources(settings.sources) if settings.sources else {}
        self.redis = redis_client(settings, socket_timeout=REDIS_TIMEOUT_S, socket_connect_timeout=REDIS_TIMEOUT_S)
        self.redis_prefix = settings.prefix
        broker = Broker(settings)
        self._context = WorkerContext(settings, broker, Control(broker, settings.prefix), self.redis)
        self.listeners = self._context.listeners
        self._intake: Intake | None = None
        self._partitions: dict[int, Partition] = {}
        self._agents: list[Agent] = []
        self._tasks: list[asyncio.Task[None]] = []
        self._failure: BaseException | None = None
        self._failed = asyncio.Event()
        self._stopping = False
        self._looking_back = asyncio.Lock()

    async def __aenter__(self) -> Self:
        async with AsyncExitStack() as stack:
            stack.push_async_callback(self.redis.aclose)
            await stack.enter_async_context(self._context.broker)
            try:
                counts = await self._prepare()
            except (KafkaError, TimeoutError) as error:
                raise UnreachableError(f"Cannot use Kafka at {self.settings.kafka}: {error!r}.") from None
            self._sender = await stack.enter_async_context(Sender(self.settings, self.settings.prefix + UPDATES.name))
            stack.push_async_callback(self._stop)
            self._start(counts)
            self._stack = stack.pop_all()
        return self

    async def __aexit__(self, *_: object) -> None:
        await self._stack.aclose()

    async def wait_ready(self) -> None:
        while not self.status().ready:
            if self._failure:
                raise self._failure
            await asyncio.sleep(READY_POLL_S)

    async def wait_failed(self) -> None:
        """Raise the error that the worker cannot go on from, whenever one comes."""
        await self._failed.wait()
        assert self._failure
        raise self._failure

    def status(self) -> WorkerStatus:
        partitions = self._partitions.values()
        settled = bool(self._agents) and all(agent.settled.is_set() for agent in self._agents)
        recovered = all(job.feed for job in self._jobs)
        return WorkerStatus(
            name=self.name,
            ready=settled and recovered and not self._stopping and not self._failure,
            intake=self._intake is not None,
            partitions=sorted(self._partitions),
            problems=list(self._context.problems.values()),
            input_lag=self._intake.lag if self._intake else 0,
            journal_lag=sum(partition.lag for partition in partitions),
            queued=sum(partition.queued for partition in partitions),
            totals=self._context.totals,
            graphs=[status for partition in partitions for status in partition.statuses.values()],
        )

    async def inspect(self, graph: str, function: Callable[[GraphEngine], T], shard: int = 0) -> T:
        """Run a function that only reads on a graph's engine, between two batches."""
        return await (await self._holder(graph, shard)).inspect(graph, function)

    async def inspect_before(
        self, graph: str, batch: int, function: Callable[[GraphEngine, Updates | None], T], shard: int = 0
    ) -> T:
        """Run a function on a copy of the engine as it was before a batch, and on the batch's updates."""
        holder = await self._holder(graph, shard)
        async with self._looking_back:  # Each copy takes as much memory as the graph.
            return await inspect_before(self._context, holder.store, holder.applied, graph, batch, function)

    async def lookup(
        self, graph: str, kind: Literal["associations", "predictions"], node: str, cursor: str = "", limit: int = 100
    ) -> tuple[list[bytes], str | None]:
        return await look_up(self._context, graph, kind, node, cursor, limit)

    async def has_graph(self, graph: str) -> bool:
        """Whether the journal has an update of it."""
        return bool(await self._context.control.partitions_of(graph))

    async def send(self, messages: Sequence[bytes]) -> None:
        await self._sender.send(messages)

    @property
    def _jobs(self) -> list[RestartingJob]:
        return [job for job in (self._intake, *self._partitions.values()) if job]

    async def _holder(self, graph: str, shard: int) -> Partition:
        numbers = await self._context.control.partitions_of(graph)
        if shard >= len(numbers) or numbers[shard] not in self._partitions:
            raise NotHereError(f"Worker {self.name} does not hold graph {graph!r}.")
        return self._partitions[numbers[shard]]

    async def _prepare(self) -> dict[str, int]:
        """Create the topics, hold the settings against what is there, and return each topic's number of partitions."""
        settings, context = self.settings, self._context
        journal, checkpoints = (settings.prefix + topic.name for topic in (JOURNAL, CHECKPOINTS))
        size = (await context.broker.partition_counts()).get(journal, settings.journal_partitions)
        for graph, shards in settings.shard_counts.items():
            if shards > size:
                raise InputError(f"--shards {graph}={shards}: each needs a partition, and {journal} has {size}.")
        sized = [replace(topic, partitions=size) for topic in (JOURNAL, CHECKPOINTS)]
        counts = await context.broker.create_topics(settings.prefix, [*PUBLIC, CONTROL, *sized])
        if counts[checkpoints] < size:
            raise InputError(f"{checkpoints} has fewer partitions than {journal}. Give it {size} too.")
        if topic := min(self._sources.keys() - counts.keys(), default=None):
            raise InputError(f"{settings.sources}: Kafka has no topic {topic}.{did_you_mean(topic, counts)}")
        await context.control.refresh()
        await self._adopt_config()
        for graph, shards in settings.shard_counts.items():
            if (count := len(context.control.graphs.get(graph, ()))) not in (0, shards):
                log.warning("Graph %r keeps its %d shard(s): --shards is for new graphs.", graph, count)
        try:
            await check_redis(settings)
        except UnreachableError as error:
            context.problems.report("redis", f"{error} Until then there are no snapshots or look-ups.")
        return counts

    def _start(self, counts: Mapping[str, int]) -> None:
        settings, session_ms = self.settings, round(seconds(self.settings.session_timeout) * 1000)
        member = self._context.broker.arguments | {
            "client_id": self.name,
            "session_timeout_ms": session_ms,
            "heartbeat_interval_ms": min(1000, session_ms // 3),
            "request_timeout_ms": session_ms + 30_000,
            "metadata_max_age_ms": METADATA_AGE_MS,
        }

        def member_for(topics: list[str]) -> dict[str, Any]:
            """Kafka gives a static member its old partitions back unseen, so its name changes with what it reads."""
            reading = zlib.crc32(repr(sorted((topic, counts[topic]) for topic in topics)).encode())
            return member | {"group_instance_id": settings.worker_id and f"{settings.worker_id}.{reading:08x}"}

        inputs, journal = [settings.prefix + UPDATES.name, *self._sources], [settings.prefix + JOURNAL.name]
        alone, shared = member_for(inputs) | {"partition_assignment_strategy": [AllToOne]}, member_for(journal)
        self._agents = [
            Agent(settings.prefix + INTAKE_GROUP, inputs, alone, settings.batch_size, self._assign_intake),
            Agent(settings.prefix + ENGINE_GROUP, journal, shared, MAX_QUEUED_RECORDS, self._assign_partitions),
        ]
        works = [*(agent.run() for agent in self._agents), self._follow_control()]
        self._tasks = [asyncio.create_task(work) for work in works]
        for task in self._tasks:
            task.add_done_callback(self._on_task_end)

    async def _stop(self) -> None:
        self._stopping = True
        await asyncio.gather(*(job.stop() for job in self._jobs))
        for task in self._tasks:
            task.cancel()
        await asyncio.gather(*self._tasks, return_exceptions=True)

    async def _assign_intake(self, inputs: set[TopicPartition]) -> None:
        if self._intake and self._intake.inputs != inputs:
            await self._intake.abandon()
            self._intake = None
        if inputs and not self._intake and not self._stopping:
            log.info("Worker %s takes the intake.", self.name)
            arguments = self._context, self._agents[0], self._fail
            self._intake = Intake(inputs, self._own_rules, self._sources, self._applied, *arguments)

    async def _assign_partitions(self, partitions: set[TopicPartition]) -> None:
        numbers = {partition.partition for partition in partitions}
        await asyncio.gather(*(self._partitions.pop(n).abandon() for n in self._partitions.keys() - numbers))
        if self._stopping:
            return
        if gained := sorted(numbers - self._partitions.keys()):
            log.info("Worker %s takes journal partitions %s.", self.name, ", ".join(map(str, gained)))
        for number in gained:
            self._partitions[number] = Partition(number, self._context, self._agents[1], self._fail)

    async def _applied(self, partitions: list[TopicPartition]) -> Mapping[TopicPartition, int]:
        if all(tp.partition in self._partitions for tp in partitions):
            return {tp: self._partitions[tp.partition].applied for tp in partitions}
        committed = await self._context.broker.committed(self.settings.prefix + ENGINE_GROUP, partitions)
        return {partition: offset.offset for partition, offset in committed.items()}

    async def _follow_control(self) -> None:
        problems = self._context.problems
        while True:
            await asyncio.sleep(FOLLOW_INTERVAL_S)
            try:
                await self._context.control.refresh()
                problems.clear_up("kafka")
            except (KafkaError, TimeoutError):
                problems.report("kafka", f"Kafka at {self.settings.kafka} does not answer. The worker waits for it.")
            await self._adopt_config()

    async def _adopt_config(self) -> None:
        in_force = self._context.control.in_force
        if in_force is None or in_force.config is self._config:
            return
        check_time_unit(in_force.config, self.settings)
        rules, path = await asyncio.to_thread(rules_of, in_force.config), self.settings.rules
        if self._config is None and rules != self.rules:
            log.warning(
                f"{path} differs from the rules in force ({in_force.config.source}), which this worker uses. "
                f"To change those, run `stream-engine rules apply {path}`."
            )
        if self._config is None or rules != self.rules:
            for notice in await asyncio.to_thread(startup_notices, rules):
                log.info("%s", notice)
        self._config, self.rules = in_force.config, rules

    def _on_task_end(self, task: "asyncio.Task[None]") -> None:
        if not task.cancelled() and (error := task.exception()):
            self._fail(error)

    def _fail(self, error: BaseException) -> None:
        if isinstance(error, KafkaError):
            error = StreamEngineError(f"Cannot use Kafka at {self.settings.kafka}: {error!r}.")
        self._failure = self._failure or error
        self._failed.set()
