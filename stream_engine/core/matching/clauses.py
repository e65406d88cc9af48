"""A clause: rules of one shape, with a plan for each way of asking about their matches."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from stream_engine.arrays import Bools, Ints, concat, distinct, distinct_rows
from stream_engine.core.matching.atoms import Atom, Cost, Hook
from stream_engine.core.matching.changes import GAIN, LOSS, Delta, Rows
from stream_engine.core.matching.compiling import Slot
from stream_engine.core.matching.edges import EdgeAtom
from stream_engine.core.matching.frames import AT, AT_HIGH, AT_LOW, MEMBER, Frame
from stream_engine.core.matching.plans import Plan
from stream_engine.core.matching.predicates import Predicate
from stream_engine.core.matching.search import NO_HOOKS, Hooks, Limits, Search, of_members
from stream_engine.core.matching.sites import EdgeSite, Site, sites
from stream_engine.core.store.graph import Graph
from stream_engine.core.store.index import Key
from stream_engine.errors import LimitError

PRUNE = "prune"
"""The hook that drops partial matches whose head is of no interest, as soon as the head is bound."""


@dataclass(frozen=True)
class Tuning:
    """Switches for tests and benchmarks. None changes which results there are."""

    early_checking: bool = True
    pruning: bool = True
    slack: int = 4096
    """So many rows are not worth compacting, forgetting or recomputing for."""


@dataclass
class Context:
    """What all the clauses of one graph share."""

    graph: Graph
    limits: Limits
    tuning: Tuning
    models: Mapping[str, Predicate]
    timer: Callable[[], float] | None
    """Reads a clock of seconds, for statistics alone."""
    results: int = 0
    """How many results the rules have added in this batch."""


class Shape(NamedTuple):
    """All of a rule but the contents of its slots."""

    atoms: tuple[Atom, ...]
    head: tuple[str, ...]
    """The variables that tell results apart."""
    witness: tuple[str, ...]
    """The variables that a record's `match` shows."""


class Clause:
    """Member `i` is the rule called `names[i]`. Frames have the column `MEMBER` only if there are several."""

    def __init__(self, context: Context, shape: Shape, members: Sequence[tuple[str, Sequence[Slot]]]) -> None:
        names = [name for name, _ in members]
        self.context, self.shape, self.names = context, shape, names
        codes = np.array([[slot.pin(context.graph) for slot in slots] for _, slots in members], np.int64)
        self.parameters: list[Key] = [int(row[0]) if (row == row[0]).all() else row for row in codes.T.copy()]
        self.matches = np.zeros(len(names), np.int64)
        self.seconds = 0.0
        self._sites = list(sites(shape.atoms))
        self._edges = [atom for atom in shape.atoms if isinstance(atom, EdgeAtom)]
        self._plans: dict[tuple[Site | None, bool], Plan] = {}
        self._members = Frame({MEMBER: np.arange(len(names))} if len(names) > 1 else {}, len(names))

    def search(self, hooks: Hooks = NO_HOOKS, *, ranked: Bools | None = None) -> Search:
        context = self.context
        budget = context.limits.row_budget
        return Search(context.graph, self.parameters, context.models, budget, ranked=ranked, hooks=hooks)

    def parameter(self, slot: int, frame: Frame) -> Key:
        return of_members(self.parameters[slot], frame)

    def trigger_labels(self) -> Ints | None:
        """The labels that the trigger of any member may have, or `None` for all."""
        codes = [np.atleast_1d(self.parameters[slot]) for slot in self._edges[0].labels]
        return distinct(concat(codes)) if codes else None

    def timed(self) -> AbstractContextManager[object]:
        return _Stopwatch(self, self.context.timer) if self.context.timer else _UNTIMED

    def start(self, at_ms: tuple[int, int] | None = None) -> Frame:
        """A row for each member, with bounds on t* for a PREDICT rule."""
        if at_ms is None:
            return self._members
        size = self._members.size
        return self._members.plus({AT_LOW: np.full(size, at_ms[0]), AT_HIGH: np.full(size, at_ms[1])})

    def extend(self, search: Search, frame: Frame, *, witness: bool = True) -> Iterator[Frame]:
        """The matches that agree with a row of `frame`."""
        return self._plan(None, witness).run(search, frame)

    def triggered(self, search: Search, events: Rows, start: Frame) -> Iterator[Frame]:
        """The matches that have one of `events` as their trigger."""
        site = self._sites[0]
        assert isinstance(site, EdgeSite)
        plan = self._plan(site, True)
        for seeds in site.enter(search, events, start, plan.needed):
            yield from plan.run(search, seeds)

    def gained(self, search: Search, delta: Delta, start: Frame) -> Iterator[Frame]:
        """Matches that hold now, among them all that `delta` brought about, but for those of new triggers.

        A match with several new edges is found from the first of them alone.
        """
        before: frozenset[str] = frozenset()
        for i, site in enumerate(self._sites):
            search.old_edges = before
            if i < len(self._edges) and delta.whole_step:
                before |= {self._edges[i].var}
            if i >= len(self._edges) or not self._edges[i].trigger:
                yield from self._from_site(search, site, delta, GAIN, start)
        search.old_edges = frozenset()

    def lost(self, search: Search, delta: Delta, start: Frame) -> Iterator[Frame]:
        """The heads of all the matches that `delta` may have broken."""
        search.relaxed = True
        for site in self._sites:
            yield from self._from_site(search, site, delta, LOSS, start)
        search.relaxed = False

    def collect(
        self,
        frames: Iterable[Frame],
        identity: Callable[[Frame], list[Ints]],
        wanted: Callable[[Frame], Bools] | None = None,
    ) -> Frame | None:
        """One match for each identity, in their order: the least of the first rule that has one.

        Whenever the row budget fills, duplicates go, and so does what is not `wanted`. Unwanted rows may remain.
        """
        context, held = self.context, list[Frame]()
        size, room = 0, context.limits.row_budget
        with self.timed():
            for frame in frames:
                held.append(frame)
                size += frame.size
                if size > room:
                    frame = self._least(Frame.concat(held), identity)
                    if wanted:
                        frame = frame.where(wanted(frame))
                        self._check_room(frame, context.results + frame.size, "max_results")
                    held, size, room = [frame], frame.size, max(room, 2 * frame.size)
            return self._least(Frame.concat(held), identity) if size else None

    def members(self, frame: Frame) -> Ints:
        return frame[MEMBER] if MEMBER in frame else np.zeros(frame.size, np.int64)

    def count_results(self, frame: Frame, held: int) -> None:
        """Account for the new results in `frame`, which will be kept beside `held` others."""
        context = self.context
        context.results += frame.size
        self._check_room(frame, context.results, "max_results")
        self._check_room(frame, held + frame.size, "max_facts")
        self.matches += np.bincount(frame[MEMBER], minlength=len(self.names)) if MEMBER in frame else frame.size

    def _check_room(self, frame: Frame, count: int, setting: str) -> None:
        limit = getattr(self.context.limits, setting)
        if count > limit:
            name = self.names[np.bincount(self.members(frame), minlength=1).argmax()]
            what = "results in one batch" if setting == "max_results" else "results held at once"
            raise LimitError(
                f"Rule `{name}` passes the limit of {limit:,} {what}. Narrow the rule, or raise `{setting}`."
            )

    def _least(self, frame: Frame, identity: Callable[[Frame], list[Ints]]) -> Frame:
        ties = [frame[var] for var in (MEMBER, *self.shape.witness) if var in frame and var not in self.shape.head]
        return frame.take(distinct_rows(identity(frame), ties))

    def _from_site(self, search: Search, site: Site, delta: Delta, effect: int, start: Frame) -> Iterator[Frame]:
        plan = self._plan(site, effect == GAIN)
        for seeds in site.seeds(search, delta, effect, start, plan.needed):
            yield from plan.run(search, seeds)

    def _plan(self, site: Site | None, witness: bool) -> Plan:
        if (site, witness) not in self._plans:
            atoms, head, shown = self.shape
            if isinstance(site, EdgeSite):
                atoms = tuple(atom for atom in atoms if atom != site.edge)
            timed = any(edge.trigger for edge in self._edges)
            prune = Hook(PRUNE, frozenset((*head, *[AT] * timed)), Cost.PRUNING)
            atoms = (*(site.guides if site else ()), *atoms, prune)
            self._plans[site, witness] = Plan(atoms, head, shown if witness else ())
        return self._plans[site, witness]


class _Stopwatch:
    def __init__(self, clause: Clause, timer: Callable[[], float]) -> None:
        self._clause, self._timer = clause, timer

    def __enter__(self) -> None:
        self._started = self._timer()

    def __exit__(self, *_: object) -> None:
        self._clause.seconds += self._timer() - self._started


_UNTIMED = nullcontext()
