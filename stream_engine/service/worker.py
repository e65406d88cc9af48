"""A worker: the two agents, the jobs that rebalances give them, and what the HTTP API may ask."""

import asyncio
import os
import socket
import zlib
from collections.abc import Callable, Coroutine, Mapping
from contextlib import AsyncExitStack, suppress
from typing import Any, Literal, Self, TypeVar

from aiokafka import TopicPartition
from aiokafka.errors import KafkaError

from stream_engine.core.engine import GraphEngine
from stream_engine.errors import StreamEngineError
from stream_engine.formats.messages.times import TimeFormat
from stream_engine.formats.messages.topics import ENGINE_GROUP, INTAKE_GROUP, JOURNAL, UPDATES
from stream_engine.language.syntax import RuleSet
from stream_engine.service.connections import UnreachableError, check_redis, redis_client
from stream_engine.service.context import WorkerContext
from stream_engine.service.engine.job import MAX_QUEUED_RECORDS, Partition
from stream_engine.service.engine.records import halt_notice
from stream_engine.service.intake.job import Intake
from stream_engine.service.joining import Terms
from stream_engine.service.kafka.agents import Agent, AllToOne
from stream_engine.service.kafka.client import Sender
from stream_engine.service.problems import log
from stream_engine.service.progress import Probe, ProgressWatch
from stream_engine.service.settings import ServeSettings, seconds
from stream_engine.service.state.alerts import AlertIndex
from stream_engine.service.state.formats import Batch
from stream_engine.service.state.lookups import look_up
from stream_engine.service.state.rewinding import inspect_before
from stream_engine.service.status import NotHereError, UnavailableError, WorkerStatus

T = TypeVar("T")

FOLLOW_INTERVAL_S = 0.5
REDIS_TIMEOUT_S = 4
READY_POLL_S = 0.05
METADATA_AGE_MS = 10_000
"""How long a new partition may go unnoticed."""


class KafkaWorker:
    """Entering it checks the settings and starts it; `wait_ready` waits for its recovery; leaving it stops it."""

    def __init__(self, settings: ServeSettings) -> None:
        self.name = settings.worker_id or f"{socket.gethostname()}-{os.getpid()}"
        self.redis = redis_client(settings, socket_timeout=REDIS_TIMEOUT_S, socket_connect_timeout=REDIS_TIMEOUT_S)
        self.redis_prefix = settings.prefix
        self._context = WorkerContext(settings, self.redis)
        self._terms = Terms(self._context)
        self.listeners = self._context.listeners
        self.alerts = AlertIndex(self._context)
        self._intake: Intake | None = None
        self._partitions: dict[int, Partition] = {}
        self._agents: dict[str, Agent] = {}
        self._tasks: dict[str, asyncio.Task[None]] = {}
        self._watch = ProgressWatch(self._probes, self._context.problems)
        self._failure: BaseException | None = None
        self._failed = asyncio.Event()
        self._stopping = False
        self._looking_back = asyncio.Lock()

    @property
    def settings(self) -> ServeSettings:
        return self._context.settings

    @property
    def times(self) -> TimeFormat:
        return self.settings.times

    @property
    def rules(self) -> RuleSet:
        """The rules in force."""
        return self._terms.rules

    async def __aenter__(self) -> Self:
        async with AsyncExitStack() as stack:
            stack.push_async_callback(self.redis.aclose)
            await stack.enter_async_context(self._context.broker)
            stack.push_async_callback(self._stop)
            try:
                await self._terms.join()
                await self._check_redis()
                updates = self._context.topics[UPDATES]
                self.sender = await stack.enter_async_context(Sender(self.settings, updates.name, updates.room_bytes))
                await self._start_intake_agent()
                journal = [self.settings.prefix + JOURNAL.name]
                await self._start_agent(ENGINE_GROUP, journal, {}, MAX_QUEUED_RECORDS, self._assign_partitions)
            except (KafkaError, TimeoutError) as error:
                raise UnreachableError(f"Cannot use Kafka at {self.settings.kafka}: {error!r}.") from None
            self._start_task("control", self._follow_control())
            self._start_task("alerts", self.alerts.run(lambda: 0 in self._partitions))
            self._start_task("progress", self._watch.run())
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
        partitions, stalled, memory = self._partitions.values(), self._watch.stalled, self._context.memory
        settled = len(self._agents) == 2 and all(agent.settled.is_set() for agent in self._agents.values())
        recovered = all(job.feed for job in self._jobs)
        return WorkerStatus(
            name=self.name,
            ready=settled and recovered and not stalled and not self._stopping and not self._failure,
            intake=self._intake is not None and self._intake.feed is not None and self._intake.name not in stalled,
            partitions=sorted(self._partitions),
            problems=list(self._context.problems.values()),
            input_lag=self._intake.lag if self._intake else 0,
            journal_lag=sum(partition.lag for partition in partitions),
            queued=sum(partition.queued for partition in partitions),
            memory_bytes=memory.resident_bytes,
            max_memory_bytes=memory.limit_bytes,
            totals=self._context.totals,
            graphs=[status for partition in partitions for status in partition.statuses.values()],
        )

    async def inspect(self, graph: str, function: Callable[[GraphEngine], T], shard: int = 0) -> T:
        """Run a function that only reads on a graph's engine, between two batches."""
        return await (await self._holder(graph, shard)).inspect(graph, function)

    async def inspect_before(
        self, graph: str, batch: int, function: Callable[[GraphEngine, Batch | None], T], shard: int = 0
    ) -> T:
        """Run a function on a copy of the engine as it was before a batch, and on that batch."""
        holder = await self._holder(graph, shard)
        async with self._looking_back:  # Each copy takes as much memory as the graph.
            return await inspect_before(self._context, holder.store, holder.applied, graph, batch, function)

    async def lookup(
        self, graph: str, kind: Literal["associations", "predictions"], node: str, cursor: str = "", limit: int = 100
    ) -> tuple[list[bytes], str | None]:
        control = self._context.control
        if control.halt_of(graph) or any(held.is_halted(graph) for held in self._partitions.values()):
            with suppress(KafkaError, TimeoutError):
                await control.refresh()
            if halt := control.halt_of(graph):
                raise UnavailableError(halt_notice(halt))
        return await look_up(self._context, graph, kind, node, cursor, limit)

    async def has_graph(self, graph: str) -> bool:
        """Whether the journal has an update of it."""
        return bool(await self._context.control.partitions_of(graph))

    @property
    def _jobs(self) -> list[Intake | Partition]:
        return [job for job in (self._intake, *self._partitions.values()) if job]

    async def _holder(self, graph: str, shard: int) -> Partition:
        numbers = await self._context.control.partitions_of(graph)
        if shard >= len(numbers) or numbers[shard] not in self._partitions:
            raise NotHereError(f"Worker {self.name} does not hold graph {graph!r}.")
        return self._partitions[numbers[shard]]

    async def _check_redis(self) -> None:
        try:
            async with asyncio.timeout(REDIS_TIMEOUT_S):
                await check_redis(self.settings)
        except TimeoutError as error:
            self._context.redis_failed(error)
        except UnreachableError as error:
            self._context.problems.report("redis", f"{error} Until then there are no snapshots or look-ups.")

    async def _start_intake_agent(self) -> None:
        topics, alone = self._terms.input_topics, {"partition_assignment_strategy": [AllToOne]}
        await self._start_agent(INTAKE_GROUP, topics, alone, self.settings.batch_size, self._assign_intake)
        self._input_topics = topics

    async def _start_agent(
        self,
        group: str,
        topics: list[str],
        arguments: Mapping[str, Any],
        max_records: int,
        on_assignment: Callable[[set[TopicPartition]], Coroutine[Any, Any, None]],
    ) -> None:
        settings, counts = self.settings, await self._context.broker.partition_counts()
        session_ms = round(seconds(settings.session_timeout) * 1000)
        # Kafka gives a static member its old partitions back unseen, so its name changes with what it reads.
        reading = zlib.crc32(repr(sorted((topic, counts.get(topic)) for topic in topics)).encode())
        member = self._context.broker.arguments | {
            "client_id": self.name,
            "group_instance_id": settings.worker_id and f"{settings.worker_id}.{reading:08x}",
            "session_timeout_ms": session_ms,
            "heartbeat_interval_ms": min(1000, session_ms // 3),
            "request_timeout_ms": session_ms + 30_000,
            "metadata_max_age_ms": METADATA_AGE_MS,
            **arguments,
        }
        agent = self._agents[group] = Agent(settings.prefix + group, topics, member, max_records, on_assignment)
        self._start_task(group, agent.run())

    def _start_task(self, name: str, work: Coroutine[Any, Any, None]) -> None:
        self._tasks[name] = asyncio.create_task(work)
        self._tasks[name].add_done_callback(self._on_task_end)

    async def _stop(self) -> None:
        self._stopping = True
        await asyncio.gather(*(job.stop() for job in self._jobs))
        await _cancel(*self._tasks.values())

    async def _assign_intake(self, inputs: set[TopicPartition]) -> None:
        if self._intake and self._intake.partitions != inputs:
            await self._intake.abandon()
            self._intake = None
        if inputs and not self._intake and not self._stopping:
            log.info("Worker %s takes the intake.", self.name)
            agent = self._agents[INTAKE_GROUP]
            self._intake = Intake(inputs, self._terms.first, self._applied, self._context, agent, self._fail)

    async def _assign_partitions(self, partitions: set[TopicPartition]) -> None:
        numbers = {partition.partition for partition in partitions}
        await asyncio.gather(*(self._partitions.pop(n).abandon() for n in self._partitions.keys() - numbers))
        if self._stopping:
            return
        if gained := sorted(numbers - self._partitions.keys()):
            log.info("Worker %s takes journal partitions %s.", self.name, ", ".join(map(str, gained)))
        for number in gained:
            self._partitions[number] = Partition(number, self._context, self._agents[ENGINE_GROUP], self._fail)

    async def _applied(self, partitions: list[TopicPartition]) -> Mapping[TopicPartition, int]:
        if all(tp.partition in self._partitions for tp in partitions):
            return {tp: self._partitions[tp.partition].applied for tp in partitions}
        committed = await self._context.broker.committed(self.settings.prefix + ENGINE_GROUP, partitions)
        return {partition: offset.offset for partition, offset in committed.items()}

    async def _follow_control(self) -> None:
        problems = self._context.problems
        while True:
            await asyncio.sleep(FOLLOW_INTERVAL_S)
            problems.set("memory", self._context.memory.problem)
            try:
                await self._context.control.refresh()
                problems.clear_up("kafka")
                await self._terms.follow()
                if self._terms.input_topics != self._input_topics and not self._stopping:
                    self._input_topics = []
                    await _cancel(self._tasks[INTAKE_GROUP])
                    await self._assign_intake(set())
                    await self._start_intake_agent()
            except (KafkaError, TimeoutError):
                problems.report("kafka", f"Kafka at {self.settings.kafka} does not answer. The worker waits for it.")

    def _probes(self) -> dict[str, Probe]:
        async def rebalancing() -> object:
            return None if all(agent.settled.is_set() for agent in self._agents.values()) else "rebalancing"

        return {job.name: job.progress for job in self._jobs} | {"Joining the others": rebalancing}

    def _on_task_end(self, task: "asyncio.Task[None]") -> None:
        if not task.cancelled() and (error := task.exception()):
            self._fail(error)

    def _fail(self, error: BaseException) -> None:
        if isinstance(error, KafkaError):
            error = StreamEngineError(f"Cannot use Kafka at {self.settings.kafka}: {error!r}.")
        self._failure = self._failure or error
        self._failed.set()


async def _cancel(*tasks: "asyncio.Task[None]") -> None:
    for task in tasks:
        task.cancel()
    await asyncio.gather(*tasks, return_exceptions=True)
