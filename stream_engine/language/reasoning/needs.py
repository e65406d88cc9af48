"""What a pattern needs of a canonical graph, and what a graph offers, in terms that an index can look up.

A need only ever rules a pattern out. So one that is too strict would lose a warning, and never make a wrong one.
"""

from collections.abc import Collection, Hashable, Iterator, Mapping, Sequence
from typing import NamedTuple, TypeAlias

from stream_engine.language.reasoning.canonical import ANY_STRING, Canonical
from stream_engine.language.reasoning.values import (
    MIRRORED,
    Bound,
    OneOf,
    Test,
    as_test,
    candidates,
    count_test,
    membership_tests,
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
    ModelCall,
    Named,
    Or,
    Pattern,
    Value,
)
from stream_engine.language.traversal import conjuncts

Choice: TypeAlias = frozenset[Hashable]
"""Labels or values. A need of one is met by an offer of some of them and nothing else."""
Subject: TypeAlias = str | tuple[str, str]
"""What a test is about: an attribute's name, a count, a model, or any computed value."""


class Scale(NamedTuple):
    """The thresholds that can be compared with each other."""

    subject: Subject
    rising: bool
    """Whether they bound the value from below, so that a higher one says more."""
    textual: bool


class Threshold(NamedTuple):
    scale: Scale
    value: Value


def plain_needs(pattern: Pattern) -> Iterator[Choice]:
    """The single labels and constants that a pattern needs."""
    yield from (frozenset(edge.labels) for edge in _sure_edges(pattern) if len(edge.labels) == 1)
    yield from (frozenset([(node.label,)]) for node in pattern.nodes if node.label)
    for condition in conjuncts(pattern.where):
        match condition:
            case Compare("=", Attribute(_, name), Constant() as constant):
                yield frozenset([(name, constant)])


def all_needs(pattern: Pattern, outer_lets: Mapping[str, Expression] | None = None) -> Iterator[Choice | Threshold]:
    yield from (_labels(edge.labels) for edge in _sure_edges(pattern) if edge.labels)
    yield from (frozenset([(node.label,)]) for node in pattern.nodes if node.label)
    lets = outer_lets or {let.name: let.value for let in pattern.lets}
    for condition in conjuncts(pattern.where):
        yield from _needs_of(condition, lets)


def offers(graph: Canonical) -> Iterator[Choice | Threshold]:
    yield from (arc.labels for arc in graph.edges.values() if len(arc.labels) == 1)
    yield from (_one_of(arc.labels) for arc in graph.edges.values() if arc.labels)
    yield from (frozenset([(label,)]) for labels in graph.nodes.values() for label in labels)
    yield from (frozenset([(term.op, term.right)]) for term in graph.searches if isinstance(term.right, Constant))
    for slot, written in graph.written.items():
        yield from _offers_of(_subject(written), graph.values.tests(slot))


def _sure_edges(pattern: Pattern) -> Iterator[Edge]:
    return (edge for edge in pattern.edges if not edge.repeat or edge.repeat.least)


def _labels(labels: Collection[str]) -> Choice:
    return frozenset(labels) if len(set(labels)) == 1 else _one_of(labels)


def _one_of(labels: Collection[str]) -> Choice:
    return frozenset(("|", label) for label in labels)


def _needs_of(condition: Condition, lets: Mapping[str, Expression]) -> Iterator[Choice | Threshold]:
    def to_pass(side: Expression, *tests: Test) -> Iterator[Choice | Threshold]:
        while isinstance(side, Named):
            side = lets[side.name]
        for test in () if isinstance(side, Constant) else tests:
            yield from _needs_to_pass(_subject(side), test)

    match condition:
        case Compare(op, side, Constant(value)):
            yield from to_pass(side, as_test(op, value))
        case Compare(op, Constant(value), side):
            yield from to_pass(side, as_test(MIRRORED[op], value))
        case In(item):
            yield from to_pass(item, *membership_tests(condition)[-1:])
        case Contains(search, _, Constant() as sought):
            yield frozenset([(search, sought)])
        case HasLabel(_, (label,), negated=False):
            yield frozenset([(label,)])
        case ModelCall(op=op) if op:
            yield from _needs_to_pass(_subject(condition), as_test(op, condition.bound))
        case Count(op=">" | ">=") if condition.bound > 1:  # A smaller count may follow from a match alone.
            yield from _needs_to_pass(_subject(condition), count_test(condition))
        case Exists(pattern, negated=False):
            yield from (need for need in all_needs(pattern, lets) if isinstance(need, Threshold) or len(need) == 1)
        case Or(terms):
            choices = [_last_choice(term, lets) for term in terms]
            if all(choices):
                yield frozenset().union(*choices)


def _last_choice(condition: Condition, lets: Mapping[str, Expression]) -> Choice:
    needs = [need for part in conjuncts(condition) for need in _needs_of(part, lets) if not isinstance(need, Threshold)]
    return needs[-1] if needs else frozenset()


def _needs_to_pass(subject: Subject, test: Test) -> Iterator[Choice | Threshold]:
    if isinstance(test, OneOf):
        yield frozenset((subject, option) for option in test.options)
    elif test.op != "<>":
        yield _threshold(subject, test.op[0] == ">", test.value)
    elif subject != "id" or isinstance(test.value, str):
        yield frozenset([(subject, "<>", Constant(test.value)), (subject, "narrowed")])


def _offers_of(subject: Subject, tests: Sequence[Test]) -> Iterator[Choice | Threshold]:
    if values := candidates(tests):
        yield frozenset((subject, Constant(value)) for value in values)
        if len({isinstance(value, str) for value in values}) == 1:
            yield from (_threshold(subject, True, min(values)), _threshold(subject, False, max(values)))
    for test in tests:
        if isinstance(test, Bound) and test.op == "<>":
            yield frozenset([(subject, "<>", Constant(test.value))])
            continue
        if test is not ANY_STRING:
            yield frozenset([(subject, "narrowed")])
        if isinstance(test, Bound):
            yield _threshold(subject, test.op[0] == ">", test.value)


def _threshold(subject: Subject, rising: bool, value: Value) -> Threshold:
    return Threshold(Scale(subject, rising, isinstance(value, str)), value)


def _subject(term: Expression | Count | ModelCall) -> Subject:
    if isinstance(term, Attribute):
        return term.name
    return (
        ("MODEL", term.model) if isinstance(term, ModelCall) else ("COUNT" if isinstance(term, Count) else "VALUE", "")
    )
