"""Single atoms as tests and joins, over the slots of one search."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple, TypeVar, assert_never

from stream_engine.arrays import FOREVER
from stream_engine.core.matching import conditions, operands
from stream_engine.core.matching.alarms import Alarms, SetsAlarm
from stream_engine.core.matching.functions import FUNCTIONS
from stream_engine.core.matching.reaching import Frontiers, Hops
from stream_engine.core.matching.scans import Ends, Holders, Scan, Values
from stream_engine.core.matching.search import LOOSE, STEADY, USUAL, Member, Search, Test
from stream_engine.core.matching.sight import Sight
from stream_engine.core.matching.spans import IsSpanned, Span
from stream_engine.core.matching.steps import Join, Listed, Members
from stream_engine.core.store.index import BY_DST, BY_FIELD, BY_LINK, BY_SRC, BY_TIME
from stream_engine.core.store.store import attribute_label
from stream_engine.core.store.symbols import as_key
from stream_engine.core.store.table import Table
from stream_engine.language import atoms
from stream_engine.language.atoms import AT, Atom, EdgeAtom, FieldAtom, NodeAtom, PathAtom, ValueAtom

T = TypeVar("T")
MEMBER, TARGET = "\1member", "\1target"
"""The variables for the rule of a clause that is being matched, and for where its results go."""


class Part(NamedTuple):
    """An atom of a plan, with its role. With no atom it stands for the members of the clause."""

    atom: Atom | None
    role: int
    variables: frozenset[str]

    @classmethod
    def of(cls, atom: Atom, role: int = USUAL) -> "Part":
        """A path that only guides makes do with the bounds on t*."""
        is_untimed = role == LOOSE and isinstance(atom, PathAtom)
        return cls(atom, role, atoms.variables(atom) - {AT} if is_untimed else atoms.variables(atom))


class Move(NamedTuple):
    """A join, what it binds, and the part that it settles, if any."""

    join: Join
    binds: frozenset[str]
    settles: Part | None


def as_operand(constant: object) -> Any:
    """A constant keeps its type in arithmetic, so only a boolean changes."""
    return as_key(constant) if isinstance(constant, bool) else constant


class Frame:
    """The variables of one search. The `fixed` constants are bound throughout, and the `varying` ones by `members`.

    A frame `is_lasting` if it belongs to rules. Then it makes the tables that it names; a question leaves no trace.
    """

    def __init__(
        self,
        search: Search,
        fixed: Mapping[str, object],
        varying: Sequence[str] = (),
        members: Sequence[Member] = (),
        *,
        is_lasting: bool = False,
    ) -> None:
        self.search, self.fixed, self.varying, self.members = search, fixed, varying, members
        self.constants = frozenset((*fixed, *varying, MEMBER, AT))
        self._store, self._is_lasting = search.store, is_lasting
        self._made: dict[object, Any] = {}
        self._slots: dict[str, int] = {}
        for var, constant in fixed.items():
            search.values[self.slot(var)] = as_operand(constant)

    def slot(self, var: str) -> int:
        if var not in self._slots:
            self._slots[var] = len(self._slots)
            self.search.values.append(None)
            if len(self._slots) > self.search.codes.size():
                self.search.codes.resize(2 * len(self._slots) + 8)
        return self._slots[var]

    def apart(self, search: Search) -> "Frame":
        """One with the same constants for another search, which may run in the middle of this one."""
        return Frame(search, self.fixed, is_lasting=self._is_lasting)

    def once(self, key: object, make: Callable[[], T]) -> T:
        """What all the plans of the search share."""
        if key not in self._made:
            self._made[key] = make()
        made: T = self._made[key]
        return made

    def alarms(self, atom: atoms.Clocked) -> Alarms:
        return self.once(atom, lambda: Alarms(self._store))

    def span(self, path: PathAtom) -> Span:
        def make() -> Span:
            tables, roles = self.tables(path), (LOOSE, STEADY, USUAL)
            loose, steady, usual = (Hops(tables, path.directed, Sight(role, path.window)) for role in roles)
            bypasses = None if path.window else Frontiers(self.search, steady, 1, FOREVER)
            span = Span(loose, path.least, FOREVER if path.most is None else path.most, bypasses)
            span.forest = usual if path.labels == (atoms.MERGED.name,) else None
            return span

        return self.once(path, make)

    def tables(self, edge: EdgeAtom | PathAtom) -> list[Table]:
        return [self._table(label) for label in edge.labels] or self._store.edge_tables

    def table_of(self, atom: NodeAtom | ValueAtom) -> Table:
        return self._store.nodes if isinstance(atom, NodeAtom) else self._table(attribute_label(atom.name))

    def label_code(self, atom: NodeAtom) -> int | None:
        """The code of a label that is the same for all members."""
        labels = self._store.node_labels
        if atom.label is None or atom.label not in self.fixed:
            return None
        return (labels.intern if self._is_lasting else labels.code)(self.fixed[atom.label])

    def is_single(self, part: Part) -> bool:
        """Whether a part is an attribute with one value at most."""
        return isinstance(part.atom, ValueAtom) and part.role != LOOSE and not self.table_of(part.atom).layer

    def test(self, part: Part, bound: frozenset[str], needed: frozenset[str]) -> Test | None:
        """A test that settles a part and binds all its variables, if so much is bound. Subpatterns have none."""
        atom, slot, is_bound = part.atom, self.slot, bound.issuperset

        def equate(var: str, operand: operands.Operand) -> Test:
            return conditions.Equate(slot(var), operand, var not in bound, getattr(atom, "is_optional", False))

        match atom:
            case EdgeAtom(var, src, dst) if is_bound(part.variables - {var}) and var not in needed | bound:
                sight = Sight(part.role, atom.window)
                return conditions.Probe(self.tables(atom), slot(src), slot(dst), atom.directed, sight)
            case NodeAtom(node, None) | ValueAtom(node, _, None) if node in bound:
                return conditions.HasRow(self.table_of(atom), slot(node), Sight(part.role))
            case NodeAtom(node) if node in bound and (code := self.label_code(atom)) is not None:
                return conditions.HasLabel(slot(node), code, Sight(part.role))
            case ValueAtom(node, _, str(value)) if node in bound and self.is_single(part):
                return equate(value, operands.GivenValue(self.table_of(atom), slot(node)))
            case FieldAtom(edge, name, value) if edge in bound:
                return equate(value, operands.Field(slot(edge), name))
            case atoms.IdAtom(node, value) if node in bound:
                return equate(value, operands.NodeId(slot(node)))
            case atoms.IdAtom(node, value) if value in bound:
                return conditions.NodeById(slot(node), slot(value))
            case atoms.Equation(value, operand) if is_bound(atoms.inputs(operand)):
                return equate(value, self._operand(operand))
            case atoms.Inequality(op, left, right, cyclic) if is_bound(part.variables):
                return conditions.Order(op, self._operand(left), self._operand(right), cyclic)
            case atoms.Among(value, options, negated) if value in bound:
                return conditions.IsAmong(slot(value), {as_key(option.value) for option in options}, not negated)
            case atoms.Clocked(op, value, nodes) if is_bound(part.variables):
                test = conditions.Order(op, operands.Slot(slot(value)), self.alarms(atom))
                return (
                    SetsAlarm(test, self.alarms(atom), slot(value), [*map(slot, nodes)]) if self._is_lasting else test
                )
            case atoms.Gathered(node, path, is_end) if node in bound:
                return IsSpanned(self.span(path), is_end, slot(node))
            case atoms.Same(left, right, equal) if is_bound(part.variables):
                return conditions.AreSame(slot(left), slot(right), equal)
            case atoms.Same(left, right, True, True) if not bound.isdisjoint(part.variables):
                return conditions.CopyNode(*map(slot, (right, left) if left in bound else (left, right)))
        return None

    def score(self, atom: atoms.Scored) -> Test:
        oracle = self.search.context.oracles[atom.model]
        scores, bound = oracle.scores(atom.label, atom.is_timed), atom.bound
        if atom.op is None:
            bound = oracle.predicate.threshold(atom.label)
        ends = self.slot(atom.left), self.slot(atom.right)
        return conditions.ScorePasses(scores, *ends, atom.is_timed, atom.op or ("<" if atom.negated else ">="), bound)

    def scan(self, part: Part, bound: frozenset[str], needed: frozenset[str], field: FieldAtom | None = None) -> Move:
        edge = part.atom
        assert isinstance(edge, EdgeAtom)
        by = (BY_TIME, BY_SRC, BY_DST, BY_LINK)[(edge.src in bound) + 2 * (edge.dst in bound)]
        slots = self.slot(edge.var), self.slot(edge.src), self.slot(edge.dst)
        scan = Scan(self.tables(edge), slots, BY_FIELD if field else by, edge.directed, Sight(part.role, edge.window))
        scan.narrows, scan.is_linkwise = edge.window is not None and AT not in bound, edge.var not in needed
        scan.packed = None if self._is_lasting else {}
        if field:
            scan.field, scan.value = field.name, self.slot(field.value)
        return Move(scan, part.variables if edge.is_trigger else part.variables - {AT}, part)

    def ends(self, part: Part, bound: frozenset[str]) -> Move:
        edge = part.atom
        assert isinstance(edge, EdgeAtom)
        slots = self.slot(edge.var), self.slot(edge.src), self.slot(edge.dst)
        binds = edge.src not in bound, edge.dst not in bound
        return Move(Ends(self.tables(edge), slots, binds, edge.directed), part.variables, part)

    def values(self, part: Part, bound: frozenset[str]) -> Move:
        """From a node to its values, or to its label."""
        node, value, table, symbols = self._holding(part)
        assert value is not None
        join = Values(table, symbols, self.slot(node), self.slot(value), value not in bound, Sight(part.role))
        join.is_optional = isinstance(part.atom, ValueAtom) and part.atom.is_optional
        return Move(join, part.variables, part)

    def holders(self, part: Part, bound: frozenset[str]) -> Move:
        """From a value or a label to its nodes. If that is not bound, to all nodes that have one."""
        node, value, table, symbols = self._holding(part)
        join = Holders(table, symbols, self.slot(node), self.slot(value) if value in bound else -1, Sight(part.role))
        return Move(join, frozenset([node]), part if value is None or value in bound else None)

    def options(self, part: Part) -> Move:
        assert isinstance(part.atom, atoms.Among)
        options = dict.fromkeys(as_key(option.value) for option in part.atom.options)
        return Move(Listed(self.slot(part.atom.value), list(options)), part.variables, part)

    def member(self, part: Part, bound: frozenset[str], comparisons: Sequence[atoms.Inequality]) -> Move:
        known = [at for at, var in enumerate(self.varying) if var in bound]
        thresholds = (found for one in comparisons for found in self._thresholds(one, bound))
        join = Members(list(self.members), [*map(self.slot, self.varying)], known, next(thresholds, None))
        return Move(join, part.variables, part)

    def _thresholds(self, comparison: atoms.Inequality, bound: frozenset[str]) -> list[tuple[int, str, int]]:
        """The comparison, if it holds a constant that is a number in every member against a bound value."""
        op, left, right = comparison.op, comparison.left, comparison.right
        sides = (left, op, right), (right, op.translate(str.maketrans("<>", "><")), left)
        return [
            (at, way, self.slot(value))
            for constant, way, value in sides
            for at, var in enumerate(self.varying)
            if var == constant and op != "<>" and isinstance(value, str) and value in bound
            if all(operands.is_number(member.constants[at]) for member in self.members)
        ]

    def _holding(self, part: Part) -> tuple[str, str | None, Table, Any]:
        atom, store = part.atom, self._store
        if isinstance(atom, NodeAtom):
            return atom.node, atom.label, store.nodes, store.node_labels
        assert isinstance(atom, ValueAtom)
        return atom.node, atom.value, self.table_of(atom), store.values

    def _table(self, label: str) -> Table:
        return self._store.table(label) if self._is_lasting else self._store.known_table(label)

    def _operand(self, operand: atoms.Operand) -> operands.Operand:
        match operand:
            case str():
                return operands.Slot(self.slot(operand))
            case atoms.Operation(op, left, right, is_cyclic):
                return operands.Calculation(op, self._operand(left), self._operand(right), is_cyclic)
            case atoms.Function("case", parts):
                return operands.Cases([*map(self._operand, parts)])
            case atoms.Function(name, arguments, skips_missing):
                return operands.Applied(FUNCTIONS[name], [*map(self._operand, arguments)], skips_missing)
            case atoms.TimeSum(edges, offset_ms):
                return operands.Seconds([(sign, self.slot(edge)) for sign, edge in edges], offset_ms)
            case _:
                assert_never(operand)
