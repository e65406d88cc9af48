"""Asserted values: where they are kept, which of them are associations, and their conflicts."""

from typing import Any, Final, final

from mypy_extensions import i64

from stream_engine.core.deduction.facts import KEY_BYTES, Facts
from stream_engine.core.matching.goals import Worklist
from stream_engine.core.matching.operands import whole
from stream_engine.core.matching.search import Search
from stream_engine.core.store.columns import Stack, make_room
from stream_engine.core.store.index import BY_SRC
from stream_engine.core.store.rows import NOW, RANK
from stream_engine.core.store.store import Store
from stream_engine.core.store.symbols import NONE, UNKNOWN, as_value
from stream_engine.core.store.table import Table
from stream_engine.formats.messages.results import ATTRIBUTE, CONFLICT, Block


@final
class Assertions(Facts):
    """The asserted values of one attribute. They are associations unless a given value, or a real one, has their place.

    What a batch touches here are nodes. A node with several values has a conflict. A group is a node.
    """

    def __init__(self, store: Store, table: Table, name: str, to_report: list[Any]) -> None:
        super().__init__(store, table, name, ATTRIBUTE, to_report)
        self.conflicts: Final[set[int]] = set()
        self.has_conflicts = True
        """Whether they are reported: by one of the engines that share a graph, and unless values are combined."""
        self.is_computed = False
        """Whether a new value is taken to replace one that has gone."""

    def locate(self, search: Search) -> i64:
        value = self.store.values.code(search.values[search.head[1]])
        if value == UNKNOWN:
            return 0
        return self.table.find_deduced(search.codes[search.head[0]], value)

    def add(self, search: Search) -> i64:
        value = self.store.values.hold(whole(search.values[search.head[1]]))
        return self.table.add(search.codes[search.head[0]], value, RANK)

    def load(self, search: Search, row: i64) -> bool:
        value = self.store.values.names[self.table.dst(row)]
        search.codes[search.head[0]] = self.table.src(row)
        if search.value_is_fixed:
            return bool(value == search.values[search.head[1]])
        search.values[search.head[1]] = value
        return True

    def group_of(self, search: Search) -> Any:
        return search.codes[search.head[0]]

    def group_at(self, row: i64) -> Any:
        return self.table.src(row)

    def bind_group(self, search: Search, group: Any) -> bool:
        search.codes[search.head[0]] = group
        return True

    def standing_in(self, group: Any) -> list[int]:
        return self.table.deduced_from(group)

    def value_at(self, row: i64) -> Any:
        return self.store.values.names[self.table.dst(row)]

    def note(self, row: i64) -> None:
        self.touch(self.table.src(row))

    def yield_to_given(self, uncovered: Worklist) -> i64:
        for at in range(self.table.changed.size):
            self.note(self.table.changed[at])
        return 0

    def report(self, endings: list[Block], beginnings: list[Block]) -> None:
        table, begun, superseded, unsupported = self.table, Stack(), Stack(), Stack()
        raised, cleared = self._conflict_block("raised"), self._conflict_block("cleared")
        for node in sorted({self.touched[at] for at in range(self.touched.size)}):
            rows = self._rows_of(node)
            values = self._values(rows)
            is_given, ended, earlier = table.given_value(node, NOW) != 0, list[int](), begun.size
            for row in rows:
                if table.mark(row) >= RANK:
                    is_replaced = is_given or (table.dst(row) == NONE and len(values) > 0)
                    stands = table.mark(row) & NOW != 0 and self.is_published and not is_replaced
                    if self.show(row, stands):
                        if stands or is_replaced:
                            (begun if stands else superseded).push(row)
                        else:
                            ended.append(row)
            is_renewed = self.is_computed and begun.size > earlier and len(values) > 0
            for row in ended:
                (superseded if is_renewed else unsupported).push(row)
            if len(values) > 1 and self.has_conflicts and node not in self.conflicts:
                self.conflicts.add(node)
                self._add_conflict(raised, node)
            elif (len(values) < 2 or not self.has_conflicts) and node in self.conflicts:
                self.conflicts.remove(node)
                cleared.add(self.store.names.names[node], None)
        self.invalidate(unsupported, "unsupported", endings)
        self.invalidate(superseded, "superseded", endings)
        self.announce(begun, beginnings)
        beginnings.extend([block for block in (cleared, raised) if block.size])

    def current(self, blocks: list[Block]) -> None:
        super().current(blocks)
        if self.conflicts:
            blocks.append(raised := self._conflict_block("raised"))
            for node in sorted(self.conflicts):
                self._add_conflict(raised, node)

    def ordered(self, rows: Stack) -> list[int]:
        """The codes of values differ after a restore, so their texts decide."""
        table, values = self.table, self.store.values.names
        make_room(KEY_BYTES * rows.size)
        keys = [(table.src(rows[at]), repr(values[table.dst(rows[at])]), rows[at]) for at in range(rows.size)]
        return [row for _, _, row in sorted(keys)]

    def begin(self, block: Block, row: i64) -> None:
        block.add(self.store.names.names[self.table.src(row)], as_value(self.store.values.names[self.table.dst(row)]))

    def _rows_of(self, node: i64) -> list[int]:
        index, rows = self.table.index(BY_SRC), list[int]()
        row = index.head(node)
        while row:
            if self.table.src(row) == node:
                rows.append(row)
            row = index.older(row)
        return rows

    def _values(self, rows: list[int]) -> set[int]:
        return {self.table.dst(row) for row in rows if self.table.mark(row) & NOW and self.table.dst(row) != NONE}

    def _conflict_block(self, status: str) -> Block:
        return Block("violation", status, CONFLICT, self.name)

    def _add_conflict(self, block: Block, node: i64) -> None:
        values = [as_value(self.store.values.names[code]) for code in self._values(self._rows_of(node))]
        block.add(self.store.names.names[node], sorted(values, key=_by_type))


def _by_type(value: object) -> tuple[int, Any]:
    if isinstance(value, list):
        return 3, [_by_type(element) for element in value]
    return 2 if isinstance(value, str) else int(isinstance(value, bool)), value
