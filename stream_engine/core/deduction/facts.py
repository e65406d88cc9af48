"""What deduced edges, asserted values and violations have in common: subscribers hear when they come and go."""

from typing import Any, Final

from mypy_extensions import i64

from stream_engine.core.matching.clauses import Witness
from stream_engine.core.matching.goals import Worklist
from stream_engine.core.matching.search import Search, Target
from stream_engine.core.store.columns import Stack
from stream_engine.core.store.rows import RANK, SHOWN
from stream_engine.core.store.store import Store
from stream_engine.core.store.table import Table
from stream_engine.formats.messages.results import Block

KEY_BYTES: Final = 200
"""What the key takes by which a fact with values is sorted."""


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


class Judge:
    """Decides which of the values that matches give are facts."""

    def accepts(self, facts: "Facts", search: Search) -> bool:
        raise NotImplementedError

    def admitted(self, facts: "Facts", search: Search, row: i64, is_new: bool) -> None:
        raise NotImplementedError


class Facts(Reported):
    """Where heads combine values, the rows fall into *groups*, of which one row stands between steps."""

    def __init__(self, store: Store, table: Table, name: str, subject: str, to_report: list[Any]) -> None:
        super().__init__(store, table, name, to_report)
        self.subject: Final = subject
        self.judge: Judge | None = None
        self.is_max = False
        """Which way its values improve, if it has a judge."""
        self.remembered: Final[dict[str, Any]] = {}
        """For each fact whose derivation does not stand, by its text: the rule, its variables and their nodes."""

    def owns(self, search: Search) -> bool:
        return self.judge is None or self.judge.accepts(self, search)

    def is_needless(self, search: Search) -> bool:
        return not self.owns(search)

    def admit(self, search: Search, row: i64, rank: i64) -> None:
        is_new, row = not row, row or self.add(search)
        self.restore(row, rank)
        if self.judge is not None:
            self.judge.admitted(self, search, row, is_new)

    def add(self, search: Search) -> i64:
        raise NotImplementedError

    def group_of(self, search: Search) -> Any:
        raise NotImplementedError

    def group_at(self, row: i64) -> Any:
        raise NotImplementedError

    def bind_group(self, search: Search, group: Any) -> bool:
        raise NotImplementedError

    def standing_in(self, group: Any) -> list[int]:
        raise NotImplementedError

    def value_at(self, row: i64) -> Any:
        """The combined value of a row that has one."""
        raise NotImplementedError

    def ordered(self, rows: Stack) -> list[int]:
        return self.table.in_order(rows, True)

    def begin(self, block: Block, row: i64) -> None:
        raise NotImplementedError

    def derivation(self, witness: Witness, row: i64) -> str:
        """Find one from facts of lower rank, so that following them never goes round in a circle. Return its rule."""
        if self.remembered and (found := self.remembered.get(self.text_of(row))):
            witness.variables, witness.nodes.size = tuple(found[1]), 0
            for node in found[2]:
                witness.nodes.push(node)
            return str(found[0])
        member = witness.find(self, row, self.table.mark(row) & -RANK)
        assert member is not None, "a fact has a derivation from facts of lower rank"
        return member.rule

    def text_of(self, row: i64) -> str:
        self.begin(block := self._block("deduced", row), row)
        return repr(block.cells)

    def disputed(self, rows: list[int]) -> set[tuple[str, int]]:
        """The rules, each with a row, whose head names a model that says no to that row."""
        return set()

    def current(self, blocks: list[Block]) -> None:
        self.announce(self.rows(SHOWN), blocks)

    def invalidate(self, rows: Stack, reason: str, blocks: list[Block]) -> None:
        block: Block | None = None
        for row in self.ordered(rows) if rows.size else ():
            if block is None or block.has_attrs != (self.table.handle(row) != 0):
                blocks.append(block := self._block("invalidated", row))
                block.reason = reason
            self.begin(block, row)

    def announce(self, rows: Stack, blocks: list[Block]) -> None:
        if not rows.size:
            return
        witness, names, ordered = Witness(), self.store.names.names, self.ordered(rows)
        by_kind: dict[object, Block] = {}
        witness.rehearse(self, ordered)
        disputed, has_attrs = self.disputed(ordered), self.table.handles.size() != 0
        for row in ordered:
            rule = self.derivation(witness, row)
            kind: object = rule
            if disputed or has_attrs:
                kind = rule, (rule, row) in disputed, self.table.handle(row) != 0
            block = by_kind.get(kind)
            if block is None:
                blocks.append(block := self._block("deduced", row))
                by_kind[kind], block.rule, block.model_agrees = block, rule, (rule, row) not in disputed
                block.variables = witness.variables
            self.begin(block, row)
            for at in range(witness.nodes.size):
                block.cells.append(names[witness.nodes[at]])

    def _block(self, status: str, row: i64) -> Block:
        block = Block("association", status, self.subject, self.name)
        block.has_attrs = self.table.handle(row) != 0
        return block
