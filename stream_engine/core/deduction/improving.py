"""The order in which the chase takes up improved values, and how it finds those that would improve for ever.

The better values go first, so that few are beaten after they have had consequences. Values that keep improving round a
cycle go last, since a value from elsewhere may yet beat all that the cycle can give. When nothing else is left they are
*tried*: chased alone, so that each lap does not run through all that follows from them. If they go on, they diverge.
"""

from math import inf
from typing import Any, Final, final

import numpy as np
from librt.vecs import append, vec
from mypy_extensions import i64

from stream_engine.core.deduction.facts import Facts
from stream_engine.core.matching.goals import Worklist
from stream_engine.core.store.rows import NOW

Group = tuple[Facts, Any]

_LAPS: Final = 8
"""One lap would prove a cycle, but for rounding."""
_CLAMPED_LAPS: Final = 256
"""So many are tried where a bound may put an end to them."""


@final
class Cycles:
    """Which group each one last improved from, and how often it has."""

    def __init__(self) -> None:
        self._sources: Final[dict[Group, Group]] = {}
        self._laps: Final[dict[Group, int]] = {}
        self._clamped: Final[set[Group]] = set()
        self._unseen: i64 = 0

    def note(self, group: Group, source: Group | None, is_clamped: bool) -> None:
        self._unseen += 1
        self._laps[group] = self._laps.get(group, 0) + 1
        if source is None:
            self._sources.pop(group, None)
        else:
            self._sources[group] = source
        if is_clamped:
            self._clamped.add(group)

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
                laps = _CLAMPED_LAPS if are_tried and not self._clamped.isdisjoint(cycle) else _LAPS
                if min([self._laps[one] for one in cycle]) >= laps:
                    found += cycle
        return found


@final
class Waiting:
    """The values that the chase has yet to start from. Each has a *cost*, which is less for a better one."""

    def __init__(self) -> None:
        self.cycles = Cycles()
        self.reached = -inf
        """It has started from none that costs more."""
        self._rows = Worklist()
        self._costs = vec[float]()
        self._aside: list[tuple[Facts, int]] = []
        self._last: set[Group] = set()
        self._tried: set[Group] = set()

    def add(self, facts: Facts, row: i64) -> None:
        if self._last or self._tried:
            group: Group = facts, facts.group_at(row)
            if group in self._last or (self._tried and group not in self._tried):
                self._aside.append((facts, row))
                return
        self._rows.add(facts, row)
        self._costs = append(self._costs, cost_of(facts, row))

    def diverging(self) -> list[Group]:
        found = self.cycles.find(len(self._tried) > 0)
        if self._tried:
            return found
        self._last.update(found)
        return []

    def release(self, few: i64, is_alone: bool) -> None:
        """List the cheapest sixth of those that stand as changed again. It `is_alone` if no other fact is new."""
        standing = self._standing()
        while is_alone and not standing and (self._aside or self._tried or self._last):
            self._tried, self._last, self.cycles = self._last, set(), Cycles()
            aside, self._aside = self._aside, []
            for facts, row in aside:
                self.add(facts, row)
            standing = self._standing()
        rows, costs, self._rows, self._costs = self._rows, self._costs, Worklist(), vec[float]()
        found = np.asarray(costs)[standing] if len(standing) > 2 * few else None
        most = inf if found is None else float(np.partition(found, len(found) // 6)[len(found) // 6])
        for at in standing:
            if costs[at] <= most:
                rows.targets[at].table.touch(rows.rows[at])
                self.reached = max(self.reached, costs[at])
            else:
                self._rows.add(rows.targets[at], rows.rows[at])
                self._costs = append(self._costs, costs[at])

    def is_empty(self) -> bool:
        return not (self._rows.rows.size or self._aside)

    def _standing(self) -> list[int]:
        rows = self._rows
        return [at for at in range(rows.rows.size) if rows.targets[at].table.mark(rows.rows[at]) & NOW]


def cost_of(facts: Facts, row: i64) -> float:
    value = facts.value_at(row)
    if isinstance(value, str):
        return -inf
    return -float(value) if facts.is_max else float(value)
