"""What one match of a result reads. A choice goes by ids and times, never by how the store lies in memory."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

from stream_engine.core.matching.aggregates import Sliding, Stretches
from stream_engine.core.matching.clauses import Clause
from stream_engine.core.matching.frames import Frame
from stream_engine.core.matching.moves import value_of
from stream_engine.core.matching.planner import subplan
from stream_engine.core.matching.reaching import Hops
from stream_engine.core.matching.search import USUAL, Member, Target, row_of
from stream_engine.core.matching.sight import Sight
from stream_engine.core.matching.steps import Calling, ages_of
from stream_engine.core.store.rows import ANY_RANK, NOW
from stream_engine.core.store.store import Store
from stream_engine.language import atoms
from stream_engine.language.atoms import AT, HIDDEN, Aggregated, Body, Counted, EdgeAtom, PathAtom, ValueAtom

Setting = tuple[int, str, object]
"""A node, an attribute and its value."""


def grounds(
    clause: Clause, member: Member, target: Target, row: int, most: int
) -> tuple[list[int], list[Setting], int]:
    """The edges and the values that the least match of a standing alert reads: `most` of them, and their number.

    Those of the rule's own pattern come first, and then the latest.
    """
    head, frame = clause.form
    search, reader = clause.look(NOW, NOW, ANY_RANK), _Reader(frame, most)
    clause.choose(member)
    if target.load(search, row):
        reader.add_least(head.body, frozenset((head.conclusion.nodes[0], *head.values, *frame.varying, AT)))
    return reader.found()


def shortest_walk(frame: Frame, path: PathAtom) -> list[int]:
    """The edges of a walk between the ends of a path, which must be bound and joined."""
    search, sight = frame.search, Sight(USUAL, path.window)
    hops, goal = Hops(frame.tables(path), path.directed, sight), search.codes[frame.slot(path.dst)]
    level: dict[int, Any] = {search.codes[frame.slot(path.src)]: ()}
    depth, seen = 0, set[int]()
    while level and (depth < path.least or goal not in level):
        seen.update(level if depth >= path.least else ())
        steps = []
        for node in level:
            hops.size = 0
            hops.stack(search, node, False, sight.low_ms(search), sight.high_ms(search))
            steps += [(hops.found[at], hops.found[at + 1], node) for at in range(0, hops.size, 2)]
        steps.sort(key=lambda step: _edge_key(search.store, step[0]), reverse=True)
        level, depth = {far: (edge, level[node]) for edge, far, node in steps if far not in seen}, depth + 1
    edges, trail = [], level.get(goal, ())
    while trail:
        edge, trail = trail
        edges.append(edge)
    return edges[::-1]


def _edge_key(store: Store, edge: int) -> tuple[Any, ...]:
    """Later edges come first."""
    table, row, names = store.tables[edge >> 32], row_of(edge), store.names.names
    link = names[table.src(row)], store.labels.names[table.number], names[table.dst(row)]
    return -table.time(row), *link, table.id(row) or "", repr(store.payloads.attrs(table.handle(row)))


class _Reader:
    def __init__(self, frame: Frame, most: int) -> None:
        self._frame, self._search, self._most = frame, frame.search, most
        self._edge_key = partial(_edge_key, frame.search.store)
        self._own: dict[int, None] = {}
        self._edges: set[int] = set()
        self._settings: set[Setting] = set()
        self._long: list[tuple[int, Stretches, Any]] = []
        """Aggregates with more edges than are shown: each with their number, and the slots that it is asked with."""

    def found(self) -> tuple[list[int], list[Setting], int]:
        """The edges of the longest aggregate are counted without a visit to each."""
        edges, count = self._edges, 0
        self._long.sort(key=lambda long: long[0])
        for number, (size, stretches, slots) in enumerate(self._long, 1):
            self._restore(slots)
            if number < len(self._long):
                edges.update(stretches.latest(size))
            else:
                latest = stretches.latest(self._most)
                count = size - len(latest) - sum(map(stretches.has, edges.difference(latest)))
                edges.update(latest)
        names = self._search.store.names.names
        settings = sorted(self._settings, key=lambda one: (names[one[0]], one[1], repr(one[2])))[: self._most // 2]
        ordered = [*self._own, *sorted(edges.difference(self._own), key=self._edge_key)]
        return ordered[: self._most - len(settings)], settings, count + len(edges) + len(self._settings)

    def add_least(self, body: Body, bound: frozenset[str]) -> bool:
        """Take the match with the latest edges, and say whether there is any."""
        search, best = self._search, list[Any]()
        slots = [self._frame.slot(atom.var) for atom in body if isinstance(atom, EdgeAtom)]

        def consider() -> None:
            ages = ages_of(search, slots)
            if not best or ages < best[0] or (ages == best[0] and [*self._key(body)] < best[1]):
                best[:] = ages, [*self._key(body)], self._slots()

        self._each(body, bound, consider)
        if best:
            self._restore(best[2])
            self._add(body, is_own=not self._own)
        return bool(best)

    def _add_all(self, body: Body, bound: frozenset[str]) -> None:
        self._each(body, bound, partial(self._add, body, is_own=False))

    def _each(self, body: Body, bound: frozenset[str], visit: Callable[[], None]) -> None:
        def make() -> tuple[Any, Calling]:
            outputs, last = bound.union(*map(atoms.variables, body)), Calling()
            return subplan(self._frame, body, bound, outputs, last), last

        plan, last = self._frame.once((body, bound), make)
        last.visit = visit
        self._search.run(plan)

    def _add(self, body: Body, *, is_own: bool) -> None:
        """Add what the match in the slots reads."""
        frame, search = self._frame, self._search
        for atom in body:
            match atom:
                case EdgeAtom() | PathAtom():
                    edges = self._edges_of(atom)
                    self._edges.update(edges)
                    self._own.update(dict.fromkeys(edges if is_own else ()))
                case ValueAtom(node, name, str(var)) if HIDDEN not in name:
                    if (value := search.values[frame.slot(var)]) is not None:
                        self._settings.add((search.codes[frame.slot(node)], name, value))
                case atoms.Either(options, outer):
                    any(self.add_least(option, outer) for option in options)
                case Counted(var=None, sign=1) | Aggregated(function="ANY"):
                    self.add_least(atom.body, atom.outer)
                case Counted(var=str()):
                    self._add_all(atom.body, atom.outer)
                case Aggregated():
                    self._add_aggregate(atom)

    def _add_aggregate(self, atom: Aggregated) -> None:
        operand = self._frame.once(atom, lambda: value_of(self._frame, subplan, atom))
        if not isinstance(operand, Sliding):
            self._add_all(atom.body, atom.outer)
        elif (size := operand.stretches.current().matches) > self._most:
            self._long.append((size, operand.stretches, self._slots()))
        else:
            self._edges.update(operand.stretches.latest(size))

    def _edges_of(self, atom: EdgeAtom | PathAtom) -> list[int]:
        if isinstance(atom, EdgeAtom):
            return [self._search.codes[self._frame.slot(atom.var)]]
        if atom.var:
            return list(self._search.values[self._frame.slot(atom.var)][0])
        return [] if atom.labels == (atoms.MERGED.name,) else shortest_walk(self._frame, atom)

    def _key(self, body: Body) -> Iterator[Any]:
        search, slot, names = self._search, self._frame.slot, self._search.store.names.names
        for atom in body:
            match atom:
                case EdgeAtom(var, src):
                    yield names[search.codes[slot(src)]], self._edge_key(search.codes[slot(var)])
                case PathAtom(var, src, dst):
                    edges = search.values[slot(var)][0] if var else ()
                    yield [names[search.codes[slot(end)]] for end in (src, dst)], [*map(self._edge_key, edges)]
                case atoms.NodeAtom(node):
                    yield names[search.codes[slot(node)]]
                case ValueAtom(value=str(var)):
                    yield repr(search.values[slot(var)])

    def _slots(self) -> tuple[list[int], list[Any]]:
        return self._search.codes.array().tolist(), self._search.values.copy()

    def _restore(self, slots: tuple[list[int], list[Any]]) -> None:
        codes, values = slots
        self._search.values[: len(values)] = values
        for slot, code in enumerate(codes):
            self._search.codes[slot] = code
