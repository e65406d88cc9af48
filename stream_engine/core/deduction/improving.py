"""The order in which the chase takes up improved values, and how it finds those that would improve for ever.

The better values go first, so that few are beaten after they have had consequences. Values that keep improving round a
cycle go last, since a value from elsewhere may yet beat all that the cycle can give. When nothing else is left they are
*tried*: chased alone, so that each lap does not run through all that follows from them. If they go on, they diverge.
"""

from functools import reduce
from heapq import heappop, heappush
from operator import or_
from typing import Any, Final, final

from mypy_extensions import i64

from stream_engine.core.deduction.facts import Facts
from stream_engine.core.matching.goals import Worklist
from stream_engine.core.matching.search import CLAMPS, SCALES, SHIFTS
from stream_engine.core.store.rows import ANY_RANK, NOW, RANK

Group = tuple[Facts, Any]

_INVERSE: Final = bytes([max(254 - byte, 0) for byte in range(256)])
_MOST_AT_ONCE: Final = 4096
_LAPS: Final = 8
"""One lap would prove a cycle, but for rounding."""
_LONG_LAPS: Final = 256
_LONG_STEPS: Final = 4000
"""Where a bound or a limit may put an end to them, it is tried for so many laps and so many steps at least."""


@final
class Cycles:
    """Which group each one last improved from, and how often it has."""

    def __init__(self) -> None:
        self._sources: Final[dict[Group, Group]] = {}
        self._laps: Final[dict[Group, int]] = {}
        self._effects: Final[dict[Group, int]] = {}
        self._unseen: i64 = 0

    def note(self, group: Group, source: Group | None, effects: int) -> None:
        self._unseen += 1
        self._laps[group] = self._laps.get(group, 0) + 1
        if source is None:
            self._sources.pop(group, None)
        else:
            self._sources[group] = source
        self._effects[group] = self._effects.get(group, 0) | effects

    def find(self, are_tried: bool) -> list[Group]:
        """The groups on cycles that have had their laps. It looks only when the notes since have paid for that."""
        if self._unseen < _LAPS or self._unseen < len(self._sources):
            return []
        found, walk_of, self._unseen = list[Group](), dict[Group, Group](), 0
        for start in self._sources:
            group, walk = start, list[Group]()
            while group in self._sources and group not in walk_of:
                walk_of[group] = start
                walk.append(group)
                group = self._sources[group]
            if walk and walk_of.get(group) == start:
                cycle = walk[walk.index(group) :]
                effects = reduce(or_, [self._effects[one] for one in cycle])
                may_end = are_tried and (effects & CLAMPS or effects == SCALES | SHIFTS)
                laps = max(_LONG_LAPS, _LONG_STEPS // len(cycle)) if may_end else _LAPS
                if min([self._laps[one] for one in cycle]) >= laps:
                    found += cycle
        return found


@final
class Tie(Worklist):
    """Waiting rows of one value. Every row of that value from `rank` on is among them."""

    def __init__(self, rank: i64) -> None:
        super().__init__()
        self.rank: Final = rank


@final
class Waiting:
    """The values that the chase has yet to start from, by their *cost*, which is less for a better one.

    A round takes more of them while that does no harm, and fewer when values that it has started from are beaten.
    Once a value leads to a better one, as in longest paths, that order could take exponential time. So all go at once.
    """

    def __init__(self) -> None:
        self.cycles = Cycles()
        self.wasted: i64 = 0
        self._pace: i64 = 1
        self._first: Any = None
        """The least number of the last round."""
        self._is_ordered = True
        self._ties: Final[dict[object, Tie]] = {}
        self._numbers: Final[list[Any]] = []
        self._texts: Final[list[Any]] = []
        """Heaps of costs."""
        self._aside: list[tuple[Facts, int]] = []
        self._last: set[Group] = set()
        self._tried: set[Group] = set()

    def add(self, facts: Facts, row: i64, rank: i64) -> None:
        if self._last or self._tried:
            group: Group = facts, facts.group_at(row)
            if group in self._last or (self._tried and group not in self._tried):
                self._aside.append((facts, row))
                return
        tie = self._ties.get(cost := _cost(facts, row))
        if tie is None:
            tie = self._ties[cost] = Tie(rank)
            heappush(self._texts if isinstance(cost, bytes) else self._numbers, cost)
        tie.add(facts, row)

    def holds(self, facts: Facts, row: i64) -> bool:
        tie = self._ties.get(_cost(facts, row))
        return tie is not None and facts.table.mark(row) // RANK >= tie.rank

    def diverging(self) -> list[Group]:
        found = self.cycles.find(len(self._tried) > 0)
        if self._tried:
            return found
        self._last.update(found)
        return []

    def release(self, is_alone: bool) -> None:
        """List the cheapest of those that stand as changed again. It `is_alone` if no other fact is new."""
        count = self._take()
        while is_alone and not count and (self._aside or self._tried or self._last):
            self._tried, self._last, self.cycles = self._last, set(), Cycles()
            aside, self._aside = self._aside, []
            for facts, row in aside:
                if facts.table.mark(row) & NOW:
                    self.add(facts, row, ANY_RANK)
            count = self._take()

    def is_empty(self) -> bool:
        return not (self._ties or self._aside)

    def _take(self) -> i64:
        self._pace = max(self._pace // 2, 1) if 8 * self.wasted > self._pace else min(2 * self._pace, _MOST_AT_ONCE)
        self.wasted = 0
        if self._numbers and self._first is not None:
            self._is_ordered = self._is_ordered and self._numbers[0] >= self._first
        self._first = self._numbers[0] if self._numbers else None
        count: i64 = 0
        while (count < self._pace or not self._is_ordered) and self._ties:
            tie = self._ties.pop(heappop(self._numbers or self._texts))
            for at in range(tie.rows.size):
                if tie.targets[at].table.mark(tie.rows[at]) & NOW:
                    tie.targets[at].table.touch(tie.rows[at])
                    count += 1
        self._pace = min(self._pace, 2 * count + 1)
        return count


def _cost(facts: Facts, row: i64) -> object:
    value = facts.value_at(row)
    if isinstance(value, str):
        return value.encode().translate(_INVERSE) + b"\xff" if facts.is_max else value.encode()
    return -value if facts.is_max else value
