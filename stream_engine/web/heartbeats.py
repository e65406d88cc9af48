"""What each worker tells the others, once a second."""

import time
from itertools import islice

from msgspec import Struct

from stream_engine.arrays import TIMELESS
from stream_engine.service.status import GraphStatus, WorkerStatus


class Shard(Struct):
    """One shard of a graph. `predictions` and `alerts` count its own share; the other sizes are of the whole graph."""

    graph: str
    index: int
    count: int
    batch: int
    watermark_ms: int | None
    error: str | None
    nodes: int = 0
    edges: int = 0
    deduced: int = 0
    predictions: int = 0
    state_bytes: int = 0
    alerts: int = 0


class RuleTally(Struct, array_like=True):
    """What one rule has done in one shard, or in all of them."""

    matches: int = 0
    cpu_s: float = 0.0
    fulfilled: int = 0
    expired: int = 0
    since_ms: int | None = None
    raised: int = 0
    retracted: int = 0

    def __add__(self, other: "RuleTally") -> "RuleTally":
        since_ms = max((tally.since_ms for tally in (self, other) if tally.since_ms is not None), default=None)
        sums = self.matches + other.matches, self.cpu_s + other.cpu_s
        outcomes = self.fulfilled + other.fulfilled, self.expired + other.expired
        return RuleTally(*sums, *outcomes, since_ms, self.raised + other.raised, self.retracted + other.retracted)


class Rates(Struct):
    cpu_cores: float = 0.0
    updates_per_s: float = 0.0
    records_per_s: float = 0.0
    rejected_per_s: float = 0.0


class Heartbeat(Struct):
    """`at_ms` is by Redis's clock, the one that all workers share. `latencies_s` are of the batches since the last."""

    name: str
    url: str
    ready: bool
    intake: bool
    partitions: list[int]
    problems: list[str]
    input_lag: int
    journal_lag: int
    rates: Rates
    latencies_s: list[float]
    memory_bytes: int | None
    uptime_s: float
    shards: list[Shard]
    at_ms: int = 0
    has_left: bool = False


def shard_of(graph: GraphStatus) -> Shard:
    watermark_ms = None if graph.watermark_ms == TIMELESS else graph.watermark_ms
    shard = Shard(graph.name, graph.shard, graph.shards, graph.batch, watermark_ms, graph.error)
    if stats := graph.stats:
        shard.nodes, shard.edges, shard.deduced = stats.nodes, stats.edges, stats.facts
        shard.predictions, shard.alerts, shard.state_bytes = stats.predictions, stats.alerts, stats.table_bytes
    return shard


def tallies_of(graph: GraphStatus) -> dict[str, RuleTally]:
    rules = graph.stats.rules if graph.stats else {}
    return {
        name: RuleTally(
            rule.matches, rule.seconds, rule.fulfilled, rule.expired, rule.since_ms, rule.raised, rule.retracted
        )
        for name, rule in rules.items()
    }


class Pulse:
    """Turns a worker's running totals into heartbeats."""

    def __init__(self, url: str, status: WorkerStatus) -> None:
        self._url = url
        self._started_s = self._taken_s = time.monotonic()
        self._totals, self._batches = _totals(status), status.totals.batches

    def take(self, status: WorkerStatus) -> Heartbeat:
        now_s, totals = time.monotonic(), _totals(status)
        span_s = max(now_s - self._taken_s, 0.1)
        rates = Rates(*(round((new - old) / span_s, 3) for new, old in zip(totals, self._totals, strict=True)))
        latencies_s = list(islice(reversed(status.totals.latencies_s), status.totals.batches - self._batches))
        self._taken_s, self._totals, self._batches = now_s, totals, status.totals.batches
        return Heartbeat(
            name=status.name,
            url=self._url,
            ready=status.ready,
            intake=status.intake,
            partitions=status.partitions,
            problems=status.problems,
            input_lag=status.input_lag,
            journal_lag=status.journal_lag,
            rates=rates,
            latencies_s=latencies_s,
            memory_bytes=status.memory_bytes,
            uptime_s=round(now_s - self._started_s),
            shards=[shard_of(graph) for graph in status.graphs],
        )


def _totals(status: WorkerStatus) -> tuple[float, int, int, int]:
    """In the order of `Rates`. Invalidations are on two topics, and count once."""
    totals = status.totals
    records = totals.records.total() - totals.records["invalidations"] - totals.records["rejected"]
    return time.process_time(), totals.updates, records, totals.rejected
