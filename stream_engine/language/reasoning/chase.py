"""Applies DEDUCE rules to a canonical graph."""

from collections.abc import Callable, Iterable, Iterator

from stream_engine.language.reasoning.canonical import Canonical
from stream_engine.language.reasoning.proofs import Prover
from stream_engine.language.reasoning.scopes import MatchScope, concluded
from stream_engine.language.syntax import DeduceRule


def chase(graph: Canonical, rules: Callable[[], Iterable[DeduceRule]], prover: Prover) -> Iterator[DeduceRule]:
    """Apply the rules until nothing is new, and yield each rule when it has added something.

    `rules` is asked again in each round, since the graph has grown. It ends because rules make no nodes, and a graph
    has room for only so many of their heads.
    """
    grown = True
    while grown:
        grown = False
        for rule in rules():
            scopes = list(prover.matches(graph, rule.pattern, MatchScope({}, None)))
            added = [graph.apply(one, scope) for scope in scopes for one in concluded(rule)]
            if any(added):
                grown = True
                yield rule
