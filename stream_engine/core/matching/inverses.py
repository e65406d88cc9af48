"""From a value back to the nodes or links whose expression has it, so that an equality of expressions is a join."""

from typing import Any, Final, final

from mypy_extensions import i64

from stream_engine.core.matching.search import Memory, Search, Step, reference, row_of
from stream_engine.core.matching.steps import UNCOUNTED, Calling, Join
from stream_engine.core.store.rows import BEFORE, NOW
from stream_engine.core.store.table import Table


@final
class Inverse(Memory):
    """The *subjects* that have a value, before the step or now. A subject is a node, or an edge if it `is_of_edges`.

    It has a search of its own, in which `plan` goes from the slot `subject` to the slot `value`, and on to `last`.
    `tables` are all that this reads. It is built when first asked. An edge is held as its link, since rows move.
    """

    def __init__(
        self, search: Search, plan: Step, last: Calling, subject: i64, value: i64, tables: list[Table]
    ) -> None:
        self._search: Final = search
        self._plan: Final = plan
        self._subject: Final = subject
        self._value: Final = value
        self._found: set[object] = set()
        self._tables: Final = tables
        self.is_of_edges = False
        self.directed = True
        self.is_built = False
        self._holders: Final[dict[object, dict[int, int]]] = {}
        self._changed: Final[dict[int, set[object]]] = {}
        """The subjects of this step's changes, each with the values under which it is held."""
        self._followed: Final[dict[int, int]] = {}
        last.visit = self._take

    def holders(self, value: object) -> dict[int, int] | None:
        if not self.is_built:
            self._build()
        self._catch_up()
        return self._holders.get(value)

    def settle(self) -> None:
        if self.is_built:
            self._catch_up()
            for subject, values in self._changed.items():
                self._count(subject, values - self._values_of(subject, NOW), -1)
            self._changed.clear()
            self._followed.clear()

    def _build(self) -> None:
        view = NOW if self._is_settled() else BEFORE
        rows = [(table, row) for table in self._tables for row in range(1, table.size) if table.src(row)]
        for subject in {self._subject_of(table, row) for table, row in rows}:
            self._count(subject, self._values_of(subject, view), 1)
        self.is_built = True

    def _is_settled(self) -> bool:
        return self._search.store.settled == self._search.store.epoch

    def _catch_up(self) -> None:
        if self._is_settled():
            return
        for table in self._tables:
            if not table.changed.size:
                continue
            for at in range(self._followed.get(table.number, 0), table.changed.size):
                subject = self._subject_of(table, table.changed[at])
                held = self._changed.get(subject)
                if held is None:
                    held = self._changed[subject] = self._values_of(subject, BEFORE)
                new = self._values_of(subject, NOW) - held
                self._count(subject, new, 1)
                held |= new
            self._followed[table.number] = table.changed.size

    def _subject_of(self, table: Table, row: i64) -> int:
        return reference(table, row) if self.is_of_edges else table.src(row)

    def _values_of(self, subject: i64, view: i64) -> set[object]:
        search, self._found = self._search, set()
        if not self.is_of_edges or search.table_of(subject).mark(row_of(subject)) & view:
            search.view = search.earlier = view
            search.codes[self._subject] = subject
            search.run(self._plan)
        return self._found

    def _take(self) -> None:
        self._found.add(self._search.values[self._value])

    def _count(self, subject: i64, values: set[object], by: int) -> None:
        keys: list[int] = [subject]
        if self.is_of_edges:
            table, row = self._search.table_of(subject), row_of(subject)
            keys = [table.src(row) << 31 | table.dst(row)]
            if not self.directed:
                keys.append(table.dst(row) << 31 | table.src(row))
        for value in values:
            holders = self._holders.setdefault(value, {})
            for key in keys:
                holders[key] = holders.get(key, 0) + by
                if not holders[key]:
                    del holders[key]
            if not holders:
                del self._holders[value]


@final
class Inverted(Join):
    """Binds each node, or the two ends of each link, that may have the value in the slot `value`."""

    def __init__(self, inverse: Inverse, value: i64, src: i64, dst: i64) -> None:
        super().__init__()
        self._inverse: Final = inverse
        self._value: Final = value
        self._src: Final = src
        self._dst: Final = dst

    def count(self, search: Search, may_index: bool) -> i64:
        if not (may_index or self._inverse.is_built):
            return UNCOUNTED
        holders = self._inverse.holders(search.values[self._value])
        return 0 if holders is None else len(holders)

    def run(self, search: Search) -> bool:
        holders: Any = self._inverse.holders(search.values[self._value])
        for one in list(holders or ()):
            key: i64 = one
            search.spend(1)
            src = key >> 31 if self._inverse.is_of_edges else key
            search.codes[self._src] = src
            search.codes[self._dst] = key & 0x7FFF_FFFF
            if search.codes[self._src] == src and self.then.run(search):
                return True
        return False
