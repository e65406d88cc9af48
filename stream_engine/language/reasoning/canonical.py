"""The canonical graph of a pattern: what every graph in which the pattern matches is sure to hold.

Its nodes stand for nodes of the real graph, and two of them may stand for the same. Whatever follows here, by
homomorphism and by the rules, therefore holds around every real match.
"""

import math
from collections.abc import Container, Hashable
from copy import copy
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

from stream_engine.language.atoms import MERGED
from stream_engine.language.lowering import Conclusion
from stream_engine.language.printer import format_condition
from stream_engine.language.reasoning.scopes import LetValue, MatchScope, combining
from stream_engine.language.reasoning.timeline import Gap, gaps
from stream_engine.language.reasoning.values import (
    MIRRORED,
    Bound,
    Slot,
    Test,
    Unknowns,
    as_test,
    compares,
    count_test,
    membership_tests,
    passes,
)
from stream_engine.language.syntax import (
    Attribute,
    Compare,
    Condition,
    Constant,
    Contains,
    Count,
    Edge,
    Exists,
    Expression,
    HasLabel,
    In,
    IsNull,
    ModelCall,
    Pattern,
    SameEntity,
    Syntax,
    Variable,
)
from stream_engine.language.traversal import conjuncts, find, operands

ANY_STRING = Bound(">=", "")
_ANY_NUMBER = Bound(">=", -math.inf)
_SHORT_WALK = 4
"""A path of one length, up to this, is spelt out edge by edge."""


class Arc(NamedTuple):
    """An occurrence that has one of `labels` (any, if there are none) and a time in its span around t*."""

    src: int
    dst: int
    labels: frozenset[str]
    directed: bool
    low_ms: float
    high_ms: float


class Walk(NamedTuple):
    """From `least` to `most` occurrences like `arc`, which lead from its source to its target."""

    arc: Arc
    least: int
    most: float


class Property(NamedTuple):
    """An attribute of a node or an edge."""

    owner: int
    name: str


class Absence(NamedTuple):
    """A subpattern that has no match, because of `term`."""

    term: Exists | Count
    scope: MatchScope


class Canonical:
    """Nodes, edges and walks, numbered together, and what is known of them.

    With `conflict_free`, it stands only for graphs with no violation. There an attribute has one value at most, and
    an asserted value is that value. Otherwise an attribute in `asserted` may have many, each comparison may be
    satisfied by another of them, and an asserted value may lose to a given one.
    """

    def __init__(self, asserted: Container[str], conflict_free: bool) -> None:
        self.asserted, self.conflict_free = asserted, conflict_free
        self.nodes: dict[int, frozenset[str]] = {}
        """The labels that each is known to have."""
        self.lacking: dict[tuple[int, str], HasLabel] = {}
        self.edges: dict[int, Arc] = {}
        self.walks: dict[int, Walk] = {}
        self.values = Unknowns()
        self.slots: dict[Hashable, tuple[Slot, ...]] = {}
        """The attributes that exist and the expressions that have a value, each with the slots of those spoken of."""
        self.written: dict[Slot, Expression | Count | ModelCall] = {}
        self.entities = Unknowns()
        """Its slots are nodes, which share a value if they are in one entity."""
        self.apart: list[tuple[int, int, SameEntity]] = []
        self.searches: list[Contains] = []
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
        for name, part in vars(self).items():
            if name != "asserted" and hasattr(part, "copy"):
                setattr(other, name, part.copy())
        return other

    def add(self, arc: Arc) -> int:
        self.edges[number := self._next_number()] = arc
        return number

    def assume(self, pattern: Pattern, outer: MatchScope) -> MatchScope:
        """Add a match of `pattern`, and give the scope of its variables."""
        conditions = conjuncts(pattern.where)
        bound = dict(outer.bound)
        for node in pattern.nodes:
            if node.var not in bound:
                twin = next((bound[var] for var in _equated(node.var, conditions) if var in bound), None)
                bound[node.var] = self._new_node() if twin is None else twin
            if node.label:
                self.nodes[bound[node.var]] |= {node.label}
        for edge in pattern.edges:
            arc = Arc(bound[edge.src], bound[edge.dst], frozenset(edge.labels), edge.directed, *outer.span_ms(edge))
            bound[edge.var] = self._add_walk(arc, edge) if edge.repeat else self.add(arc)
        scope = self.with_lets(pattern, outer._replace(bound=bound), is_assumed=True)
        self.known.update(option for edge in pattern.edges if edge.repeat for option in scope.options(edge))
        for condition in conditions:
            self.assume_condition(condition, scope)
        return scope

    def with_lets(self, pattern: Pattern, scope: MatchScope, is_assumed: bool = False) -> MatchScope:
        """A `LET` that has several values to choose from is one of them, and nothing is known of which."""
        for let in pattern.lets:
            if self._is_single(let.value, scope):
                stand_in = None if any(find(let.value, Pattern)) else scope.value(let.value)
                value = LetValue(scope.meaning(let.value), stand_in)
            else:
                value = LetValue(object() if is_assumed else let)
            scope = scope._replace(lets={**scope.lets, let.name: value})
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
        elif relation == MERGED:
            self.entities.share(*(scope.bound[var] for var in nodes))
        elif combining(conclusion):
            pass  # The result may be missing, and a given value wins with no conflict.
        elif relation.kind == "label":
            src, dst = (scope.bound[var] for var in nodes)
            self.add(Arc(src, dst, frozenset([relation.name]), True, -math.inf, -math.inf))
        else:
            self._assert(Attribute(nodes[0], relation.name), source, scope)
        return True

    def fact(self, conclusion: Conclusion, scope: MatchScope) -> Hashable:
        """The key of a conclusion in `deduced`."""
        relation, nodes, source = conclusion
        if relation is None:
            return "FALSE"
        return relation, *(scope.bound[var] for var in nodes), scope.meaning(source)

    def can_be_asserted(self, attribute: Attribute, scope: MatchScope) -> bool:
        return scope.bound[attribute.var] in self.nodes and attribute.name != "id" and attribute.name in self.asserted

    def has(self, attribute: Property) -> bool:
        if attribute.owner in self.nodes:
            return attribute.name == "id" or attribute in self.slots
        return attribute in self.slots or (attribute.name == "t" and self.edges[attribute.owner].low_ms > -math.inf)

    def _assert(self, target: Attribute, source: Syntax | None, scope: MatchScope) -> None:
        """A computed value may be missing, and then asserts nothing."""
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

    def _next_number(self) -> int:
        return len(self.nodes) + len(self.edges) + len(self.walks)

    def _new_node(self) -> int:
        self.nodes[number := self._next_number()] = frozenset()
        return number

    def _add_walk(self, arc: Arc, edge: Edge) -> int:
        """Add a walk, and the edges that it is sure to have."""
        assert edge.repeat
        least, most = edge.repeat.least, edge.repeat.most
        if least == most and 0 < least <= _SHORT_WALK:
            steps = [*pairwise([arc.src, *(self._new_node() for _ in range(least - 1)), arc.dst])]
        else:
            steps = [(arc.src, self._new_node()), (self._new_node(), arc.dst)] if least else []
        for src, dst in steps:
            self.add(arc._replace(src=src, dst=dst))
        self.walks[number := self._next_number()] = Walk(arc, least, math.inf if most is None else most)
        return number

    def _is_single(self, expression: Expression, scope: MatchScope) -> bool:
        """Whether it has one value at most, even in a graph with violations."""
        return not any(isinstance(one, Attribute) and self.can_be_asserted(one, scope) for one in operands(expression))

    def _exists(self, attribute: Attribute, scope: MatchScope) -> Property:
        key = Property(scope.bound[attribute.var], attribute.name)
        self.slots.setdefault(key, ())
        return key

    def _slot(self, expression: Expression, scope: MatchScope) -> Slot:
        """The slot for one mention of a value: a new one each time, if there may be many."""
        key = scope.meaning(expression)
        slots = self.slots.setdefault(key, ())
        if not slots or not (self.conflict_free or self._is_single(expression, scope)):
            slot = key, len(slots)
            self.slots[key] += (slot,)
            self.written[slot] = expression
            match expression:
                case Attribute(_, "id"):
                    self.values.restrict(slot, ANY_STRING)
                case Attribute(var, "t") if scope.bound[var] in self.edges:
                    self.values.restrict(slot, _ANY_NUMBER)
        return self.slots[key][-1]

    def assume_condition(self, written: Condition, scope: MatchScope) -> None:
        """An `OR` is only remembered as it is written. Callers split a rule's own alternatives into cases."""
        condition = scope.resolved(written)
        self.known.add(scope.meaning(condition))
        for side in _sides(condition):
            for attribute in scope.needed(side):
                self._exists(attribute, scope)
        if self._is_denied(condition, scope):
            self.flaw = f"`{format_condition(written)}` is false whenever the rest matches"
        match condition:
            case Compare():
                self._assume_comparison(condition, scope)
            case In(Constant() as constant, options, negated):
                if (constant in options) == negated:
                    self._never(condition)
            case In(item):
                self.values.restrict(self._slot(item, scope), *membership_tests(condition))
            case Contains():
                self.searches.append(condition)
            case HasLabel(var, labels, negated=True):
                self.lacking.update(((scope.bound[var], label), condition) for label in labels)
            case HasLabel(var, (label,)):
                self.nodes[scope.bound[var]] |= {label}
            case SameEntity(left, right, negated=True):
                self.apart.append((scope.bound[left], scope.bound[right], condition))
            case SameEntity(left, right):
                self.entities.share(scope.bound[left], scope.bound[right])
            case IsNull(Attribute() as attribute, negated=False):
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

    def _is_denied(self, condition: Condition, scope: MatchScope) -> bool:
        """Whether the opposite is known. Of several values, one may pass a test and another its opposite."""
        if not isinstance(condition, Contains | IsNull | ModelCall):
            return False
        if isinstance(condition, Contains) and not all(self._is_single(side, scope) for side in _sides(condition)):
            return False
        return scope.meaning(replace(condition, negated=not condition.negated)) in self.known

    def _assume_comparison(self, comparison: Compare, scope: MatchScope) -> None:
        op = comparison.op
        match comparison.left, comparison.right:
            case Variable(left), Variable(right):
                self.known.add((op, scope.bound[right], scope.bound[left]))
                if op == "<>" and scope.bound[left] == scope.bound[right]:
                    self._never(comparison)
            case Constant(left_value), Constant(right_value):
                if not compares(left_value, op, right_value):
                    self._never(comparison)
            case side, Constant(value):
                self.values.restrict(self._slot(side, scope), as_test(op, value))
            case Constant(value), side:
                self.values.restrict(self._slot(side, scope), as_test(MIRRORED[op], value))
            case first, second:
                self.values.relate(self._slot(first, scope), op, self._slot(second, scope))
        self.gaps += gaps(comparison, {var: number for var, number in scope.bound.items() if number in self.edges})

    def _measure(self, term: Count | ModelCall, scope: MatchScope, *tests: Test) -> None:
        self.values.restrict(scope.measured(term), *tests)
        self.written[scope.measured(term)] = term

    def _never(self, condition: Condition) -> None:
        self.flaw = f"`{format_condition(condition)}` is never true"


def _sides(condition: Condition) -> tuple[Expression, ...]:
    """The expressions that have a value if the condition holds."""
    match condition:
        case Compare(_, left, right) | Contains(_, left, right):
            return left, right
        case In(item) | IsNull(item, negated=True):
            return (item,)
    return ()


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
