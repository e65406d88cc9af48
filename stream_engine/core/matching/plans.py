"""Plans: the order in which a pattern's atoms are tested and joined.

A plan is a graph of stages, built as they are reached. A stage runs the tests that have become decidable, drops the
variables that nothing needs any more, and then makes one of its moves. Which one is decided on the data: the one
that has been cheapest if it gives few rows, else the one with the fewest, row by row where hubs make that pay.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from stream_engine.arrays import where
from stream_engine.core.matching.atoms import Atom, Cost, Move, Reach, Source
from stream_engine.core.matching.frames import CONTEXT, ROW, Frame
from stream_engine.core.matching.search import Search

_WORTH_SORTING = 256


class Plan:
    """Extends frames to matches of `atoms`.

    Every binding of `outputs` comes out at least once, and once with the least binding of `witness` that goes with
    it. So the least is the same in whatever order the joins were made.
    """

    def __init__(self, atoms: Sequence[Atom], outputs: Sequence[str], witness: Sequence[str] = ()) -> None:
        self.atoms, self.outputs, self.witness = atoms, frozenset(outputs), witness
        self.reads = [atom.reads for atom in atoms]
        self.needed = self.outputs.union(witness, *self.reads)
        self._stages: dict[tuple[frozenset[str], frozenset[int]], Stage] = {}

    def stage(self, bound: frozenset[str], todo: frozenset[int]) -> "Stage":
        if (bound, todo) not in self._stages:
            self._stages[bound, todo] = Stage(self, bound, todo)
        return self._stages[bound, todo]

    def start(self, bound: frozenset[str]) -> "Stage":
        return self.stage(bound, frozenset(range(len(self.atoms))))

    def run(self, search: Search, frame: Frame) -> Iterator[Frame]:
        return self.start(frozenset(frame.columns)).run(search, frame) if frame.size else iter(())


class Stage:
    """What is left of a plan once `bound` are bound and only the atoms `todo` are open."""

    def __init__(self, plan: Plan, bound: frozenset[str], todo: frozenset[int]) -> None:
        self._plan = plan
        ready = {i for i in todo if plan.atoms[i].decidable(bound, plan.needed)}
        self._todo = todo - ready
        self.tests = sorted((plan.atoms[i] for i in sorted(ready)), key=lambda atom: atom.cost)
        if not self._todo and self.tests and self.tests[-1].cost == Cost.PRUNING:
            self.tests.pop()  # Nothing is left to spare.
        live = plan.outputs.union(CONTEXT, *(plan.reads[i] for i in self._todo))
        self._carried = [var for var in plan.witness if var in bound and var not in live]
        self._kept = live.union(self._carried)
        self._bound = bound & self._kept
        self._narrows = bool(bound - live)
        self._next: dict[Move, Stage] = {}
        self._fan_out = defaultdict[Move, float](float)
        """The candidates for each row that a move has had of late. One that was never tried looks best."""

    @cached_property
    def moves(self) -> dict[Move, int]:
        """The moves worth weighing, likeliest first, each with its atom."""
        plan = self._plan
        offered = [(move, i) for i in sorted(self._todo) for move in plan.atoms[i].moves(self._bound, plan.needed)]
        offered.sort(key=lambda pair: pair[0].reach)
        if offered and offered[0][0].reach == Reach.ONE:
            return dict(offered[:1])
        return dict([pair for pair in offered if pair[0].reach <= Reach.VALUE] or offered)

    def after(self, move: Move) -> "Stage":
        if move not in self._next:
            todo = self._todo - {self.moves[move]} if move.settles else self._todo
            self._next[move] = self._plan.stage(self._bound | move.binds, todo)
        return self._next[move]

    def run(self, search: Search, frame: Frame, *, swollen: bool = False) -> Iterator[Frame]:
        for test in self.tests:
            holding = test.holds(search, frame)
            if holding is not None:
                frame = frame.where(holding)
                if not frame.size:
                    return
        if self._narrows:
            frame = frame.only(self._kept)
        if not self._todo:
            yield frame
            return
        if (self._narrows or swollen) and frame.size > _WORTH_SORTING:
            frame = frame.distinct(self._carried)
        for move, part, sources in self._choose(search, frame):
            for joined in join(search, move, part, sources):
                if joined.size:
                    yield from self.after(move).run(search, joined, swollen=joined.size > 4 * part.size)

    def _choose(self, search: Search, frame: Frame) -> list[tuple[Move, Frame, list[Source]]]:
        if len(self.moves) == 1:
            return [(move, frame, move.probe(search, frame)) for move in self.moves]
        few, options = _few(frame), []
        for move in sorted(self.moves, key=self._fan_out.__getitem__):
            sources = move.probe(search, frame)
            self._fan_out[move] += (_total(sources) / frame.size - self._fan_out[move]) / 4
            if _total(sources) <= few:
                return [(move, frame, sources)]
            options.append((move, sources))
        best, sources = min(options, key=lambda option: _total(option[1]))
        counts = np.array([sum(source.candidates.per_probe(frame.size) for source in found) for _, found in options])
        if 2 * counts.min(axis=0).sum() + few > _total(sources):
            return [(best, frame, sources)]
        choice = counts.argmin(axis=0)
        parts = [(move, frame.take(where(choice == i))) for i, (move, _) in enumerate(options)]
        return [(move, part, move.probe(search, part)) for move, part in parts if part.size]


def join(search: Search, move: Move, frame: Frame, sources: list[Source]) -> Iterator[Frame]:
    """Make a move, in pieces where it would pass the row budget."""
    total = _total(sources)
    if search.cap and total > _few(frame):
        capped = [source.candidates.capped(search.cap) for source in sources]
        search.capped += [frame[ROW][cut] for _, cut in capped]
        sources = [source._replace(candidates=fewer) for source, (fewer, _) in zip(sources, capped, strict=True)]
        total = _total(sources)
    if total <= search.row_budget:
        groups: Iterator[list[Source]] = iter([sources] if total else [])
    else:
        groups = ([s._replace(candidates=piece)] for s in sources for piece in s.candidates.pieces(search.row_budget))
    for group in groups:
        if search.watch:
            search.watch(_total(group))
        yield Frame.concat([move.join(search, frame, source) for source in group])


def _few(frame: Frame) -> int:
    """Up to so many candidates, looking for fewer costs more than it can save."""
    return 2048 + 2 * frame.size


def _total(sources: list[Source]) -> int:
    return sources[0].candidates.total if len(sources) == 1 else sum(source.candidates.total for source in sources)
