"""The steps of a plan that counts all its matches, without visiting each."""

from typing import Final, final

from mypy_extensions import i64

from stream_engine.arrays import FOREVER, TIMELESS
from stream_engine.core.matching.search import Search, Step
from stream_engine.core.matching.steps import binding
from stream_engine.core.store.rows import ANY_RANK, NOW
from stream_engine.core.store.table import Table

_MOST_KNOWN: Final = 1_000_000


@final
class Total(Step):
    """The end of a plan that counts its matches."""

    def __init__(self) -> None:
        self._count = 0

    def run(self, search: Search) -> bool:
        self._count += 1
        return False

    def add(self, count: int) -> None:
        self._count += count

    def count(self, search: Search) -> int:
        """The matches so far, with those whose last look-up has been put off."""
        lookups = search.context.lookups
        for at in range(lookups.fetch()):
            if lookups.tables[at].find(lookups.src(at), lookups.dst(at), NOW, ANY_RANK, TIMELESS, FOREVER):
                self._count += 1
        return self._count


@final
class Closing(Step):
    """The last edge of a count, between two bound nodes, in a table that has one occurrence of a link at most."""

    def __init__(self, total: Total, table: Table, src: i64, dst: i64) -> None:
        self.total: Final = total
        self.table: Final = table
        self.src: Final = src
        self.dst: Final = dst

    def run(self, search: Search) -> bool:
        lookups = search.context.lookups
        lookups.note(self.table, search.codes[self.src], search.codes[self.dst], 0)
        if lookups.is_due():
            self.total.count(search)
        return False


@final
class Recount(Step):
    """Counts the rest of a plan once for each binding of the variables that it depends on."""

    def __init__(self, total: Total, slots: list[int], then: Step) -> None:
        self.total: Final = total
        self.slots: Final = slots
        self.then: Final = then
        self.known: Final[dict[object, int]] = {}

    def run(self, search: Search) -> bool:
        key = binding(search, self.slots)
        count = self.known.get(key)
        if count is not None:
            self.total.add(count)
            return False
        before = self.total.count(search)
        self.then.run(search)
        if len(self.known) < _MOST_KNOWN:
            self.known[key] = self.total.count(search) - before
        return False
