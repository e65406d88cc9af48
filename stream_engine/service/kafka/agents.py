"""A Faust agent in a consumer group, which hands each fetch to the feed of its partition."""

import asyncio
from collections.abc import AsyncIterable, AsyncIterator, Awaitable, Callable, Iterator, Mapping
from contextlib import asynccontextmanager, contextmanager, suppress
from typing import Any

from aiokafka import TopicPartition
from aiokafka.coordinator.assignors.roundrobin import RoundRobinPartitionAssignor
from aiokafka.coordinator.protocol import ConsumerProtocolMemberAssignment
from aiokafka.errors import (
    GroupAuthorizationFailedError,
    InvalidSessionTimeoutError,
    KafkaError,
    NoOffsetForPartitionError,
    OffsetOutOfRangeError,
)

from stream_engine.errors import StreamEngineError
from stream_engine.service.context import wait_at_most
from stream_engine.service.kafka.feed import Feed, Fetch
from stream_engine.service.kafka.private import FencedInstanceIdError, fetch_app
from stream_engine.service.problems import log

HANDOVER_TIMEOUT_S = 1
COMMIT_POLL_S = 0.005
RETRY_PAUSE_S = 1
REVOKE_TIMEOUT_S = 5

_REFUSALS = {
    FencedInstanceIdError: "Another worker has the same --worker-id. Give each its own.",
    InvalidSessionTimeoutError: "Kafka refuses this --session-timeout. By default it takes 6 s to 30 minutes.",
    GroupAuthorizationFailedError: "Kafka does not let this user into the group {group}. Allow Read on it.",
}


class AllToOne(RoundRobinPartitionAssignor):  # type: ignore[misc]
    """Gives every partition to one member: the last, which round robin gives the least of the journal."""

    name = "all-to-one"

    @classmethod
    def assign(cls, cluster: Any, members: Mapping[str, Any]) -> dict[str, Any]:
        chosen = max(members)
        nothing = ConsumerProtocolMemberAssignment(cls.version, [], b"")
        return dict.fromkeys(members, nothing) | dict(super().assign(cluster, {chosen: members[chosen]}))


class Agent:
    """Membership of one group. `on_assignment` is called after each rebalance with all partitions now held."""

    def __init__(
        self,
        group: str,
        topics: list[str],
        consumer_arguments: Mapping[str, Any],
        max_records: int,
        on_assignment: Callable[[set[TopicPartition]], Awaitable[None]],
    ) -> None:
        self.group = group
        self.settled = asyncio.Event()
        """Set while no rebalance is known to be under way."""
        self._max_records, self._on_assignment = max_records, on_assignment
        self._feeds: dict[TopicPartition, Feed] = {}
        self._room = asyncio.Event()
        self._commits = 0
        self._in_transit = 0
        self._handed_over = asyncio.Event()
        self._fatal: asyncio.Future[str] = asyncio.get_running_loop().create_future()
        self._app = app = fetch_app(group, {**consumer_arguments, "is_fatal": self._is_fatal}, self._next_fetches)
        app.agent(app.fetches_of(topics), name=group)(self._hand_over)
        app.on_partitions_revoked.connect(self._on_revoked)
        app.on_rebalance_complete.connect(self._on_rebalance_complete)

    async def run(self) -> None:
        """Run until cancelled. Raises if Faust gives up, or the group refuses this member."""
        running = asyncio.create_task(self._run_app())
        try:
            ended, _ = await asyncio.wait([running, self._fatal], return_when=asyncio.FIRST_COMPLETED)
            raise StreamEngineError(ended.pop().result())
        finally:
            await self._app.stop()
            running.cancel()
            await asyncio.wait([running])

    @contextmanager
    def feeding(self, positions: Mapping[TopicPartition, int]) -> Iterator[Feed]:
        """A feed of some of this member's partitions, from the given offsets."""
        feed = Feed(positions, self._max_records, self._room.set)
        self._room.set()
        self._feeds |= dict.fromkeys(feed.positions, feed)
        try:
            yield feed
        finally:
            self._feeds = {partition: other for partition, other in self._feeds.items() if other is not feed}

    @asynccontextmanager
    async def committing(self) -> AsyncIterator[None]:
        """Keeps transactions and rebalances apart. Fencing alone would be safe, but would abort work in progress."""
        while not self.settled.is_set():
            await self.settled.wait()
        self._commits += 1
        try:
            yield
        finally:
            self._commits -= 1

    async def _run_app(self) -> str:
        await self._app.start()
        await self._app.wait_until_stopped()
        return f"The agent {self.group} has stopped: {self._app.crash_reason!r}."

    def _is_fatal(self, error: BaseException) -> bool:
        """Called on the consumer's thread."""
        refusal = _REFUSALS.get(type(error))
        if refusal is None and isinstance(error, KafkaError):
            log.warning("%s cannot join its group, and tries again: %r", self.group, error)
            return False
        reason = refusal.format(group=self.group) if refusal else f"The agent {self.group} has stopped: {error!r}."
        self._fatal.get_loop().call_soon_threadsafe(self._give_up, reason)
        return True

    def _give_up(self, reason: str) -> None:
        if not self._fatal.done():
            self._fatal.set_result(reason)

    async def _hand_over(self, fetches: AsyncIterable[Fetch]) -> None:
        async for fetch in fetches:
            if feed := self._feeds.get(fetch.partition):
                feed.offer(fetch)
            self._in_transit -= 1
            if self._in_transit <= 0:
                self._handed_over.set()

    async def _next_fetches(self) -> list[Fetch]:
        if self._in_transit > 0:
            # Faust drops what is in transit at a rebalance. The feeds then simply want the same offsets again.
            await wait_at_most(self._handed_over, HANDOVER_TIMEOUT_S)
        fetches = await self._fetch()
        self._in_transit = len(fetches)
        self._handed_over.clear()
        return fetches

    async def _fetch(self) -> list[Fetch]:
        wanted = {tp: offset for feed in set(self._feeds.values()) for tp, offset in feed.wanted().items()}
        if not wanted:
            self._room.clear()
            await wait_at_most(self._room, RETRY_PAUSE_S)
            return []
        try:
            return await self._app.fetch(wanted, self._max_records)
        except OffsetOutOfRangeError as error:
            for partition in error.args[0].keys() & self._feeds.keys():
                self._feeds[partition].fail(error)
        except NoOffsetForPartitionError:
            pass  # A rebalance has reset a position. The next fetch sets it.
        except KafkaError as error:
            log.warning("%s cannot read from Kafka, and tries again: %r", self.group, error)
            await asyncio.sleep(RETRY_PAUSE_S)
        return []

    async def _on_revoked(self, *_: object, **__: object) -> None:
        self.settled.clear()
        with suppress(TimeoutError):
            async with asyncio.timeout(REVOKE_TIMEOUT_S):
                while self._commits:
                    await asyncio.sleep(COMMIT_POLL_S)

    async def _on_rebalance_complete(self, *_: object, **__: object) -> None:
        rebalance = self._app.rebalancing_count
        await self._on_assignment(self._app.assignment())
        if rebalance == self._app.rebalancing_count:
            self.settled.set()
