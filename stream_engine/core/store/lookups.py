"""Look-ups of links that are put off, so that they can wait for main memory together.

A look-up in a large table waits twice or more, which takes several times as long as all the rest of a match. One at a
time, those waits add up. In a tight loop the processor overlaps them. So where a look-up is the last thing that a match
needs, the search notes it here and goes on.
"""

from typing import Final, final

from mypy_extensions import i64

from stream_engine.core.store.columns import Longs
from stream_engine.core.store.index import link_key
from stream_engine.core.store.table import Table

_ENOUGH: Final = 128
_ROOM: Final = 4096
_WIDTH: Final = 4


@final
class Lookups:
    """Each has a table, two ends, and two numbers for whoever takes it up. `allowance` says how many more may come."""

    def __init__(self) -> None:
        self.large: i64 = 30_000
        """A table with fewer rows is likely to be in the processor's caches."""
        self.allowance: i64 = 0
        self.tag: i64 = 0
        self.size: i64 = 0
        self.tables: Final[list[Table]] = []
        self._cells: Final = Longs()
        self._walks: Final = Longs()

    def put_off(self, table: Table, src: i64, dst: i64, below: i64) -> bool:
        """Note a look-up with the current `tag`, unless it is to be made at once."""
        if not self.allowance or table.count < self.large or self.size == _ROOM:
            return False
        self.note(table, src, dst, below)
        self.allowance -= 1
        return True

    def note(self, table: Table, src: i64, dst: i64, below: i64) -> None:
        at = _WIDTH * self.size
        if at == self._cells.size():
            self._cells.resize(2 * at + _WIDTH)
            self._walks.resize(self._cells.size())
        self._cells[at] = src
        self._cells[at + 1] = dst
        self._cells[at + 2] = below
        self._cells[at + 3] = self.tag
        if self.size == len(self.tables):
            self.tables.append(table)
        else:
            self.tables[self.size] = table
        self.size += 1

    def is_due(self) -> bool:
        return self.size >= _ENOUGH

    def src(self, at: i64) -> i64:
        return self._cells[_WIDTH * at]

    def dst(self, at: i64) -> i64:
        return self._cells[_WIDTH * at + 1]

    def below(self, at: i64) -> i64:
        return self._cells[_WIDTH * at + 2]

    def tag_of(self, at: i64) -> i64:
        return self._cells[_WIDTH * at + 3]

    def fetch(self) -> i64:
        """Bring their rows into the caches, and return how many they are. They are good until the next is put off."""
        size, self.size, self.allowance = self.size, 0, 0
        if size:
            self._fetch(self.tables[0], size)
            for at in range(size):
                if self.tables[at] is not self.tables[0]:  # Two tables are usual: one of given edges, one of facts.
                    self._fetch(self.tables[at], size)
                    break
        return size

    def _fetch(self, table: Table, count: i64) -> None:
        """Follow the chains of one table a link at a time, each to a row with its source. No branch waits for a row."""
        index, cells, walks = table.by_link, table.cells, self._walks
        size: i64 = 0
        for at in range(count):
            if self.tables[at] is table:
                walks[2 * size] = self.src(at)
                walks[2 * size + 1] = link_key(self.src(at), self.dst(at))
                size += 1
        for at in range(size):
            walks[2 * at + 1] = index.head(walks[2 * at + 1])
        for _ in range(3):
            for at in range(size):
                row = walks[2 * at + 1]
                walks[2 * at + 1] = cells[4 * row + 3] & -(cells[4 * row] ^ walks[2 * at]) >> 62
