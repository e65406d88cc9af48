"""Files as checked updates: in batches, whole, or as messages to send on."""

import logging
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, islice
from pathlib import Path
from typing import Any

import msgspec

from stream_engine.errors import InputError
from stream_engine.formats.files.json_text import Entry
from stream_engine.formats.files.options import FileOptions
from stream_engine.formats.files.order import OrderWatch, sort_by_time
from stream_engine.formats.files.reading import read_entries
from stream_engine.formats.files.text import Progress
from stream_engine.formats.messages.columns import concatenate
from stream_engine.formats.messages.decoding import Decoder, Rejection, reject
from stream_engine.formats.messages.encoding import Record, rejected_record
from stream_engine.formats.messages.models import DEFAULT_GRAPH
from stream_engine.formats.messages.times import TimeFormat
from stream_engine.formats.messages.updates import Updates
from stream_engine.machine import now_ms

_PART_SIZE = 10_000

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class FileBatch:
    updates: dict[str, Updates]
    rejected: list[Record]
    arrival_ms: int
    """When it was read."""


@dataclass(frozen=True)
class Messages:
    """Accepted messages as JSON, each after its graph."""

    values: list[tuple[str, bytes]]
    rejected: list[Record]


def batches(
    paths: Sequence[Path],
    options: FileOptions,
    size: int,
    *,
    lateness_ms: int | None = None,
    progress: Progress | None = None,
) -> Iterator[FileBatch]:
    """Batches of `size` messages, which run on from file to file. With `lateness_ms`, warns of worse disorder."""
    decoder = _decoder(options)
    watch = None if lateness_ms is None or options.sort else OrderWatch(decoder, lateness_ms)
    entries = chain.from_iterable(_entries(paths, options, progress))
    while part := list(islice(entries, min(size, 2**62))):
        arrival_ms = now_ms()
        decoded = decoder.decode([message for _, _, message in part], arrival_ms)
        if watch:
            watch.check(part, decoded, arrival_ms)
        yield FileBatch(decoded.updates, [_rejected(part, rejection) for rejection in decoded.rejections], arrival_ms)


def load(paths: Sequence[Path], options: FileOptions, progress: Progress | None = None) -> Updates:
    """All the updates of the graph `options.graph`. The first message that is rejected is an error."""
    parts, others = [], set()
    for batch in batches(paths, options, _PART_SIZE, progress=progress):
        if batch.rejected:
            raise InputError(describe(batch.rejected[0]))
        others |= batch.updates.keys() - {options.graph}
        if options.graph in batch.updates:
            parts.append(batch.updates[options.graph])
    if others:
        remark = f"updates of other graphs, such as {min(others)!r}. Choose the graph with --graph."
        if not parts:
            raise InputError(f"the input has only {remark}")
        log.warning(f"left out {remark}")
    return concatenate(parts)


def messages(paths: Sequence[Path], options: FileOptions, progress: Progress | None = None) -> Iterator[Messages]:
    """Messages that mean to any service what they mean under `options`, as soon as they are read."""
    decoder = _decoder(options)
    for part in _entries(paths, options, progress):
        accepted, latest_ms = Messages([], []), decoder.latest_ms(now_ms())
        for index, (_, _, message) in enumerate(part):
            try:
                graph, rows = decoder.read(message, latest_ms)
            except InputError as error:
                accepted.rejected.append(_rejected(part, reject(index, message, error)))
                continue
            if rows:
                accepted.values.append((graph, _portable(message, graph, options)))
        yield accepted


def describe(rejected: Record) -> str:
    """A `rejected` record as one line."""
    return f"{rejected['source']['file']}:{rejected['source']['line']}: {rejected['reason']}"


def _portable(message: Any, graph: str, options: FileOptions) -> bytes:
    """Without a unit of their own, numeric times stay as they are, for the service's unit to apply."""
    if not options.times.unit and options.graph == DEFAULT_GRAPH:
        return message if isinstance(message, bytes) else msgspec.json.encode(message)
    parsed = msgspec.json.decode(message.removeprefix(b"\xef\xbb\xbf")) if isinstance(message, bytes) else message
    for update in parsed if isinstance(parsed, list) else [parsed]:
        if graph != DEFAULT_GRAPH:
            update["graph"] = graph
        if options.times.unit and isinstance(update.get("t"), int | float):
            update["t"] = TimeFormat().write(options.times.read(update["t"]))
    return msgspec.json.encode(parsed)


def _entries(paths: Sequence[Path], options: FileOptions, progress: Progress | None) -> Iterator[list[Entry]]:
    parts = read_entries(paths, options, progress)
    if not options.sort:
        return parts
    ordered = sort_by_time(chain.from_iterable(parts), _decoder(options))
    return (ordered[start : start + _PART_SIZE] for start in range(0, len(ordered), _PART_SIZE))


def _decoder(options: FileOptions) -> Decoder:
    return Decoder(options.times, options.max_future_ms, options.graph)


def _rejected(part: list[Entry], rejection: Rejection) -> Record:
    file, line, _ = part[rejection.index]
    return rejected_record(rejection, {"file": file, "line": line})
