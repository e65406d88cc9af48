"""The joins that read the store. Each can count its candidates before it proposes them."""

from typing import Final, final

from mypy_extensions import i64

from stream_engine.arrays import TIMELESS
from stream_engine.core.matching.conditions import are_equal
from stream_engine.core.matching.search import LOOSE, Search, reference, row_of
from stream_engine.core.matching.sight import Sight
from stream_engine.core.matching.steps import UNCOUNTED, Join
from stream_engine.core.store.columns import Column, Stack
from stream_engine.core.store.index import BY_DST, BY_FIELD, BY_LINK, BY_SRC, BY_TIME, Index, link_key
from stream_engine.core.store.rows import FURTHER, RANK
from stream_engine.core.store.symbols import NONE, Symbols, hash_of
from stream_engine.core.store.table import Table

_FEW: Final = 16


@final
class Scan(Join):
    """Binds an edge, and those of its ends that are not bound.

    `by` says what is: one end, both, the value of its `field` in the slot `value`, or with `BY_TIME`, nothing.
    """

    def __init__(self, tables: list[Table], slots: tuple[int, int, int], by: i64, directed: bool, sight: Sight) -> None:
        super().__init__()
        self.tables: Final = tables
        self.edge: Final[i64] = slots[0]
        self.src: Final[i64] = slots[1]
        self.dst: Final[i64] = slots[2]
        self.by: Final = by
        self.directed: Final = directed
        self.sight: Final = sight
        self.field = ""
        self.value: i64 = 0
        self.narrows = False
        """Whether t* is still open."""
        self.is_linkwise = False
        """Whether one occurrence of each link is enough."""
        self.packed: dict[int, Column] | None = None
        """In a question, during which nothing changes: copies of long chains, which are read without waiting."""

    def count(self, search: Search, may_index: bool) -> i64:
        if self.by == BY_LINK:
            return 1
        total: i64 = 0
        for table in self.tables:
            if table.count:
                total += self._count(search, table, False, may_index)
                if not self.directed:
                    total += self._count(search, table, True, may_index)
        return total

    def run(self, search: Search) -> bool:
        for table in self.tables:
            if table.count and (
                self._walk(search, table, False) or (not self.directed and self._walk(search, table, True))
            ):
                return True
        return False

    def near(self) -> i64:
        """The slot of the end that it starts from."""
        return self.src if self.by == BY_SRC else self.dst

    def fetch(self, seeds: Table, end: i64, rows: Stack, start: i64, stop: i64) -> None:
        """Bring into the caches the chains of the nodes at one `end` of some rows."""
        for table in self.tables:
            if self.by <= BY_DST and (index := table.built(self.by)) is not None:
                table.fetch_chains(index, seeds, end, rows, start, stop)

    def _by(self, backwards: bool) -> i64:
        return BY_SRC + BY_DST - self.by if backwards and self.by <= BY_DST else self.by

    def _key(self, search: Search, backwards: bool) -> i64:
        codes = search.codes
        if self.by <= BY_DST:
            return codes[self.near()]
        if self.by == BY_LINK:
            src, dst = codes[self.src], codes[self.dst]
            return link_key(dst, src) if backwards else link_key(src, dst)
        if self.by == BY_FIELD:
            return hash_of(search.values[self.value])
        return 0

    def _index(self, table: Table, backwards: bool) -> Index:
        return table.field_index(self.field) if self.by == BY_FIELD else table.index(self._by(backwards))

    def _count(self, search: Search, table: Table, backwards: bool, may_index: bool) -> i64:
        low_ms = self.sight.low_ms(search)
        if self.by == BY_TIME and low_ms <= table.unclocked_ms:
            return table.count
        if not may_index and (self.by == BY_FIELD or table.built(self._by(backwards)) is None):
            return UNCOUNTED
        index, key = self._index(table, backwards), self._key(search, backwards)
        count = index.count(key)
        if low_ms == TIMELESS or count <= 2:
            return count
        row = index.seek(key, self.sight.high_ms(search))
        for inside in range(i64(_FEW)):
            if not row or table.time(row) < low_ms:
                return inside
            row = index.older(row)
        return count

    def _walk(self, search: Search, table: Table, backwards: bool) -> bool:
        sight = self.sight
        view, below = sight.view(search), sight.below(search, table)
        low_ms, high_ms = sight.low_ms(search), sight.high_ms(search)
        if self.by == BY_TIME and low_ms <= table.unclocked_ms:
            for row in range(i64(1), table.size):
                search.spend(1)
                mark = table.mark(row)
                is_seen = search.admits(mark, view, below) and low_ms <= table.time(row) <= high_ms
                if is_seen and self._visit(search, table, row, table.src(row), table.dst(row), backwards):
                    return True
            return False
        index, key = self._index(table, backwards), self._key(search, backwards)
        if self.packed is not None and self.by <= BY_DST and not sight.is_timed and index.count(key) > _FEW:
            return self._walk_packed(search, table, backwards, self.packed)
        bits, row = index.bits, index.seek(key, high_ms)
        while row and (low_ms == TIMELESS or table.time(row) >= low_ms):
            search.spend(1)
            mark = table.mark(row)
            if search.admits(mark, view, below) and self._visit(
                search, table, row, table.src(row), table.dst(row), backwards
            ):
                return True
            if index.bits == bits:
                row = index.older(row)
            else:  # What the search added has made the index grow. A match that is found twice does no harm.
                bits, row = index.bits, index.seek(key, high_ms)
        return False

    def _walk_packed(self, search: Search, table: Table, backwards: bool, packed: dict[int, Column]) -> bool:
        """The first walk that gets to the end of a chain leaves the copy."""
        index, key = self._index(table, backwards), self._key(search, backwards)
        name = (table.number << 32 | key) << 1 | int(backwards)
        view, below, cells = self.sight.view(search), self.sight.below(search, table), packed.get(name)
        if cells is None:
            copy, row = Stack(), index.head(key)
            while row:
                search.spend(1)
                mark, src, dst = table.mark(row), table.src(row), table.dst(row)
                if mark & view and mark < below:
                    if self._visit(search, table, row, src, dst, backwards):
                        return True
                    copy.push(row)
                    copy.push(src)
                    copy.push(dst)
                row = index.older(row)
            copy.column.resize(copy.size)
            packed[name] = copy.column
            return False
        search.spend(cells.size() >> 2)
        for at in range(i64(0), cells.size(), 3):
            if self._visit(search, table, cells[at], cells[at + 1], cells[at + 2], backwards):
                return True
        return False

    def _visit(self, search: Search, table: Table, row: i64, src: i64, dst: i64, backwards: bool) -> bool:
        codes = search.codes
        if backwards:
            if src == dst:
                return False
            src, dst = dst, src
        if self.by == BY_SRC:
            if src != codes[self.src]:
                return False
            codes[self.dst] = dst
        elif self.by == BY_DST:
            if dst != codes[self.dst]:
                return False
            codes[self.src] = src
        elif self.by == BY_LINK:
            if src != codes[self.src] or dst != codes[self.dst]:
                return False
        else:
            codes[self.src] = src
            codes[self.dst] = dst
            if codes[self.src] != src:
                return False
        codes[self.edge] = reference(table, row)
        if self.narrows:
            low_ms, high_ms = search.low_ms, search.high_ms
            ended = self.sight.narrow(search, table.time(row)) and self.then.run(search)
            search.low_ms, search.high_ms = low_ms, high_ms
            return ended
        if self.is_linkwise and not table.by_link.is_short and not self._is_latest(search, table, row):
            return False
        return self.then.run(search)

    def _is_latest(self, search: Search, table: Table, row: i64) -> bool:
        sight = self.sight
        view, below = sight.view(search), sight.below(search, table)
        return row == table.find(
            table.src(row), table.dst(row), view, below, sight.low_ms(search), sight.high_ms(search)
        )


@final
class Ends(Join):
    """From an edge that is bound to its ends, in each direction that it may be matched in."""

    def __init__(
        self, tables: list[Table], slots: tuple[int, int, int], binds: tuple[bool, bool], directed: bool
    ) -> None:
        super().__init__()
        self._tables: Final = tables
        self._edge: Final[i64] = slots[0]
        self._src: Final[i64] = slots[1]
        self._dst: Final[i64] = slots[2]
        self._binds_src: Final = binds[0]
        self._binds_dst: Final = binds[1]
        self._directed: Final = directed

    def run(self, search: Search) -> bool:
        edge = search.codes[self._edge]
        table, row = search.table_of(edge), row_of(edge)
        src, dst = table.src(row), table.dst(row)
        if table not in self._tables:
            return False
        return self._visit(search, src, dst) or (not self._directed and src != dst and self._visit(search, dst, src))

    def _visit(self, search: Search, src: i64, dst: i64) -> bool:
        codes = search.codes
        if self._binds_src:
            codes[self._src] = src
        if self._binds_dst:
            codes[self._dst] = dst
        return codes[self._src] == src and codes[self._dst] == dst and self.then.run(search)


@final
class Values(Join):
    """Binds or tests each value of a node's attribute: the given one, or else all that are asserted."""

    def __init__(self, table: Table, symbols: Symbols, node: i64, value: i64, binds: bool, sight: Sight) -> None:
        super().__init__()
        self.table: Final = table
        self.symbols: Final = symbols
        self.node: Final = node
        self.value: Final = value
        self.binds: Final = binds
        self.sight: Final = sight
        self.is_optional = False

    def run(self, search: Search) -> bool:
        table, node = self.table, search.codes[self.node]
        view, below = self.sight.view(search), self.sight.below(search, table)
        if self.sight.role != LOOSE and table.symbols is not None and (row := table.given_value(node, view)):
            return self._visit(search, row)
        index, is_missing = table.index(BY_SRC), self.is_optional
        bits, row = index.bits, index.head(node)
        while row:
            search.spend(1)
            mark = table.mark(row)
            if table.src(row) == node and search.admits(mark, view, below) and table.dst(row) != NONE:
                is_missing = is_missing and self.sight.role == LOOSE
                if self._visit(search, row):
                    return True
            row = index.older(row) if index.bits == bits else index.head(node)
            bits = index.bits
        return is_missing and self._visit(search, 0)

    def _visit(self, search: Search, row: i64) -> bool:
        value = self.symbols.names[self.table.dst(row)] if row else None
        if self.binds:
            search.values[self.value] = value
        elif not are_equal(value, search.values[self.value]):
            return False
        return self.then.run(search)


@final
class Holders(Join):
    """Binds each node that has the value or the label in the slot `value`; or with -1 there, that has any row."""

    def __init__(self, table: Table, symbols: Symbols, node: i64, value: i64, sight: Sight) -> None:
        super().__init__()
        self.table: Final = table
        self.symbols: Final = symbols
        self.node: Final = node
        self.value: Final = value
        self.sight: Final = sight

    def count(self, search: Search, may_index: bool) -> i64:
        if self.value < 0 or not self.table.count:
            return self.table.count
        if not may_index and self.table.by_dst is None:
            return UNCOUNTED
        return self.table.index(BY_DST).count(self.symbols.code(search.values[self.value]))

    def run(self, search: Search) -> bool:
        table = self.table
        if self.value < 0:
            for row in range(i64(1), table.size):
                is_further = table.symbols is None and table.mark(row) & FURTHER != 0
                if not is_further and self._visit(search, row):
                    return True
            return False
        index, code = table.index(BY_DST), self.symbols.code(search.values[self.value])
        bits, row = index.bits, index.head(code) if code != NONE else 0
        while row:
            if table.dst(row) == code and self._visit(search, row):
                return True
            row = index.older(row) if index.bits == bits else index.head(code)
            bits = index.bits
        return False

    def _visit(self, search: Search, row: i64) -> bool:
        table, sight = self.table, self.sight
        node, mark, view = table.src(row), table.mark(row), sight.view(search)
        search.spend(1)
        if not search.admits(mark, view, sight.below(search, table)):
            return False
        if mark >= RANK and sight.role != LOOSE and table.given_value(node, view):
            return False
        search.codes[self.node] = node
        return self.then.run(search)
