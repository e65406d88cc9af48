"""What the rules take each attribute to hold, going by how they use it."""

from collections.abc import Iterator, Sequence
from typing import Literal, NamedTuple, TypeAlias

from stream_engine.language import syntax, traversal
from stream_engine.language.functions import FUNCTIONS
from stream_engine.language.syntax import Arithmetic, Attribute, Call, Constant, Expression, Rule, RuleSet, Syntax

AttributeKind: TypeAlias = Literal["time", "number", "ordered", "text", "boolean"]
FIELDS = ("id", "t")
"""Written like attributes, but parts of an update."""


_Holder: TypeAlias = str | tuple[str, str]
"""The name of an attribute, or those of a rule and its LET."""
_PICKING = ("MIN", "MAX", "path_min", "path_max", "path_first", "path_last")
"""Their value is that of one of their terms."""


class _Use(NamedTuple):
    """Values that meet, and so are of one kind; and what the place where they meet says of it."""

    sides: Sequence[Expression]
    kind: str | None = None


def attribute_kinds(rules: RuleSet) -> dict[str, AttributeKind | None]:
    """Every attribute that the rules read or write. Its kind is `None` if no use tells it, or if uses disagree.

    A "time" is a number that meets a TIME, `now()` or an edge's `t`. One that is "ordered" meets only other
    attributes, and in `<` or the like. `time(x.a)` tells nothing, as it reads both texts and numbers.
    """
    evidence: dict[_Holder, set[str]] = {}
    neighbours: dict[_Holder, set[_Holder]] = {}
    for rule in rules.rules:
        parts = list(traversal.find(rule, Syntax))
        edges = {part.var for part in parts if isinstance(part, syntax.Edge)}
        for sides, kind in (use for part in parts for use in _uses(part)):
            sources = [source for side in sides for source in _sources(side)]
            told = {one for one in (kind, *(_evident_kind(source, edges) for source in sources)) if one}
            holders = [holder for source in sources if (holder := _holder(source, rule))]
            for holder in holders:
                evidence.setdefault(holder, set()).update(told)
                neighbours.setdefault(holder, set()).update(holders)
    spreading = list(evidence)
    while spreading:
        name = spreading.pop()
        for other in neighbours[name]:
            if not evidence[other] >= evidence[name]:
                evidence[other] |= evidence[name]
                spreading.append(other)
    return {name: _settled(kinds) for name, kinds in evidence.items() if isinstance(name, str)}


def _uses(part: Syntax) -> Iterator[_Use]:
    match part:
        case Attribute():
            yield _Use([part])
        case syntax.Compare(op, left, right):
            yield _Use([left, right], None if op in ("=", "<>") else "ordered")
        case syntax.In(item, options):
            yield _Use([item, *options])
        case Arithmetic("||", left, right) | syntax.Contains(
            "STARTS WITH" | "ENDS WITH" | "CONTAINS" | "=~", left, right
        ):
            yield from (_Use([side], "text") for side in (left, right))
        case Arithmetic():
            yield _Use(_operands(part), "number")
        case Call(function, arguments) if FUNCTIONS[function].skips_missing:
            yield _Use(arguments, None if function == "coalesce" else "ordered")
        case Call(function, arguments):
            pairs = zip(arguments, FUNCTIONS[function].takes, strict=False)
            yield from (_Use([argument], kind) for argument, kind in pairs if kind not in ("any", "node"))
        case syntax.Aggregate(function, term) | syntax.Combined(function, term) | syntax.Folded(function, _, term):
            if term and function not in ("COUNT", "path_first", "path_last"):
                yield _Use([term], "ordered" if function in _PICKING else "number")
        case syntax.Let(name, value):
            yield _Use([syntax.Named(name), value])
        case syntax.Assign() | syntax.Link():
            yield from (_Use([Attribute("", name), value]) for name, value in traversal.values_of(part))


def _operands(value: Expression) -> list[Expression]:
    """Those of a whole piece of arithmetic."""
    if isinstance(value, Arithmetic) and value.op != "||":
        return _operands(value.left) + _operands(value.right)
    return [value]


def _sources(value: Expression) -> list[Expression]:
    """The expressions that a value is one of."""
    match value:
        case Call(function, arguments) if FUNCTIONS[function].skips_missing:
            options = arguments
        case syntax.Case(branches, otherwise):
            options = (*(result for _, result in branches), *([otherwise] if otherwise else []))
        case syntax.Aggregate() | syntax.Combined() | syntax.Folded() if value.term and value.function in _PICKING:
            options = (value.term,)
        case _:
            return [value]
    return [source for option in options for source in _sources(option)]


def _holder(value: Expression, rule: Rule) -> _Holder | None:
    if isinstance(value, syntax.Named):
        return rule.name, value.name
    return value.name if isinstance(value, Attribute) and value.name not in FIELDS else None


def _evident_kind(value: Expression, edges: set[str]) -> str | None:
    match value:
        case Constant(bool()):
            return "boolean"
        case Constant(str()) | Attribute(_, "id") | Arithmetic("||"):
            return "text"
        case Constant(is_time=True):
            return "time"
        case Attribute(var, name):
            return "time" if name == "t" and var in edges else None
        case Call(function):
            return FUNCTIONS[function].gives
        case syntax.Named() | syntax.Variable() | syntax.Folded("nodes"):
            return None
    return "number"


def _settled(kinds: set[str]) -> AttributeKind | None:
    candidates: dict[AttributeKind, set[str]] = {"ordered": set(), "text": {"text"}, "time": {"time"}}
    candidates |= {"number": {"number", "time"}, "boolean": {"boolean"}}
    return next((kind for kind, uses in candidates.items() if kinds and kinds - {"ordered"} <= uses), None)
