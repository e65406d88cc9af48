"""Consecutive messages of some files, each with its place: as they were written, or as a table's checked rows."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import repeat
from typing import Any, TypeAlias

import msgspec
import numpy as np

from stream_engine.arrays import grouped
from stream_engine.errors import InputError
from stream_engine.formats.messages.columns import take, to_message, to_rows
from stream_engine.formats.messages.decoding import Decoded, Decoder, Unreadable, echo
from stream_engine.formats.messages.times import TimeFormat
from stream_engine.formats.messages.updates import Updates


@dataclass(frozen=True)
class Entries:
    files: Sequence[str]
    lines: Sequence[int]
    messages: Sequence[object]

    @classmethod
    def of(cls, file: str, numbered: Sequence[tuple[int, object]]) -> "Entries":
        return cls([file] * len(numbered), [line for line, _ in numbered], [message for _, message in numbered])

    def __getitem__(self, part: slice) -> "Entries":
        return Entries(self.files[part], self.lines[part], self.messages[part])

    def decode(self, decoder: Decoder, now_ms: int | None) -> Decoded:
        return decoder.decode(self.messages, now_ms)

    def translated(self, translate: Callable[[bytes], bytes | None]) -> "Entries":
        """The messages that these events stand for."""

        def message_of(event: object) -> object:
            try:
                return (translate(event) or b"[]") if isinstance(event, bytes) else event
            except InputError as error:
                return Unreadable(str(error), echo(event))

        return Entries(self.files, self.lines, [*map(message_of, self.messages)])


@dataclass(frozen=True)
class Rows:
    """`numbers` has the JSON of the times whose unit is left to the service."""

    files: Sequence[str]
    lines: Sequence[int]
    updates: Updates
    graphs: Sequence[str | None] | None
    numbers: Sequence[str | None] | None

    def __getitem__(self, part: slice) -> "Rows":
        graphs, numbers = (column and column[part] for column in (self.graphs, self.numbers))
        return Rows(self.files[part], self.lines[part], take(self.updates, part), graphs, numbers)

    def decode(self, decoder: Decoder, now_ms: int | None) -> Decoded:
        if not self.graphs:
            return Decoded({decoder.graph: self.updates}, [])
        codes: dict[str, int] = {}
        coded = np.array([codes.setdefault(graph or decoder.graph, len(codes)) for graph in self.graphs])
        rows = grouped(coded, np.arange(len(coded)))
        return Decoded({graph: take(self.updates, rows[code]) for graph, code in codes.items()}, [])

    def entries(self, graph: str) -> Entries:
        """As JSON that means the same under any settings."""
        messages, times = [], TimeFormat()
        for row, its_graph, number in zip(
            to_rows(self.updates), self.graphs or repeat(None), self.numbers or repeat(None), strict=False
        ):
            message: dict[str, Any] = to_message(row, times, its_graph or graph)
            if number:
                message["t"] = msgspec.Raw(number)
            messages.append(msgspec.json.encode(message))
        return Entries(self.files, self.lines, messages)


Piece: TypeAlias = Entries | Rows


def in_batches(pieces: Iterable[Piece], size: int) -> Iterator[list[Piece]]:
    """Lists of pieces that have `size` messages in all, but for the last."""
    batch: list[Piece] = []
    room = size
    for piece in pieces:
        start, stop = 0, len(piece.lines)
        while start < stop:
            count = min(room, stop - start)
            batch.append(piece if count == stop else piece[start : start + count])
            start, room = start + count, room - count
            if not room:
                yield batch
                batch, room = [], size
    if batch:
        yield batch
