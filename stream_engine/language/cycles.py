"""Computed values in recursive rules: which are read on their way to a fixpoint, and what may be done with them.

There is a fixpoint, whatever the order of evaluation, if a better input never gives a worse result. So a value may
improve in a cycle only under one of MIN and MAX, and only through uses that keep the order of values.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TypeAlias

from stream_engine.errors import RuleError
from stream_engine.language import syntax, traversal
from stream_engine.language.atoms import Relation
from stream_engine.language.printer import format_expression, format_head
from stream_engine.language.strata import cycles, writes
from stream_engine.language.syntax import (
    Arithmetic,
    Attribute,
    Call,
    Combined,
    Condition,
    Constant,
    DeduceRule,
    Edge,
    Expression,
    Head,
    Link,
    Named,
    Pattern,
    RuleSet,
    Syntax,
)
from stream_engine.language.tokens import fault
from stream_engine.language.traversal import values_of

_Values: TypeAlias = frozenset[tuple[str | None, str]]
"""As in `DeduceRule.cyclic`."""
_Members: TypeAlias = dict[str, list[Head]]
"""The heads that deduce the relations of one cycle, by the names of their rules."""


def with_cycles(rules: RuleSet) -> RuleSet:
    """The rules, each with its `cyclic` values. Raises RuleError for a computed value that might never settle."""
    by_name = {rule.name: rule for rule in rules.deduce_rules}
    values = (value for rule in by_name.values() for head in rule.heads for _, value in values_of(head))
    if all(isinstance(value, Constant | Attribute) for value in values):
        return rules
    cyclic: dict[str, _Values] = {}
    for cycle, members in _members(rules).items():
        heads = [head for some in members.values() for head in some]
        deduced = frozenset((None, name) for kind, name in cycle if kind == "attribute") | _set_by(heads, Syntax)
        combined, direction = _set_by(heads, Combined), _direction(heads)
        for name, own in members.items():
            rule = by_name[name]
            if direction:
                _Improving(rule.pattern, combined, direction).check(rule, own)
                cyclic[name] = cyclic.get(name, frozenset()) | combined
            _check_computed(own, _Reader(rule.pattern, deduced))
    marked = (
        replace(rule, cyclic=cyclic[rule.name]) if isinstance(rule, DeduceRule) and rule.name in cyclic else rule
        for rule in rules.rules
    )
    return replace(rules, rules=tuple(marked))


def _members(rules: RuleSet) -> dict[frozenset[Relation], _Members]:
    cycle_of = {relation: cycle for cycle in cycles(rules) for relation in cycle}
    members: dict[frozenset[Relation], _Members] = {}
    for rule in rules.deduce_rules:
        for head in rule.heads:
            for cycle in {cycle_of[relation] for relation in writes(head, rule.pattern) if relation in cycle_of}:
                members.setdefault(cycle, {}).setdefault(rule.name, []).append(head)
    return members


def _set_by(heads: Sequence[Head], kind: type[Syntax]) -> _Values:
    """The attributes that the heads set to values of a kind."""
    return frozenset(
        (head.label if isinstance(head, Link) else None, name)
        for head in heads
        for name, value in values_of(head)
        if isinstance(value, kind)
    )


def _direction(heads: Sequence[Head]) -> str | None:
    """The one aggregate that the heads of a cycle combine by, if any does."""
    first = None
    for head in heads:
        combined = [(name, value) for name, value in values_of(head) if isinstance(value, Combined)]
        for name, value in combined:
            first = first or value
            if value.function not in ("MIN", "MAX"):
                reason = f"`{name}` is in a cycle of rules, where only MIN and MAX are sure to settle."
                remedy = f"Take the {value.function} over the walks of a bounded path, or deduce it under another name."
                raise fault(value.place, f"{reason} {remedy}")
            if value is not combined[0][1]:
                raise fault(value.place, "An edge in a cycle of rules has one MIN or MAX. Give this another label.")
            if value.function != first.function:
                reason = f"This {value.function} is in a cycle with the {first.function} on line {first.place.line}."
                raise fault(value.place, f"{reason} What is better for one is worse for the other, so use only one.")
    return first.function if first else None


def _check_computed(heads: Sequence[Head], reader: "_Reader") -> None:
    for name, value in (one for head in heads for one in values_of(head)):
        if not isinstance(value, Combined) and not reader.is_copy(value) and (mention := reader.mention(value)):
            reason = f"`{name}` is computed from `{format_expression(mention)}`, which is deduced in the same cycle,"
            remedy = "Put the value under MIN or MAX, or deduce it under another name."
            raise fault(mention.place, f"{reason} so new values might come for ever. {remedy}")


class _Reader:
    """Finds where the parts of one rule read some values."""

    def __init__(self, pattern: Pattern, values: _Values) -> None:
        self._values = values
        self._lets = {let.name: let.value for let in pattern.lets}
        self._reading_lets: set[str] = set()
        self.edges = _edges(pattern, {})
        for let in pattern.lets:
            if self.mention(let.value):
                self._reading_lets.add(let.name)

    def mention(self, part: Syntax, edges: Mapping[str, Edge] | None = None) -> Attribute | Named | None:
        """The first mention of one of the values, or of a LET that reads one. `edges` are those around `part`."""
        edges = self.edges if edges is None else edges
        match part:
            case Named(name):
                return part if name in self._reading_lets else None
            case Attribute(var, name):
                return part if self._is_among(edges.get(var), name) else None
            case (Pattern() as inner) | syntax.Aggregate(pattern=inner):
                edges = _edges(inner, edges)
        for child in traversal.children(part):
            if found := self.mention(child, edges):
                return found
        return None

    def is_copy(self, value: Expression) -> bool:
        return self.is_copy(self._lets[value.name]) if isinstance(value, Named) else isinstance(value, Attribute)

    def _is_among(self, edge: Edge | None, name: str) -> bool:
        if edge and not edge.labels:
            return any(label is not None and name == known for label, known in self._values)
        return any((label, name) in self._values for label in (edge.labels if edge else [None]))


class _Improving(_Reader):
    """Checks that one rule gives no less, and no worse, as the combined values of its cycle get better."""

    def __init__(self, pattern: Pattern, values: _Values, direction: str) -> None:
        super().__init__(pattern, values)
        self._direction = direction
        self._good_enough = ("<", "<=") if direction == "MIN" else (">", ">=")

    def check(self, rule: DeduceRule, in_cycle: Sequence[Head]) -> None:
        self._pattern(rule.pattern, {})
        for head in rule.heads:
            if head not in in_cycle:
                if mention := self.mention(head) or self.mention(rule.pattern):
                    outside = f"the head `{format_head(head)}`, which is outside that cycle, cannot read it"
                    raise self._error(mention, f"{outside}. Split the rule.")
                continue
            for _, value in values_of(head):
                if isinstance(value, Combined) and value.term:
                    self._value(value.term, self.edges)
                elif mention := self.mention(value):
                    raise self._error(mention, f"a copy would keep every step. Put it under {self._direction}.")

    def _pattern(self, pattern: Pattern, outer: Mapping[str, Edge]) -> None:
        edges = _edges(pattern, outer)
        for let in pattern.lets:
            self._value(let.value, edges)
        for where in (*(edge.repeat.where for edge in pattern.edges if edge.repeat), pattern.where):
            for term in traversal.terms(where):
                self._term(term, edges)

    def _term(self, term: Condition, edges: Mapping[str, Edge]) -> None:
        if not (mention := self.mention(term, edges)):
            return
        match term:
            case syntax.Exists(pattern, negated=False):
                self._pattern(pattern, edges)
            case syntax.IsNull(item, negated=True):
                self._value(item, edges)
            case syntax.Compare(_, left, right) if Call("now", ()) in (left, right):
                raise self._error(mention, "it cannot be compared with `now()`. Do that in another rule.")
            case syntax.Compare("<" | "<=" | ">" | ">=" as op, left, right):
                value, bound = (left, right) if op in self._good_enough else (right, left)
                if in_bound := self.mention(bound, edges):
                    raise self._condition_error(in_bound)
                self._value(value, edges)
            case _:
                raise self._condition_error(mention)

    def _value(self, value: Expression, edges: Mapping[str, Edge]) -> None:
        if isinstance(value, Attribute | Named) or not (mention := self.mention(value, edges)):
            return
        match value:
            case Arithmetic("+", left, right):
                operands: Sequence[Expression] = left, right
            case Arithmetic("-" | "*" as op, left, right):
                if (second := self.mention(right, edges)) and (op == "-" or self.mention(left, edges)):
                    use = "subtracted" if op == "-" else "multiplied by another such value"
                    raise self._error(second, f"it cannot be {use}: a better value might give a worse result.")
                operands = left, right
            case Call("least" | "greatest", arguments):
                operands = arguments
            case _:
                allowed = "copied, added to, multiplied by a factor, or passed through `least` and `greatest`"
                raise self._error(mention, f"it may only be {allowed}. Compute this in a rule outside the cycle.")
        for operand in operands:
            self._value(operand, edges)

    def _condition_error(self, mention: Attribute | Named) -> RuleError:
        allowed = f"`{self._good_enough[0]}` or `{self._good_enough[1]}` a value from outside the cycle"
        return self._error(mention, f"a condition may only ask that it be good enough: {allowed}.")

    def _error(self, mention: Attribute | Named, consequence: str) -> RuleError:
        subject = f"`{format_expression(mention)}` is still improving here, in a cycle under {self._direction}"
        return fault(mention.place, f"{subject}, so {consequence}")


def _edges(pattern: Pattern, outer: Mapping[str, Edge]) -> Mapping[str, Edge]:
    return {**outer, **{edge.var: edge for edge in pattern.edges}}
