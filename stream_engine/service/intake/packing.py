"""Messages into the journal's columns. Large batches go to a process of their own, which gives a worker a second core.

That process loads this module, so it imports only the formats.
"""

import asyncio
import multiprocessing
import os
import signal
import threading
from collections import defaultdict
from concurrent.futures import ProcessPoolExecutor
from functools import lru_cache
from typing import NamedTuple, TypeAlias

from stream_engine.arrays import Ints
from stream_engine.errors import InputError
from stream_engine.formats.messages.columns import concatenate, to_bytes
from stream_engine.formats.messages.decoding import Decoder, echo
from stream_engine.formats.messages.times import TimeFormat, TimeUnit
from stream_engine.formats.messages.updates import Updates
from stream_engine.formats.sources.sources import TopicSource, parse_sources
from stream_engine.machine import cores

LARGE_MESSAGES = 4000
LARGE_BATCHES = 5
"""The process starts with the fifth large batch, so a service that keeps up never pays for its memory."""

Refusal: TypeAlias = tuple[int, str, str, str | None]
"""The fields of a `Rejection`, which is compiled and cannot be pickled."""


class Reading(NamedTuple):
    """The settings that decide what a message means. `sources` is the text of their file, `inputs` the rules'."""

    time_unit: TimeUnit | None
    max_future_ms: int
    sources: str
    inputs: tuple[str, ...] | None = None


class Run(NamedTuple):
    """Messages of one partition, in order."""

    topic: str
    messages: list[bytes | None]


class Outline(NamedTuple):
    """The operations and times of some updates."""

    op: Ints
    t_ms: Ints


class Packed(NamedTuple):
    """Each graph's updates as stored; and for each run its outline by graph, and its rejections."""

    data: dict[str, bytes]
    outlines: list[dict[str, Outline]]
    rejections: list[list[Refusal]]


def pack(runs: list[Run], reading: Reading, clock_ms: int) -> Packed:
    decoder = Decoder(TimeFormat(reading.time_unit), reading.max_future_ms, inputs=reading.inputs)
    packed = Packed({}, [], [])
    parts: defaultdict[str, list[Updates]] = defaultdict(list)
    for topic, values in runs:
        source = sources_in(reading.sources).get(topic)
        messages, refused = _translated(values, source) if source else (values, [])
        decoded = decoder.decode(messages, clock_ms)
        for graph, updates in decoded.updates.items():
            parts[graph].append(updates)
        refused += (
            (r.index, r.reason, echo(values[r.index]) if source else r.input, r.graph) for r in decoded.rejections
        )
        packed.outlines.append({graph: Outline(some.op, some.t_ms) for graph, some in decoded.updates.items()})
        packed.rejections.append(sorted(refused))
    packed.data.update((graph, to_bytes(concatenate(updates))) for graph, updates in parts.items())
    return packed


@lru_cache(maxsize=4)
def sources_in(text: str) -> dict[str, TopicSource]:
    return parse_sources(text) if text else {}


class Packer:
    def __init__(self, reading: Reading) -> None:
        self.reading, self._large_batches = reading, 0
        self._pool: ProcessPoolExecutor | None = None
        self._started: asyncio.Future[int] | None = None

    async def pack(self, runs: list[Run], clock_ms: int) -> Packed:
        loop, is_large = asyncio.get_running_loop(), sum(len(run.messages) for run in runs) >= LARGE_MESSAGES
        self._large_batches += is_large
        if self._large_batches == LARGE_BATCHES and self._pool is None and cores() > 1:
            self._pool = ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), _follow_parent)
            self._started = loop.run_in_executor(self._pool, os.getpid)
        pool = self._pool if is_large and self._started and self._started.done() else None
        return await loop.run_in_executor(pool, pack, runs, self.reading, clock_ms)

    def close(self) -> None:
        if self._pool:
            self._pool.shutdown(wait=False, cancel_futures=True)


def _follow_parent() -> None:
    """End when the worker does, however that is, and not before."""

    def wait() -> None:
        parent = multiprocessing.parent_process()
        assert parent
        parent.join()
        os._exit(0)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=wait, daemon=True).start()


def _translated(values: list[bytes | None], source: TopicSource) -> tuple[list[bytes | None], list[Refusal]]:
    """One message for each event. An empty array stands for one that gives no update."""
    messages, refused = list[bytes | None](), list[Refusal]()
    for index, value in enumerate(values):
        try:
            messages.append(source.translate(value) or b"[]")
        except InputError as error:
            messages.append(b"[]")
            refused.append((index, str(error), echo(value), None))
    return messages, refused
