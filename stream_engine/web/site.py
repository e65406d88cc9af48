"""The parts that handlers work with, and the work that they do in the background."""

import asyncio
import logging
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager, suppress

import aiohttp
from redis import RedisError

from stream_engine.service.worker import KafkaWorker
from stream_engine.web.directory import Directory
from stream_engine.web.events import Subscriptions
from stream_engine.web.feeds import FLUSH_S, Feeds
from stream_engine.web.history import RecentSamples
from stream_engine.web.metrics import Metrics
from stream_engine.web.owners import Turns

logger = logging.getLogger(__name__)

BEAT_S = 1.0


class WebContext:
    """`turns` paces questions to live engines, and `replay_turns` those that rebuild a past one."""

    def __init__(self, worker: KafkaWorker, url: str, client: aiohttp.ClientSession) -> None:
        self.worker, self.times, self.client = worker, worker.times, client
        self.feeds = Feeds(worker.redis, worker.redis_prefix)
        self.subscriptions = Subscriptions(self.feeds)
        self.directory = Directory(worker, url)
        self.history = RecentSamples()
        self.metrics = Metrics(worker, self.directory)
        self.turns, self.replay_turns = Turns(), Turns()

    async def _beat(self) -> None:
        await self.directory.beat()
        self.history.record(self.directory)
        self.metrics.observe(self.directory.own.latencies_s)

    @asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        self.worker.listeners.append(self.feeds.add)
        stopping = asyncio.Event()
        steps = ((self._beat, BEAT_S), (self.feeds.flush, FLUSH_S))
        tasks = [asyncio.create_task(_repeat(step, pause_s, stopping)) for step, pause_s in steps]
        try:
            yield
        finally:
            self.worker.listeners.remove(self.feeds.add)
            stopping.set()
            await asyncio.wait(tasks, timeout=2)
            for task in tasks:
                task.cancel()
            await self.directory.leave()


async def _repeat(step: Callable[[], Awaitable[None]], pause_s: float, stopping: asyncio.Event) -> None:
    """Run `step` after each pause, and a last time on stopping. No failure of it may end the worker, or the loop."""
    while not stopping.is_set():
        with suppress(TimeoutError):
            await asyncio.wait_for(stopping.wait(), pause_s)
        try:
            await step()
        except RedisError:
            pass  # The overview and the metrics say that Redis is down.
        except Exception:
            logger.exception("The dashboard's %s failed", step.__name__)
