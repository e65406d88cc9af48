"""The ways in which a plan can go on from what is bound."""

from collections.abc import Callable, Iterable

from stream_engine.arrays import FOREVER
from stream_engine.core.matching import aggregates, conditions, reaching
from stream_engine.core.matching.frames import Frame, Move, Part
from stream_engine.core.matching.inverses import Inverse, Inverted
from stream_engine.core.matching.operands import Operand
from stream_engine.core.matching.search import LOOSE, USUAL, Search, Step
from stream_engine.core.matching.sight import Sight
from stream_engine.core.matching.spans import Spanned
from stream_engine.core.matching.steps import Calling, Found, Single
from stream_engine.core.matching.walks import Walks
from stream_engine.core.store.index import BY_DST, BY_LINK, BY_SRC
from stream_engine.language import atoms
from stream_engine.language.atoms import (
    AT,
    Aggregated,
    Body,
    EdgeAtom,
    Equation,
    FieldAtom,
    Folded,
    NodeAtom,
    PathAtom,
    ValueAtom,
)
from stream_engine.language.flow import makers, subjects

Variables = frozenset[str]
Subplanner = Callable[[Frame, Body, Iterable[str], Iterable[str], Step], Step]
"""Plans a body from some bound variables to some outputs, with a last step."""


class Moves:
    """Those of one stage. `shared` are the variables that more than one part needs, or that are outputs."""

    def __init__(
        self, frame: Frame, subplan: Subplanner, todo: tuple[Part, ...], bound: Variables, shared: Variables
    ) -> None:
        self._frame, self._subplan, self._todo, self._bound, self._shared = frame, subplan, todo, bound, shared
        self._edges = {part.atom.var: part for part in todo if isinstance(part.atom, EdgeAtom)}

    def from_data(self) -> list[Move]:
        """The joins that start from a node or a value of the match so far. Given edges come before deduced ones."""
        frame, bound, shared, moves = self._frame, self._bound, self._shared, list[Move]()
        anchors = bound - frame.constants
        for part in sorted(self._todo, key=self._lateness):
            match part.atom:
                case NodeAtom(node) | ValueAtom(node) if node in bound:
                    return [frame.values(part, bound)]
                case EdgeAtom(var) if var in bound:
                    return [frame.ends(part, bound)]
                case EdgeAtom(_, src, dst) if src in bound and dst in bound:
                    return [frame.scan(part, bound, shared)]
                case EdgeAtom(_, src, dst) if src in bound or dst in bound:
                    moves.append(frame.scan(part, bound, shared))
                case ValueAtom(value=value, is_optional=False) if value in anchors:
                    moves.append(frame.holders(part, bound))
                case FieldAtom(edge, _, value, False) if value in anchors and self._is_adrift(edge):
                    moves.append(frame.scan(self._edges[edge], bound, shared, part.atom))
                case Equation(value, _, False) if value in anchors:
                    moves += self._inverted(part.atom)
                case Aggregated(outer=outer) | Folded(outer=outer) if outer <= bound:
                    return [self._value(part)]
                case PathAtom(var, src, dst, outer=outer) if part.variables - {var, src, dst} | outer <= bound:
                    if src in bound and dst in bound:
                        return [self._path(part)]
                    moves += [self._path(part)] if src in bound or dst in bound else []
                case PathAtom(_, src, dst) if (src in bound) != (dst in bound):
                    moves.append(self._path(Part.of(part.atom.loosened(), LOOSE))._replace(settles=None))
        if any(isinstance(move.join, reaching.Reach | Walks) for move in moves):
            moves += self.from_nothing()  # The other end may be the one that the rule restricts.
        return moves

    def from_nothing(self) -> list[Move]:
        frame, bound, moves = self._frame, self._bound, []
        for part in self._todo:
            match part.atom:
                case EdgeAtom(var) if self._is_adrift(var):
                    moves.append(frame.scan(part, bound, self._shared))
                case NodeAtom(label=label) if label is None or label in bound:
                    moves.append(frame.holders(part, bound))
                case ValueAtom(value=value, is_optional=False) if value in bound or frame.is_single(part):
                    moves.append(frame.holders(part, bound))
                case ValueAtom(name=atoms.ENTITY.name, is_optional=False):
                    moves.append(frame.holders(part, bound))
                case atoms.Among(negated=False):
                    moves.append(frame.options(part))
                case atoms.Gathered(node, path, is_end):
                    join = Spanned(frame.span(path), is_end, frame.slot(node))
                    moves.append(Move(join, part.variables, part))
                case PathAtom(_, src, dst) if bound.isdisjoint((src, dst)):
                    moves.append(frame.holders(Part.of(NodeAtom(src, None), part.role), bound)._replace(settles=None))
        return moves

    def _lateness(self, part: Part) -> int:
        if isinstance(part.atom, EdgeAtom):
            return any(table.layer for table in self._frame.tables(part.atom))
        return 2 * isinstance(part.atom, PathAtom) + 3 * isinstance(part.atom, Aggregated)

    def _is_adrift(self, edge: str) -> bool:
        return edge in self._edges and self._bound.isdisjoint(self._edges[edge].variables - {AT})

    def _path(self, part: Part) -> Move:
        frame, bound, path = self._frame, self._bound, part.atom
        assert isinstance(path, PathAtom)
        src, dst, most = frame.slot(path.src), frame.slot(path.dst), FOREVER if path.most is None else path.most
        hops = reaching.Hops(frame.tables(path), path.directed, Sight(part.role, path.window))
        backwards, has_goal = path.src not in bound, path.src in bound and path.dst in bound
        if path.var is None:
            frontiers = frame.once(part, lambda: reaching.Frontiers(frame.search, hops, path.least, most))
            ends = (dst, src) if backwards else (src, dst)
            return Move(reaching.Reach(frontiers, *ends, backwards, not has_goal), part.variables, part)
        each = self._subplan(frame, path.body, (*path.outer, path.var), (), Found()) if path.body else None
        walks = Walks(hops, (frame.slot(path.var), src, dst), path.least, most, each)
        walks.in_order, walks.simple, walks.backwards, walks.has_goal = path.in_order, path.simple, backwards, has_goal
        return Move(walks, part.variables, part)

    def _value(self, part: Part) -> Move:
        frame, atom = self._frame, part.atom
        assert isinstance(atom, Aggregated | Folded)
        operand = frame.once(atom, lambda: value_of(frame, self._subplan, atom))
        test = conditions.Equate(frame.slot(atom.value), operand, atom.value not in self._bound, atom.is_optional)
        return Move(Single(test), part.variables, part)

    def _inverted(self, equation: Equation) -> list[Move]:
        """From the value of an expression that reads one node, or one edge, to that."""
        frame = self._frame
        chain = tuple(reversed(makers(tuple(part.atom for part in self._todo if part.atom), equation)))
        subject, *others = subjects(chain).difference(frame.fixed) or (AT,)
        reads = [read.atom for read in atoms.reads(chain)]
        own = [atom for atom in reads if isinstance(atom, ValueAtom | NodeAtom) and atom.node == subject]
        edge = self._edges[subject].atom if self._is_adrift(subject) else None
        is_node = bool(own) or any(isinstance(atom, atoms.IdAtom) for atom in chain)
        if others or subject in self._bound or len(own) < len(reads) or not (edge or is_node):
            return []
        assert edge is None or isinstance(edge, EdgeAtom)

        def make() -> Inverse:
            apart = frame.apart(Search(frame.search.context, frame.search.member))
            is_held = edge or any(isinstance(atom, ValueAtom) and not atom.is_optional for atom in chain)
            there = () if is_held else (NodeAtom(subject, None),)
            plan = self._subplan(apart, (*there, *chain), [subject], [equation.value], last := Calling())
            tables = frame.tables(edge) if edge else [*dict.fromkeys(map(frame.table_of, (*there, *own)))]
            inverse = Inverse(apart.search, plan, last, apart.slot(subject), apart.slot(equation.value), tables)
            inverse.is_of_edges, inverse.directed = edge is not None, edge is None or edge.directed
            frame.search.memories.append(inverse)
            return inverse

        ends = (edge.src, edge.dst) if edge else (subject, subject)
        join = Inverted(frame.once(chain, make), frame.slot(equation.value), *map(frame.slot, ends))
        return [Move(join, frozenset(ends), None)]


def value_of(frame: Frame, subplan: Subplanner, atom: Aggregated | Folded) -> Operand:
    item, slot = -1 if atom.item is None else frame.slot(atom.item), frame.slot
    if isinstance(atom, Folded):
        return aggregates.Fold(atom.function, slot(atom.path), subplan(frame, atom.body, atom.outer, (), Found()), item)
    if atom.function == "ANY":
        return aggregates.HasMatch(subplan(frame, atom.body, atom.outer, (), Found()))
    terms = aggregates.Terms(atom.function, [*map(slot, atom.keys)], [*map(slot, atom.paths)], item)
    if edge := _only_edge(frame, atom):
        rest, ends = tuple(one for one in atom.body if one is not edge), (edge.var, edge.src, edge.dst)
        by = BY_SRC if edge.dst not in atom.outer else BY_LINK if edge.src in atom.outer else BY_DST
        plan, sight = subplan(frame, rest, ends, (), Found()), Sight(USUAL, edge.window)
        slots = slot(edge.var), slot(edge.src), slot(edge.dst)
        stretches = aggregates.Stretches(frame.search, frame.tables(edge), slots, by, sight, plan)
        stretches.terms, stretches.can_repeat = terms, edge.var not in atom.keys
        return aggregates.Sliding(stretches)
    gather, outputs = aggregates.Gather(terms), (*atom.keys, *atom.paths, *filter(None, [atom.item]))
    plan = subplan(frame, atom.body, atom.outer, outputs, gather)
    return aggregates.Enumerated(plan, gather, sorted(map(slot, atom.outer.difference(frame.fixed))))


def _only_edge(frame: Frame, atom: Aggregated) -> EdgeAtom | None:
    """The edge of an aggregate that reads nothing else, and whose terms depend on nothing around it but its ends."""
    reads = list(atoms.reads(atom.body))
    edge = reads[0].atom if len(reads) == 1 else None
    if not isinstance(edge, EdgeAtom) or edge not in atom.body or not edge.directed or edge.src == edge.dst:
        return None
    outer = atom.outer.difference(frame.fixed, [AT])
    return edge if outer and outer <= {edge.src, edge.dst} else None
