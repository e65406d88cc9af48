"""Single matches, by name, from the engine's matcher."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from stream_engine.arrays import FOREVER, TIMELESS, Bools
from stream_engine.core.matching.compiling import Compiler
from stream_engine.core.matching.frames import AT, AT_HIGH, AT_LOW, RANK, Frame
from stream_engine.core.matching.plans import Plan
from stream_engine.core.matching.search import Search
from stream_engine.language.syntax import Condition, Edge, Node, Pattern, is_named, operands, patterns, terms
from stream_engine.questions.facts import Occurrence
from stream_engine.questions.view import View

_ROW_BUDGET = 20_000
"""Joins are made in pieces this small so that the deadline is checked often, and the first matches come early."""


@dataclass(frozen=True)
class Match:
    """What is bound so far, and the terms on which the rest is to be found."""

    nodes: Mapping[str, str] = field(default_factory=dict)
    edges: Mapping[str, Occurrence] = field(default_factory=dict)
    horizon_ms: int | None = None
    """Set in a PREDICT rule."""
    at_ms: int | None = None
    is_whole: bool = False
    """Whether it is a match of some pattern, so that what extends it is a subpattern."""
    rank: int = 0
    ranked: Bools | None = None
    """For each label, whether only its facts below `rank` may be used."""

    @property
    def shown(self) -> dict[str, str]:
        return {var: node for var, node in self.nodes.items() if is_named(var)}


def matches(view: View, pattern: Pattern, start: Match, distinct: Sequence[str] | None = None) -> Iterator[Match]:
    """The matches that extend `start`, with every variable bound; or one for each binding of `distinct`."""
    first = _frame_of(view, start)
    if first is None:
        return
    nodes, edges = dict.fromkeys(node.var for node in pattern.nodes), [edge.var for edge in pattern.edges]
    timed = [AT] if start.horizon_ms is not None else []
    outputs = [*nodes, *edges, *timed]
    keys, seen = [outputs.index(var) for var in (outputs if distinct is None else distinct)], set()
    names = view.graph.names.names
    for frame in _run(view, pattern, start, first, outputs):
        for row in zip(*(frame[var].tolist() for var in outputs), strict=True) if outputs else [()]:
            key = tuple([row[position] for position in keys])
            if key not in seen:
                seen.add(key)
                view.deadline.check()
                found = dict(zip(outputs, row, strict=True))
                yield replace(
                    start,
                    nodes={**start.nodes, **{var: names[found[var]] for var in nodes}},
                    edges={**start.edges, **{var: view.edge(found[var]) for var in edges}},
                    at_ms=found.get(AT),
                    is_whole=True,
                )


def satisfies(view: View, condition: Condition, match: Match) -> bool:
    return any(matches(view, Pattern((), (), condition), match))


def narrowed(match: Match, condition: Condition) -> Match:
    """Only what a condition needs of a match, so that it can be tested in a graph that lacks the rest."""
    used = set[str]()
    for part in patterns(Pattern((), (), condition)):
        used.update(node.var for node in part.nodes)
        used.update(operand.var for term in terms(part.where) for operand in operands(term))
    nodes = {var: node for var, node in match.nodes.items() if var in used}
    return replace(match, nodes=nodes, edges={var: edge for var, edge in match.edges.items() if var in used})


def _run(view: View, pattern: Pattern, start: Match, first: Frame, outputs: list[str]) -> Iterator[Frame]:
    # Stand-ins tell the compiler which variables are edges, and take the trigger's place. They are not matched.
    stand_ins = [Edge(var, "", "") for var in ("", *start.edges)] if start.is_whole else []
    scoped = Pattern((*map(Node, start.nodes), *pattern.nodes), (*stand_ins, *pattern.edges), pattern.where)
    compiler, graph = Compiler(scoped, start.horizon_ms), view.graph
    parameters = [slot.peek(graph) for slot in compiler.slots]
    budget = min(_ROW_BUDGET, view.engine.options.limits.row_budget)
    search = Search(graph, parameters, view.engine.models, budget, view.deadline.check, ranked=start.ranked)
    view.deadline.check()
    return Plan(compiler.atoms[len(stand_ins) :], outputs).run(search, first)


def _frame_of(view: View, match: Match) -> Frame | None:
    codes = {var: view.node_code(node) for var, node in match.nodes.items()}
    codes |= {var: view.edge_code(edge) for var, edge in match.edges.items()}
    if match.at_ms is not None:
        codes[AT] = match.at_ms
    elif match.horizon_ms is not None:
        codes |= {AT_LOW: TIMELESS // 2, AT_HIGH: FOREVER // 2}
    if match.ranked is not None:
        codes[RANK] = match.rank
    return None if None in codes.values() else Frame({var: np.array([code]) for var, code in codes.items()}, 1)
