"""Faust, cut down to a group member on a thread of its own and an agent that gets its fetches.

Faust spends about 200 µs on an event, so here an event is a whole fetch. Faust never commits and never seeks: each
fetch names the offsets that it is to start from.
"""

import asyncio
import logging
from collections.abc import Awaitable, Callable, Mapping
from typing import Any

import faust
from aiokafka import AIOKafkaConsumer, ConsumerRecord, TopicPartition
from faust.tables import TableManager
from faust.transport.drivers import aiokafka as driver
from faust.types import TP

from stream_engine.service.kafka.broker import FETCH_WAIT_MS
from stream_engine.service.kafka.feed import Fetch
from stream_engine.service.kafka.private.membership import GroupMember

_FAUST_LOGGER = logging.getLogger("faust")
"""Faust would name the logger of a subclass after this module."""


class FetchApp(faust.App):
    """A Faust app whose events are what `next_fetches` returns, read by a consumer made with `consumer_arguments`."""

    logger = _FAUST_LOGGER

    class BootStrategy(faust.App.BootStrategy):  # type: ignore[misc,valid-type]
        enable_kafka_producer = False

    def __init__(
        self, group: str, consumer_arguments: Mapping[str, Any], next_fetches: Callable[[], Awaitable[list[Fetch]]]
    ) -> None:
        super().__init__(
            group,
            loop=asyncio.get_running_loop(),
            web_enabled=False,
            topic_allow_declare=False,
            topic_disable_leader=True,
            stream_wait_empty=False,
            stream_recovery_delay=0,
            TableManager=_NoTables,
        )
        self.consumer_arguments, self.next_fetches = consumer_arguments, next_fetches

    def fetches_of(self, topics: list[str]) -> Any:
        """A channel for an agent."""
        return self.topic(*topics, schema=_AsIs(), acks=False)

    def assignment(self) -> set[TopicPartition]:
        return {TopicPartition(*partition) for partition in self.consumer.assignment()}

    async def fetch(self, wanted: Mapping[TopicPartition, int], max_records: int) -> list[Fetch]:
        """Read from the wanted offsets, waiting briefly if there is nothing."""
        thread = self.consumer._thread  # type: ignore[attr-defined]
        fetches: list[Fetch] = await thread.call_thread(_fetch, thread._ensure_consumer(), wanted, max_records)
        return fetches

    def _new_transport(self) -> Any:
        return _Transport(self.conf.broker_consumer, self)

    def _create_directories(self) -> None:
        """There are no tables, so nothing is kept on disk."""


async def _fetch(consumer: AIOKafkaConsumer, wanted: Mapping[TopicPartition, int], max_records: int) -> list[Fetch]:
    """Runs on the consumer's own thread."""
    subscription = consumer._subscription.subscription
    assignment = subscription and subscription.assignment
    states = {tp: assignment.state_value(tp) for tp in wanted if assignment and tp in assignment.tps}
    if not states:
        await asyncio.sleep(FETCH_WAIT_MS / 1000)
        return []
    for partition, state in states.items():
        if not state.has_valid_position or state.position != wanted[partition]:
            consumer.seek(partition, wanted[partition])
    records = await consumer.getmany(*states, timeout_ms=FETCH_WAIT_MS, max_records=max_records)
    if not assignment.active:
        return []  # A rebalance has reset the positions, so it is not known where these records start.
    return [
        Fetch(tp, wanted[tp], state.position, max(state.lso or 0, state.position), records.get(tp, []))
        for tp, state in states.items()
        if state.position != wanted[tp]
    ]


class _NoTables(TableManager):
    logger = _FAUST_LOGGER

    async def on_start(self) -> None:
        """Faust would first sleep for a second, in case tables are still being declared."""
        await self._update_channels()
        await self.recovery.start()


class _AsIs(faust.Schema[Any, Any]):
    def loads_key(self, app: Any, message: Any, **_: Any) -> None:
        return None

    def loads_value(self, app: Any, message: Any, **_: Any) -> Any:
        return message.value


class _ConsumerThread(driver.AIOKafkaConsumerThread):
    logger = _FAUST_LOGGER

    def _create_worker_consumer(self, transport: Any) -> AIOKafkaConsumer:
        return GroupMember(
            **transport.app.consumer_arguments,
            group_id=self.app.conf.id,
            enable_auto_commit=False,
            isolation_level="read_committed",
            auto_offset_reset="none",
            fetch_max_wait_ms=FETCH_WAIT_MS,
            # A long batch or recovery is no reason to leave the group. Heartbeats tell that the worker lives.
            max_poll_interval_ms=2**31 - 1,
        )


class _Consumer(driver.Consumer):
    logger = _FAUST_LOGGER

    def _new_consumer_thread(self) -> _ConsumerThread:
        return _ConsumerThread(self, loop=self.loop, beacon=self.beacon)

    async def _getmany(self, active_partitions: Any, timeout: float) -> Any:
        # Faust drops a record whose offset is below the one before it, so all have offset 0.
        return {
            TP(*fetch.partition): [ConsumerRecord(*fetch.partition, 0, 0, 0, None, fetch, None, 0, 0, ())]
            for fetch in await self.app.next_fetches()  # type: ignore[attr-defined]
        }

    async def perform_seek(self) -> None:
        """Faust would go back to the committed offsets after a rebalance."""

    def highwater(self, tp: TP) -> int:
        """Faust asks only for its own statistics, and fails if the partition has just been revoked."""
        return 0

    def verify_event_path(self, now: float, tp: TP) -> None:
        """Faust would take an idle topic, and the lack of its own commits, for faults."""


class _Transport(driver.Transport):
    Consumer = _Consumer
