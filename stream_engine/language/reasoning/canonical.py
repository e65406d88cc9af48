"""The canonical graph of a pattern: what every graph in which the pattern matches is sure to hold.

Its nodes stand for nodes of the real graph, and two of them may stand for the same. Whatever follows here, by
homomorphism and by the rules, therefore holds around every real match.
"""

import math
from collections.abc import Container, Hashable
from copy import copy
from typing import NamedTuple, assert_never

from stream_engine.language.lowering import Conclusion
from stream_engine.language.printer import format_condition
from stream_engine.language.reasoning.scopes import MatchScope
from stream_engine.language.reasoning.timeline import Gap, gaps
from stream_engine.language.reasoning.values import (
    MIRRORED,
    Bound,
    OneOf,
    Slot,
    Test,
    Unknowns,
    as_test,
    compares,
    passes,
)
from stream_engine.language.syntax import (
    Attribute,
    Compare,
    Condition,
    Constant,
    Count,
    Exists,
    In,
    IsNull,
    ModelCall,
    Or,
    Pattern,
    Variable,
    conjuncts,
    operands,
)

ANY_STRING = Bound(">=", "")
_ANY_NUMBER = Bound(">=", -math.inf)


class Arc(NamedTuple):
    """An occurrence that has one of `labels` (any, if there are none) and a time in its span around t*."""

    src: int
    dst: int
    labels: frozenset[str]
    directed: bool
    low_ms: float
    high_ms: float


class Property(NamedTuple):
    """An attribute of a node or an edge."""

    owner: int
    name: str


class Absence(NamedTuple):
    """A subpattern that has no match, because of `term`."""

    term: Exists | Count
    scope: MatchScope


class Canonical:
    """Nodes and edges, numbered together, and what is known of them.

    With `conflict_free`, it stands only for graphs with no violation. There an attribute has one value at most, and
    an asserted value is that value. Otherwise an attribute in `asserted` may have many, each comparison may be
    satisfied by another of them, and an asserted value may lose to a given one.
    """

    def __init__(self, asserted: Container[str], conflict_free: bool) -> None:
        self.asserted, self.conflict_free = asserted, conflict_free
        self.nodes: dict[int, str | None] = {}
        self.edges: dict[int, Arc] = {}
        self.values = Unknowns()
        self.slots: dict[Property, tuple[Slot, ...]] = {}
        """The attributes that exist, each with the slots of the values that are spoken of."""
        self.written: dict[Slot, Attribute | Count | ModelCall] = {}
        self.missing: dict[Property, IsNull] = {}
        self.absences: list[Absence] = []
        self.gaps: list[Gap] = []
        self.known: set[Hashable] = set()
        """The meanings of the conditions that hold."""
        self.deduced: set[Hashable] = set()
        """The conclusions that rules have drawn."""
        self.flaw: str | None = None
        """Why no such graph exists, if that was plain when a fact was added."""

    def copy(self) -> "Canonical":
        other = copy(self)
        for name in ("nodes", "edges", "values", "slots", "written", "missing", "absences", "gaps", "known", "deduced"):
            setattr(other, name, getattr(self, name).copy())
        return other

    def assume(self, pattern: Pattern, outer: MatchScope) -> MatchScope:
        """Add a match of `pattern`, and give the scope of its variables."""
        conditions = conjuncts(pattern.where)
        bound = dict(outer.bound)
        for node in pattern.nodes:
            if node.var not in bound:
                twin = next((bound[var] for var in _equated(node.var, conditions) if var in bound), None)
                bound[node.var] = self._next_number() if twin is None else twin
            label = self.nodes.get(bound[node.var])
            if label and node.label and label != node.label:
                self.flaw = f"`{node.var}` would be both `{label}` and `{node.label}`, and a node has one label"
            self.nodes[bound[node.var]] = label or node.label
        for edge in pattern.edges:
            bound[edge.var] = self._next_number()
            arc = Arc(bound[edge.src], bound[edge.dst], frozenset(edge.labels), edge.directed, *outer.span_ms(edge))
            self.edges[bound[edge.var]] = arc
        scope = MatchScope(bound, outer.horizon_ms)
        for condition in conditions:
            self._assume_condition(condition, scope)
        return scope

    def apply(self, conclusion: Conclusion, scope: MatchScope) -> bool:
        """Add what a rule deduces. Tells whether that is new."""
        fact = self.fact(conclusion, scope)
        if fact in self.deduced:
            return False
        self.deduced.add(fact)
        relation, nodes, source = conclusion
        if relation is None:
            if self.conflict_free:
                self.flaw = "a rule deduces FALSE"
        elif relation.kind == "label":
            src, dst = (scope.bound[var] for var in nodes)
            self.edges[self._next_number()] = Arc(src, dst, frozenset([relation.name]), True, -math.inf, -math.inf)
        else:
            self._assert(Attribute(nodes[0], relation.name), source, scope)
        return True

    def fact(self, conclusion: Conclusion, scope: MatchScope) -> Hashable:
        """The key of a conclusion in `deduced`."""
        relation, nodes, source = conclusion
        if relation is None:
            return "FALSE"
        return relation, *(scope.bound[var] for var in nodes), source and scope.meaning(source)

    def can_be_asserted(self, attribute: Attribute, scope: MatchScope) -> bool:
        return scope.bound[attribute.var] in self.nodes and attribute.name != "id" and attribute.name in self.asserted

    def has(self, attribute: Property) -> bool:
        if attribute.owner in self.nodes:
            return attribute.name == "id" or attribute in self.slots
        return attribute in self.slots or (attribute.name == "t" and self.edges[attribute.owner].low_ms > -math.inf)

    def _assert(self, target: Attribute, source: Constant | Attribute | None, scope: MatchScope) -> None:
        match source:
            case None:
                self._exists(target, scope)
            case Constant(value):
                self._exists(target, scope)
                if self.conflict_free:
                    self.values.restrict(self._slot(target, scope), as_test("=", value))
            case Attribute():
                if self.conflict_free and self.can_be_asserted(source, scope):
                    self.values.share(self._slot(target, scope), self._slot(source, scope))
            case _:
                assert_never(source)

    def _next_number(self) -> int:
        return len(self.nodes) + len(self.edges)

    def _exists(self, attribute: Attribute, scope: MatchScope) -> Property:
        key = Property(scope.bound[attribute.var], attribute.name)
        self.slots.setdefault(key, ())
        return key

    def _slot(self, attribute: Attribute, scope: MatchScope) -> Slot:
        """The slot for one mention of an attribute: a new one each time, if it may have many values."""
        key = self._exists(attribute, scope)
        if not self.slots[key] or (not self.conflict_free and self.can_be_asserted(attribute, scope)):
            slot = key, len(self.slots[key])
            self.slots[key] += (slot,)
            self.written[slot] = attribute
            if key.name == "id" or (key.name == "t" and key.owner in self.edges):
                self.values.restrict(slot, ANY_STRING if key.name == "id" else _ANY_NUMBER)
        return self.slots[key][-1]

    def _assume_condition(self, condition: Condition, scope: MatchScope) -> None:
        self.known.add(scope.meaning(condition))
        if isinstance(condition, Compare | In):
            for operand in operands(condition):
                if isinstance(operand, Attribute):
                    self._exists(operand, scope)
        match condition:
            case Compare():
                self._assume_comparison(condition, scope)
            case In(Attribute() as attribute, options):
                self.values.restrict(self._slot(attribute, scope), OneOf(frozenset(options)))
            case In(Constant() as constant, options) if constant not in options:
                self._never(condition)
            case IsNull(attribute, negated=True):
                self._exists(attribute, scope)
            case IsNull(attribute):
                self.missing[Property(scope.bound[attribute.var], attribute.name)] = condition
            case Exists(negated=True):
                self.absences.append(Absence(condition, scope))
            case Exists():
                self.assume(condition.pattern, scope)
            case Count():
                self._measure(condition, scope, Bound(">=", 0), count_test(condition))
                if not passes(0, count_test(condition)):
                    self.assume(condition.pattern, scope)
                elif count_test(condition) in (as_test("=", 0), Bound("<=", 0)):
                    self.absences.append(Absence(condition, scope))
            case ModelCall(op=op) if op:
                self._measure(condition, scope, as_test(op, condition.bound))
            case Or():
                pass  # Callers split a rule's own alternatives into cases. Those of a subpattern stay as written.

    def _assume_comparison(self, comparison: Compare, scope: MatchScope) -> None:
        op = comparison.op
        match comparison.left, comparison.right:
            case Variable(left), Variable(right):
                self.known.add((op, scope.bound[right], scope.bound[left]))
                if op == "<>" and scope.bound[left] == scope.bound[right]:
                    self._never(comparison)
            case Constant(left_value), Constant(right_value) if not compares(left_value, op, right_value):
                self._never(comparison)
            case Attribute() as attribute, Constant(value):
                self.values.restrict(self._slot(attribute, scope), as_test(op, value))
            case Constant(value), Attribute() as attribute:
                self.values.restrict(self._slot(attribute, scope), as_test(MIRRORED[op], value))
            case Attribute() as first, Attribute() as second:
                self.values.relate(self._slot(first, scope), op, self._slot(second, scope))
        self.gaps += gaps(comparison, {var: number for var, number in scope.bound.items() if number in self.edges})

    def _measure(self, term: Count | ModelCall, scope: MatchScope, *tests: Test) -> None:
        self.values.restrict(scope.measured(term), *tests)
        self.written[scope.measured(term)] = term

    def _never(self, condition: Condition) -> None:
        self.flaw = f"`{format_condition(condition)}` is never true"


def count_test(count: Count) -> Test:
    """The test of a count. It is never strict, since counts are whole numbers."""
    if count.op in ("<", ">"):
        return Bound("<=", count.bound - 1) if count.op == "<" else Bound(">=", count.bound + 1)
    return as_test(count.op, count.bound)


def _equated(var: str, conditions: list[Condition]) -> list[str]:
    """The variables that a condition sets equal to `var`."""
    return [
        condition.right.var if condition.left.var == var else condition.left.var
        for condition in conditions
        if isinstance(condition, Compare)
        and condition.op == "="
        and isinstance(condition.left, Variable)
        and isinstance(condition.right, Variable)
        and var in (condition.left.var, condition.right.var)
    ]
