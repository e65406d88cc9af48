"""Arrays of machine integers. All arithmetic is in 64 bits; only this module knows that some are stored in 32."""

from typing import Final, final

import numpy as np
from librt.vecs import extend, vec
from mypy_extensions import i32, i64

from stream_engine.arrays import Ints
from stream_engine.machine import breathe

_MUCH: Final = 1024 * 1024
_BLOCK: Final = 1024
_ZEROS: Final = vec[i32]([0] * _BLOCK)
_LONG_ZEROS: Final = vec[i64]([0] * _BLOCK)


def make_room(wanted_bytes: i64) -> None:
    """Let the watch on memory refuse a large allocation."""
    if wanted_bytes >= _MUCH:
        breathe(wanted_bytes)


@final
class Column:
    """Integers of 32 bits. New places hold zero."""

    def __init__(self, size: i64 = 0) -> None:
        self.items = vec[i32]()
        if size:
            self.resize(size)

    def __getitem__(self, at: i64) -> i64:
        return int(self.items[at])

    def __setitem__(self, at: i64, value: i64) -> None:
        self.items[at] = i32(value)

    def size(self) -> i64:
        return len(self.items)

    def resize(self, size: i64) -> None:
        make_room(4 * size)
        kept = self.items if size >= len(self.items) else self.items[:size]
        items = extend(vec[i32](capacity=size), kept)
        while (missing := size - len(items)) > 0:
            items = extend(items, _ZEROS if missing >= _BLOCK else _ZEROS[:missing])
        self.items = items

    def array(self) -> Ints:
        """A view for numpy, which is good until the column next changes."""
        return np.asarray(self.items)


@final
class Longs:
    """The same, of 64 bits."""

    def __init__(self) -> None:
        self.items = vec[i64]()

    @staticmethod
    def of(values: Ints) -> "Longs":
        longs = Longs()
        longs.items = vec[i64](np.ascontiguousarray(values, np.int64).data)
        return longs

    def __getitem__(self, at: i64) -> i64:
        return self.items[at]

    def __setitem__(self, at: i64, value: i64) -> None:
        self.items[at] = value

    def size(self) -> i64:
        return len(self.items)

    def resize(self, size: i64) -> None:
        make_room(8 * size)
        kept = self.items if size >= len(self.items) else self.items[:size]
        items = extend(vec[i64](capacity=size), kept)
        while (missing := size - len(items)) > 0:
            items = extend(items, _LONG_ZEROS if missing >= _BLOCK else _LONG_ZEROS[:missing])
        self.items = items

    def array(self) -> Ints:
        return np.asarray(self.items)


@final
class Stack:
    """A growing list of integers of 32 bits."""

    def __init__(self) -> None:
        self.column: Final = Column()
        self.size: i64 = 0

    @staticmethod
    def of(values: Ints) -> "Stack":
        stack = Stack()
        stack.column.items, stack.size = vec[i32](np.ascontiguousarray(values, np.int32).data), len(values)
        return stack

    def __getitem__(self, at: i64) -> i64:
        return self.column[at]

    def push(self, value: i64) -> None:
        if self.size == self.column.size():
            self.column.resize(2 * self.size + 16)
        self.column[self.size] = value
        self.size += 1

    def pop(self) -> i64:
        self.size -= 1
        return self.column[self.size]

    def clear(self) -> None:
        """Empty it, and give back the room that one large batch needed."""
        self.size = 0
        if self.column.size() > 16_384:
            self.column.resize(0)

    def array(self) -> Ints:
        return self.column.array()[: self.size]
