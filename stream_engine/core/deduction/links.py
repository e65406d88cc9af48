"""Deduced edges: where they are kept, and which of them are associations."""

from typing import Any, final

from mypy_extensions import i64

from stream_engine.arrays import TIMELESS
from stream_engine.core.deduction.facts import KEY_BYTES, Facts
from stream_engine.core.matching.clauses import Witness
from stream_engine.core.matching.goals import Worklist
from stream_engine.core.matching.operands import whole
from stream_engine.core.matching.predicates import Oracle
from stream_engine.core.matching.search import Search, Target
from stream_engine.core.store.columns import Stack, make_room
from stream_engine.core.store.rows import FRESH, GONE, NOW, RANK
from stream_engine.core.store.store import Store
from stream_engine.core.store.symbols import as_value
from stream_engine.formats.messages.results import LINK, Block


@final
class Links(Facts):
    """A deduced link is an association while it has no given occurrence. An edge with attributes always is.

    A group is a link with the values of its `keys`, the attributes that are not `combined`.
    """

    def __init__(self, store: Store, label: str, to_report: list[Any]) -> None:
        super().__init__(store, store.table(label), label, LINK, to_report)
        self.keys: list[str] = []
        self.combined: list[str] = []
        self.models: list[tuple[str, Oracle]] = []
        """The rules whose heads name a model, each with that."""
        self.merges: Target | None = None
        """What its edges name the entities of."""

    def locate(self, search: Search) -> i64:
        table, src, dst = self.table, search.codes[search.head[0]], search.codes[search.head[1]]
        if search.head.size > 2:
            values = _values(search, search.head.size)
            if size := len(values) - values.count(None):
                for found in table.deduced_with(src, dst, search.names, values):
                    if len(self._attrs(found)) == size:
                        return found
                return 0
        row = table.find_deduced(src, dst)
        return self._plain(src, dst) or row if table.given and not table.mark(row) & NOW else row

    def put_off(self, search: Search) -> bool:
        src, dst = search.codes[search.head[0]], search.codes[search.head[1]]
        return search.head.size == 2 and search.context.lookups.put_off(self.table, src, dst, 0)

    def add(self, search: Search) -> i64:
        src, dst = search.codes[search.head[0]], search.codes[search.head[1]]
        if search.head.size == 2:
            return self.table.add(src, dst, RANK)
        values = [as_value(whole(value)) for value in _values(search, search.head.size)]
        handle = self.store.payloads.store(dict(zip(search.names, values, strict=True)))
        return self.table.add_edge(src, dst, RANK, TIMELESS, None, handle)

    def load(self, search: Search, row: i64) -> bool:
        handle = self.table.handle(row)
        if handle or search.head.size > 2:
            if not self._attrs(row).keys() <= set(search.names):
                return False
            for at, name in enumerate(search.names):
                search.values[search.head[2 + at]] = self.store.payloads.key(handle, name)
        return search.bind_ends(self.table.src(row), self.table.dst(row))

    def group_of(self, search: Search) -> Any:
        return search.codes[search.head[0]], search.codes[search.head[1]], *_values(search, 2 + len(self.keys))

    def group_at(self, row: i64) -> Any:
        return self.table.src(row), self.table.dst(row), *[self.table.field(row, name) for name in self.keys]

    def bind_group(self, search: Search, group: Any) -> bool:
        for at in range(2, len(group)):
            search.values[search.head[at]] = group[at]
        return search.bind_ends(group[0], group[1])

    def standing_in(self, group: Any) -> list[int]:
        rows = self.table.deduced_with(group[0], group[1], self.keys, list(group[2:]))
        return [row for row in rows if self.table.mark(row) & NOW]

    def value_at(self, row: i64) -> Any:
        return self.table.field(row, self.combined[0])

    def yield_to_given(self, uncovered: Worklist) -> i64:
        """A given occurrence without time and id is the deduced one too, so it takes its place until it goes."""
        table = self.table
        ended: i64 = 0
        for at in range(table.changed.size):
            given = table.changed[at]
            mark, src, dst = table.mark(given), table.src(given), table.dst(given)
            if mark >= RANK or not mark & (FRESH | GONE):
                continue
            if row := table.find_deduced(src, dst):
                self.note(row)
            if table.is_plain(given) and mark & FRESH and table.mark(row) & NOW:
                self.dismiss(row)
                ended += 1
            elif table.is_plain(given) and mark & GONE and not self._plain(src, dst):
                row = row or table.add(src, dst, RANK)
                table.touch(row)
                uncovered.add(self, row)
        return ended

    def report(self, endings: list[Block], beginnings: list[Block]) -> None:
        table, begun, superseded, unsupported, changed = self.table, Stack(), Stack(), Stack(), Stack()
        for at in range(self.touched.size):
            row = self.touched[at]
            is_given = not table.handle(row) and table.is_given(table.src(row), table.dst(row))
            stands = table.mark(row) & NOW != 0 and self.is_published and not is_given
            if self.show(row, stands):
                (begun if stands else superseded if is_given else changed if table.handle(row) else unsupported).push(
                    row
                )
        if changed.size:
            renewed = {self.group_at(begun[at]) for at in range(begun.size) if table.handle(begun[at])}
            for at in range(changed.size):
                (superseded if self.group_at(changed[at]) in renewed else unsupported).push(changed[at])
        self.invalidate(unsupported, "unsupported", endings)
        self.invalidate(superseded, "superseded", endings)
        self.announce(begun, beginnings)

    def ordered(self, rows: Stack) -> list[int]:
        table = self.table
        if not table.handles.size() or not any(table.handle(rows[at]) for at in range(rows.size)):
            return super().ordered(rows)
        make_room(KEY_BYTES * rows.size)
        return sorted([rows[at] for at in range(rows.size)], key=self._order)

    def begin(self, block: Block, row: i64) -> None:
        names = self.store.names.names
        block.add(names[self.table.src(row)], names[self.table.dst(row)])
        if block.has_attrs:
            block.cells.append(self._attrs(row))

    def derivation(self, witness: Witness, row: i64) -> str:
        member = None if self.merges is None else witness.find_merge(self.merges, self.table.src(row))
        return super().derivation(witness, row) if member is None else member.rule

    def disputed(self, rows: list[int]) -> set[tuple[str, int]]:
        found: set[tuple[str, int]] = set()
        for rule, oracle in self.models:
            links = [(self.table.src(row), self.table.dst(row)) for row in rows]
            found.update([(rule, rows[at]) for at in oracle.refused(self.name, links)])
        return found

    def _order(self, row: int) -> tuple[bool, int, int, int, str]:
        table, attrs = self.table, self._attrs(row)
        return bool(attrs), table.mark(row) // RANK, table.src(row), table.dst(row), repr(attrs)

    def _attrs(self, row: i64) -> dict[str, Any]:
        return self.store.payloads.attrs(self.table.handle(row))

    def _plain(self, src: i64, dst: i64) -> i64:
        return self.store.occurrence(self.table, src, dst, TIMELESS, TIMELESS, None, True)


def _values(search: Search, stop: i64) -> list[Any]:
    """Those of a head's attributes, up to a position in the head."""
    return [search.values[search.head[at]] for at in range(i64(2), stop)]
