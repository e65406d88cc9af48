"""What a worker tells about itself."""

from collections import Counter, deque
from dataclasses import dataclass, field

from stream_engine.core.engine import Stats
from stream_engine.errors import StreamEngineError


class NotHereError(StreamEngineError):
    """This worker does not hold the graph."""


class UnavailableError(StreamEngineError):
    """The answer cannot be given now, but may be later."""


@dataclass(frozen=True)
class GraphStatus:
    """One shard of a graph. `error` says why it is halted; `stats` is a recent `GraphEngine.stats()`."""

    name: str
    shard: int
    shards: int
    batch: int
    watermark_ms: int
    error: str | None = None
    stats: Stats | None = None


@dataclass
class Totals:
    """Counts since the worker started. Replay adds nothing to them, and only shard 0 counts updates and batches.

    `latencies_s` has, for each recent batch, the time from the intake's fetch to the commit of its records.
    """

    updates: int = 0
    batches: int = 0
    rejected: int = 0
    recoveries: int = 0
    records: Counter[str] = field(default_factory=Counter)
    latencies_s: deque[float] = field(default_factory=lambda: deque(maxlen=512))


@dataclass(frozen=True)
class WorkerStatus:
    """`ready` holds once all of the worker's partitions have recovered, unless input waits while nothing is
    committed. Halted graphs and Redis do not affect it. `intake` holds while the worker's intake works.

    `input_lag` counts offsets of the input that the intake has yet to take, and is 0 on other workers.
    `journal_lag` counts offsets of this worker's journal partitions, about two for each batch.
    `queued` counts the fetches and the parcels of records that wait in memory.
    """

    name: str
    ready: bool
    intake: bool
    partitions: list[int]
    problems: list[str]
    input_lag: int
    journal_lag: int
    queued: int
    memory_bytes: int
    max_memory_bytes: int
    totals: Totals
    graphs: list[GraphStatus]
