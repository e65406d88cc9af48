"""The steps that give the value of an aggregate, and of a function of a walk."""

from typing import Any, Final, final

from mypy_extensions import i64

from stream_engine.arrays import TIMELESS
from stream_engine.core.matching.accumulating import Accumulator
from stream_engine.core.matching.operands import Operand, calculate
from stream_engine.core.matching.search import Memory, Search, Step, reference, row_of
from stream_engine.core.matching.sight import Sight
from stream_engine.core.matching.steps import binding
from stream_engine.core.store.index import BY_LINK, BY_SRC, link_key
from stream_engine.core.store.rows import FRESH, GONE, NOW
from stream_engine.core.store.symbols import TRUE, as_key
from stream_engine.core.store.table import Table


@final
class Terms:
    """Where a match has its term, if it has one, and the nodes, edges and walks that tell it from others."""

    def __init__(self, function: str, keys: list[int], paths: list[int], item: i64) -> None:
        self.function: Final = function
        self._keys: Final = keys
        self._paths: Final = paths
        self._item: Final = item
        self.shared: Terms | None = None
        """In a head: what the matches have in common that give one term, if several may."""
        self.is_distinct = False
        """Whether those may be of different rules."""
        self.can_be_kept = True
        """Whether that names no edge, whose reference would not last."""

    def term(self, search: Search) -> Any:
        return search.values[self._item] if self._item >= 0 else TRUE

    def identity(self, search: Search) -> object:
        parts: list[object] = [self.term(search)]
        for slot in self._keys:
            parts.append(search.codes[slot])
        for slot in self._paths:
            parts.append(search.values[slot])
        return tuple(parts)


@final
class Gather(Step):
    """The end of an aggregate's plan."""

    def __init__(self, terms: Terms) -> None:
        self.terms: Final = terms
        self.accumulator = Accumulator(terms.function)

    def run(self, search: Search) -> bool:
        self.accumulator.change(self.terms.identity(search), self.terms.term(search), 1)
        return False


@final
class HasMatch(Operand):
    def __init__(self, plan: Step) -> None:
        self.plan: Final = plan

    def value(self, search: Search) -> Any:
        return TRUE if self.plan.run(search) else None


@final
class Enumerated(Operand):
    """Visits every match. What an aggregate reads is complete, so a costly value serves for the rest of the step."""

    def __init__(self, plan: Step, gather: Gather, outer: list[int]) -> None:
        self.plan: Final = plan
        self._gather: Final = gather
        self._outer: Final = outer
        self._known: Final[dict[object, Any]] = {}
        self._epoch: i64 = 0

    def value(self, search: Search) -> Any:
        if self._epoch != search.store.epoch:
            self._epoch = search.store.epoch
            self._known.clear()
        key: object = search.view, binding(search, self._outer)
        if key in self._known:
            return self._known[key]
        rows = search.context.rows
        accumulator = self._gather.accumulator = Accumulator(self._gather.terms.function)
        self.plan.run(search)
        value = accumulator.value()
        if search.context.rows - rows > search.context.few and not search.is_unsure:
            self._known[key] = value
        return value


@final
class Stretch:
    """The edges of a node between two times, as an aggregate. Of all its `edges`, the `matches` pass."""

    def __init__(self, function: str, low_ms: i64, high_ms: i64) -> None:
        self.accumulator: Final = Accumulator(function)
        self.low_ms = low_ms
        self.high_ms = high_ms
        self.edges: i64 = 0
        self.matches: i64 = 0


@final
class Stretches(Memory):
    """An aggregate over the edges of one node, or of one link, whose terms depend on those edges alone.

    A long stretch is kept, and takes in each step's changes. To be asked about another window, it moves its two ends.
    So in a stream that arrives in order each event is added once and taken away once, however long the window is.

    `slots` are those of the edge and its ends, and `by` says which ends are bound. `plan` binds the edge's term.
    """

    def __init__(
        self, search: Search, tables: list[Table], slots: tuple[int, int, int], by: i64, sight: Sight, plan: Step
    ) -> None:
        self._search: Final = search
        self._tables: Final = tables
        self._edge: Final[i64] = slots[0]
        self._src: Final[i64] = slots[1]
        self._dst: Final[i64] = slots[2]
        self._by: Final = by
        self._sight: Final = sight
        self.plan: Final = plan
        self.terms = Terms("COUNT", [], [], -1)
        self.can_repeat = False
        """Whether two edges may give one term."""
        self._kept: Final[dict[int, Stretch]] = {}
        self._epoch: i64 = -1
        """In this epoch they are as the graph is now. In any later one they start as it was before the step."""
        search.memories.append(self)

    def current(self) -> Stretch:
        search, sight, codes = self._search, self._sight, self._search.codes
        src, dst, low_ms, high_ms = codes[self._src], codes[self._dst], sight.low_ms(search), sight.high_ms(search)
        if search.view == NOW:
            self.settle()
        key, can_keep = self._key(src, dst), search.view == NOW or self._epoch != search.store.epoch
        stretch = self._kept.pop(key, None) if can_keep and self._kept else None
        if stretch is None or low_ms > stretch.high_ms or high_ms < stretch.low_ms:
            stretch = Stretch(self.terms.function, low_ms, high_ms)
            self._sweep(stretch, src, dst, low_ms, high_ms, 1)
        else:
            self._sweep(stretch, src, dst, stretch.high_ms + 1, high_ms, 1)
            self._sweep(stretch, src, dst, high_ms + 1, stretch.high_ms, -1)
            self._sweep(stretch, src, dst, low_ms, stretch.low_ms - 1, 1)
            self._sweep(stretch, src, dst, stretch.low_ms, low_ms - 1, -1)
            stretch.low_ms, stretch.high_ms = low_ms, high_ms
        if can_keep and stretch.edges > search.context.few:
            self._kept[key] = stretch
        return stretch

    def latest(self, count: i64) -> list[int]:
        """The latest edges that pass, for the match in hand: so many, and those of the same time as the last."""
        search, found = self._search, list[int]()
        src, dst = search.codes[self._src], search.codes[self._dst]
        for table in self._tables:
            index, low_ms, start = table.index(self._by), self._sight.low_ms(search), len(found)
            row = index.seek(self._chain(src, dst), self._sight.high_ms(search))
            while row and table.time(row) >= low_ms:
                if self.has(reference(table, row)):
                    found.append(reference(table, row))
                    if len(found) - start == count:
                        low_ms = table.time(row)
                row = index.older(row)
        return found

    def has(self, edge: i64) -> bool:
        """Whether an edge is one of those that pass, for the match in hand."""
        search, sight, codes = self._search, self._sight, self._search.codes
        table, row, src, dst = search.table_of(edge), row_of(edge), codes[self._src], codes[self._dst]
        passes = (
            table in self._tables
            and table.mark(row) & search.view != 0
            and self._key(table.src(row), table.dst(row)) == self._key(src, dst)
            and sight.low_ms(search) <= table.time(row) <= sight.high_ms(search)
            and self._passes(table, row)
        )
        codes[self._src], codes[self._dst] = src, dst
        return passes

    def settle(self) -> None:
        search = self._search
        if self._epoch == search.store.epoch:
            return
        self._epoch = search.store.epoch
        if self._kept:
            src, dst = search.codes[self._src], search.codes[self._dst]
            for table in self._tables:
                self._take_in(table)
            search.codes[self._src], search.codes[self._dst] = src, dst

    def _take_in(self, table: Table) -> None:
        taken: set[int] = set()
        for at in range(table.changed.size):
            row = table.changed[at]
            mark, key = table.mark(row), self._key(table.src(row), table.dst(row))
            stretch = self._kept.get(key) if mark & (FRESH | GONE) and row not in taken else None
            if stretch is not None and stretch.low_ms <= table.time(row) <= stretch.high_ms:
                taken.add(row)
                self._change(stretch, table, row, 1 if mark & FRESH else -1)
                if stretch.edges <= self._search.context.few:
                    del self._kept[key]

    def _key(self, src: i64, dst: i64) -> i64:
        if self._by == BY_LINK:
            return src << 31 | dst
        return src if self._by == BY_SRC else dst

    def _chain(self, src: i64, dst: i64) -> i64:
        return link_key(src, dst) if self._by == BY_LINK else self._key(src, dst)

    def _passes(self, table: Table, row: i64) -> bool:
        codes = self._search.codes
        codes[self._edge], codes[self._src], codes[self._dst] = reference(table, row), table.src(row), table.dst(row)
        return self.plan.run(self._search)

    def _sweep(self, stretch: Stretch, src: i64, dst: i64, low_ms: i64, high_ms: i64, by: int) -> None:
        if low_ms > high_ms:
            return
        search, key = self._search, self._key(src, dst)
        for table in self._tables:
            index = table.index(self._by)
            row = index.seek(self._chain(src, dst), high_ms)
            while row and (low_ms == TIMELESS or table.time(row) >= low_ms):
                search.spend(1)
                if table.mark(row) & search.view and self._key(table.src(row), table.dst(row)) == key:
                    self._change(stretch, table, row, by)
                row = index.older(row)

    def _change(self, stretch: Stretch, table: Table, row: i64, by: int) -> None:
        search, terms = self._search, self.terms
        stretch.edges += by
        if self._passes(table, row):
            stretch.matches += by
            stretch.accumulator.change(terms.identity(search) if self.can_repeat else None, terms.term(search), by)


@final
class Sliding(Operand):
    def __init__(self, stretches: Stretches) -> None:
        self.stretches: Final = stretches

    def value(self, search: Search) -> Any:
        return self.stretches.current().accumulator.value()


@final
class Fold(Operand):
    """A function of the walk in the slot `path`. `plan` binds `item` for the edge that the same slot has as a code."""

    def __init__(self, function: str, path: i64, plan: Step, item: i64) -> None:
        self._function: Final = function
        self._path: Final = path
        self._plan: Final = plan
        self._item: Final = item

    def value(self, search: Search) -> Any:
        function = self._function
        edges, nodes = search.values[self._path]
        if function == "size":
            return len(edges)
        if function == "nodes":
            return as_key([search.store.names.names[node] for node in nodes])
        if function in ("path_first", "path_last"):
            return self._term(search, edges[0 if function == "path_first" else -1]) if edges else None
        if function == "path_product":
            product: Any = 1
            for edge in edges:
                product = calculate(2, product, self._term(search, edge))
            return product
        accumulator = Accumulator(function.removeprefix("path_").upper())
        for edge in edges:
            accumulator.change(None, self._term(search, edge), 1)
        return accumulator.value()

    def _term(self, search: Search, edge: i64) -> Any:
        search.codes[self._path] = edge
        return search.values[self._item] if self._plan.run(search) else None
