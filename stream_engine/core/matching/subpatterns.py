"""EXISTS, NOT EXISTS and COUNT."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from stream_engine.arrays import Bools, Ints, concat, dense_ranks, distinct, pack
from stream_engine.core.matching.atoms import Atom, Cost
from stream_engine.core.matching.conditions import COMPARISONS
from stream_engine.core.matching.frames import AT, MEMBER, RANK, ROW, Frame
from stream_engine.core.matching.plans import Plan
from stream_engine.core.matching.search import Search

_WORTH_GROUPING = 128


@dataclass(frozen=True)
class Subpattern(Atom):
    """The number of bindings of `counted` compares so with `bound`. With no `counted`, any match counts as one."""

    atoms: tuple[Atom, ...]
    outer: frozenset[str]
    """The variables around it that it uses, and t* in a PREDICT rule."""
    counted: str | None
    op: str
    bound: int

    @property
    def cost(self) -> Cost:
        return max([Cost.SUBPATTERN, *(atom.cost for atom in self.atoms)])

    @property
    def reads(self) -> frozenset[str]:
        return self.outer

    @property
    def polarity(self) -> int:
        """1 if more matches can only make it hold, -1 if they can only make it fail, else 0."""
        return {">": 1, ">=": 1, "<": -1, "<=": -1}.get(self.op, 0)

    @cached_property
    def _plan(self) -> Plan:
        return Plan(self.atoms, [self.counted] if self.counted else [])

    def holds(self, search: Search, frame: Frame) -> Bools | None:
        if search.relaxed:
            return None
        asked = frame.only(self.outer | {AT, MEMBER, RANK})
        if frame.size < _WORTH_GROUPING:
            counts = self._count(search, asked)
        else:
            group = dense_ranks(pack(list(asked.columns.values()) or [np.zeros(frame.size, np.int64)]))
            examples = np.empty(group.max() + 1, np.int64)
            examples[group] = np.arange(frame.size)
            counts = self._count(search, asked.take(examples)).take(group)
        holding: Bools = COMPARISONS[self.op](counts, self.bound)
        return holding

    def _count(self, search: Search, frame: Frame) -> Ints:
        """The counts, exact as far as the comparison needs them.

        Joins are capped at first, so that a hub costs only as many of its edges as it takes to pass the bound. Rows
        that stay short after a cap cut them are counted again with a larger one, until none is cut.
        """
        enough = self.bound + (self.op not in (">=", "<"))
        counts, frame, cap = np.zeros(frame.size, np.int64), frame.numbered(), 4 * max(enough, 1)
        while frame.size:
            inner = replace(search, old_edges=frozenset(), cap=cap, capped=[])
            np.maximum(counts, self._tally(inner, frame, len(counts)), out=counts)
            if not inner.capped:
                break
            cut = distinct(concat(inner.capped))
            frame, cap = frame.take(frame[ROW].searchsorted(cut[counts[cut] < enough])), 16 * cap
        return counts

    def _tally(self, search: Search, frame: Frame, size: int) -> Ints:
        if self.counted is None:
            found = np.zeros(size, np.int64)
            for matches in self._plan.run(search, frame):
                found[matches[ROW]] = 1
            return found
        pairs: list[Ints] = []
        for matches in self._plan.run(search, frame):
            pairs = [distinct(concat([*pairs, (matches[ROW] << 32) | (matches[self.counted] & np.int64(2**32 - 1))]))]
        return np.bincount(concat(pairs) >> 32, minlength=size)
