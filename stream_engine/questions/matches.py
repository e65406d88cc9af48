"""Single matches, by name, from the engine's matcher."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

from stream_engine.core.matching.finding import Finder
from stream_engine.language.atoms import AT, variables
from stream_engine.language.lowering import lower_pattern
from stream_engine.language.syntax import Condition, Pattern, is_named
from stream_engine.questions.budget import OutOfTime
from stream_engine.questions.facts import Occurrence
from stream_engine.questions.view import View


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
    layer: int = 0
    rank: int | None = None
    """If set, the facts of `layer` may be used only if their rank is lower."""

    @property
    def shown(self) -> dict[str, str]:
        return {var: node for var, node in self.nodes.items() if is_named(var)}


def matches(view: View, pattern: Pattern, start: Match, distinct: Sequence[str] | None = None) -> Iterator[Match]:
    """The matches that extend `start`, with every variable bound; or one for each binding of `distinct`.

    Most callers want only the first few, so the search is run again with room for more and more.
    """
    bound = {var: view.graph.node(node) for var, node in start.nodes.items()}
    bound |= {var: view.edge_code(edge) for var, edge in start.edges.items()}
    bound |= {} if start.at_ms is None else {AT: start.at_ms}
    codes = [code for code in bound.values() if code is not None]
    if len(codes) < len(bound):
        return
    nodes, edges = dict.fromkeys(node.var for node in pattern.nodes), [edge.var for edge in pattern.edges]
    everything = [*nodes, *edges, *[AT] * (start.horizon_ms is not None)]
    keys = list(dict.fromkeys(everything if distinct is None else distinct))
    outputs = list(dict.fromkeys([*keys, *everything]))
    form = lower_pattern(pattern, start.horizon_ms, around=(start.nodes, start.edges) if start.is_whole else None)
    models, names = view.engine.models, view.graph.names.names
    finder = Finder(view.graph, form, list(bound), outputs, len(keys), models=models, pause=view.deadline.check)
    finder.limit_ranks(start.layer, start.rank)
    seen, most = set[tuple[int, ...]](), 1
    while True:
        rows, timeout = _search(finder, codes, most, view)
        for row in rows:
            if (key := tuple(row[: len(keys)])) not in seen:
                seen.add(key)
                found = dict(zip(outputs, row, strict=False))
                yield replace(
                    start,
                    nodes={**start.nodes, **{var: names[found[var]] for var in nodes}},
                    edges={**start.edges, **{var: view.edge(found[var]) for var in edges}},
                    at_ms=found.get(AT),
                    is_whole=True,
                )
                view.deadline.check()
        if timeout:
            raise timeout
        if len(rows) < most:
            return
        most *= 32


def satisfies(view: View, condition: Condition, match: Match) -> bool:
    return any(matches(view, Pattern((), (), condition), match))


def narrowed(match: Match, condition: Condition) -> Match:
    """Only what a condition needs of a match, so that it can be tested in a graph that lacks the rest."""
    form = lower_pattern(Pattern((), (), condition), match.horizon_ms, around=(match.nodes, match.edges))
    used = set[str]().union(*map(variables, form.body))
    nodes = {var: node for var, node in match.nodes.items() if var in used}
    return replace(match, nodes=nodes, edges={var: edge for var, edge in match.edges.items() if var in used})


def _search(finder: Finder, codes: list[int], most: int, view: View) -> tuple[list[list[int]], OutOfTime | None]:
    view.deadline.check()
    try:
        finder.search([codes], most=most)
    except OutOfTime as timeout:
        return finder.rows().tolist(), timeout
    return finder.rows().tolist(), None
