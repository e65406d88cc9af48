"""This worker's figures for Prometheus. They are read when scraped, so they cost the stream nothing."""

from collections.abc import Callable, Iterator, Mapping
from heapq import nlargest
from typing import Any, TypeAlias

from prometheus_client import CollectorRegistry, Histogram, ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from stream_engine.formats.messages.topics import OUTPUTS
from stream_engine.service.status import WorkerStatus
from stream_engine.service.worker import KafkaWorker
from stream_engine.web.directory import Directory
from stream_engine.web.heartbeats import RuleTally, Shard, shard_of, tallies_of

PREFIX = "stream_engine_"
MOST_RULE_SERIES = 500
"""Mined rule sets have tens of thousands of rules. Only so many, the costliest, get series of their own."""

_LATENCY_BUCKETS_S = (0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30, 60)

Reading: TypeAlias = float | None
"""None leaves the series out."""

_OF_WORKER: dict[str, tuple[str, Callable[[WorkerStatus], Reading]]] = {
    "ready": ("1 while the worker has recovered its partitions and is not stuck.", lambda status: status.ready),
    "intake": ("1 on the worker that reads the input, while that works.", lambda status: status.intake),
    "problems": ("Problems that the worker reports.", lambda status: len(status.problems)),
    "partitions": ("Journal partitions held.", lambda status: len(status.partitions)),
    "input_lag": ("Offsets of the input not yet taken.", lambda status: status.input_lag),
    "journal_lag": ("Offsets of the journal not yet applied.", lambda status: status.journal_lag),
    "memory_limit_bytes": ("The worker's --max-memory.", lambda status: status.max_memory_bytes),
    "updates_total": ("Updates applied.", lambda status: status.totals.updates),
    "batches_total": ("Batches applied.", lambda status: status.totals.batches),
    "rejected_total": ("Messages rejected.", lambda status: status.totals.rejected),
    "recoveries_total": (
        "Failures after which the intake or a journal partition started again from what is committed.",
        lambda status: status.totals.recoveries,
    ),
}
_OF_SHARD: dict[str, tuple[str, Callable[[Shard], Reading]]] = {
    "graph_halted": ("1 if the graph stopped at a limit or an error.", lambda shard: shard.error is not None),
    "graph_batch": ("The number of the graph's last batch.", lambda shard: shard.batch),
    "graph_watermark_seconds": ("The watermark, from the epoch.", lambda shard: _seconds(shard.watermark_ms)),
    "graph_nodes": ("Nodes.", lambda shard: shard.nodes),
    "graph_edges": ("Given edge occurrences.", lambda shard: shard.edges),
    "graph_deduced": ("Deduced facts.", lambda shard: shard.deduced),
    "graph_predictions": ("Predictions not yet sealed.", lambda shard: shard.predictions),
    "graph_alerts": ("Alerts not yet sealed, with those that ONCE PER leaves out.", lambda shard: shard.alerts),
    "graph_state_bytes": ("The size of the graph's state.", lambda shard: shard.state_bytes),
}
_OF_RULE: dict[str, tuple[str, Callable[[RuleTally], Reading]]] = {
    "rule_matches_total": ("Matches found.", lambda tally: tally.matches),
    "rule_cpu_seconds_total": ("CPU time spent matching.", lambda tally: tally.cpu_s),
    "rule_fulfilled_total": ("Predictions sealed as fulfilled.", lambda tally: tally.fulfilled),
    "rule_expired_total": ("Predictions sealed as expired.", lambda tally: tally.expired),
}
_OF_ALERT_RULE: dict[str, tuple[str, Callable[[RuleTally], Reading]]] = {
    "rule_alerts_raised_total": ("Alerts raised.", lambda tally: tally.raised),
    "rule_alerts_retracted_total": ("Alerts retracted.", lambda tally: tally.retracted),
}


class Metrics(Collector):
    def __init__(self, worker: KafkaWorker, directory: Directory) -> None:
        self._worker, self._directory = worker, directory
        self._registry = CollectorRegistry()
        self._registry.register(self)
        ProcessCollector(registry=self._registry)
        self._latency = Histogram(
            f"{PREFIX}batch_latency_seconds",
            "From the intake's fetch to the commit of a batch's records.",
            buckets=_LATENCY_BUCKETS_S,
            registry=self._registry,
        )

    def observe(self, latencies_s: list[float]) -> None:
        for latency_s in latencies_s:
            self._latency.observe(latency_s)

    def text(self) -> bytes:
        return generate_latest(self._registry)

    def collect(self) -> Iterator[Metric]:
        status = self._worker.status()
        for name, (about, of_worker) in _OF_WORKER.items():
            yield _family(name, about, (), {(): of_worker(status)})
        yield _family("redis_up", "1 while Redis answers.", (), {(): self._directory.redis_answers})
        records = {(topic.name,): status.totals.records[topic.name] for topic in OUTPUTS}
        yield _family("records_total", "Records published.", ("topic",), records)

        shards = {(graph.name, str(graph.shard)): shard_of(graph) for graph in status.graphs}
        for name, (about, of_shard) in _OF_SHARD.items():
            yield _family(name, about, ("graph", "shard"), {key: of_shard(shard) for key, shard in shards.items()})

        every_tally = (
            ((graph.name, str(graph.shard), rule), tally)
            for graph in status.graphs
            for rule, tally in tallies_of(graph).items()
        )
        tallies = dict(nlargest(MOST_RULE_SERIES, every_tally, key=lambda item: item[1].cpu_s))
        for name, (about, of_rule) in _OF_RULE.items():
            readings = {key: of_rule(tally) for key, tally in tallies.items()}
            yield _family(name, about, ("graph", "shard", "rule"), readings)
        alerting = {rule.name for rule in self._worker.rules.alert_rules}
        for name, (about, of_rule) in _OF_ALERT_RULE.items():
            readings = {key: of_rule(tally) for key, tally in tallies.items() if key[2] in alerting}
            yield _family(name, about, ("graph", "shard", "rule"), readings)
        shown = {rule for _, _, rule in tallies}
        claims = {(rule.name,): rule.confidence for rule in self._worker.rules.predict_rules if rule.name in shown}
        yield _family("rule_confidence", "The confidence that a PREDICT rule claims.", ("rule",), claims)


def _family(name: str, about: str, labels: tuple[str, ...], readings: Mapping[Any, Reading]) -> Metric:
    kind = CounterMetricFamily if name.endswith("_total") else GaugeMetricFamily
    family = kind(PREFIX + name, about, labels=labels)
    for key, reading in readings.items():
        if reading is not None:
            family.add_metric(key, reading)
    return family


def _seconds(t_ms: int | None) -> Reading:
    return None if t_ms is None else t_ms / 1000
