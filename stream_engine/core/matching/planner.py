"""Atoms to a plan. There is one planner, for rules, proofs and queries alike.

At each stage a plan does four things:

1. It makes every test that has become decidable, cheapest first, and asks its goal whether to go on.
2. What is left falls into pieces that share no unbound variable. A piece that binds no output only has to exist, so
   it becomes a test that stops at its first match.
3. If a node that it has joined no longer matters, it lets each binding of the others pass only once.
4. It makes the join with the fewest candidates, among those that start from what is bound.
"""

from collections import Counter
from collections.abc import Iterable, Sequence
from functools import partial
from typing import NamedTuple

from stream_engine.core.matching import conditions
from stream_engine.core.matching.counting import Closing, Recount, Total
from stream_engine.core.matching.frames import Frame, Move, Part
from stream_engine.core.matching.moves import Moves
from stream_engine.core.matching.scans import Holders
from stream_engine.core.matching.search import Step, Test
from stream_engine.core.matching.steps import Branches, Choose, Filter, Finish, Found, Once, Remembering
from stream_engine.language import atoms
from stream_engine.language.atoms import Counted, EdgeAtom, Either, NodeAtom, PathAtom, Scored
from stream_engine.language.flow import Maker, makers, subjects

Variables = frozenset[str]
_NOTHING: Variables = frozenset()
_CHECKED = Found()


class Stage(NamedTuple):
    """Once these variables are bound, the goal is asked about the partial match, with this number."""

    variables: Variables
    number: int


def plan(
    frame: Frame, parts: Iterable[Part], bound: Iterable[str], outputs: Iterable[str], stages: Sequence[Stage] = ()
) -> Step:
    """A plan that gives its goal every binding of `outputs` that extends `bound`, perhaps more than once."""
    return _Planner(frame, frozenset(outputs), Finish()).start(parts, frozenset(bound).union(frame.fixed), stages)


def plan_any(frame: Frame, parts: Iterable[Part], bound: Iterable[str], *, is_check: bool = False) -> Step:
    """A plan that ends, with `True`, at its first match. The check of a result may put its last look-up off."""
    return _Planner(frame, _NOTHING, _CHECKED if is_check else Found()).start(
        parts, frozenset(bound).union(frame.fixed), ()
    )


def plan_count(frame: Frame, parts: Iterable[Part], outputs: Iterable[str], total: Total) -> Step:
    """A plan that adds the number of matches to `total`. Two matches must differ in `outputs`."""
    return _Planner(frame, frozenset(outputs), total).start(parts, frozenset(frame.fixed), ())


def subplan(frame: Frame, body: atoms.Body, bound: Iterable[str], outputs: Iterable[str], last: Step) -> Step:
    planner = _Planner(frame, frozenset(outputs), last)
    return planner.start(map(Part.of, body), frozenset(bound).union(frame.fixed), ())


class _Planner:
    def __init__(self, frame: Frame, outputs: Variables, last: Step) -> None:
        self._frame, self._outputs, self._last = frame, outputs, last
        self._seen: set[object] | None = None
        self._planned: dict[object, Step] = {}

    def start(self, parts: Iterable[Part], bound: Variables, stages: Sequence[Stage]) -> Step:
        todo = tuple(dict.fromkeys(parts))
        self._seen = set() if sum(isinstance(part.atom, EdgeAtom) for part in todo) > 2 else None
        first = self._stage(todo, bound, _NOTHING, tuple(stages))
        return first if self._seen is None else Remembering(self._seen, first)

    def _stage(self, todo: tuple[Part, ...], bound: Variables, joined: Variables, stages: tuple[Stage, ...]) -> Step:
        """`joined` are the nodes that joins have bound since the last `Once`."""
        key = todo, bound, joined, stages
        if key in self._planned:
            return self._planned[key]
        tests, todo, bound = self._tests(todo, bound)
        if todo and (reached := [stage for stage in stages if stage.variables <= bound]):
            tests.append(conditions.IsWanted(reached[-1].number))
            stages = tuple(stage for stage in stages if stage not in reached)
        existences, todo = self._existences(todo, bound)
        tests += existences
        then = self._rest(todo, bound, joined, stages) if todo else self._last
        if then is _CHECKED and tests and isinstance(tests[-1], conditions.Probe):
            tests[-1].is_last = not tests[-1].sight.is_timed
        step = self._planned[key] = Filter(tests, then) if tests else then
        return step

    def _rest(self, todo: tuple[Part, ...], bound: Variables, joined: Variables, stages: tuple[Stage, ...]) -> Step:
        """The next join. If a joined node no longer matters, the rest is done once for all that differ only there."""
        total = self._last if isinstance(self._last, Total) else None
        last = todo[0].atom
        if total and len(todo) == 1 and isinstance(last, EdgeAtom) and last.directed and {last.src, last.dst} <= bound:
            tables = self._frame.tables(last)
            if len(tables) == 1 and tables[0].by_link.is_short:
                return Closing(total, tables[0], self._frame.slot(last.src), self._frame.slot(last.dst))
        needed = (_NOTHING if total else self._outputs).union(*(part.variables for part in todo))
        edges = (part.atom for part in todo if isinstance(part.atom, EdgeAtom | PathAtom))
        if joined <= needed or all({edge.src, edge.dst} <= bound for edge in edges):
            return self._join(todo, bound, joined, stages)
        slots = sorted(map(self._frame.slot, (bound & needed).difference(self._frame.fixed)))
        then = self._join(todo, bound, joined & needed, stages)
        if total:
            return Recount(total, slots, then)
        return then if self._seen is None else Filter([Once(self._seen, slots)], then)

    def _tests(self, todo: tuple[Part, ...], bound: Variables) -> tuple[list[Test], tuple[Part, ...], Variables]:
        tests: list[Test] = []
        shared = self._shared(todo)
        while True:
            rest = []
            for part in sorted(todo, key=_cost):
                if test := self._frame.test(part, bound, shared):
                    test.about, bound = part.atom, bound | part.variables
                    tests.append(test)
                else:
                    rest.append(part)
            if len(rest) == len(todo):
                return tests, todo, bound
            left = set(rest)
            todo = tuple(part for part in todo if part in left)

    def _existences(self, todo: tuple[Part, ...], bound: Variables) -> tuple[list[Test], tuple[Part, ...]]:
        """Tests for the pieces that bind no output, and the parts that are left. Models come last of all."""
        tests, left = list[Test](), list[Part]()
        pieces = sorted(_pieces(todo, bound), key=lambda piece: any(map(_models, piece)))
        for piece in pieces:
            unbound = _used(piece) - bound
            is_all_that_is_asked = unbound and piece is pieces[-1] and isinstance(self._last, Found)
            if unbound & self._outputs or is_all_that_is_asked or (left and _models(piece[0]) and not unbound):
                left += piece
            elif unbound or not isinstance(piece[0].atom, Counted | Either | Scored):
                tests.append(conditions.AnyMatch([self._any(piece, bound, unbound)], True))
            else:
                tests.append(self._frame.once(piece[0], partial(self._subpattern, piece[0])))
        kept = set(left)
        return tests, tuple(part for part in todo if part in kept)

    def _any(self, piece: list[Part], bound: Variables, unbound: Variables) -> Step:
        planner = _Planner(self._frame, _NOTHING, Found())
        return planner.start(piece, bound, ()) if unbound else planner._join(tuple(piece), bound, _NOTHING, ())

    def _subpattern(self, part: Part) -> Test:
        frame, atom = self._frame, part.atom
        test: Test
        if isinstance(atom, Either):
            options = [list(map(Part.of, body)) for body in atom.options]
            plans = [plan_any(frame, parts, _used(parts) & part.variables) for parts in options]
            test = conditions.AnyMatch(plans, True)
        elif isinstance(atom, Counted) and atom.var is None:
            test = conditions.AnyMatch([plan_any(frame, map(Part.of, atom.body), part.variables)], atom.sign > 0)
        elif isinstance(atom, Counted) and atom.var:
            tally = conditions.Tally(frame.slot(atom.var), atom.op, atom.bound)
            counting = subplan(frame, atom.body, part.variables, [atom.var], tally)
            test = conditions.CountPasses(counting, tally, atom.op, atom.bound)
        else:
            assert isinstance(atom, Scored)
            test = frame.score(atom)
        test.about = atom
        if not isinstance(atom, Either) and any(frame.search.context.oracles[name].reads for name in _models(part)):
            return conditions.AssumedBefore(test)
        return test

    def _join(self, todo: tuple[Part, ...], bound: Variables, joined: Variables, stages: tuple[Stage, ...]) -> Step:
        ways = Moves(self._frame, subplan, todo, bound, self._shared(todo))
        moves = ways.from_data()
        if not moves and (either := next((part for part in todo if _links(part, bound)), None)):
            assert isinstance(either.atom, Either)
            rest = tuple(part for part in todo if part != either)
            sides = (tuple(dict.fromkeys((*rest, *map(Part.of, body)))) for body in either.atom.options)
            return Branches([self._stage(side, bound, joined, stages) for side in sides])
        moves = moves or ways.from_nothing()
        comparisons = [part.atom for part in todo if isinstance(part.atom, atoms.Inequality)]
        moves += [self._frame.member(part, bound, comparisons) for part in todo if part.atom is None]

        def plan_after(choice: int) -> Step:
            move = moves[choice]
            atom = move.settles and move.settles.atom
            ends = {atom.src, atom.dst} - bound if isinstance(atom, EdgeAtom | PathAtom) else _nodes_of(move)
            return self._stage(tuple(p for p in todo if p != move.settles), bound | move.binds, joined | ends, stages)

        for move in moves:
            move.join.about = move.settles.atom if move.settles else min(move.binds)
        choose = Choose([move.join for move in moves], plan_after)
        return choose if len(moves) > 1 else choose.planned(0)

    def _shared(self, todo: tuple[Part, ...]) -> Variables:
        """The variables that more than one part needs, or that are outputs."""
        uses = Counter(var for part in todo for var in part.variables)
        return self._outputs.union(var for var, count in uses.items() if count > 1)


def _used(parts: Iterable[Part]) -> Variables:
    return _NOTHING.union(*(part.variables for part in parts))


def _nodes_of(move: Move) -> Variables:
    return move.binds if isinstance(move.join, Holders) else _NOTHING


def _cost(part: Part) -> int:
    return 0 if isinstance(part.atom, atoms.Same | NodeAtom) else 2 if isinstance(part.atom, EdgeAtom) else 1


def _models(part: Part) -> set[str]:
    if not isinstance(part.atom, Counted | Either | Scored):
        return set()
    return {read.atom.model for read in atoms.reads((part.atom,)) if isinstance(read.atom, Scored)}


def _pieces(todo: tuple[Part, ...], bound: Variables) -> list[list[Part]]:
    """The groups of parts that unbound variables connect."""
    users: dict[str, list[Part]] = {}
    for part in todo:
        for var in sorted(part.variables - bound):
            users.setdefault(var, []).append(part)
    pieces, placed = [], set[Part]()
    for first in todo:
        if first not in placed:
            placed.add(first)
            pieces.append(piece := [first])
            for part in piece:
                for other in (other for var in sorted(part.variables) for other in users.pop(var, ())):
                    if other not in placed:
                        placed.add(other)
                        piece.append(other)
    return pieces


def _links(part: Part, bound: Variables) -> bool:
    """Whether a part is an OR of which each side equates something that is bound with something that is not."""

    def equates(body: atoms.Body) -> bool:
        sides = [
            (atom.value, subjects(makers(body, atom)) <= bound)
            for atom in body
            if isinstance(atom, Maker) and atom.value
        ]
        sides += [("", v in bound) for a in body if isinstance(a, atoms.Same) and a.equal for v in (a.left, a.right)]
        sides += [("", v in bound) for a in body if isinstance(a, PathAtom) for v in (a.src, a.dst)]
        return any(is_bound and (value, False) in sides for value, is_bound in sides)

    return isinstance(part.atom, Either) and all(map(equates, part.atom.options))
