"""Work that a rebalance gives to a worker: the intake, or a journal partition."""

import asyncio
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import TypeAlias

from aiokafka.errors import KafkaError

from stream_engine.errors import SnapshotError, StreamEngineError
from stream_engine.service.context import RecoveryError, WorkerContext
from stream_engine.service.kafka.agents import Agent
from stream_engine.service.kafka.feed import Feed
from stream_engine.service.kafka.transactions import CLOSE_TIMEOUT_S
from stream_engine.service.problems import log

RETRY_PAUSES_S = (1, 1, 2, 5, 10)
STOP_TIMEOUT_S = 20
CANCEL_AGAIN_S = CLOSE_TIMEOUT_S + 1

OnFatal: TypeAlias = Callable[[BaseException], None]


class RestartingJob(ABC):
    """Runs `attempt` until stopped. An attempt builds its state from Kafka, so any error is met by starting again."""

    def __init__(self, name: str, context: WorkerContext, agent: Agent, on_fatal: OnFatal) -> None:
        self.name, self.context, self.agent = name, context, agent
        self.feed: Feed | None = None
        """Set from the end of an attempt's recovery to the end of the attempt."""
        self.stopping = False
        self.helpers: list[asyncio.Task[None]] = []
        """The tasks that the attempt has started."""
        self._on_fatal = on_fatal
        self._task = asyncio.create_task(self._run())

    @abstractmethod
    async def attempt(self) -> None:
        """Recover, call `recovered`, and work until `stopping`."""

    def recovered(self, feed: Feed) -> None:
        self.feed = feed
        self.context.problems.clear_up(self.name)

    async def stop(self) -> None:
        """Let the work in hand be committed, if that is quick. Nothing is lost if it is not."""
        self.stopping = True
        if self.feed:
            self.feed.wake()
            await asyncio.wait([self._task], timeout=STOP_TIMEOUT_S)
        await self.abandon()

    async def abandon(self) -> None:
        """End at once, since another worker now has the job."""
        self.stopping = True
        while not self._task.done():
            # Again if need be: a library may swallow a cancellation, and a task group passes on only the first.
            for task in (self._task, *self.helpers):
                task.cancel()
            await asyncio.wait([self._task], timeout=CANCEL_AGAIN_S)
        self.context.problems.clear_up(self.name)

    async def _run(self) -> None:
        failures = 0
        while not self.stopping:
            try:
                await self.attempt()
            except Exception as raised:
                error = _first(raised)
                if isinstance(error, RecoveryError | SnapshotError):
                    return self._on_fatal(error)
                self._report(error)
                del error  # Its traceback holds all the state of the attempt.
                failures, self.feed = 0 if self.feed else failures + 1, None
                if not self.stopping:
                    # If another worker has fenced this one, the pause lets the news of that rebalance arrive.
                    await asyncio.sleep(RETRY_PAUSES_S[min(failures, len(RETRY_PAUSES_S) - 1)])
                    await self.agent.settled.wait()
        return None

    def _report(self, error: BaseException) -> None:
        if not isinstance(error, KafkaError | StreamEngineError | OSError):
            log.error("Unexpected error in %s.", self.name, exc_info=error)
        cause = str(error) if isinstance(error, StreamEngineError) else type(error).__name__
        self.context.totals.recoveries += 1
        self.context.problems.report(self.name, f"{self.name} starts again from what is committed, after: {cause}")


def _first(error: BaseException) -> BaseException:
    return _first(error.exceptions[0]) if isinstance(error, BaseExceptionGroup) else error
