"""What the rules take each attribute to hold, going by how they use it."""

from collections.abc import Iterator
from typing import Literal, NamedTuple, TypeAlias

from stream_engine.language.syntax import (
    Arithmetic,
    Assign,
    Attribute,
    Compare,
    Constant,
    Expression,
    In,
    IsNull,
    Require,
    Rule,
    RuleSet,
    edge_variables,
    heads_of,
    operands,
    patterns,
    terms,
)

AttributeKind: TypeAlias = Literal["time", "number", "ordered", "text", "boolean"]
FIELDS = ("id", "t")
"""Written like attributes, but parts of an update."""


class _Use(NamedTuple):
    """Values that meet, and so are of one kind."""

    sides: tuple[Expression, ...]
    orders: bool = False


def attribute_kinds(rules: RuleSet) -> dict[str, AttributeKind | None]:
    """Every attribute that the rules read or write. Its kind is `None` if no use tells it, or if uses disagree.

    A "time" is a number that meets a TIME or an edge's `t`. One that is "ordered" meets only other attributes, and in
    `<` or the like.
    """
    evidence: dict[str, set[str]] = {}
    neighbours: dict[str, set[str]] = {}
    for rule in rules.rules:
        edges = edge_variables(rule.pattern)
        for sides, orders in _uses(rule):
            told = {kind for side in sides if (kind := _evident_kind(side, edges))} | ({"ordered"} if orders else set())
            names = [side.name for side in sides if isinstance(side, Attribute) and side.name not in FIELDS]
            for name in names:
                evidence.setdefault(name, set()).update(told)
                neighbours.setdefault(name, set()).update(names)
    spreading = list(evidence)
    while spreading:
        name = spreading.pop()
        for other in neighbours[name]:
            if not evidence[other] >= evidence[name]:
                evidence[other] |= evidence[name]
                spreading.append(other)
    return {name: _settled(kinds) for name, kinds in evidence.items()}


def _uses(rule: Rule) -> Iterator[_Use]:
    for term in (term for pattern in patterns(rule.pattern) for term in terms(pattern.where)):
        match term:
            case Compare(op, left, right):
                yield from _meeting(left, right, orders=op not in ("=", "<>"))
            case In(item, options):
                yield from _meeting(item, *options)
            case IsNull(attribute):
                yield _Use((attribute,))
    for head in heads_of(rule):
        if isinstance(head, Assign | Require):
            yield _Use((head.target, head.source) if isinstance(head, Assign) else (head.target,))


def _meeting(*sides: Expression, orders: bool = False) -> Iterator[_Use]:
    yield _Use(sides, orders)
    yield from (_Use((side, *operands(side))) for side in sides if isinstance(side, Arithmetic))


def _evident_kind(side: Expression, edges: set[str]) -> str | None:
    match side:
        case Constant(bool()):
            return "boolean"
        case Constant(str()) | Attribute(_, "id"):
            return "text"
        case Constant(is_time=True):
            return "time"
        case Constant() | Arithmetic():
            return "number"
        case Attribute(var, "t") if var in edges:
            return "time"
    return None


def _settled(kinds: set[str]) -> AttributeKind | None:
    candidates: dict[AttributeKind, set[str]] = {"ordered": set(), "text": {"text"}, "time": {"time"}}
    candidates |= {"number": {"number", "time"}, "boolean": {"boolean"}}
    return next((kind for kind, uses in candidates.items() if kinds and kinds - {"ordered"} <= uses), None)
