"""What the parts of one worker share."""

import asyncio
import math
import time
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager, nullcontext, suppress
from typing import TypeAlias

from redis import TimeoutError as RedisTimeoutError
from redis.asyncio import Redis

from stream_engine.errors import StreamEngineError
from stream_engine.service.control import Control
from stream_engine.service.kafka.broker import Broker
from stream_engine.service.kafka.transactions import Gate, KafkaWriter
from stream_engine.service.memory import Memory
from stream_engine.service.problems import OpenProblems, log
from stream_engine.service.settings import ServeSettings
from stream_engine.service.status import Totals, UnavailableError
from stream_engine.service.topics import Topics

REDIS_REST_S = 5

Listener: TypeAlias = Callable[[str, str | None, list[bytes]], None]
"""Takes a topic's name without its prefix, a graph, and records that have just been committed."""


class RecoveryError(StreamEngineError):
    """Going on would lose or repeat records, so the worker stops."""


def expired_offsets(group: str, topic: str) -> RecoveryError:
    return RecoveryError(
        f"The group {group} has lost its offsets for {topic}, as it does after offsets.retention.minutes with no "
        "worker. Starting over would repeat records. Set them with `kafka-consumer-groups --reset-offsets`."
    )


def lost_topic(topic: str) -> RecoveryError:
    return RecoveryError(
        f"{topic} has lost records that the service wrote: it was made anew, restored alone, or cut by its retention. "
        "Restore all the topics from one backup, or start afresh under a new --prefix."
    )


class WorkerContext:
    def __init__(self, settings: ServeSettings, redis: Redis) -> None:
        self.settings = settings
        """The worker's own, with the stored ones in their place once those are known."""
        self.redis = redis
        self.broker = Broker(settings)
        self.control = Control(self.broker, settings.prefix)
        self.problems = OpenProblems()
        self.topics = Topics(self.broker, settings, self.problems)
        self.memory = Memory(settings.max_memory)
        self.totals = Totals()
        self.listeners: list[Listener] = []
        self._redis_timed_out_s = -math.inf

    @asynccontextmanager
    async def writer(self, name: str | None = None, gate: Gate = nullcontext) -> AsyncIterator[KafkaWriter]:
        """A writer whose batches fit the topics as they are now."""
        await self.topics.refresh()
        async with KafkaWriter(self.broker, name, gate, self.topics.piece_bytes) as writer:
            yield writer

    def redis_key(self, *parts: object) -> str:
        if self.control.in_force is None:
            raise UnavailableError("The service is starting. Try again.")
        return ":".join([self.settings.prefix + self.control.in_force.service_id, *map(str, parts)])

    @property
    def redis_hangs(self) -> bool:
        """A recovery should not wait for it again and again."""
        return time.monotonic() < self._redis_timed_out_s + REDIS_REST_S

    def redis_failed(self, error: Exception) -> None:
        if isinstance(error, RedisTimeoutError | TimeoutError):
            self._redis_timed_out_s = time.monotonic()
        self.problems.report(
            "redis",
            f"Redis at {self.settings.redis_address} fails ({type(error).__name__}). The stream goes on, "
            "with no snapshots or look-ups until it is back.",
        )

    def published(self, topic: str, graph: str | None, values: list[bytes]) -> None:
        self.totals.records[topic] += len(values)
        for listener in self.listeners:
            try:
                listener(topic, graph, values)
            except Exception:
                log.exception("A listener failed on records of %s.", topic)


async def wait_at_most(event: asyncio.Event, timeout_s: float) -> None:
    with suppress(TimeoutError):
        async with asyncio.timeout(timeout_s):
            await event.wait()


def is_cancelled() -> bool:
    """On Python 3.11, redis-py loses a cancellation that comes just as a command is sent. Loops must ask."""
    task = asyncio.current_task()
    return task is not None and task.cancelling() > 0
