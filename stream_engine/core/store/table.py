"""The rows of one relation, with their indexes and what the current step did to each.

A given row is dropped when its step ends. Any other lingers until the batch ends, so that one which goes and comes
back is no news. Row 0 is no row, and a dropped row is a hole that the next one fills.
Row numbers hold until the batch ends.
"""

from typing import Any, Final, final

from mypy_extensions import i64

from stream_engine.arrays import FOREVER, TIMELESS
from stream_engine.core.store.columns import Stack
from stream_engine.core.store.index import BY_DST, BY_FIELD, BY_LINK, BY_SRC, BY_TIME, Index, link_key
from stream_engine.core.store.payloads import Payloads
from stream_engine.core.store.rows import FRESH, GONE, NOW, OLD, RANK, SUSPECT, UNCLOCKED, Rows
from stream_engine.core.store.symbols import Symbols, hash_of
from stream_engine.machine import breathe

_FEW_EDGES: Final = 16


@final
class Table(Rows):
    """`dst` is a node, or a code of `symbols` if there are any. A step that changes it lists it in `log`."""

    def __init__(self, number: i64, log: "list[Table]", payloads: Payloads, symbols: Symbols | None = None) -> None:
        super().__init__(payloads)
        self.number: Final = number
        self.symbols: Final = symbols
        self._log: Final = log
        self.is_of_edges = False
        """Whether an edge without a label matches its rows."""
        self.layer: i64 = 0
        """The number of the layer that maintains its rows. It is 0 if no rule has ever deduced any."""

        self.capacity: i64 = 1
        self.count: i64 = 0
        """The rows that are not holes."""
        self.given: i64 = 0
        """The given ones among them."""
        self.count_before: i64 = 0
        self._batch_size: i64 = 1
        self.changed: Final = Stack()
        """The rows that this step has raised or lowered, perhaps more than once."""
        self.followed: i64 = 0
        """How many of them the chase has started from."""
        self._lingering: Final = Stack()
        self._recorded: Final = Stack()
        self._holes: Final = Stack()
        self._discarded: Final = Stack()
        self.is_in_batch = False
        self._fetched: i64 = 0
        self.latest_ms: i64 = TIMELESS
        """No row is later than this."""
        self.unclocked_ms: i64 = TIMELESS
        """No `UNCLOCKED` row is later than this."""
        self.forgotten_ms: i64 = TIMELESS
        """No forgotten event is later than this."""
        self.span_ms: i64 = -1
        """The age at which its events go, once that has been worked out."""
        self.place: i64 = 0
        """Its position among the tables of edges."""

        self.by_link = Index(BY_LINK, self.cells, self.times, True)
        self.by_src: Index | None = None
        self.by_dst: Index | None = None
        self.by_time: Index | None = None
        self.indexes: Final = [self.by_link]
        """All but the first are built when they are first asked for."""
        self._build(self.by_link)

    # Finding

    def fetch(self, rows: Stack, start: i64, stop: i64) -> None:
        """Bring some rows into the caches, in a loop tight enough for the waits to overlap."""
        for at in range(start, stop):
            self._fetched ^= self.mark(min(rows[at], self.size - 1))

    def fetch_chains(self, index: Index, other: "Table", end: i64, rows: Stack, start: i64, stop: i64) -> None:
        """The same for the first two rows of the chains whose keys lie at one `end` of some rows of a table."""
        fetched: i64 = 0
        for at in range(start, stop):
            row = index.head(other.cells[4 * rows[at] + end])
            fetched ^= self.mark(row) ^ self.mark(index.older(row))
        self._fetched = fetched

    def fetch_heads(self, src: i64, dst: i64, t_ms: i64) -> None:
        """The same for the heads of the chains that `fetch_rows` will follow."""
        fetched = self.by_link.head(link_key(src, dst))
        if self.by_src is not None:
            fetched ^= self.by_src.head(src) ^ self.by_src.head(src if t_ms == TIMELESS else dst)
        if self.by_dst is not None:
            fetched ^= self.by_dst.head(dst) ^ self.by_dst.head(dst if t_ms == TIMELESS else src)
        self._fetched = fetched

    def fetch_rows(self, src: i64, dst: i64, t_ms: i64) -> None:
        """The same for the rows that a new one would follow in its chains.

        An event may be a step by itself, whose search has no others to wait with. So for one, also those of paths on.
        """
        fetched = self._touch(self.by_link, link_key(src, dst), t_ms)
        if self.by_src is not None:
            fetched ^= self._touch(self.by_src, src, t_ms)
            if t_ms != TIMELESS:
                fetched ^= self.time(self.by_src.head(dst))
        if self.by_dst is not None:
            fetched ^= self._touch(self.by_dst, dst, t_ms)
            if t_ms != TIMELESS:
                fetched ^= self.time(self.by_dst.head(src))
        self._fetched = fetched

    def _touch(self, index: Index, key: i64, t_ms: i64) -> i64:
        row = index.head(key)
        if t_ms > self.latest_ms and not index.is_short:
            return index.newer(row)
        return self.mark(row) ^ self.time(row)

    def find(self, src: i64, dst: i64, view: i64, below: i64, low_ms: i64, high_ms: i64) -> i64:
        """The latest row of a link that is in a view and a window, and whose mark is `below` another; or 0."""
        if low_ms > self.latest_ms:
            return 0
        index = self.by_link
        row = index.seek(link_key(src, dst), high_ms)
        while row and (low_ms == TIMELESS or self.time(row) >= low_ms):
            if self.src(row) == src and self.dst(row) == dst and self.mark(row) & view and self.mark(row) < below:
                return row
            row = index.older(row)
        return 0

    def occurrences(self, src: i64, dst: i64, low_ms: i64, high_ms: i64, most: i64) -> list[int]:
        """The given rows of a link in a window, latest first."""
        rows: list[int] = []
        row = self.by_link.seek(link_key(src, dst), high_ms)
        while row and self.time(row) >= low_ms and len(rows) < most:
            if self.src(row) == src and self.dst(row) == dst and self.mark(row) & NOW and self.mark(row) < RANK:
                rows.append(row)
            row = self.by_link.older(row)
        return rows

    def has_twin(self, row: i64) -> bool:
        """Whether the row before a given one in its chain is of the same link, and in the same state."""
        if self.by_link.is_short or self.mark(row) >= RANK:
            return False
        twin = self.by_link.newer(row)
        return self.src(twin) == self.src(row) and self.dst(twin) == self.dst(row) and self.mark(twin) == self.mark(row)

    def is_given(self, src: i64, dst: i64, view: i64 = NOW) -> bool:
        return self.given != 0 and self.find(src, dst, view, RANK, TIMELESS, FOREVER) != 0

    def find_deduced(self, src: i64, dst: i64) -> i64:
        """The deduced row of a link that has no attributes, in whatever state, or 0."""
        index = self.by_link
        row = index.seek(link_key(src, dst), TIMELESS)
        while row and not (self.src(row) == src and self.dst(row) == dst and self._is_bare_fact(row)):
            row = index.older(row)
        return row

    def deduced_from(self, src: i64) -> list[int]:
        """The deduced rows of a source that stand."""
        index, rows = self.index(BY_SRC), list[int]()
        row = index.head(src)
        while row:
            if self.src(row) == src and self.mark(row) & NOW and self.mark(row) >= RANK:
                rows.append(row)
            row = index.older(row)
        return rows

    def _is_bare_fact(self, row: i64) -> bool:
        return self.mark(row) >= RANK and not self.handle(row)

    def deduced_with(self, src: i64, dst: i64, names: list[str], values: list[Any]) -> list[int]:
        """The deduced rows of a link that have attributes, and these values of some. A value may be missing."""
        index, rows = self.by_link, list[int]()
        row = index.seek(link_key(src, dst), TIMELESS)
        walked: i64 = 0
        while row:
            is_fact = self.src(row) == src and self.dst(row) == dst and self.mark(row) >= RANK
            if is_fact and self.handle(row) and self._fields(row, names) == values:
                rows.append(row)
            row = index.older(row)
            walked += 1
            if walked > _FEW_EDGES and index is self.by_link:
                index = self._index_of_facts(names)
                row = index.head(hash_of((src, dst, tuple(values))))
                rows.clear()
        return rows

    def _fields(self, row: i64, names: list[str]) -> list[Any]:
        return [self.payloads.key(self.handle(row), name) for name in names]

    def _index_of_facts(self, names: list[str]) -> Index:
        for index in self.indexes:
            if index.names == names:
                return index
        index = Index(BY_FIELD, self.cells, self.times, False)
        index.names = names
        return self._add_index(index)

    def given_value(self, node: i64, view: i64) -> i64:
        """The row of a node's given value, in a table of an attribute; or 0."""
        index = self.index(BY_SRC)
        row = index.head(node) if self.given else 0
        while row and not (self.src(row) == node and self.mark(row) & view and self.mark(row) < RANK):
            row = index.older(row)
        return row

    def index(self, by: i64) -> Index:
        index = self.built(by)
        if index is None:
            index = self._add_index(Index(by, self.cells, self.times, False))
            if by == BY_SRC:
                self.by_src = index
            elif by == BY_DST:
                self.by_dst = index
            else:
                self.by_time = index
        return index

    def built(self, by: i64) -> Index | None:
        if by <= BY_DST:
            return self.by_src if by == BY_SRC else self.by_dst
        return self.by_link if by == BY_LINK else self.by_time

    def field_index(self, name: str) -> Index:
        for index in self.indexes:
            if index.field == name:
                return index
        return self._add_index(Index(BY_FIELD, self.cells, self.times, False, name))

    # Changing

    def add(self, src: i64, dst: i64, mark: i64) -> i64:
        """A new row with no time, id or attributes. It is in no state until it is raised."""
        row = self._place(src, dst, mark)
        self._link(row)
        return row

    def add_edge(self, src: i64, dst: i64, mark: i64, t_ms: i64, edge_id: str | None, handle: i64) -> i64:
        if self.by_link.is_short and (t_ms != TIMELESS or edge_id is not None or (handle and mark >= RANK)):
            self.by_link = self.indexes[0] = Index(BY_LINK, self.cells, self.times, False)
            self._build(self.by_link)
        row = self._place(src, dst, mark)
        if t_ms != TIMELESS:
            if not self.times.size():
                self.times.resize(self.capacity)
                for other in range(self.size):
                    self.times[other] = TIMELESS
            self.times[row] = t_ms
            self.latest_ms = max(self.latest_ms, t_ms)
            if mark & UNCLOCKED:
                self.unclocked_ms = max(self.unclocked_ms, t_ms)
        if edge_id is not None:
            if not self.ids:
                self.ids.extend([None] * self.capacity)
            self.ids[row] = edge_id
        if handle:
            if not self.handles.size():
                self.handles.resize(self.capacity)
            self.handles[row] = handle
        self._link(row)
        return row

    def raise_row(self, row: i64) -> None:
        mark = self.mark(row)
        self._change(row, mark & ~GONE | (OLD if mark & GONE else FRESH))

    def lower_row(self, row: i64) -> None:
        mark = self.mark(row)
        self._change(row, mark & ~NOW | (GONE if mark & OLD else 0))

    def touch(self, row: i64) -> None:
        """Let the step's end see a row that may be in no state."""
        self._change(row, self.mark(row))

    def unclock(self, row: i64) -> None:
        self.index(BY_TIME).unlink(row, 0)
        self.set_mark(row, self.mark(row) | UNCLOCKED)
        self.unclocked_ms = max(self.unclocked_ms, self.times[row])

    def clock_all(self) -> None:
        if self.unclocked_ms != TIMELESS:
            for row in range(i64(1), self.size):
                if self.times[row] != TIMELESS:
                    self.set_mark(row, self.mark(row) & ~UNCLOCKED)
            self.unclocked_ms = TIMELESS
            self._build(self.index(BY_TIME))

    def end_step(self, is_recorded: bool) -> None:
        """A step that `is_recorded` can be replayed, so its given rows linger too."""
        for at in range(self.changed.size):
            row = self.changed[at]
            mark = self.mark(row)
            if is_recorded and mark & (FRESH | GONE):
                self._recorded.push(row)
            if mark & NOW:
                self.set_mark(row, mark & ~FRESH | OLD)
            elif mark >= RANK or (is_recorded and self.src(row)):
                self.set_mark(row, mark & ~GONE)
                self._lingering.push(row)
            elif self.src(row):
                self._drop(row)
        self.changed.size = self.followed = 0
        self.count_before = self.count

    def replay(self) -> None:
        """Begin a step that has the net change of all recorded ones: the rows that changed an odd number of times."""
        rows = self._recorded
        for at in range(rows.size):
            self.set_mark(rows[at], self.mark(rows[at]) ^ SUSPECT)
        for at in range(rows.size):
            mark = self.mark(rows[at])
            if mark & SUSPECT:
                self._change(rows[at], mark & ~(SUSPECT | OLD) | (FRESH if mark & OLD else GONE))
        rows.clear()

    def end_batch(self) -> None:
        """Drop what lingers, and give back room. Rows move only as far as this batch has made holes."""
        for at in range(self._lingering.size):
            if not at & 63:
                self._fetch_links(self._lingering, at, min(at + 64, self._lingering.size))
            row = self._lingering[at]
            if self.src(row) and not self.mark(row) & NOW:
                self._drop(row)
        self._lingering.clear()
        while self._discarded.size:
            self._holes.push(self._discarded.pop())
        self._discarded.clear()
        self.changed.clear()
        self.count_before = self.count
        while self.size - 1 > self.count + self.count // 4 + (64 if self.count else 0):
            self._fill_a_hole()
        if not self.count:
            self._holes.clear()
        has_doubled = self.size > 2 * self._batch_size
        if self.capacity > self.size + self.size // (24 if has_doubled else 6) + 64:
            self._reserve(self.size + self.size // 32)
            for index in self.indexes:
                if index.mask > 8 * self.count + 64:
                    self._build(index)
        self._batch_size = self.size

    def nbytes(self) -> i64:
        size = 4 * self.cells.size() + 8 * (self.times.size() + self.handles.size() + len(self.ids))
        for index in self.indexes:
            size += index.nbytes()
        return size

    def _fetch_links(self, rows: Stack, start: i64, stop: i64) -> None:
        for index in self.indexes:
            for at in range(start, stop):
                row = rows[at]
                if index.is_short:
                    self._fetched ^= index.older(index.head(link_key(self.src(row), self.dst(row))))
                else:
                    self._fetched ^= index.newer(index.older(row)) ^ index.older(index.newer(row))

    def _change(self, row: i64, mark: i64) -> None:
        self.set_mark(row, mark)
        if not self.changed.size:
            self._log.append(self)
        self.changed.push(row)

    def _place(self, src: i64, dst: i64, mark: i64) -> i64:
        row = self._take_hole()
        if not row:
            row = self.size
            if row == self.capacity:  # A bulk load doubles the room, and a trickle adds an eighth.
                self._reserve(row + max(row >> 3, row - self._batch_size) + 4)
            self.size += 1
        self.cells[4 * row] = src
        self.cells[4 * row + 1] = dst
        self.cells[4 * row + 2] = mark
        if self.times.size():
            self.times[row] = TIMELESS
        self.count += 1
        if mark < RANK:
            self.given += 1
        return row

    def _take_hole(self) -> i64:
        """A hole, or 0. Those that the table has since shrunk past, or has grown over again, are still listed."""
        while self._holes.size:
            row = self._holes.pop()
            if row < self.size and not self.src(row):
                return row
        return 0

    def discard(self, row: i64) -> None:
        """Drop a row that has come and gone within this step. No other gets its place in this batch."""
        self._drop(row)
        self._discarded.push(self._holes.pop())

    def _drop(self, row: i64) -> None:
        if self.symbols is not None:
            self.symbols.release(self.dst(row))
        handle = self.handle(row)
        self._vacate(row)
        self.payloads.release(handle)
        self._holes.push(row)

    def _vacate(self, row: i64) -> None:
        for index in self.indexes:
            key = self._key(index, row)
            if key >= 0:
                index.unlink(row, key)
        self.count -= 1
        if self.mark(row) < RANK:
            self.given -= 1
        self._clear(row)

    def _clear(self, row: i64) -> None:
        self.cells[4 * row] = 0
        self.set_mark(row, 0)
        if self.ids:
            self.ids[row] = None
        if self.handles.size():
            self.handles[row] = 0

    def _fill_a_hole(self) -> None:
        """Shorten the table by a row, which moves into a hole unless it is one."""
        row = self.size - 1
        if self.src(row):
            hole = self._take_hole()
            for index in self.indexes:
                key = self._key(index, row)
                if index.by == BY_FIELD:
                    index.keys[hole] = key
                if key >= 0:
                    index.move(row, key, hole)
            for cell in range(i64(3)):
                self.cells[4 * hole + cell] = self.cells[4 * row + cell]
            if self.times.size():
                self.times[hole] = self.times[row]
            if self.ids:
                self.ids[hole] = self.ids[row]
            if self.handles.size():
                self.handles[hole] = self.handles[row]
            self._clear(row)
        self.size -= 1

    def _reserve(self, capacity: i64) -> None:
        self.capacity = capacity
        self.cells.resize(4 * capacity)
        if self.times.size():
            self.times.resize(capacity)
        if self.handles.size():
            self.handles.resize(capacity)
        if self.ids:
            self.ids[capacity:] = [None] * max(capacity - len(self.ids), 0)
        for index in self.indexes:
            index.reserve(capacity)

    def _key(self, index: Index, row: i64) -> i64:
        """A row's key in an index, or -1 if that leaves the row out."""
        if index.by <= BY_DST:
            return self.cells[4 * row + index.by]
        if index.by == BY_LINK:
            return link_key(self.src(row), self.dst(row))
        if index.by == BY_TIME:
            return -int(self.time(row) == TIMELESS or self.mark(row) & UNCLOCKED != 0)
        return index.keys[row]

    def _link(self, row: i64) -> None:
        for index in self.indexes:
            key = self._enter(index, row)
            if key > index.mask and self.count > index.mask + (index.mask >> 1):
                self._build(index)

    def _enter(self, index: Index, row: i64) -> i64:
        if index.by == BY_FIELD:
            value: object = None
            if index.names is None:
                value = self.field(row, index.field)
            elif self.mark(row) >= RANK:
                value = self.src(row), self.dst(row), tuple(self._fields(row, index.names))
            index.keys[row] = -1 if value is None else hash_of(value)
        key = self._key(index, row)
        if key >= 0:
            index.link(row, key, self.time(row) == self.latest_ms)
        return key

    def _add_index(self, index: Index) -> Index:
        """It is listed only when it is whole, so a question that is stopped meanwhile does no harm."""
        self._build(index)
        self.indexes.append(index)
        return index

    def _build(self, index: Index) -> None:
        """Index all rows anew, in about a bucket for each row; or for each node, if those are fewer."""
        wanted = 1 if index.by == BY_TIME else self.count
        if index.by <= BY_DST:
            highest: i64 = 0
            for row in range(i64(1), self.size):
                highest = max(highest, self.cells[4 * row + index.by])
            wanted = min(wanted, highest + 1)
        bits: i64 = 0
        while 1 << bits < wanted:
            bits += 1
        index.reserve(self.capacity)
        index.reset(bits)
        for row in range(i64(1), self.size):
            if self.src(row):
                self._enter(index, row)
            if not row & 0xFFFF:
                breathe()
