"""Rows as columns.

A row is a source, a target and a *mark*, which holds its state, two flags and its rank. A given row has rank 0.

    (new) --raise--> FRESH --end_step--> OLD --lower--> GONE --end_step--> no state --> dropped
                                          ^--- raise ----'

A *view* is a set of states, so the graph before the step can be searched as exactly as the graph now.
"""

from typing import Final

import numpy as np
from mypy_extensions import i64

from stream_engine.arrays import TIMELESS, Ints, ordering, pack, where
from stream_engine.core.store.columns import Column, Longs, Stack, make_room
from stream_engine.core.store.payloads import Payloads

OLD: Final = 1
FRESH: Final = 2
GONE: Final = 4
NOW: Final = OLD | FRESH
BEFORE: Final = OLD | GONE
EVER: Final = OLD | FRESH | GONE

SHOWN: Final = 8
"""On a row with no time: subscribers have been told that it stands."""
UNCLOCKED: Final = 8
"""On a row with a time: it is left out of the index by time."""
FURTHER: Final = 8
"""On a row of the table of nodes: the label is not the node's main one."""
SUSPECT: Final = 16
RANK: Final = 32
"""A rank of 1 in a mark. So marks compare as their ranks do."""
ANY_RANK: Final = 2**31

_SORTING_BYTES: Final = 80
"""What putting rows in order takes for each."""
_WORTH_PACKING: Final = 256


class Rows:
    def __init__(self, payloads: Payloads) -> None:
        self.payloads: Final = payloads
        self.cells: Final = Column(4)
        """For each row its source, target and mark, and a cell that belongs to the index by link."""
        self.times: Final = Longs()
        self.handles: Final = Longs()
        self.ids: Final[list[str | None]] = []
        """These three stay empty until a row needs them."""
        self.size: i64 = 1

    def src(self, row: i64) -> i64:
        return self.cells[4 * row]

    def dst(self, row: i64) -> i64:
        return self.cells[4 * row + 1]

    def mark(self, row: i64) -> i64:
        return self.cells[4 * row + 2]

    def set_mark(self, row: i64, mark: i64) -> None:
        self.cells[4 * row + 2] = mark

    def time(self, row: i64) -> i64:
        if self.times.size():
            return self.times[row]
        return TIMELESS

    def id(self, row: i64) -> str | None:
        return self.ids[row] if self.ids else None

    def handle(self, row: i64) -> i64:
        if self.handles.size():
            return self.handles[row]
        return 0

    def field(self, row: i64, name: str) -> object:
        return self.id(row) if name == "id" else self.payloads.key(self.handle(row), name)

    def is_plain(self, row: i64) -> bool:
        """Whether it has no time and no id, as a deduced edge does."""
        return self.time(row) == TIMELESS and self.id(row) is None

    def columns(self) -> Ints:
        """The source, target and mark of every row, as a view that is good until the table changes."""
        return self.cells.array()[: 4 * self.size].reshape(-1, 4)[:, :3]

    def time_column(self) -> Ints:
        return self.times.array()[: self.size] if self.times.size() else np.full(self.size, TIMELESS)

    def handle_column(self) -> Ints:
        return self.handles.array()[: self.size] if self.handles.size() else np.zeros(self.size, np.int64)

    def standing(self, given: bool) -> Ints:
        """The given or the deduced rows that stand now."""
        marks = self.columns()[:, 2]
        return where((marks & NOW != 0) & ((marks < RANK) == given))

    def in_order(self, rows: Stack, by_rank: bool) -> list[int]:
        """Rows by their rank or else their time, and then their ends: an order that is the same after a restore."""
        if rows.size < 2:
            return [rows[0]] if rows.size else []
        make_room(_SORTING_BYTES * rows.size)
        numbers = rows.array()
        src, dst, marks, _ = self.cells.array().reshape(-1, 4).take(numbers, axis=0).T
        first = marks // RANK if by_rank else self.times.array().take(numbers)
        order = np.lexsort((dst, src, first)) if rows.size < _WORTH_PACKING else ordering(pack([first, src, dst]))
        ordered: list[int] = numbers.take(order).tolist()
        return ordered
