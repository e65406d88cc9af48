"""aiokafka's three clients on the mended connections, and ways to stop them that always end."""

import asyncio
from collections import defaultdict
from collections.abc import Coroutine, Iterable, Iterator
from contextlib import suppress
from typing import Any

from aiokafka import AIOKafkaConsumer, AIOKafkaProducer, TopicPartition, errors
from aiokafka.admin import AIOKafkaAdminClient
from aiokafka.consumer.fetcher import PartitionRecords
from aiokafka.protocol.metadata import MetadataRequest
from aiokafka.record.control_record import ABORT_MARKER, ControlRecord
from aiokafka.structs import OffsetAndMetadata

from stream_engine.service.kafka.private.network import Client
from stream_engine.service.kafka.private.requests import AwaitReplication, MetadataWithIds

_closing: set["asyncio.Task[None]"] = set()


class Producer(AIOKafkaProducer):  # type: ignore[misc]
    def __init__(self, **arguments: Any) -> None:
        super().__init__(**arguments)
        Client.adopt(self.client)


class Consumer(AIOKafkaConsumer):  # type: ignore[misc]
    def __init__(self, **arguments: Any) -> None:
        super().__init__(**arguments)
        Client.adopt(self._client)
        PartitionRecords._contains_abort_marker = _is_abort

    async def confirmed_end_offsets(self, partitions: list[TopicPartition]) -> dict[TopicPartition, int]:
        """`end_offsets`, but never from a leader that has been cut off and replaced."""
        await self._client.confirm_brokers()
        return dict(await self.end_offsets(partitions))


def _is_abort(_: PartitionRecords, batch: Iterator[Any]) -> bool:
    """Compaction may leave a transaction's marker without its record, past which aiokafka could not read."""
    record = next(batch, None)
    return record is not None and bool(ControlRecord.parse(record.key) == ABORT_MARKER)


class Admin(AIOKafkaAdminClient):  # type: ignore[misc]
    def __init__(self, **arguments: Any) -> None:
        super().__init__(**arguments)
        Client.adopt(self._client)
        self._leaders: dict[str, int] = {}

    async def ping(self) -> None:
        """Return once any broker answers."""
        await self._client.ask_any(MetadataRequest([]))

    async def topic_ids(self, topics: Iterable[str]) -> dict[str, str]:
        """The ids of those topics that exist. Each answer says which leader to ask the next time."""
        by_leader = defaultdict(list)
        for topic in topics:
            by_leader[self._leaders.pop(topic, None)].append(topic)
        asking = (self._send_request(MetadataWithIds(names), node) for node, names in by_leader.items())
        ids = {}
        for answer in await asyncio.gather(*asking):
            for topic in answer.to_object()["topics"]:
                name, error = topic["topic"], errors.for_code(topic["error_code"])
                if error is errors.UnknownTopicOrPartitionError:
                    continue
                if error is not errors.NoError:
                    raise error(name)
                ids[name] = topic.get("id", "")
                for partition in topic["partitions"]:
                    if partition["partition"] == 0 and partition["leader"] >= 0:
                        self._leaders[name] = partition["leader"]
        return ids

    async def group_offsets(
        self, group: str, partitions: list[TopicPartition]
    ) -> dict[TopicPartition, OffsetAndMetadata]:
        """A group's offsets, with every commit that was acknowledged before the call.

        Older ones would come from a coordinator that has been cut off and replaced, and for a moment from a new one.
        """
        await self._client.confirm_brokers()
        node = await self.find_coordinator(group)
        if len(self._client.brokers) > 1:
            with suppress(NotImplementedError):
                if code := (await self._send_request(AwaitReplication(group), node)).error_code:
                    raise errors.for_code(code)(group)
        found = await self.list_consumer_group_offsets(group, node, partitions)
        if not all(partition in found for partition in partitions):
            # aiokafka drops an error that concerns the whole group, and would make it look like a first start.
            raise errors.CoordinatorNotAvailableError(f"the offsets of {group} are not loaded yet")
        return dict(found)

    async def _send_request(self, request: Any, node_id: int | None = None) -> Any:
        return await (self._client.ask_any(request) if node_id is None else self._client.send(node_id, request))

    async def _send_to_controller(self, request: Any) -> Any:
        """aiokafka would keep to one that has gone. In KRaft mode, any broker passes the request on."""
        async with asyncio.timeout(self._request_timeout_ms / 1000):
            while True:
                if controller := self._client.cluster.controller:
                    with suppress(errors.NodeNotReadyError, errors.KafkaConnectionError):
                        return await self._client.send(controller.nodeId, request)
                await asyncio.sleep(self._client._retry_backoff)
                await self._client.force_metadata_update()


async def stop_producer(producer: AIOKafkaProducer, timeout_s: float) -> None:
    """Stop a producer for certain. What it has not delivered by then is given up."""

    async def close() -> None:
        sender, producer._closed = producer._sender.sender_task, True
        with suppress(TimeoutError):
            async with asyncio.timeout(timeout_s):
                if sender and not sender.done():
                    await producer.flush()
                    sender.cancel()
                    await asyncio.wait([sender])
        # With the broker gone, aiokafka's `stop` would never end. Each cancellation reaches one request of the sender.
        while sender and not sender.done():
            sender.cancel()
            await asyncio.wait([sender], timeout=0.1)
        await producer.client.close()

    await _apart(close())


async def stop_consumer(consumer: AIOKafkaConsumer) -> None:
    await finish_stop(consumer, consumer.stop())


async def finish_stop(consumer: AIOKafkaConsumer, stopping: Coroutine[Any, Any, None]) -> None:
    """Stop a consumer for certain.

    aiokafka cancels its own tasks and then awaits them. One that has not begun, or that is backing off, makes `stop`
    raise CancelledError before the connections are closed.
    """

    async def close() -> None:
        await _apart(stopping)
        await consumer._client.close()

    await _apart(close())


async def _apart(closing: Coroutine[Any, Any, None]) -> None:
    """Close something in a task of its own. aiokafka's `close` would swallow a cancellation meant for the caller."""
    task = asyncio.create_task(closing)
    _closing.add(task)
    task.add_done_callback(_closing.discard)
    await asyncio.wait([task])
