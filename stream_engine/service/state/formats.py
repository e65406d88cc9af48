"""What the service stores in Kafka and Redis. Each value is a version byte and then MessagePack."""

from typing import Any

import msgspec
from msgspec import Struct

from stream_engine.errors import SnapshotError
from stream_engine.formats.messages.times import TimeUnit

FORMAT_VERSION = 1
PROGRESS_VERSION = 2


class Config(Struct, frozen=True, tag="config"):
    """All that decides what a batch gives. As a journal entry, it changes the rules of the partition's graphs."""

    text: str
    source: str
    time_unit: TimeUnit | None
    lateness_ms: int
    history_ms: int
    limits: dict[str, int]


class Batch(Struct, frozen=True, tag="batch"):
    """A journal entry: `size` updates for one shard of a graph, and the cap on its watermark."""

    graph: str
    shard: int
    shards: int
    size: int
    updates: bytes
    hold_ms: int | None
    fetched_ms: int


class InForce(Struct, frozen=True):
    """The config last written to the journal's first `partitions`.

    `service_id` is drawn at the first start. It keeps this journal's keys in Redis apart from those of an earlier one.
    """

    service_id: str
    config: Config
    partitions: int


class Request(Struct, frozen=True):
    """Rules that `rules apply` asks for."""

    text: str
    source: str


class Answer(Struct, frozen=True):
    """What became of the request at an offset of the control topic."""

    request_offset: int
    error: str | None = None


class Halt(Struct, frozen=True):
    """A graph could not take the journal entry at `offset`."""

    graph: str
    offset: int
    reason: str


class SavedGraph(Struct, frozen=True):
    """One shard of a graph: its engine's snapshot, or else why it is halted."""

    name: str
    shard: int
    shards: int
    state: bytes | Halt


class Saved(Struct, frozen=True):
    """The graphs of a journal partition, after all entries before `offset`."""

    offset: int = 0
    config: Config | None = None
    graphs: list[SavedGraph] = []


class Checkpoint(Struct, frozen=True):
    """Where a `Saved` lies in the checkpoint topic: in the records from `start` to `stop` that have `key`."""

    offset: int
    key: bytes
    start: int
    stop: int
    saved_ms: int
    halted: bool


class Progress(Struct, frozen=True):
    """The metadata of a committed journal offset, as JSON: how many records of the entry there are already out.

    That count means something only with the order of records, so a release that changes the order has a new version.
    """

    version: int = PROGRESS_VERSION
    sent: int = 0


def records_sent(metadata: str, what: str) -> int:
    """Read a `Progress`. Between two entries, that of any earlier version is as good."""
    progress = msgspec.json.decode(metadata or "{}", type=Progress)
    check_version(progress.version, what, PROGRESS_VERSION)
    if progress.version < PROGRESS_VERSION and progress.sent:
        raise SnapshotError(
            f"{what} lies within a batch that an earlier release has published in part, and this one orders records "
            "differently. Run the earlier release until it has finished that batch, stop it, and then upgrade."
        )
    return progress.sent


def pack(value: object) -> bytes:
    data = bytearray([FORMAT_VERSION])
    msgspec.msgpack.Encoder().encode_into(value, data, 1)
    return bytes(data)


def unpack(data: bytes | memoryview, kind: Any, what: str) -> Any:
    """Read a value of type `kind`. `what` names it in errors."""
    if data:
        check_version(data[0], what)
    try:
        return msgspec.msgpack.decode(memoryview(data)[1:], type=kind)
    except ValueError as error:
        raise SnapshotError(f"{what} is damaged: {error}. Only stream-engine may write there.") from None


def check_version(version: int, what: str, newest: int = FORMAT_VERSION) -> None:
    if not 1 <= version <= newest:
        raise SnapshotError(f"{what} has version {version}, which this release does not know. Run a newer release.")
