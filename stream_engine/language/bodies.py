"""Patterns, conditions and expressions to atoms."""

from collections.abc import Container, Iterable, Iterator, Mapping
from contextlib import contextmanager
from copy import copy
from typing import NamedTuple, Self, TypeAlias, assert_never

from stream_engine.language import atoms, syntax, traversal
from stream_engine.language.atoms import AT, ENTITY, MERGED, Atom, Body, Function, Operand, TimeSum
from stream_engine.language.functions import FUNCTIONS
from stream_engine.language.syntax import Attribute, Constant, Expression, Pattern, Value, Variable

PINNED = "\1k"
"""Starts a constant that an index or a running sum depends on. Rules that differ in one share no plan."""
Keys: TypeAlias = tuple[tuple[str, ...], tuple[str, ...]]
"""Variables of nodes and edges, and of paths."""


class Scope(NamedTuple):
    nodes: frozenset[str] = frozenset()
    edges: frozenset[str] = frozenset()
    """Paths too."""
    lets: frozenset[str] = frozenset()

    def enter(self, pattern: Pattern) -> "Scope":
        nodes = self.nodes.union(node.var for node in pattern.nodes)
        edges = self.edges.union(edge.var for edge in pattern.edges)
        return Scope(nodes, edges, self.lets.union(let.name for let in pattern.lets))


def match_keys(pattern: Pattern, per: Iterable[str], outer: Container[str] = ()) -> Keys:
    """What tells the matches of a pattern apart: those of `per`, or else all."""
    own = dict.fromkeys(
        [*(node.var for node in pattern.nodes if node.var not in outer), *(e.var for e in pattern.edges)]
    )
    paths = {edge.var: edge.is_pairwise for edge in pattern.edges if edge.repeat}
    keys = tuple(per) or tuple(own)
    return tuple(var for var in keys if var not in paths), tuple(var for var in keys if paths.get(var) is False)


class BodyMaker:
    """Variables are numbered in the order of the text, so that rules of one shape get the same ones.

    With a horizon, edges have windows. The values in `cyclic` are read on their way to a fixpoint.
    """

    def __init__(
        self, horizon_ms: int | None, has_trigger: bool, cyclic: frozenset[tuple[str | None, str]] = frozenset()
    ) -> None:
        self._horizon_ms, self._next_is_trigger, self._cyclic = horizon_ms, has_trigger, cyclic
        self.constants: dict[str, Value | None] = {}
        self.terms: list[syntax.Syntax] = []
        """What the counts and aggregates were made from."""
        self._edges: dict[str, syntax.Edge] = {}
        self._lets: dict[str, Expression] = {}
        self._values, self._prefix = 0, "\1c"

    def fork(self) -> Self:
        """One that goes on from here, as each head of a rule does."""
        twin = copy(self)
        twin.constants, twin.terms = self.constants.copy(), self.terms.copy()
        return twin

    def body(self, pattern: Pattern, outer: Scope) -> Body:
        scope, ends = outer.enter(pattern), [(edge.src, edge.dst) for edge in pattern.edges if not _may_be_empty(edge)]
        joined, lone = set(outer.nodes).union(*ends), set[str]()
        for edge in filter(_may_be_empty, pattern.edges):  # A walk of no edges needs one of its ends to be there.
            lone.update([edge.src] if joined.isdisjoint((edge.src, edge.dst)) else ())
            joined.update((edge.src, edge.dst))
        found = [self._edge(edge, scope) for edge in pattern.edges]
        found += (
            atoms.NodeAtom(node.var, node.label and self.constant(node.label))
            for node in pattern.nodes
            if node.label or node.var in lone or node.var not in joined
        )
        for let in pattern.lets:
            self._lets[let.name] = let.value
            with self._pinning():
                found += self.equal(let.value, let.name, scope, is_optional=True)
        return (*found, *(self._condition(pattern.where, scope) if pattern.where else ()))

    def equal(self, expression: Expression, value: str, scope: Scope, *, is_optional: bool = False) -> list[Atom]:
        """Atoms that make `value` a value of the expression."""
        match expression:
            case Variable(var) | Attribute(var, "id") if var in scope.nodes:
                return [atoms.IdAtom(var, value)]
            case Attribute(var, name) if var in scope.nodes:
                return [atoms.ValueAtom(var, name, value, is_optional and (None, name) not in self._cyclic)]
            case Attribute(var, name) if name != "t":
                return [atoms.FieldAtom(var, name, value, is_optional)]
            case syntax.Aggregate():
                return [self._aggregate(expression, value, scope, is_optional)]
            case syntax.Folded(function, path, term):
                item = self.variable() if term else None
                each = tuple(self.equal(term, item, scope)) if term and item else ()
                return [
                    atoms.Folded(value, function, path, each, self._shared(each, scope) | {path}, item, is_optional)
                ]
        fetches: list[Atom] = []
        operand = self._operand(expression, scope, fetches, is_optional)
        return [*fetches, atoms.Equation(value, operand, is_optional)]

    def variable(self) -> str:
        self._values += 1
        return f"\1v{self._values}"

    def constant(self, value: Value) -> str:
        name = f"{self._prefix}{len(self.constants)}"
        self.constants[name] = value
        return name

    def _edge(self, edge: syntax.Edge, scope: Scope) -> Atom:
        is_trigger, self._next_is_trigger = self._next_is_trigger, False
        self._edges[edge.var], window = edge, None
        if self._horizon_ms is not None:
            written = syntax.Window(0, 0) if is_trigger else edge.window or syntax.DEFAULT_WINDOW
            window = written.low_ms, self._horizon_ms if written.high_ms is None else written.high_ms
        link = edge.src, edge.dst, edge.labels, edge.directed, window
        if (repeat := edge.repeat) is None:
            return atoms.EdgeAtom(edge.var, *link, is_trigger)
        each = tuple(self._condition(repeat.where, scope)) if repeat.where else ()
        options = repeat.least, repeat.most, repeat.in_order, repeat.simple
        var, outer = None if edge.is_pairwise else edge.var, self._shared(each, scope) - {edge.var}
        return atoms.PathAtom(var, *link, *options, each, outer)

    # Conditions

    def _condition(self, condition: syntax.Condition, scope: Scope) -> Iterator[Atom]:
        match condition:
            case syntax.And(terms):
                for term in terms:
                    yield from self._condition(term, scope)
            case syntax.Or(terms):
                yield self._either([tuple(self._condition(term, scope)) for term in terms], scope)
            case syntax.Compare():
                yield from self._comparison(condition, scope)
            case syntax.In(item, constants, negated):
                yield from self.equal(item, value := self.variable(), scope)
                yield atoms.Among(value, constants, negated)
            case syntax.Contains(op, left, right, negated):
                fetches: list[Atom] = []
                test = Function(op, tuple(self._operand(side, scope, fetches) for side in (left, right)))
                yield from (*fetches, atoms.Equation(self.constant(not negated), test))
            case syntax.IsNull(item, negated):
                if isinstance(item, Attribute) and traversal.is_node_attribute(item, scope.nodes):
                    present: Body = (atoms.ValueAtom(item.var, item.name, None),)
                else:
                    present = tuple(self.equal(item, self.variable(), scope))
                yield from self._unless(not negated, condition, present, scope)
            case syntax.HasLabel(var, labels, negated):
                options: list[Body] = [(atoms.NodeAtom(var, self.constant(label)),) for label in labels]
                labelled = (self._either(options, scope),) if len(options) > 1 else options[0]
                yield from self._unless(negated, condition, labelled, scope)
            case syntax.SameEntity(left, right, negated):
                merges = atoms.PathAtom(None, left, right, (MERGED.name,), False, None, 0, None)
                yield from self._unless(negated, condition, (merges,), scope)
            case syntax.Exists(pattern, negated):
                yield self._counted(condition, self.body(pattern, scope), scope, None, "<" if negated else ">=", 1)
            case syntax.Count(var, pattern, op, bound):
                yield self._counted(condition, self.body(pattern, scope), scope, var, op, bound)
            case syntax.ModelCall(model, left, right, label, comparison, score, negated):
                yield atoms.Scored(model, left, right, label, comparison, score, self._horizon_ms is not None, negated)
            case _:
                assert_never(condition)

    def _comparison(self, compare: syntax.Compare, scope: Scope) -> Iterator[Atom]:
        op, left, right = compare.op, compare.left, compare.right
        if isinstance(left, Variable) and isinstance(right, Variable):
            yield atoms.Same(left.var, right.var, op == "=", left.var in scope.nodes)
        elif _is_now(left) or _is_now(right):
            op, side = (op, left) if _is_now(right) else (_TURNED[op], right)
            yield from self.equal(side, value := self.variable(), scope)
            yield atoms.Clocked(op, value, tuple(sorted(self._nodes_behind(side, scope))))
        elif op != "=":
            fetches: list[Atom] = []
            sides = self._operand(left, scope, fetches), self._operand(right, scope, fetches)
            yield from (*fetches, atoms.Inequality(op, *sides, self._is_cyclic(left) + 2 * self._is_cyclic(right)))
        elif isinstance(left, Constant):
            yield from self.equal(right, self.constant(left.value), scope)
        elif isinstance(right, Constant):
            yield from self.equal(left, self.constant(right.value), scope)
        else:
            value = self.variable()
            with self._pinning():
                both = self.equal(left, value, scope) + self.equal(right, value, scope)
            yield from both

    def _nodes_behind(self, expression: Expression, scope: Scope) -> set[str]:
        """The nodes that an expression reads, and the ends of the edges that it does."""
        nodes = set[str]()
        for part in traversal.find(expression, syntax.Syntax):
            var = getattr(part, "var", None)
            if isinstance(part, syntax.Named) and part.name in self._lets:
                nodes |= self._nodes_behind(self._lets[part.name], scope)
            elif var in scope.nodes:
                nodes.add(var)
            elif var in scope.edges and (edge := self._edges.get(var)):
                nodes.update((edge.src, edge.dst))
        return nodes

    def _either(self, options: list[Body], scope: Scope) -> Atom:
        return atoms.Either(tuple(options), self._shared([atom for option in options for atom in option], scope))

    def _unless(self, is_absent: bool, term: syntax.Term, body: Body, scope: Scope) -> Body:
        return (self._counted(term, body, scope, None, "<", 1),) if is_absent else body

    def _counted(
        self, term: syntax.Term, body: Body, scope: Scope, var: str | None, op: syntax.Comparison, bound: int
    ) -> Atom:
        self.terms.append(term)
        outer = self._shared(body, scope) | (scope.nodes & {var})
        return atoms.Counted(body, outer, var, op, bound, len(self.terms) - 1)

    def _shared(self, body: Iterable[Atom], scope: Scope) -> frozenset[str]:
        used = frozenset[str]().union(*map(atoms.variables, body))
        return frozenset(v for v in used if v in self.constants or v == AT or any(v in kind for kind in scope))

    # Expressions

    def _operand(self, expression: Expression, scope: Scope, fetches: list[Atom], is_optional: bool = False) -> Operand:
        """An expression over variables. The atoms that bind them are added to `fetches`."""
        if (time := _time_sum(expression, scope)) and time.edges:
            return time
        match expression:
            case Constant(constant):
                return self.constant(constant)
            case syntax.Named(name):
                return name
            case Variable() | Attribute() | syntax.Aggregate() | syntax.Folded():
                fetches += self.equal(expression, value := self.variable(), scope, is_optional=is_optional)
                return value
            case syntax.Arithmetic(op, left, right):
                sides = [self._operand(side, scope, fetches, is_optional) for side in (left, right)]
                if op == "*" and (is_left := self._is_cyclic(left)) != self._is_cyclic(right):
                    fetches.append(atoms.Inequality(">=", sides[is_left], self.constant(0)))
                if op == "%" or op == "||":
                    return Function(op, tuple(sides))
                return atoms.Operation(op, sides[0], sides[1], self._is_cyclic(expression))
            case syntax.Call("entity", (Variable(node) as member,)):
                fetches.append(atoms.ValueAtom(node, ENTITY.name, name := self.variable(), True))
                return Function("coalesce", (name, self._operand(member, scope, fetches)), True)
            case syntax.Call(function, arguments):
                skips = FUNCTIONS[function].skips_missing
                found = [self._operand(argument, scope, fetches, is_optional or skips) for argument in arguments]
                for attribute in self._cyclic_in(expression):  # A text would be skipped, and so beat a number.
                    number = atoms.Operation("+", self._operand(attribute, scope, fetches), self.constant(0), True)
                    fetches.append(atoms.Equation(self.variable(), number))
                return Function(function, tuple(found), skips)
            case syntax.Case():
                return self._case(expression, scope, fetches)
            case syntax.Combined():
                raise AssertionError("An aggregate with no braces is lowered with its head, or its query.")
            case _:
                assert_never(expression)

    def _case(self, case: syntax.Case, scope: Scope, fetches: list[Atom]) -> Operand:
        parts: list[Operand] = []
        for condition, result in case.branches:
            test, holds = tuple(self._condition(condition, scope)), self.variable()
            self.terms.append(case)
            number = len(self.terms) - 1
            fetches.append(atoms.Aggregated(holds, "ANY", test, self._shared(test, scope), (), (), None, number, True))
            parts += holds, self._operand(result, scope, fetches, True)
        parts += [self._operand(case.otherwise, scope, fetches, True)] if case.otherwise else []
        return Function("case", tuple(parts), True)

    def _aggregate(self, aggregate: syntax.Aggregate, value: str, scope: Scope, is_optional: bool) -> Atom:
        pattern, term, item = aggregate.pattern, aggregate.term, None
        keys, paths = match_keys(pattern, [term.var] if isinstance(term, Variable) else aggregate.per, scope.nodes)
        with self._pinning():
            body = self.body(pattern, scope)
            if term and not isinstance(term, Variable):
                body += tuple(self.equal(term, item := self.variable(), scope.enter(pattern)))
        if item and aggregate.distinct:
            keys, paths = (), ()
        self.terms.append(aggregate)
        outer, number = self._shared(body, scope) | (scope.nodes | scope.edges).intersection(keys), len(self.terms) - 1
        return atoms.Aggregated(value, aggregate.function, body, outer, keys, paths, item, number, is_optional)

    def _is_cyclic(self, expression: Expression) -> bool:
        return bool(self._cyclic and self._cyclic_in(expression))

    def _cyclic_in(self, expression: Expression) -> list[Attribute]:
        own = [one for one in traversal.find(expression, Attribute) if _is_among(one, self._cyclic, self._edges)]
        lets = (self._lets.get(named.name) for named in traversal.find(expression, syntax.Named) if self._cyclic)
        return own + [attribute for value in lets if value for attribute in self._cyclic_in(value)]

    @contextmanager
    def _pinning(self) -> Iterator[None]:
        prefix, self._prefix = self._prefix, PINNED
        yield
        self._prefix = prefix


_TURNED: dict[str, syntax.Comparison] = {"<": ">", "<=": ">=", ">": "<", ">=": "<="}


def _is_now(expression: Expression) -> bool:
    return isinstance(expression, syntax.Call) and expression.function == "now"


def _may_be_empty(edge: syntax.Edge) -> bool:
    return edge.repeat is not None and not edge.repeat.least


def _is_among(
    attribute: Attribute, values: frozenset[tuple[str | None, str]], edges: Mapping[str, syntax.Edge]
) -> bool:
    if (edge := edges.get(attribute.var)) is None:
        return (None, attribute.name) in values
    return any(label and name == attribute.name and label in (edge.labels or [label]) for label, name in values)


def _time_sum(expression: Expression, scope: Scope) -> TimeSum | None:
    """The expression, if it only adds and subtracts times of edges and whole milliseconds."""
    if isinstance(expression, Attribute) and expression.name == "t" and expression.var in scope.edges:
        return TimeSum(((1, expression.var),))
    if isinstance(expression, Constant) and not isinstance(seconds := expression.value, str | bool):
        is_exact = abs(seconds) < 2**40 and round(seconds * 1000) / 1000 == seconds
        return TimeSum((), round(seconds * 1000)) if is_exact else None
    if not (isinstance(expression, syntax.Arithmetic) and expression.op in "+-"):
        return None
    left = _time_sum(expression.left, scope)
    right = left and _time_sum(expression.right, scope)
    if left is None or right is None:
        return None
    sign = 1 if expression.op == "+" else -1
    edges = (*left.edges, *((sign * factor, edge) for factor, edge in right.edges))
    return TimeSum(edges, left.offset_ms + sign * right.offset_ms)
