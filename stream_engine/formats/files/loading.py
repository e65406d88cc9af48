"""Files as checked updates: in batches, whole, or as messages to send on."""

import logging
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import chain, islice
from pathlib import Path
from typing import Any

import msgspec

from stream_engine.errors import InputError
from stream_engine.formats.files.opening import Progress
from stream_engine.formats.files.order import OrderWatch
from stream_engine.formats.files.pieces import Entries, Piece, Rows, in_batches
from stream_engine.formats.files.reading import FileReader
from stream_engine.formats.messages.columns import concatenate
from stream_engine.formats.messages.decoding import Decoder
from stream_engine.formats.messages.encoding import Record, rejected_record
from stream_engine.formats.messages.models import DEFAULT_GRAPH
from stream_engine.formats.messages.times import TimeFormat
from stream_engine.formats.messages.updates import DELETE_EDGE, DELETE_NODE, Updates
from stream_engine.formats.tables.options import ReadOptions
from stream_engine.machine import now_ms

_PART_SIZE = 10_000

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class FileBatch:
    updates: dict[str, Updates]
    rejected: list[Record]
    arrival_ms: int
    """When it was read."""
    pieces: Sequence[Piece]
    refused: set[tuple[int, int]]
    """The piece of each rejected message, and its place there."""

    @property
    def is_table(self) -> bool:
        return all(isinstance(piece, Rows) for piece in self.pieces)


@dataclass(frozen=True)
class Messages:
    """Accepted messages as JSON."""

    values: list[bytes]
    rejected: list[Record]


def batches(
    paths: Sequence[Path], options: ReadOptions, size: int, lateness_ms: int = 0, progress: Progress | None = None
) -> Iterator[FileBatch]:
    """Batches of `size` messages, which run on from file to file."""
    decoder = _decoder(options)
    watch = OrderWatch(decoder, lateness_ms)
    for pieces in in_batches(_pieces(paths, options, progress), size):
        yield _watched(_decoded(pieces, decoder), watch, sum(len(piece.lines) for piece in pieces) < size)


def load(paths: Sequence[Path], options: ReadOptions, progress: Progress | None = None) -> Updates:
    """All the updates of the graph `options.graph`. The first message that is rejected is an error.

    They are one batch, in which only deletes make the order matter.
    """
    decoder, parts, others, names = _decoder(options), [], set[str](), dict[Any, Any]()
    watch, has_deletes = OrderWatch(decoder, 0), False
    for pieces in in_batches(_pieces(paths, options, progress), _PART_SIZE):
        batch = _decoded(pieces, decoder)
        if batch.rejected:
            raise InputError(describe(batch.rejected[0]))
        others |= batch.updates.keys() - {options.graph}
        if updates := batch.updates.get(options.graph):
            if has_deletes := has_deletes or DELETE_EDGE in updates.op or DELETE_NODE in updates.op:
                _watched(batch, watch, len(updates) < _PART_SIZE)
            texts = {name: getattr(updates, name) for name in ("src", "label", "dst")}
            shared: Any = {name: [*map(names.setdefault, cells, cells)] for name, cells in texts.items()}
            parts.append(replace(updates, **shared))
    if others:
        remark = f"updates of other graphs, such as {min(others)!r}. Choose the graph with --graph."
        if not parts:
            raise InputError(f"the input has only {remark}")
        log.warning(f"left out {remark}")
    return concatenate(parts)


def messages(
    paths: Sequence[Path], options: ReadOptions, lateness_ms: int = 0, progress: Progress | None = None
) -> Iterator[Messages]:
    """Messages that mean to any service what they mean under `options`, as soon as they are read."""
    decoder = _decoder(options)
    watch = OrderWatch(decoder, lateness_ms)
    for piece in _pieces(paths, options, progress):
        batch = _watched(_decoded([piece], decoder), watch, False)
        entries = piece.entries(options.graph) if isinstance(piece, Rows) else piece
        accepted = (message for at, message in enumerate(entries.messages) if (0, at) not in batch.refused)
        values: Any = accepted if isinstance(piece, Rows) else (_portable(message, options) for message in accepted)
        yield Messages([value for value in values if value.strip(b"[] \t")], batch.rejected)


def describe(rejected: Record) -> str:
    """A `rejected` record as one line."""
    return f"{rejected['source']['file']}:{rejected['source']['line']}: {rejected['reason']}"


def _pieces(paths: Sequence[Path], options: ReadOptions, progress: Progress | None) -> Iterator[Piece]:
    reader = FileReader(paths, options, progress)
    pieces: Iterator[Piece] = (piece for piece in reader.pieces() if piece.lines)
    pieces = chain(list(islice(pieces, 1)), pieces)
    if reader.is_in_order or not options.sort:
        return pieces
    from stream_engine.formats.files.sorting import sort_messages

    entries = (piece if isinstance(piece, Entries) else piece.entries(options.graph) for piece in pieces)
    return sort_messages(entries, _decoder(options))


def _decoded(pieces: Sequence[Piece], decoder: Decoder) -> FileBatch:
    arrival_ms, parts, rejected, refused = now_ms(), defaultdict(list), [], set()
    for number, piece in enumerate(pieces):
        decoded = piece.decode(decoder, arrival_ms)
        for graph, updates in decoded.updates.items():
            parts[graph].append(updates)
        for one in decoded.rejections:
            rejected.append(rejected_record(one, {"file": piece.files[one.index], "line": piece.lines[one.index]}))
            refused.add((number, one.index))
    return FileBatch({graph: concatenate(some) for graph, some in parts.items()}, rejected, arrival_ms, pieces, refused)


def _watched(batch: FileBatch, watch: OrderWatch, is_last: bool) -> FileBatch:
    for graph, updates in batch.updates.items():
        watch.check(batch.pieces, graph, updates, batch.arrival_ms, is_last)
    return batch


def _portable(message: Any, options: ReadOptions) -> bytes:
    """Without a unit of their own, numeric times stay as they are, for the service's unit to apply."""
    if not options.times.unit and options.graph == DEFAULT_GRAPH:
        return message if isinstance(message, bytes) else msgspec.json.encode(message)
    parsed = msgspec.json.decode(message.removeprefix(b"\xef\xbb\xbf")) if isinstance(message, bytes) else message
    for update in parsed if isinstance(parsed, list) else [parsed]:
        if options.graph != DEFAULT_GRAPH:
            update["graph"] = update.get("graph") or options.graph
        if options.times.unit and isinstance(update.get("t"), int | float):
            update["t"] = TimeFormat().write(options.times.read(update["t"]))
    return msgspec.json.encode(parsed)


def _decoder(options: ReadOptions) -> Decoder:
    return Decoder(options.times, options.max_future_ms, options.graph, options.inputs)
