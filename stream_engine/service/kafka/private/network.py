"""The connections of one client, made to outlive a broker that hangs or is cut off.

aiokafka opens all connections under one lock, asks one broker at a time, and learns that the leaders have moved only
after a request has timed out. So one silent broker holds up everything. Here:

- each connection is opened on its own;
- what any broker can answer is asked of the next one too, if the first is slow;
- while a request waits, the others are asked whether its broker is still in the cluster. Once it is not, its leaders
  and coordinators have moved, and its connections are dropped. aiokafka's own retries do the rest.
"""

import asyncio
import random
import socket
import struct
from collections import defaultdict
from collections.abc import Callable, Coroutine, Iterable, Mapping
from contextlib import nullcontext, suppress
from functools import partial
from typing import Any, TypeAlias, TypeVar

from aiokafka import TopicPartition, errors
from aiokafka.client import AIOKafkaClient, ConnectionGroup
from aiokafka.conn import AIOKafkaConnection, CloseReason, create_conn
from aiokafka.protocol.coordination import FindCoordinatorRequest
from aiokafka.protocol.fetch import FetchRequest
from aiokafka.protocol.metadata import MetadataRequest
from aiokafka.protocol.transaction import EndTxnRequest, TxnOffsetCommitRequest

from stream_engine.service.kafka.private import embedded

T = TypeVar("T")
Line: TypeAlias = tuple[int, int]
"""A broker's id, and which of the client's two connections to it."""

HEAD_START_S = 0.5
"""How long one broker has to answer before the next is asked too."""
LOOK_INTERVAL_S = 1
MOST_SILENT_LOOKS = 15
"""A connection on which nothing moves is dropped, since the network may have lost it.

Looks are counted, not seconds, so that a pause of this process is not taken for the broker's.
"""
METADATA_AGE_MS = 5000
"""A broker that is cut off from the others still answers, with no news. Only another broker can tell."""
METADATA_PAUSE_S = 0.1
"""aiokafka asks again at once for as long as a partition has no leader."""

_NO_LINGER = struct.pack("ii", 1, 0)
_CONNECTION_SETTINGS = (
    "client_id",
    "ssl_context",
    "security_protocol",
    "sasl_mechanism",
    "sasl_plain_username",
    "sasl_plain_password",
    "sasl_oauth_token_provider",
)


async def first_answer(attempts: Iterable[Callable[[], Coroutine[Any, Any, T]]]) -> T:
    """The first result of some attempts. Each starts once the one before has failed, or has had its head start.

    If Kafka or the network fails them all, the last error is raised.
    """
    waiting, running = list(attempts), set[asyncio.Task[T]]()
    try:
        while True:
            if waiting:
                running.add(task := asyncio.create_task(waiting.pop(0)()))
                task.add_done_callback(lambda done: done.cancelled() or done.exception())  # Only one is raised.
            timeout_s = HEAD_START_S if waiting else None
            ended, _ = await asyncio.wait(running, timeout=timeout_s, return_when=asyncio.FIRST_COMPLETED)
            for task in ended:
                running.remove(task)
                if not (running or waiting) or not isinstance(task.exception(), errors.KafkaError | OSError):
                    return task.result()
    finally:
        for task in running:
            task.cancel()


async def greet_broker(
    host: str, port: int, timeout_s: float, security: Mapping[str, Any], topics: list[str] | None = None
) -> Any:
    """Connect, log in and ask for metadata. Raises the error itself, which aiokafka's clients would drop."""
    connection = await create_conn(host, port, request_timeout_ms=timeout_s * 1000, **security)
    try:
        return await connection.send(MetadataRequest(topics or [], allow_auto_topic_creation=False))
    finally:
        connection.close()


class Client(AIOKafkaClient):  # type: ignore[misc]
    """It also knows only the topics that it was told of, and never has a broker create one."""

    _get_conn_lock = nullcontext()
    _metadata_max_age_ms: int
    _opening: dict[Line, "asyncio.Task[Any]"]
    _closed = False
    _aborts: embedded.Aborts | None = None
    _informant: int | None = None
    """The broker that gave the latest metadata. It is the last to be asked the next time."""

    @classmethod
    def adopt(cls, client: Any) -> "Client":
        """aiokafka has no way to choose the class of its client. Call this before that has started."""
        client.__class__ = cls
        assert isinstance(client, cls)
        client._opening, client._metadata_max_age_ms = {}, min(client._metadata_max_age_ms, METADATA_AGE_MS)
        return client

    @property
    def brokers(self) -> list[int]:
        return list(self.cluster._brokers)

    async def bootstrap(self) -> None:
        if not await self._metadata_update(self.cluster, []):
            raise errors.KafkaConnectionError(f"No broker answers at {self._bootstrap_servers}.")
        self._sync_task = asyncio.create_task(self._keep_up())

    async def close(self) -> None:
        """Tasks that aiokafka leaves behind then fail, where they would connect again or wait for ever."""
        self._closed = True
        for line in {*self._opening, *self._conns}:
            self._drop(line, CloseReason.SHUTDOWN)
        await super().close()
        self.force_metadata_update()  # Nothing runs it any more. All who wait for an update, now or later, get this.
        if not self._md_update_fut.done():
            self._md_update_fut.set_result(False)

    async def send(self, node_id: int, request: Any, *, group: int = ConnectionGroup.DEFAULT) -> Any:
        try:
            answer = await super().send(node_id, request, group=group)
        except (errors.KafkaConnectionError, errors.RequestTimedOutError, KeyError) as error:
            if isinstance(request, EndTxnRequest | TxnOffsetCommitRequest):
                # It may yet arrive, and Kafka would take it for part of the producer's next transaction. So there
                # must be none: aiokafka does not retry after an error that is not its own.
                raise ConnectionError(f"Broker {node_id} did not answer {type(request).__name__}.") from error
            if isinstance(error, KeyError):
                # After a timeout, aiokafka closes a connection that another task may have removed already.
                raise errors.RequestTimedOutError from error
            raise
        if isinstance(request, FetchRequest):
            await self._doubt_out_of_range(node_id, answer)
            if self._aborts:
                await self._aborts.drop_ended(request, answer)
        return answer

    async def ask_any(self, request: Any) -> Any:
        return await first_answer(partial(self.send, node, request) for node in self._in_turn())

    async def coordinator_lookup(self, coordinator_type: int, coordinator_key: str) -> int:
        try:
            answer = await self.ask_any(FindCoordinatorRequest(coordinator_key, coordinator_type))
        except errors.KafkaConnectionError as error:
            raise errors.NodeNotReadyError from error  # A producer tries again after this, but not after that.
        if answer.error_code:
            raise errors.for_code(answer.error_code)(coordinator_key)
        return int(answer.coordinator_id)

    async def confirm_brokers(self) -> None:
        """Hear two brokers in turn, so that one which the cluster has given up cannot vouch for itself."""
        for _ in range(2 if len(self.brokers) > 1 else 0):
            await self._metadata_update(self.cluster, self._topics)

    async def _doubt_out_of_range(self, node_id: int, answer: Any) -> None:
        """A broker that lags says so of offsets that it has yet to get. Only the leader's word counts."""
        for topic, parts in answer.topics:
            for index, (number, code, *rest) in enumerate(parts):
                if code == errors.OffsetOutOfRangeError.errno:
                    await self.confirm_brokers()
                    if self.cluster.leader_for_partition(TopicPartition(topic, number)) != node_id:
                        parts[index] = number, errors.NotLeaderForPartitionError.errno, *rest

    async def _get_conn(self, node_id: int, *, group: int = ConnectionGroup.DEFAULT) -> AIOKafkaConnection | None:
        if self._closed:
            raise errors.IllegalStateError("The client is closed.")
        line = node_id, group
        if not self._open_connection(line):
            if line not in self._opening:
                self._opening[line] = asyncio.create_task(super()._get_conn(node_id, group=group))
                self._opening[line].add_done_callback(lambda _: self._opening.pop(line))
            await asyncio.wait([self._opening[line]])
        return self._open_connection(line)

    def _open_connection(self, line: Line) -> AIOKafkaConnection | None:
        connection = self._conns.get(line)
        return connection if connection and connection.connected() else None

    def _in_turn(self) -> list[int]:
        return sorted(self.brokers, key=lambda node: (node == self._informant, random.random()))

    async def _metadata_update(self, cluster_metadata: Any, topics: Iterable[str] | None) -> bool:
        names = None if topics is None else list(topics)
        security = {name: getattr(self, f"_{name}") for name in _CONNECTION_SETTINGS}

        async def ask(node: int | None, asking: Callable[[], Coroutine[Any, Any, Any]]) -> tuple[int | None, Any]:
            if not (answer := await asking()).brokers:
                raise errors.MetadataEmptyBrokerList
            return node, answer

        request, timeout_s = MetadataRequest(names, False), MOST_SILENT_LOOKS * LOOK_INTERVAL_S
        attempts = [partial(ask, node, partial(self.send, node, request)) for node in self._in_turn()]
        if names is not None:
            # All brokers that are known may be gone, while one that was away is back.
            greetings = (partial(greet_broker, host, port, timeout_s, security, names) for host, port, _ in self.hosts)
            attempts += [partial(ask, None, greeting) for greeting in greetings]
        try:
            self._informant, metadata = await first_answer(attempts)
        except (errors.KafkaError, OSError):
            await asyncio.sleep(METADATA_PAUSE_S)
            return False
        cluster_metadata.update_metadata(metadata)
        if getattr(metadata, "cluster_id", None) == embedded.CLUSTER_ID and not self._aborts:
            self._aborts = embedded.Aborts(partial(super().send, self.brokers[0]))
        for line in {*self._opening, *self._conns}:
            if line[0] not in self.brokers:
                self._drop(line, CloseReason.IDLE_DROP)
        if not all(_is_led(cluster_metadata, name) for name in names or ()):
            await asyncio.sleep(METADATA_PAUSE_S)
        return True

    async def _keep_up(self) -> None:
        watching = asyncio.create_task(self._watch())
        try:
            await self._md_synchronizer()
        finally:
            watching.cancel()

    async def _watch(self) -> None:
        before: dict[Line, object] = {}
        silent_looks: defaultdict[Line, int] = defaultdict(int)
        while True:
            await asyncio.sleep(LOOK_INTERVAL_S)
            now = {line: _progress(held) for line, held in self._conns.items() if held._requests} | self._opening
            silent = [line for line in now if now[line] == before.get(line)]
            before, silent_looks = now, defaultdict(int, {line: silent_looks[line] + 1 for line in silent})
            for line in silent:
                self.force_metadata_update()
                if silent_looks[line] >= MOST_SILENT_LOOKS:
                    self._drop(line, CloseReason.CONNECTION_TIMEOUT)

    def _drop(self, line: Line, reason: CloseReason) -> None:
        """Fail all that waits on a connection. A graceful close would wait for the broker to read what is unsent."""
        if opening := self._opening.get(line):
            opening.cancel()
        if (connection := self._conns.get(line)) and connection._writer:
            transport = connection._writer.transport
            with suppress(OSError, AttributeError):  # Nor is the kernel to deliver it later, after its retry.
                transport.get_extra_info("socket").setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, _NO_LINGER)
            transport.abort()
            connection.close(reason)


def _is_led(cluster: Any, topic: str) -> bool:
    led = cluster.available_partitions_for_topic(topic)
    return bool(led and led == cluster.partitions_for_topic(topic))


def _progress(connection: AIOKafkaConnection) -> object:
    """Something that changes as long as the oldest request is being written, or its answer read."""
    return (
        connection._requests[0][0],
        connection._writer.transport.get_write_buffer_size(),
        len(connection._reader._buffer),
    )
