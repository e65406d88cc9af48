"""Reads the parts of a rule in terms of the nodes and edges that its variables stand for."""

import math
from collections.abc import Hashable, Mapping
from dataclasses import replace
from itertools import product
from typing import NamedTuple

from stream_engine.language.lowering import Conclusion, lowered
from stream_engine.language.syntax import (
    DEFAULT_WINDOW,
    And,
    Arithmetic,
    Attribute,
    Compare,
    Condition,
    Constant,
    Count,
    DeduceRule,
    Edge,
    Exists,
    Expression,
    In,
    IsNull,
    ModelCall,
    Or,
    Pattern,
    Rule,
    Variable,
    Window,
)
from stream_engine.language.timing import horizon_ms

MAX_CASES = 64


class MatchScope(NamedTuple):
    bound: Mapping[str, int]
    """The number of the node or edge that each variable stands for."""
    horizon_ms: int | None
    """`None` in a DEDUCE rule, which sees events of all times."""

    def binding(self, more: Mapping[str, int]) -> "MatchScope":
        return MatchScope({**self.bound, **more}, self.horizon_ms)

    def span_ms(self, edge: Edge) -> tuple[float, float]:
        """The times around t* that an edge matches. Timeless edges lie at minus infinity."""
        if self.horizon_ms is None:
            return -math.inf, math.inf
        window = edge.window or DEFAULT_WINDOW
        return (
            -math.inf if window.low_ms is None else window.low_ms,
            self.horizon_ms if window.high_ms is None else window.high_ms,
        )

    def meaning(self, part: Condition | Expression) -> Hashable:
        """A key that two parts share only if they say the same of the same nodes and edges."""
        match part:
            case Constant():
                return part, isinstance(part.value, float)
            case Variable():
                return self.bound[part.var]
            case Attribute():
                return self.bound[part.var], part.name
            case Arithmetic() | Compare():
                return part.op, self.meaning(part.left), self.meaning(part.right)
            case In():
                return "IN", self.meaning(part.item), frozenset(part.options)
            case IsNull():
                return "NULL", part.negated, self.meaning(part.item)
            case Exists():
                return "EXISTS", part.negated, self._subpattern(part.pattern)
            case Count() | ModelCall():
                return self.measured(part), part.op, part.bound
            case And() | Or():
                return isinstance(part, And), frozenset(map(self.meaning, part.terms))

    def measured(self, term: Count | ModelCall) -> Hashable:
        """The key of the count or the score that a term compares."""
        if isinstance(term, Count):
            return "COUNT", self._subpattern(term.pattern, term.var)
        return "MODEL", term.model, self.bound[term.left], self.bound[term.right], term.label, self.horizon_ms is None

    def _subpattern(self, pattern: Pattern, counted: str | None = None) -> Hashable:
        variables = dict.fromkeys([*(node.var for node in pattern.nodes), *(edge.var for edge in pattern.edges)])
        # The subpattern's own variables get negative numbers, which no node or edge has.
        first = min([0, *self.bound.values()]) - 1
        inner = self.binding({var: first - at for at, var in enumerate(variables) if var not in self.bound})
        number = inner.bound
        return (
            frozenset((number[node.var], node.label) for node in pattern.nodes),
            frozenset(
                (number[edge.var], number[edge.src], number[edge.dst], edge.labels, edge.directed, self.span_ms(edge))
                for edge in pattern.edges
            ),
            pattern.where and inner.meaning(pattern.where),
            counted and number[counted],
        )


def body(rule: Rule) -> tuple[Pattern, MatchScope]:
    """A rule's pattern, in which the trigger is an edge with the window [0, 0], and the empty scope to read it in."""
    if isinstance(rule, DeduceRule):
        return rule.pattern, MatchScope({}, None)
    trigger, *others = rule.pattern.edges
    edges = (replace(trigger, window=Window(0, 0)), *others)
    return Pattern(rule.pattern.nodes, edges, rule.pattern.where), MatchScope({}, horizon_ms(rule))


def concluded(rule: Rule) -> list[Conclusion]:
    """What each match of a rule gives."""
    return [head.conclusion for head in lowered(rule).heads]


def cases(pattern: Pattern) -> list[Pattern] | None:
    """Patterns without `OR` whose matches together are those of `pattern`, or `None` if there are too many."""
    alternatives = _alternatives(pattern.where) if pattern.where else [()]
    if alternatives is None:
        return None
    if len(alternatives) == 1:
        return [pattern]
    return [Pattern(pattern.nodes, pattern.edges, And(terms)) for terms in alternatives]


def _alternatives(condition: Condition) -> list[tuple[Condition, ...]] | None:
    if not isinstance(condition, And | Or):
        return [(condition,)]
    found: list[tuple[Condition, ...]] = [()] if isinstance(condition, And) else []
    for term in condition.terms:
        options = _alternatives(term)
        if options is None:
            return None
        found = [a + b for a, b in product(found, options)] if isinstance(condition, And) else found + options
        if len(found) > MAX_CASES:
            return None
    return found
