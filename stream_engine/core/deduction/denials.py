"""Violations of rules with a FALSE head, and of those whose values improve for ever."""

from typing import Any, Final, final

from mypy_extensions import i64

from stream_engine.core.deduction.facts import Reported
from stream_engine.core.matching.search import Search
from stream_engine.core.store.columns import Stack, make_room
from stream_engine.core.store.rows import NOW, RANK, SHOWN
from stream_engine.core.store.store import Store
from stream_engine.core.store.symbols import UNKNOWN, Symbols
from stream_engine.formats.messages.results import DENIAL, Block


@final
class Denial(Reported):
    """One rule's violations. Each is a row from `UNKNOWN` to the code of a binding of `variables`."""

    def __init__(self, store: Store, rule: str, variables: tuple[str, ...], to_report: list[Any]) -> None:
        bindings = Symbols()
        super().__init__(store, store.new_table(UNKNOWN, bindings), rule, to_report)
        self.variables: Final = variables
        self._bindings: Final = bindings
        self.reason: str | None = None

    def locate(self, search: Search) -> i64:
        return self.table.find_deduced(UNKNOWN, self._bindings.code(_binding(search)))

    def admit(self, search: Search, row: i64, rank: i64) -> None:
        self.restore(row or self._add(_binding(search)), 1)

    def raise_for(self, binding: tuple[int, ...]) -> bool:
        """Say whether that is news."""
        row = self.table.find_deduced(UNKNOWN, self._bindings.code(binding))
        if self.table.mark(row) & NOW:
            return False
        self.restore(row or self._add(binding), 1)
        return True

    def _add(self, binding: object) -> i64:
        return self.table.add(UNKNOWN, self._bindings.hold(binding), RANK)

    def load(self, search: Search, row: i64) -> bool:
        for at, node in enumerate(self._bindings.names[self.table.dst(row)]):
            search.codes[search.head[at]] = node
        return True

    def report(self, endings: list[Block], beginnings: list[Block]) -> None:
        raised, cleared = Stack(), Stack()
        for at in range(self.touched.size):
            row = self.touched[at]
            stands = self.table.mark(row) & NOW != 0
            if self.show(row, stands):
                (raised if stands else cleared).push(row)
        self._add_block("cleared", cleared, endings)
        self._add_block("raised", raised, beginnings)

    def current(self, blocks: list[Block]) -> None:
        self._add_block("raised", self.rows(SHOWN), blocks)

    def bindings(self, rows: Stack) -> list[Any]:
        make_room(8 * (2 + 2 * len(self.variables)) * rows.size)  # For this list, and for what is made of it.
        return sorted([self._bindings.names[self.table.dst(rows[at])] for at in range(rows.size)])

    def take_up(self, bindings: list[list[int]]) -> None:
        """Let violations stand that have been reported."""
        for binding in bindings:
            self.table.raise_row(self.table.add(UNKNOWN, self._bindings.hold(tuple(binding)), RANK | SHOWN))

    def _add_block(self, status: str, rows: Stack, blocks: list[Block]) -> None:
        if rows.size:
            blocks.append(block := Block("violation", status, DENIAL))
            block.rule, block.variables, block.size = self.name, self.variables, rows.size
            block.reason = self.reason
            block.cells.extend([self.store.names.names[node] for binding in self.bindings(rows) for node in binding])


def _binding(search: Search) -> object:
    return tuple([search.codes[search.head[at]] for at in range(search.head.size)])
