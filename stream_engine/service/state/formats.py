"""What the service stores in Kafka and Redis. Each value is a version byte and then MessagePack."""

from typing import Any, TypeAlias

import msgspec
from msgspec import Struct

from stream_engine.arrays import FOREVER
from stream_engine.errors import SnapshotError
from stream_engine.formats.messages.times import TimeUnit

FORMAT_VERSION = 2
"""Version 1 lacks only fields that have defaults."""

Choices: TypeAlias = dict[str, Any]
"""Settings by name, as JSON has them. That of `sources` is the text of its file."""


class Config(Struct, frozen=True, tag="config"):
    """All that decides what a batch gives. As a journal entry, it changes the rules of the partition's graphs.

    `request` is the offset in the control topic of the request that led to it.
    """

    text: str
    source: str
    time_unit: TimeUnit | None
    lateness_ms: int
    history_ms: int
    limits: dict[str, int]
    request: int = -1


class Batch(Struct, frozen=True, tag="batch"):
    """A journal entry: `size` updates for one shard of a graph, the cap on its watermark, and the time they came."""

    graph: str
    shard: int
    shards: int
    size: int
    updates: bytes
    hold_ms: int | None
    fetched_ms: int
    now_ms: int = FOREVER


class Resume(Struct, frozen=True, tag="resume"):
    """What `resume` asks for. As a journal entry, it has a halted graph take all that it has missed in one step."""

    graph: str
    request: int = -1


class InForce(Struct, frozen=True):
    """The config last written to the journal's first `partitions`.

    `service_id` is drawn at the first start. It keeps this journal's keys in Redis apart from those of an earlier one.
    """

    service_id: str
    config: Config
    partitions: int
    settings: Choices = {}


class Request(Struct, frozen=True):
    """Rules that `rules apply` asks for."""

    text: str
    source: str


class Change(Struct, frozen=True):
    """Settings that `settings apply` asks for; or else that a worker `offers` at its start."""

    settings: Choices
    offers: bool = False


class Answer(Struct, frozen=True):
    """What became of the request at an offset of the control topic."""

    request_offset: int
    error: str | None = None


class Halt(Struct, frozen=True):
    """A graph could not take the journal entry at `offset`."""

    graph: str
    offset: int
    reason: str


class Report(Struct, frozen=True):
    """What the owner of a journal partition has found. It is committed with the records of the entry concerned.

    `request` is that of the last entry which had one, and `halts` are those that hold now. `failures` has each entry
    that a graph could not take, since a replay with more memory must not take it either. `uncovered` gives the time
    from which each rule fires that waits for its windows. `standing` is the id of the topic that it has filled.
    """

    request: int = -1
    halts: list[Halt] = []
    failures: list[Halt] = []
    uncovered: dict[str, int] = {}
    standing: str | None = None


class Suspect(Struct, frozen=True):
    """Workers have begun a heavy entry for a graph so many times, and not been heard of again."""

    graph: str
    offset: int
    deaths: int


class Timing(Struct, frozen=True):
    """How far behind the clock a graph follows it, if it is live, and until when some of its events may be early."""

    behind_ms: int | None = None
    early_until_ms: int = 0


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

    version: int = FORMAT_VERSION
    sent: int = 0


class LastRead(Struct, frozen=True):
    """The metadata of a committed input offset, as JSON: the last record before it, by which the log is known again."""

    version: int = FORMAT_VERSION
    offset: int = -1
    checksum: int = 0


def records_sent(metadata: str, what: str) -> int:
    """Read a `Progress`. Between two entries, that of any earlier version is as good."""
    progress = msgspec.json.decode(metadata or "{}", type=Progress)
    check_version(progress.version, what)
    if progress.version == 1 and progress.sent:
        raise SnapshotError(
            f"{what} lies within a batch that an earlier release has published in part, and this one orders records "
            "differently. Run the earlier release until it has finished that batch, stop it, and then upgrade."
        )
    return progress.sent


def pack(value: object) -> bytes:
    return bytes([FORMAT_VERSION]) + msgspec.msgpack.encode(value)


def unpack(data: bytes | memoryview, kind: Any, what: str) -> Any:
    """Read a value of type `kind`. `what` names it in errors."""
    if data:
        check_version(data[0], what)
    try:
        return msgspec.msgpack.decode(memoryview(data)[1:], type=kind)
    except ValueError as error:
        raise SnapshotError(f"{what} is damaged: {error}. Only stream-engine may write there.") from None


def check_version(version: int, what: str) -> None:
    if not 1 <= version <= FORMAT_VERSION:
        raise SnapshotError(f"{what} has version {version}, which this release does not know. Run a newer release.")
