"""The last minutes of the whole service, and what is wrong with it."""

from collections import deque
from collections.abc import Iterator
from itertools import islice
from statistics import median

from msgspec.structs import replace

from stream_engine.machine import now_ms
from stream_engine.web.answers import Problem, Sample
from stream_engine.web.directory import Directory

SAMPLES = 300
CHARTED_GRAPHS = 200
TREND_SAMPLES = 30
NOTABLE_LAG = 100


class RecentSamples:
    def __init__(self) -> None:
        self.samples: deque[Sample] = deque(maxlen=SAMPLES)
        self._watermarks_ms: deque[dict[str, int]] = deque(maxlen=SAMPLES)

    def record(self, directory: Directory) -> None:
        beats = directory.alive()
        shards = [shard for beat in beats for shard in beat.shards]
        latencies_s = [latency_s for beat in beats for latency_s in beat.latencies_s]
        sample = Sample(
            at_ms=now_ms(),
            workers=len(beats),
            cpu_cores=sum(beat.rates.cpu_cores for beat in beats),
            updates_per_s=sum(beat.rates.updates_per_s for beat in beats),
            records_per_s=sum(beat.rates.records_per_s for beat in beats),
            rejected_per_s=sum(beat.rates.rejected_per_s for beat in beats),
            input_lag=sum(beat.input_lag for beat in beats),
            journal_lag=sum(beat.journal_lag for beat in beats),
            latency_p50_s=round(median(latencies_s), 5) if latencies_s else None,
            latency_max_s=round(max(latencies_s), 5) if latencies_s else None,
            state_bytes=sum(shard.state_bytes for shard in shards),
        )
        self.samples.append(sample)
        watermarks_ms = ((shard.graph, shard.watermark_ms) for shard in shards if shard.watermark_ms is not None)
        self._watermarks_ms.append(dict(islice(watermarks_ms, CHARTED_GRAPHS)))

    def of(self, graph: str) -> list[Sample]:
        """The samples, with the age of one graph's watermark."""
        return [
            replace(sample, watermark_age_s=(sample.at_ms - marks_ms[graph]) / 1000) if graph in marks_ms else sample
            for sample, marks_ms in zip(self.samples, self._watermarks_ms, strict=True)
        ]


def problems(directory: Directory, history: RecentSamples) -> list[Problem]:
    """Errors first."""
    found = [*_of_workers(directory), *trends(list(history.samples)[-TREND_SAMPLES:])]
    return sorted(found, key=lambda problem: problem.severity)


def _of_workers(directory: Directory) -> Iterator[Problem]:
    if not directory.redis_answers:
        yield Problem("error", "Redis does not answer. The stream goes on, but feeds and other workers cannot be seen.")
    for beat in directory.everyone():
        state = directory.state_of(beat)
        if state == "silent":
            silence_s = directory.silence_ms(beat) // 1000
            yield Problem("error", f"Worker {beat.name} has been silent for {silence_s} s. Check that it is running.")
            continue
        if state == "recovering":
            yield Problem("warning", f"Worker {beat.name} is recovering. Its graphs wait until it is ready.")
        for text in beat.problems:
            yield Problem("error", f"Worker {beat.name}: {text}")
        for shard in beat.shards:
            if shard.error and not any(shard.error in text for text in beat.problems):
                yield Problem("error", shard.error)


def trends(samples: list[Sample]) -> Iterator[Problem]:
    """Warnings from the last samples. A lag grows if all of their last third lies above all of their first."""
    if any(sample.rejected_per_s for sample in samples):
        yield Problem("warning", f"Messages were rejected in the last {TREND_SAMPLES} s. The Rejected feed says why.")
    if len(samples) < TREND_SAMPLES:
        return
    lags, third = [sample.input_lag + sample.journal_lag for sample in samples], TREND_SAMPLES // 3
    if min(lags[-third:]) > max(NOTABLE_LAG, *lags[:third]):
        advice = "Look for a costly rule under Rules, or add workers."
        yield Problem("warning", f"The service is falling behind: its lag has grown to {lags[-1]:,}. {advice}")
