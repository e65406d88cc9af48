"""Deduced links and asserted values: where they are kept, and which of them are associations."""

from typing import Any, Final, final

from mypy_extensions import i64

from stream_engine.arrays import TIMELESS
from stream_engine.core.matching.clauses import Witness
from stream_engine.core.matching.layers import Worklist
from stream_engine.core.matching.operands import whole
from stream_engine.core.matching.search import Search, Target
from stream_engine.core.store.columns import Stack, make_room
from stream_engine.core.store.index import BY_SRC
from stream_engine.core.store.rows import FRESH, GONE, NOW, RANK, SHOWN
from stream_engine.core.store.store import Store
from stream_engine.core.store.symbols import NONE, UNKNOWN, as_value
from stream_engine.core.store.table import Table
from stream_engine.formats.messages.results import ATTRIBUTE, CONFLICT, LINK, Block

_KEY_BYTES: Final = 200
"""What the key takes by which an asserted value is sorted."""


class Reported(Target):
    """Results that subscribers are told of when they come and when they go. Those that stand for them are `SHOWN`."""

    def __init__(self, store: Store, table: Table, name: str, to_report: list[Any]) -> None:
        super().__init__(table, to_report)
        self.store: Final = store
        self.name: Final = name
        self.is_published = True

    def restore(self, row: i64, rank: i64) -> None:
        self.table.set_mark(row, self.table.mark(row) % RANK + rank * RANK)
        self.table.raise_row(row)
        self.note(row)

    def dismiss(self, row: i64) -> None:
        self.table.lower_row(row)
        self.note(row)

    def note(self, row: i64) -> None:
        if self.is_published or self.table.mark(row) & SHOWN:
            self.touch(row)

    def show(self, row: i64, is_shown: bool) -> bool:
        """Say whether that is news."""
        mark = self.table.mark(row)
        self.table.set_mark(row, mark | SHOWN if is_shown else mark & ~SHOWN)
        return (mark & SHOWN != 0) != is_shown

    def rows(self, flags: i64) -> Stack:
        """The deduced rows that have one of some flags or states."""
        found = Stack()
        for row in range(i64(1), self.table.size):
            if self.table.mark(row) & flags and self.table.mark(row) >= RANK:
                found.push(row)
        return found

    def yield_to_given(self, uncovered: Worklist) -> i64:
        """Follow this step's given rows. Return the number of results that they have put an end to."""
        return 0

    def report(self, endings: list[Block], beginnings: list[Block]) -> None:
        """Add the records of the batch."""
        raise NotImplementedError

    def current(self, blocks: list[Block]) -> None:
        raise NotImplementedError


class Facts(Reported):
    def __init__(self, store: Store, table: Table, name: str, subject: str, to_report: list[Any]) -> None:
        super().__init__(store, table, name, to_report)
        self.subject: Final = subject

    def ordered(self, rows: Stack) -> list[int]:
        return self.table.in_order(rows, True)

    def begin(self, block: Block, row: i64) -> None:
        raise NotImplementedError

    def current(self, blocks: list[Block]) -> None:
        self.announce(self.rows(SHOWN), blocks)

    def invalidate(self, rows: Stack, reason: str, blocks: list[Block]) -> None:
        if rows.size:
            blocks.append(block := Block("association", "invalidated", self.subject, self.name))
            block.reason = reason
            for row in self.ordered(rows):
                self.begin(block, row)

    def announce(self, rows: Stack, blocks: list[Block]) -> None:
        """Each record shows a derivation from facts of lower rank, so following them never goes round in a circle."""
        if not rows.size:
            return
        witness, names, ordered = Witness(), self.store.names.names, self.ordered(rows)
        by_rule: dict[str, Block] = {}
        witness.rehearse(self, ordered)
        for row in ordered:
            member = witness.find(self, row, self.table.mark(row) & -RANK)
            assert member is not None, "a fact has a derivation from facts of lower rank"
            block = by_rule.get(member.rule)
            if block is None:
                block = by_rule[member.rule] = Block("association", "deduced", self.subject, self.name)
                block.rule, block.variables = member.rule, witness.variables
                blocks.append(block)
            self.begin(block, row)
            for at in range(witness.nodes.size):
                block.cells.append(names[witness.nodes[at]])


@final
class Links(Facts):
    """A deduced link is an association while it has no given occurrence."""

    def __init__(self, store: Store, label: str, to_report: list[Any]) -> None:
        super().__init__(store, store.table(label), label, LINK, to_report)

    def locate(self, search: Search) -> i64:
        table, src, dst = self.table, search.codes[search.head[0]], search.codes[search.head[1]]
        row = table.find_deduced(src, dst)
        return self._plain(src, dst) or row if table.given and not table.mark(row) & NOW else row

    def put_off(self, search: Search) -> bool:
        return search.context.lookups.put_off(self.table, search.codes[search.head[0]], search.codes[search.head[1]], 0)

    def admit(self, search: Search, row: i64, rank: i64) -> None:
        self.restore(row or self.table.add(search.codes[search.head[0]], search.codes[search.head[1]], RANK), rank)

    def load(self, search: Search, row: i64) -> bool:
        return search.bind_ends(self.table.src(row), self.table.dst(row))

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
        table, begun, superseded, unsupported = self.table, Stack(), Stack(), Stack()
        for at in range(self.touched.size):
            row = self.touched[at]
            is_given = table.is_given(table.src(row), table.dst(row))
            stands = table.mark(row) & NOW != 0 and self.is_published and not is_given
            if self.show(row, stands):
                (begun if stands else superseded if is_given else unsupported).push(row)
        self.invalidate(unsupported, "unsupported", endings)
        self.invalidate(superseded, "superseded", endings)
        self.announce(begun, beginnings)

    def begin(self, block: Block, row: i64) -> None:
        names = self.store.names.names
        block.add(names[self.table.src(row)], names[self.table.dst(row)])

    def _plain(self, src: i64, dst: i64) -> i64:
        return self.store.occurrence(self.table, src, dst, TIMELESS, TIMELESS, None, True)


@final
class Assertions(Facts):
    """The asserted values of one attribute. They are associations unless a given value, or a real one, has their place.

    What a batch touches here are nodes. A node with several values has a conflict.
    """

    def __init__(self, store: Store, table: Table, name: str, to_report: list[Any]) -> None:
        super().__init__(store, table, name, ATTRIBUTE, to_report)
        self.conflicts: Final[set[int]] = set()
        self.has_conflicts = True
        """Whether this engine reports them."""

    def locate(self, search: Search) -> i64:
        value = self.store.values.code(search.values[search.head[1]])
        if value == UNKNOWN:
            return 0
        return self.table.find_deduced(search.codes[search.head[0]], value)

    def admit(self, search: Search, row: i64, rank: i64) -> None:
        if not row:
            value = self.store.values.hold(whole(search.values[search.head[1]]))
            row = self.table.add(search.codes[search.head[0]], value, RANK)
        self.restore(row, rank)

    def load(self, search: Search, row: i64) -> bool:
        value = self.store.values.names[self.table.dst(row)]
        search.codes[search.head[0]] = self.table.src(row)
        if search.value_is_fixed:
            return bool(value == search.values[search.head[1]])
        search.values[search.head[1]] = value
        return True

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
            is_given = table.given_value(node, NOW) != 0
            for row in rows:
                if table.mark(row) >= RANK:
                    is_replaced = is_given or (table.dst(row) == NONE and len(values) > 0)
                    stands = table.mark(row) & NOW != 0 and self.is_published and not is_replaced
                    if self.show(row, stands):
                        (begun if stands else superseded if is_replaced else unsupported).push(row)
            if len(values) > 1 and self.has_conflicts and node not in self.conflicts:
                self.conflicts.add(node)
                self._add_conflict(raised, node)
            elif len(values) < 2 and node in self.conflicts:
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
        make_room(_KEY_BYTES * rows.size)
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


def _by_type(value: object) -> tuple[bool, bool, Any]:
    return isinstance(value, str), isinstance(value, bool), value
