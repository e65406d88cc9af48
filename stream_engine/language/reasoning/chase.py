"""Applies DEDUCE rules to a canonical graph, and finds among many rules the few that could match one."""

from collections.abc import Callable, Hashable, Iterable, Iterator
from dataclasses import dataclass, field
from typing import Generic, TypeVar

from stream_engine.language.reasoning.canonical import Canonical
from stream_engine.language.reasoning.proofs import Prover
from stream_engine.language.reasoning.scopes import Scope
from stream_engine.language.reasoning.values import candidates
from stream_engine.language.syntax import Attribute, Compare, Constant, DeduceRule, Pattern, conjuncts

T = TypeVar("T")


@dataclass
class _Branch:
    positions: list[int] = field(default_factory=list)
    children: dict[int, "_Branch"] = field(default_factory=dict)


class PatternIndex(Generic[T]):
    """Items under the labels and constants that their patterns need, in a trie."""

    def __init__(self) -> None:
        self._items: list[T] = []
        self._codes: dict[Hashable, int] = {}
        self._root = _Branch()

    def add(self, pattern: Pattern, item: T) -> None:
        branch = self._root
        for code in sorted({self._codes.setdefault(need, len(self._codes)) for need in _needs(pattern)}):
            branch = branch.children.setdefault(code, _Branch())
        branch.positions.append(len(self._items))
        self._items.append(item)

    def possible_in(self, graph: Canonical) -> list[T]:
        """The items whose needs the graph meets, in the order in which they were added."""
        offered = {self._codes[offer] for offer in _offers(graph) if offer in self._codes}
        positions, branches = [], [self._root]
        while branches:
            branch = branches.pop()
            positions += branch.positions
            branches += (branch.children[code] for code in branch.children.keys() & offered)
        return [self._items[position] for position in sorted(positions)]


def _needs(pattern: Pattern) -> Iterator[Hashable]:
    yield from (edge.labels[0] for edge in pattern.edges if len(edge.labels) == 1)
    yield from ((node.label,) for node in pattern.nodes if node.label)
    for condition in conjuncts(pattern.where):
        match condition:
            case Compare("=", Attribute(_, name), Constant() as constant):
                yield name, constant


def _offers(graph: Canonical) -> Iterator[Hashable]:
    yield from (label for arc in graph.edges.values() if len(arc.labels) == 1 for label in arc.labels)
    yield from ((label,) for label in graph.nodes.values())
    for attribute, slots in graph.slots.items():
        for slot in slots:
            yield from ((attribute.name, Constant(value)) for value in candidates(graph.values.tests(slot)) or ())


def chase(graph: Canonical, rules: Callable[[], Iterable[DeduceRule]], prover: Prover) -> Iterator[DeduceRule]:
    """Apply the rules until nothing is new, and yield each rule when it has added something.

    `rules` is asked again in each round, since the graph has grown. It ends because rules make no nodes, and a graph
    has room for only so many of their heads.
    """
    grown = True
    while grown:
        grown = False
        for rule in rules():
            scopes = list(prover.matches(graph, rule.pattern, Scope({}, None)))
            added = [graph.apply(head, scope) for scope in scopes for head in rule.heads]
            if any(added):
                grown = True
                yield rule
