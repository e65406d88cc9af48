"""All that the service needs of the private parts of aiokafka 0.14.0, and mends to them."""

import asyncio
import base64
from collections import defaultdict
from collections.abc import Callable, Coroutine, Iterable, Iterator, Mapping
from contextlib import suppress
from io import BytesIO
from typing import Any

from aiokafka import AIOKafkaConsumer, AIOKafkaProducer, errors
from aiokafka.admin import AIOKafkaAdminClient
from aiokafka.conn import create_conn
from aiokafka.consumer.fetcher import PartitionRecords
from aiokafka.consumer.group_coordinator import GroupCoordinator
from aiokafka.protocol.api import Request, RequestStruct, Response
from aiokafka.protocol.group import HeartbeatRequest, HeartbeatRequest_v1, HeartbeatResponse_v1
from aiokafka.protocol.metadata import MetadataRequest, MetadataRequest_v4
from aiokafka.protocol.types import Boolean, CompactArray, CompactString, Int16, Int32, Schema, String, TaggedFields
from aiokafka.record.control_record import ABORT_MARKER, ControlRecord

REJOIN_PAUSE_S = 1

_closing: set["asyncio.Task[None]"] = set()


class FencedInstanceIdError(errors.BrokerResponseError):  # type: ignore[misc]
    """A newer member has joined under the same static name."""

    errno = 82


class GroupMember(AIOKafkaConsumer):  # type: ignore[misc]
    """A consumer in a group. `is_fatal` is told each error of its membership, and it rejoins unless that says so."""

    def __init__(self, is_fatal: Callable[[BaseException], bool], **arguments: Any) -> None:
        super().__init__(**arguments)
        self._is_fatal = is_fatal

    async def start(self) -> None:
        await super().start()
        # aiokafka has no way to choose the coordinator's class. With no subscription yet, this one has done nothing.
        coordinator = self._coordinator
        coordinator.__class__, coordinator.is_fatal = _Coordinator, self._is_fatal
        coordinator._coordination_task.add_done_callback(self._on_coordinator_end)

    async def stop(self) -> None:
        await _stop(self, super().stop())

    def _on_coordinator_end(self, task: "asyncio.Task[None]") -> None:
        if not task.cancelled() and (error := task.exception()):
            self._is_fatal(error.__cause__ or error)


class _Heartbeat3(RequestStruct):  # type: ignore[misc]
    API_KEY, API_VERSION, RESPONSE_TYPE = HeartbeatRequest.API_KEY, 3, HeartbeatResponse_v1
    SCHEMA = Schema(("group", String()), ("generation_id", Int32), ("member_id", String()), ("instance_id", String()))


class _StaticHeartbeat(Request[HeartbeatRequest_v1 | _Heartbeat3]):  # type: ignore[misc]
    """Without its static name, a member that was replaced is only told to rejoin, and so replaces the other in turn."""

    API_KEY = HeartbeatRequest.API_KEY

    def __init__(self, *fields: object) -> None:
        self._fields = fields

    def build(self, kind: Any) -> Any:
        return kind(*self._fields[: len(kind.SCHEMA.fields)])


class _Coordinator(GroupCoordinator):  # type: ignore[misc]
    _group_subscription: set[str] | None

    async def _send_req(self, request: Any) -> Any:
        if isinstance(request, HeartbeatRequest):
            request = _StaticHeartbeat(self.group_id, self.generation, self.member_id, self._group_instance_id)
        response = await super()._send_req(request)
        if getattr(response, "error_code", 0) == FencedInstanceIdError.errno:
            await self._push_error_to_user(FencedInstanceIdError())
        return response

    async def _on_join_complete(self, *arguments: Any) -> None:
        """Only a leader would watch for new partitions, and a static leader that restarts is not told that it leads."""
        self._group_subscription = self._group_subscription or set(self._subscription.subscription.topics)
        await self._client._maybe_wait_metadata()
        self._metadata_snapshot = self._get_metadata_snapshot()
        await super()._on_join_complete(*arguments)

    async def _push_error_to_user(self, error: BaseException) -> None:
        """aiokafka would wait for a fetch to take the error, and a member without partitions makes none."""
        await asyncio.wait([self._closing], timeout=None if self.is_fatal(error) else REJOIN_PAUSE_S)
        self.request_rejoin()


class _Uuid:
    """Kafka's 16-byte id, in the text form that its tools print. No id is ""."""

    @staticmethod
    def encode(_: str) -> bytes:
        return bytes(16)

    @staticmethod
    def decode(data: BytesIO) -> str:
        raw = data.read(16)
        return base64.urlsafe_b64encode(raw).decode().rstrip("=") if any(raw) else ""


_TEXT, _NODES, _TAGS = CompactString(), CompactArray(Int32), ("tags", TaggedFields)


class _MetadataAnswer10(Response):  # type: ignore[misc]
    API_KEY, API_VERSION = MetadataRequest.API_KEY, 10
    _PARTITIONS = CompactArray(
        ("error_code", Int16),
        *((name, Int32) for name in ("partition", "leader", "leader_epoch")),
        *((name, _NODES) for name in ("replicas", "isr", "offline_replicas")),
        _TAGS,
    )
    _TOPICS = CompactArray(
        ("error_code", Int16),
        ("topic", _TEXT),
        ("id", _Uuid),
        ("is_internal", Boolean),
        ("partitions", _PARTITIONS),
        ("operations", Int32),
        _TAGS,
    )
    SCHEMA = Schema(
        ("throttle_time_ms", Int32),
        ("brokers", CompactArray(("node_id", Int32), ("host", _TEXT), ("port", Int32), ("rack", _TEXT), _TAGS)),
        ("cluster_id", _TEXT),
        ("controller_id", Int32),
        ("topics", _TOPICS),
    )


class _Metadata10(RequestStruct):  # type: ignore[misc]
    API_KEY, API_VERSION, RESPONSE_TYPE, FLEXIBLE_VERSION = MetadataRequest.API_KEY, 10, _MetadataAnswer10, True
    SCHEMA = Schema(
        ("topics", CompactArray(("id", _Uuid), ("topic", _TEXT), _TAGS)),
        *((name, Boolean) for name in ("create", "cluster_operations", "topic_operations")),
        _TAGS,
    )


class _MetadataWithIds(Request[MetadataRequest_v4 | _Metadata10]):  # type: ignore[misc]
    API_KEY = MetadataRequest.API_KEY

    def __init__(self, topics: list[str]) -> None:
        self._topics = topics

    def build(self, kind: Any) -> Any:
        if kind is MetadataRequest_v4:
            return kind(self._topics, False)
        return kind([("", topic, {}) for topic in self._topics], False, False, False, {})


class TopicIds:
    """Asks for the ids of topics, of which aiokafka knows nothing. Each answer says whom to ask the next time."""

    def __init__(self, admin: AIOKafkaAdminClient) -> None:
        self._admin = admin
        self._leaders: dict[str, int] = {}

    async def ask(self, topics: Iterable[str]) -> dict[str, str]:
        by_leader = defaultdict(list)
        for topic in topics:
            by_leader[self._leaders.pop(topic, None)].append(topic)
        asking = (self._admin._send_request(_MetadataWithIds(names), node) for node, names in by_leader.items())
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


def accept_empty_markers() -> None:
    """Compaction may leave a transaction's marker without its record, past which aiokafka could not read."""

    def is_abort(_: PartitionRecords, batch: Iterator[Any]) -> bool:
        record = next(batch, None)
        return record is not None and bool(ControlRecord.parse(record.key) == ABORT_MARKER)

    PartitionRecords._contains_abort_marker = is_abort


async def greet_broker(host: str, port: int, timeout_s: float, security: Mapping[str, Any]) -> None:
    """Connect, log in and ask one question. Raises the error itself, which aiokafka's clients would drop."""
    connection = await create_conn(host, port, request_timeout_ms=timeout_s * 1000, **security)
    try:
        await connection.send(MetadataRequest([]))
    finally:
        connection.close()


async def stop_producer(producer: AIOKafkaProducer, timeout_s: float) -> None:
    """Stop a producer for certain. What it has not delivered by then is given up."""

    async def close() -> None:
        with suppress(TimeoutError, errors.KafkaError):
            async with asyncio.timeout(timeout_s):
                await producer.stop()
        # With the broker gone, aiokafka's sender retries for ever, and has no public way to be stopped. Each
        # cancellation reaches one of the requests that it waits for.
        sender = producer._sender.sender_task
        while sender and not sender.done():
            sender.cancel()
            await asyncio.wait([sender], timeout=0.1)
        await producer.client.close()

    await _apart(close())


async def stop_consumer(consumer: AIOKafkaConsumer) -> None:
    await _stop(consumer, consumer.stop())


async def _stop(consumer: AIOKafkaConsumer, stopping: Coroutine[Any, Any, None]) -> None:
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
