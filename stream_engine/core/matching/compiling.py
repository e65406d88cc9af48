"""Patterns to atoms.

Edge labels, and constants that are compared for equality, are left out of the atoms and put in numbered slots. Rules
that differ only in those compile to equal atoms, and so can share their plans.
"""

from typing import Literal as Choice
from typing import NamedTuple

from stream_engine.arrays import TIMELESS
from stream_engine.core.matching.atoms import Atom
from stream_engine.core.matching.conditions import Among, Comparison, Junction, Presence, Scored
from stream_engine.core.matching.edges import EdgeAtom
from stream_engine.core.matching.expressions import (
    EdgeId,
    EdgeValue,
    Literal,
    NodeId,
    NodeValue,
    Operand,
    Operation,
    Parameter,
    TimeSum,
)
from stream_engine.core.matching.frames import AT
from stream_engine.core.matching.nodes import IsNode, NodeAtom, Same
from stream_engine.core.matching.subpatterns import Subpattern
from stream_engine.core.store.graph import Graph
from stream_engine.language import syntax
from stream_engine.language.syntax import DEFAULT_WINDOW, Attribute, Constant, Pattern, Value, Variable


class Slot(NamedTuple):
    kind: Choice["label", "node", "value"]
    content: Value | None

    def pin(self, graph: Graph) -> int:
        """Its code, kept for as long as the rules are."""
        return {"label": graph.labels, "node": graph.names, "value": graph.values}[self.kind].pin(self.content)

    def peek(self, graph: Graph) -> int:
        """Its code for one search, which leaves no trace in later results."""
        if self.kind == "value":
            return graph.values.intern(self.content)
        return (graph.labels if self.kind == "label" else graph.names).code(self.content)


class Scope(NamedTuple):
    nodes: frozenset[str] = frozenset()
    edges: frozenset[str] = frozenset()

    def enter(self, pattern: Pattern) -> "Scope":
        nodes = self.nodes.union(node.var for node in pattern.nodes)
        return Scope(nodes, self.edges.union(edge.var for edge in pattern.edges))


class Compiler:
    """Compiles one rule's pattern. With a horizon it is that of a PREDICT rule, and its first edge the trigger."""

    def __init__(self, pattern: Pattern, horizon_ms: int | None = None) -> None:
        self.slots: list[Slot] = []
        self.scope = Scope().enter(pattern)
        self._horizon_ms = horizon_ms
        self._picks = 0
        self.atoms = self._pattern(pattern, Scope(), top=True)

    def slot(self, kind: Choice["label", "node", "value"], content: Value | None) -> int:
        self.slots.append(Slot(kind, content))
        return len(self.slots) - 1

    def operand(self, expression: syntax.Expression, scope: Scope) -> Operand:
        match expression:
            case Constant():
                return Literal(expression)
            case Attribute(var, "id"):
                return EdgeId(var) if var in scope.edges else NodeId(var)
            case Attribute(var, name) if var in scope.edges:
                return TimeSum(((1, var),)) if name == "t" else EdgeValue(var, name)
            case Attribute(var, name):
                self._picks += 1
                return NodeValue(var, name, f"\1pick{self._picks}")
            case syntax.Arithmetic(op, left, right):
                return _operation(op, self.operand(left, scope), self.operand(right, scope))
        raise AssertionError("The rule checks let a variable stand only in = and <>.")

    def _pattern(self, pattern: Pattern, outer: Scope, *, top: bool = False) -> tuple[Atom, ...]:
        scope = outer.enter(pattern)
        joined = {end for edge in pattern.edges for end in (edge.src, edge.dst)}
        edges = [self._edge(edge, top and not i) for i, edge in enumerate(pattern.edges)]
        nodes = [
            NodeAtom(node.var, node.label, lone=node.var not in joined)
            for node in pattern.nodes
            if node.label is not None or (node.var not in joined and node.var not in outer.nodes)
        ]
        return (*edges, *nodes, *(self._condition(part, scope) for part in syntax.conjuncts(pattern.where)))

    def _edge(self, edge: syntax.Edge, first: bool) -> EdgeAtom:
        window, trigger = None, False
        if self._horizon_ms is not None and first:
            window, trigger = (0, 0), True
        elif self._horizon_ms is not None:
            low_ms, high_ms = (edge.window or DEFAULT_WINDOW).low_ms, (edge.window or DEFAULT_WINDOW).high_ms
            window = (TIMELESS if low_ms is None else low_ms, self._horizon_ms if high_ms is None else high_ms)
        labels = tuple(self.slot("label", label) for label in edge.labels)
        return EdgeAtom(edge.var, edge.src, edge.dst, labels, edge.directed, window, trigger)

    def _condition(self, condition: syntax.Condition, scope: Scope) -> Atom:
        match condition:
            case syntax.And(terms) | syntax.Or(terms):
                atoms = sorted((self._condition(term, scope) for term in terms), key=lambda atom: atom.cost)
                return Junction(tuple(atoms), any_of=isinstance(condition, syntax.Or))
            case syntax.Compare():
                return self._comparison(condition, scope)
            case syntax.In(item, options):
                return Among(self.operand(item, scope), options)
            case syntax.IsNull(attribute, negated):
                return Presence(self.operand(attribute, scope), not negated)
            case syntax.Exists(pattern, negated):
                return self._subpattern(pattern, scope, None, "<" if negated else ">=", 1)
            case syntax.Count(var, pattern, op, bound):
                return self._subpattern(pattern, scope, var, op, bound)
            case syntax.ModelCall():
                return Scored(condition, timed=self._horizon_ms is not None)

    def _comparison(self, compare: syntax.Compare, scope: Scope) -> Atom:
        op, left, right = compare.op, compare.left, compare.right
        if isinstance(left, Variable) and isinstance(right, Variable):
            return Same(left.var, right.var, op == "<>", left.var in scope.nodes)
        if op not in ("=", "<>"):
            return Comparison(op, self.operand(left, scope), self.operand(right, scope))
        if isinstance(left, Constant):
            left, right = right, left
        subject = self.operand(left, scope)
        if not isinstance(right, Constant):
            other = self.operand(right, scope)
            if isinstance(subject, NodeId) and isinstance(other, NodeId):
                return Same(subject.var, other.var, op == "<>", of_nodes=True)
            return Comparison(op, subject, other)
        if isinstance(subject, NodeId) and isinstance(right.value, str):
            return IsNode(subject.var, self.slot("node", right.value), op == "<>")
        return Comparison(op, subject, Parameter(self.slot("value", right.value)))

    def _subpattern(self, pattern: Pattern, scope: Scope, counted: str | None, op: str, bound: int) -> Subpattern:
        atoms = self._pattern(pattern, scope)
        used = frozenset([counted] if counted else []).union(*(atom.reads for atom in atoms))
        outer = used & (scope.nodes | scope.edges)
        return Subpattern(atoms, outer if self._horizon_ms is None else outer | {AT}, counted, op, bound)


def _operation(op: str, left: Operand, right: Operand) -> Operand:
    first, second = _as_time_sum(left), _as_time_sum(right)
    if op not in "+-" or first is None or second is None or not (first.terms or second.terms):
        return Operation(op, left, right)
    sign = 1 if op == "+" else -1
    terms = (*first.terms, *((sign * factor, var) for factor, var in second.terms))
    return TimeSum(terms, first.offset_ms + sign * second.offset_ms)


def _as_time_sum(operand: Operand) -> TimeSum | None:
    if isinstance(operand, Literal):
        seconds = operand.constant.value
        if not isinstance(seconds, str | bool) and abs(seconds) < 2**40 and round(seconds * 1000) / 1000 == seconds:
            return TimeSum((), round(seconds * 1000))
    return operand if isinstance(operand, TimeSum) else None
