"""Reads the parts of a rule in terms of the nodes and edges that its variables stand for."""

import math
from collections.abc import Hashable, Iterator, Mapping
from dataclasses import replace
from itertools import product
from typing import NamedTuple, assert_never

from stream_engine.language import syntax
from stream_engine.language.atoms import MERGED
from stream_engine.language.functions import FUNCTIONS
from stream_engine.language.lowering import Conclusion, conclusions
from stream_engine.language.syntax import (
    DEFAULT_WINDOW,
    And,
    Arithmetic,
    Attribute,
    Call,
    Combined,
    Compare,
    Condition,
    Constant,
    Count,
    DeduceRule,
    Edge,
    Expression,
    HasLabel,
    In,
    IsNull,
    Link,
    ModelCall,
    Named,
    Or,
    Pattern,
    Rule,
    Window,
)
from stream_engine.language.timing import horizon_ms

MAX_CASES = 64


class LetValue(NamedTuple):
    meaning: Hashable
    stand_in: Expression | None = None
    """Its expression, if that says the same wherever the name stands."""


class MatchScope(NamedTuple):
    bound: Mapping[str, int]
    """The number of the node, edge or walk that each variable stands for."""
    horizon_ms: int | None
    """`None` in a DEDUCE rule, which sees events of all times."""
    lets: Mapping[str, LetValue] = {}

    def span_ms(self, edge: Edge) -> tuple[float, float]:
        """The times around t* that an edge matches. Timeless edges lie at minus infinity."""
        if self.horizon_ms is None:
            return -math.inf, math.inf
        window = edge.window or DEFAULT_WINDOW
        return (
            -math.inf if window.low_ms is None else window.low_ms,
            self.horizon_ms if window.high_ms is None else window.high_ms,
        )

    def resolved(self, condition: Condition) -> Condition:
        """The condition, with the expression of a `LET` where its name is a whole side."""
        if self.lets and isinstance(condition, Compare | syntax.Contains):
            return replace(condition, left=self.value(condition.left), right=self.value(condition.right))
        if self.lets and isinstance(condition, In | IsNull):
            return replace(condition, item=self.value(condition.item))
        return condition

    def value(self, expression: Expression) -> Expression:
        let = self.lets.get(expression.name) if isinstance(expression, Named) else None
        return let.stand_in if let and let.stand_in else expression

    def needed(self, expression: Expression) -> Iterator[Attribute]:
        """The attributes without which an expression is missing."""
        match self.value(expression):
            case Attribute() as attribute:
                yield attribute
            case Arithmetic(_, left, right):
                yield from (*self.needed(left), *self.needed(right))
            case Call(function, arguments) if not FUNCTIONS[function].skips_missing:
                yield from (attribute for argument in arguments for attribute in self.needed(argument))

    def meaning(self, part: Condition | Expression | Link | None) -> Hashable:
        """A key that two parts share only if they say the same of the same nodes and edges."""
        match part:
            case None:
                return None
            case Constant():
                return part, isinstance(part.value, float)
            case Attribute():
                return self.bound[part.var], part.name
            case Compare():
                return part.op, self.meaning(part.left), self.meaning(part.right)
            case syntax.Variable():
                return self.bound[part.var]
            case Named():
                return self.lets[part.name].meaning if part.name in self.lets else part
            case Arithmetic(op, left, right):  # Times are added exactly, but not through a LET.
                return op, self.meaning(left), self.meaning(right), isinstance(left, Named), isinstance(right, Named)
            case Call():
                return "CALL", part.function, *map(self.meaning, part.arguments)
            case syntax.Case():
                branches = (self.meaning(one) for branch in part.branches for one in branch)
                return "CASE", *branches, self.meaning(part.otherwise)
            case syntax.Aggregate():
                read = part.term, *map(syntax.Variable, part.per)
                return part.function, part.distinct, self._subpattern(part.pattern, *read)
            case Combined():
                return "COMBINED", part.function, self.meaning(part.term)
            case syntax.Folded():
                return "FOLDED", part.function, self.bound[part.var], self.meaning(part.term)
            case In():
                return "AMONG", part.negated, self.meaning(part.item), frozenset(part.options)
            case syntax.Contains():
                return part.op, part.negated, self.meaning(part.left), self.meaning(part.right)
            case IsNull():
                return "NULL", part.negated, self.meaning(part.item)
            case HasLabel():
                return "LABEL", part.negated, self.bound[part.var], frozenset(part.labels)
            case syntax.SameEntity():
                return "SAME", part.negated, frozenset([self.bound[part.left], self.bound[part.right]])
            case syntax.Exists():
                return "EXISTS", part.negated, self._subpattern(part.pattern)
            case Count():
                return self.measured(part), part.op, part.bound
            case ModelCall():
                return self.measured(part), part.op, part.bound, part.negated
            case And() | Or():
                return "AND" if isinstance(part, And) else "OR", frozenset(map(self.meaning, part.terms))
            case Link(src, label, dst, attrs, model):
                values = ((name, self.meaning(value)) for name, value in attrs)
                return "LINK", self.bound[src], label, self.bound[dst], model, *values
            case _:
                assert_never(part)

    def measured(self, term: Count | ModelCall) -> Hashable:
        """The key of the count or the score that a term compares."""
        if isinstance(term, Count):
            return "COUNT", self._subpattern(term.pattern, syntax.Variable(term.var))
        return "MODEL", term.model, self.bound[term.left], self.bound[term.right], term.label, self.horizon_ms is None

    def options(self, edge: Edge) -> frozenset[Hashable]:
        """The keys of what a path asks of its walk, besides labels, length and window."""
        repeat = edge.repeat or syntax.Repeat(1, 1)
        asked = (
            repeat.in_order and "IN ORDER",
            repeat.simple and "SIMPLE",
            repeat.where and (self.meaning(repeat.where),),
        )
        return frozenset(("WALK", self.bound[edge.var], option) for option in asked if option)

    def _subpattern(self, pattern: Pattern, *read: Expression | None) -> Hashable:
        variables = dict.fromkeys([*(node.var for node in pattern.nodes), *(edge.var for edge in pattern.edges)])
        # The subpattern's own variables get negative numbers, which no node or edge has.
        first = min([0, *self.bound.values()]) - 1
        own = {var: first - at for at, var in enumerate(variables) if var not in self.bound}
        inner = self._replace(bound={**self.bound, **own})
        number = inner.bound

        def kind(edge: Edge) -> Hashable:
            walk = edge.repeat and (edge.repeat.least, edge.repeat.most, edge.is_pairwise, inner.options(edge))
            return edge.labels, edge.directed, self.span_ms(edge), walk

        return (
            frozenset(own.values()),
            frozenset((number[node.var], node.label) for node in pattern.nodes),
            frozenset((number[edge.var], number[edge.src], number[edge.dst], kind(edge)) for edge in pattern.edges),
            *map(inner.meaning, (pattern.where, *read)),
        )


def body(rule: Rule) -> tuple[Pattern, MatchScope]:
    """A rule's pattern, in which the trigger is an edge with the window [0, 0], and the empty scope to read it in."""
    if isinstance(rule, DeduceRule):
        return rule.pattern, MatchScope({}, None)
    trigger, *others = rule.pattern.edges
    edges = (replace(trigger, window=Window(0, 0)), *others)
    return replace(rule.pattern, edges=edges), MatchScope({}, horizon_ms(rule))


def concluded(rule: DeduceRule) -> list[Conclusion]:
    """What each match of a rule gives. A bare attribute of a node is a source only where values go both ways."""
    found = []
    for head in rule.heads:
        if isinstance(head, syntax.Merge):
            found.append(Conclusion(MERGED, (head.left, head.right)))
        elif isinstance(head, syntax.Assign) and head.one_way:
            found += conclusions(replace(head, source=Call("coalesce", (head.source,))), rule.pattern)
        else:
            found += conclusions(head, rule.pattern)
    return found


def combining(conclusion: Conclusion) -> list[Combined]:
    """The aggregates that a conclusion gives terms to."""
    source = conclusion.source
    values = [value for _, value in source.attrs] if isinstance(source, Link) else [source]
    return [value for value in values if isinstance(value, Combined)]


def is_repeatable(conclusion: Conclusion) -> bool:
    """Whether drawing it twice changes nothing. A sum has a term for each rule."""
    return all(one.function in ("MIN", "MAX") for one in combining(conclusion))


def cases(pattern: Pattern) -> list[Pattern] | None:
    """Patterns without `OR` whose matches together are those of `pattern`, or `None` if there are too many."""
    alternatives = _alternatives(pattern.where) if pattern.where else [()]
    if alternatives is None:
        return None
    if len(alternatives) == 1:
        return [pattern]
    return [replace(pattern, where=And(terms)) for terms in alternatives]


def _alternatives(condition: Condition) -> list[tuple[Condition, ...]] | None:
    if isinstance(condition, HasLabel) and not condition.negated:
        return [(replace(condition, labels=(label,)),) for label in condition.labels]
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
