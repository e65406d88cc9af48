"""The goals of one-off questions: their matches, as rows."""

from collections.abc import Callable, Sequence
from typing import Any, Final, final

from mypy_extensions import i64

from stream_engine.arrays import Ints
from stream_engine.core.matching.search import EARLIEST, LATEST, Goal, Search, Step
from stream_engine.core.store.columns import Longs


@final
class Collector(Goal):
    """The slot -1 stands for t*. Rows that agree in their first `distinct` cells count once, unless that is -1."""

    def __init__(self, inputs: list[int], outputs: list[int], distinct: i64) -> None:
        self._inputs: Final = inputs
        self._outputs: Final = outputs
        self._distinct: Final = distinct
        self._width: Final[i64] = len(outputs) + 1
        self._cells: Final = Longs()
        self._seen: Final[set[object]] = set()
        self._start: i64 = 0
        self._most: i64 = 0
        self.count: i64 = 0

    def collect(
        self, search: Search, plan: Step, starts: list[Sequence[int]], at_ms: list[tuple[int, int]], most: i64
    ) -> None:
        self.count, self._most = 0, most
        for position, start in enumerate(starts):
            self._start = position
            self._seen.clear()
            search.low_ms, search.high_ms = at_ms[position] if at_ms else (EARLIEST, LATEST)
            for slot, code in zip(self._inputs, start, strict=True):
                if slot < 0:
                    search.low_ms = search.high_ms = code
                else:
                    search.codes[slot] = code
            if self.count >= most or search.run(plan):
                return

    def rows(self) -> Ints:
        return self._cells.array()[: self.count * self._width].reshape(-1, self._width).copy()

    def take(self, search: Search) -> bool:
        if self._distinct >= 0:
            size = len(self._seen)
            if self._distinct == 1:
                self._seen.add(self._cell(search, 0))
            else:
                self._seen.add(tuple([self._cell(search, at) for at in range(self._distinct)]))
            if len(self._seen) == size:
                return False
        start = self.count * self._width
        if start + self._width > self._cells.size():
            self._cells.resize(2 * (start + self._width))
        for at in range(self._width - 1):
            self._cells[start + at] = self._cell(search, at)
        self._cells[start + self._width - 1] = self._start
        self.count += 1
        return self.count >= self._most

    def _cell(self, search: Search, at: i64) -> i64:
        slot: i64 = self._outputs[at]
        return search.low_ms if slot < 0 else search.codes[slot]


@final
class Visitor(Goal):
    """Hands each match to `visit`, which ends the search with `True`. A match is a tuple of what the `outputs` hold.

    Each output is a slot, and whether it holds a value rather than a code. The slot -1 stands for t*. Matches that
    agree in the cells at the positions `distinct` count once, unless that is `None`.
    """

    def __init__(
        self, outputs: list[tuple[int, bool]], distinct: list[int] | None, visit: Callable[[tuple[Any, ...]], object]
    ) -> None:
        self._outputs: Final = outputs
        self._distinct: Final = distinct
        self._visit: Final = visit
        self._seen: Final[set[object]] = set()

    def take(self, search: Search) -> bool:
        cells: list[Any] = []
        for slot, is_value in self._outputs:
            if is_value:
                cells.append(search.values[slot])
            elif slot < 0:
                cells.append(search.low_ms)
            else:
                cells.append(search.codes[slot])
        if self._distinct is not None:
            size = len(self._seen)
            self._seen.add(tuple([cells[at] for at in self._distinct]))
            if len(self._seen) == size:
                return False
        return bool(self._visit(tuple(cells)))
