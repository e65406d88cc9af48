"""What the parts of one worker share."""

import asyncio
import logging
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from typing import TypeAlias

from redis.asyncio import Redis

from stream_engine.errors import StreamEngineError
from stream_engine.service.control import Control
from stream_engine.service.kafka.broker import Broker
from stream_engine.service.settings import ServeSettings
from stream_engine.service.status import Totals, UnavailableError

log = logging.getLogger("stream_engine.service")

Listener: TypeAlias = Callable[[str, str | None, list[bytes]], None]
"""Takes a topic's name without its prefix, a graph, and records that have just been committed."""


class RecoveryError(StreamEngineError):
    """Going on would lose or repeat records, so the worker stops."""


def expired_offsets(group: str, topic: str) -> RecoveryError:
    return RecoveryError(
        f"The group {group} has lost its offsets for {topic}, as it does after offsets.retention.minutes with no "
        "worker. Starting over would repeat records. Set them with `kafka-consumer-groups --reset-offsets`."
    )


class OpenProblems(dict[str, str]):
    """What is wrong now, by subject. Each problem is logged once, when it begins."""

    def report(self, subject: str, text: str) -> None:
        if self.get(subject) != text:
            log.warning("%s", text)
        self[subject] = text

    def clear_up(self, subject: str) -> None:
        self.pop(subject, None)


@dataclass
class WorkerContext:
    settings: ServeSettings
    broker: Broker
    control: Control
    redis: Redis
    totals: Totals = field(default_factory=Totals)
    problems: OpenProblems = field(default_factory=OpenProblems)
    listeners: list[Listener] = field(default_factory=list)

    def redis_key(self, *parts: object) -> str:
        if self.control.in_force is None:
            raise UnavailableError("The service is starting. Try again.")
        return ":".join([self.settings.prefix + self.control.in_force.service_id, *map(str, parts)])

    def redis_failed(self, error: Exception) -> None:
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
