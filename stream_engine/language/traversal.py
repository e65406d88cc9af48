"""The parts of a syntax tree."""

from collections.abc import Collection, Iterator
from dataclasses import fields
from typing import Any, TypeVar

from stream_engine.language.syntax import (
    Aggregate,
    And,
    Assign,
    Attribute,
    Condition,
    Count,
    DeduceRule,
    Exists,
    Expression,
    Folded,
    HasLabel,
    Head,
    Link,
    ModelCall,
    Or,
    Pattern,
    PredictRule,
    Rule,
    SameEntity,
    Syntax,
    Term,
    Variable,
    is_named,
)

T = TypeVar("T")


def conjuncts(condition: Condition | None) -> list[Condition]:
    """The conditions that must all hold for `condition` to hold."""
    if isinstance(condition, And):
        return [part for term in condition.terms for part in conjuncts(term)]
    return [] if condition is None else [condition]


def terms(condition: Condition | None) -> Iterator[Term]:
    """The leaves of a condition, without entering subpatterns."""
    if isinstance(condition, And | Or):
        for term in condition.terms:
            yield from terms(term)
    elif condition is not None:
        yield condition


_HOLDERS = Syntax, tuple


def children(part: object) -> Iterator[Syntax]:
    """The trees that lie directly inside a tree, or in a tuple."""
    for child in part if isinstance(part, tuple) else (getattr(part, name) for name in _fields(part.__class__)):
        if isinstance(child, Syntax):
            yield child
        elif isinstance(child, tuple):
            yield from children(child)


_FIELDS: dict[type, list[str]] = {}


def _fields(kind: Any) -> list[str]:
    if kind not in _FIELDS:
        _FIELDS[kind] = [one.name for one in fields(kind) if one.compare]
    return _FIELDS[kind]


def find(part: object, kind: type[T]) -> Iterator[T]:
    """All trees of a kind in a tree or a tuple, at any depth, each before those inside it."""
    pending = [part]
    while pending:
        part = pending.pop()
        if isinstance(part, Syntax):
            if isinstance(part, kind):
                yield part
            for name in reversed(_fields(part.__class__)):
                if isinstance(child := getattr(part, name), _HOLDERS):
                    pending.append(child)
        elif isinstance(part, tuple):
            pending += reversed(part)


def operands(part: Condition | Expression) -> Iterator[Variable | Attribute]:
    """The variables and attributes that a condition or an expression reads, without entering subpatterns."""
    match part:
        case Variable() | Attribute():
            yield part
        case ModelCall(left=left, right=right) | SameEntity(left, right):
            yield from (Variable(var, place=part.place) for var in (left, right))
        case HasLabel(var) | Folded(var=var, term=None):
            yield Variable(var, place=part.place)
        case Exists() | Count() | Aggregate():
            pass
        case _:
            inside: Iterator[Any] = children(part)
            yield from (operand for child in inside for operand in operands(child))


def patterns(part: object) -> Iterator[Pattern]:
    """A pattern and all the subpatterns inside it; or those of a rule, whose heads and values may have some too."""
    return find(part, Pattern)


def heads_of(rule: Rule) -> tuple[Head, ...]:
    return rule.heads if isinstance(rule, DeduceRule) else (rule.head,) if isinstance(rule, PredictRule) else ()


def values_of(head: Head) -> tuple[tuple[str, Expression], ...]:
    """The attributes that a head sets, each with its value."""
    if isinstance(head, Assign):
        return ((head.target.name, head.source),)
    return head.attrs if isinstance(head, Link) else ()


def named_nodes(pattern: Pattern) -> tuple[str, ...]:
    """The variables that a record's `match` shows."""
    return tuple(dict.fromkeys(node.var for node in pattern.nodes if is_named(node.var)))


def is_node_attribute(attribute: object, nodes: Collection[str]) -> bool:
    """Whether this is an attribute that rules can assert: one of a node, and not its id."""
    return isinstance(attribute, Attribute) and attribute.var in nodes and attribute.name != "id"
