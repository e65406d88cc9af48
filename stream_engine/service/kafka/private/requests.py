"""Versions of Kafka's requests that aiokafka lacks. An answer's schema ends at the last field that is read."""

import base64
from io import BytesIO
from typing import Any

from aiokafka.protocol.api import Request, RequestStruct, Response
from aiokafka.protocol.commit import OffsetFetchRequest
from aiokafka.protocol.group import HeartbeatRequest, HeartbeatRequest_v1, HeartbeatResponse_v1
from aiokafka.protocol.metadata import MetadataRequest, MetadataRequest_v4
from aiokafka.protocol.types import Boolean, CompactArray, CompactString, Int16, Int32, Schema, String, TaggedFields


class _Heartbeat3(RequestStruct):  # type: ignore[misc]
    API_KEY, API_VERSION, RESPONSE_TYPE = HeartbeatRequest.API_KEY, 3, HeartbeatResponse_v1
    SCHEMA = Schema(("group", String()), ("generation_id", Int32), ("member_id", String()), ("instance_id", String()))


class StaticHeartbeat(Request[HeartbeatRequest_v1 | _Heartbeat3]):  # type: ignore[misc]
    """Without its static name, a member that was replaced is only told to rejoin, and so replaces the other in turn."""

    API_KEY = HeartbeatRequest.API_KEY

    def __init__(self, *fields: object) -> None:
        self._fields = fields

    def build(self, kind: Any) -> Any:
        return kind(*self._fields[: len(kind.SCHEMA.fields)])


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


class MetadataWithIds(Request[MetadataRequest_v4 | _Metadata10]):  # type: ignore[misc]
    API_KEY = MetadataRequest.API_KEY

    def __init__(self, topics: list[str]) -> None:
        self._topics = topics

    def build(self, kind: Any) -> Any:
        if kind is MetadataRequest_v4:
            return kind(self._topics, False)
        return kind([("", topic, {}) for topic in self._topics], False, False, False, {})


class _NoOffsets7(Response):  # type: ignore[misc]
    API_KEY, API_VERSION = OffsetFetchRequest.API_KEY, 7
    SCHEMA = Schema(("throttle_time_ms", Int32), ("topics", CompactArray(_TEXT)), ("error_code", Int16))


class _OffsetFetch7(RequestStruct):  # type: ignore[misc]
    API_KEY, API_VERSION, RESPONSE_TYPE, FLEXIBLE_VERSION = OffsetFetchRequest.API_KEY, 7, _NoOffsets7, True
    SCHEMA = Schema(("group", _TEXT), ("topics", CompactArray(_TEXT)), ("require_stable", Boolean), _TAGS)


class AwaitReplication(Request[_OffsetFetch7]):  # type: ignore[misc]
    """Asks for the stable offsets of no topic. A coordinator answers once all that it has written is replicated."""

    API_KEY = OffsetFetchRequest.API_KEY

    def __init__(self, group: str) -> None:
        self._group = group

    def build(self, kind: Any) -> Any:
        return kind(self._group, [], True, {})
