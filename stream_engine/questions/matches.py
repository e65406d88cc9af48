"""Single matches, by name, from the engine's matcher."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from stream_engine.core.matching.finding import Row, Seeker
from stream_engine.language.atoms import AT, MERGED, PathAtom
from stream_engine.language.bodies import match_keys
from stream_engine.language.lowering import LoweredPattern, lower_pattern
from stream_engine.language.syntax import ANONYMOUS, Condition, Edge, Expression, Pattern, Repeat, Syntax, is_named
from stream_engine.language.traversal import find
from stream_engine.questions.budget import OutOfTime
from stream_engine.questions.facts import Key, Occurrence
from stream_engine.questions.view import View

NOTHING = Pattern((), ())
_MENTIONS = "var", "src", "dst", "left", "right", "name"


class Walk(NamedTuple):
    edges: tuple[Occurrence, ...]
    nodes: tuple[str, ...]


@dataclass(frozen=True)
class Match:
    """What is bound so far, and the terms on which the rest is to be found."""

    nodes: Mapping[str, str] = field(default_factory=dict)
    edges: Mapping[str, Occurrence] = field(default_factory=dict)
    walks: Mapping[str, Walk] = field(default_factory=dict)
    lets: Mapping[str, Key] = field(default_factory=dict)
    values: tuple[Key, ...] = ()
    """Those of the expressions that it was sought with."""
    horizon_ms: int | None = None
    """Set in a triggered rule."""
    at_ms: int | None = None
    is_whole: bool = False
    """Whether it is a match of some pattern, so that what extends it is a subpattern."""
    layer: int = 0
    rank: int | None = None
    """If set, the facts of `layer` may be used only if their rank is lower."""

    @property
    def shown(self) -> dict[str, str]:
        return {var: node for var, node in self.nodes.items() if is_named(var)}

    def binding(self, variables: Sequence[str]) -> tuple[object, ...]:
        return tuple(self.nodes.get(var) or self.edges.get(var) or self.walks[var] for var in variables)

    def along(self, path: str) -> Iterator["Match"]:
        """The match as the condition of a path sees it, for each edge of its walk."""
        walks = {var: walk for var, walk in self.walks.items() if var != path}
        return (replace(self, edges={**self.edges, path: edge}, walks=walks) for edge in self.walks[path].edges)

    def narrowed(self, *parts: Syntax) -> "Match":
        """Only what some trees mention, so that they can be tested in a graph that lacks the rest."""
        names = (getattr(part, name, None) for part in find(parts, Syntax) for name in _MENTIONS)
        used = {name for name in names if isinstance(name, str)}

        def kept(binding: Mapping[str, Any]) -> dict[str, Any]:
            return {var: one for var, one in binding.items() if var in used}

        return replace(self, nodes=kept(self.nodes), edges=kept(self.edges), walks=kept(self.walks))


def matches(
    view: View,
    pattern: Pattern,
    start: Match,
    distinct: Sequence[str] | None = None,
    *,
    values: Sequence[Expression] = (),
    wanted: Sequence[Key] = (),
    cyclic: frozenset[tuple[str | None, str]] = frozenset(),
) -> Iterator[Match]:
    """The matches that extend `start`, with every variable bound; or one for each binding of `distinct`.

    There is one for each choice of `values`, of which the first must be the `wanted`. Most callers need only a few
    matches, so the search is run again with room for more and more.
    """
    if (bound := _cells(view, start)) is None:
        return
    form = _lowered(pattern, start, values, cyclic)
    bound |= zip(form.values, wanted, strict=False)
    (variables, paths), lets = match_keys(pattern, ()), [let.name for let in pattern.lets]
    edges = {edge.var for edge in pattern.edges}
    everything = [*variables, *paths, *lets, *[AT] * (start.horizon_ms is not None)]
    keys = [*(everything if distinct is None else distinct), *form.values]
    outputs = list(dict.fromkeys([*keys, *everything]))
    valued, names = {*paths, *lets, *form.values, *start.walks, *start.lets}, view.graph.names.names
    models, pause = view.engine.models, view.deadline.check
    seeker = Seeker(view.graph, form, list(bound), outputs, valued, keys, models=models, pause=pause)
    seeker.limit_ranks(start.layer, start.rank)

    def walk(cell: Any) -> Walk:
        return Walk(tuple(map(view.edge, cell[0])), tuple(names[node] for node in cell[1]))

    seen, most = set[Row](), 1
    while True:
        rows, timeout = _search(seeker, tuple(bound.values()), most, view)
        for row in rows:
            found = dict(zip(outputs, row, strict=True))
            if (key := tuple(found[var] for var in keys)) not in seen:
                seen.add(key)
                yield replace(
                    start,
                    nodes={**start.nodes, **{var: names[found[var]] for var in variables if var not in edges}},
                    edges={**start.edges, **{var: view.edge(found[var]) for var in variables if var in edges}},
                    walks={**start.walks, **{var: walk(found[var]) for var in paths}},
                    lets={**start.lets, **{name: found[name] for name in lets}},
                    values=tuple(found[var] for var in form.values),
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


def choices(view: View, value: Expression, match: Match) -> list[Key]:
    """What an expression can come to. There is nothing if the graph lacks a node or an edge that it reads."""
    return [found.values[0] for found in matches(view, NOTHING, match.narrowed(value), values=[value])]


def shortest_walk(view: View, path: Edge, match: Match) -> list[Occurrence]:
    """The edges of a walk for a path that binds only its ends, which the match has."""
    start = replace(match.narrowed(path), is_whole=True)
    form, bound = _lowered(Pattern((), (path,)), start), _cells(view, start)
    assert bound is not None
    seeker = Seeker(view.graph, form._replace(body=()), list(bound), [], start.lets, pause=view.deadline.check)
    seeker.limit_ranks(match.layer, match.rank)
    atom = next(atom for atom in form.body if isinstance(atom, PathAtom))
    return [*map(view.edge, seeker.shortest_walk(tuple(bound.values()), atom))]


def merges_between(view: View, one: str, other: str, match: Match) -> list[Occurrence]:
    """The chain of merges that joins two nodes of an entity."""
    path = Edge(f"{ANONYMOUS}merges", "one", "other", (MERGED.name,), False, None, Repeat(0, None))
    return shortest_walk(view, path, Match({"one": one, "other": other}, layer=match.layer, rank=match.rank))


def _lowered(
    pattern: Pattern,
    start: Match,
    values: Sequence[Expression] = (),
    cyclic: frozenset[tuple[str | None, str]] = frozenset(),
) -> LoweredPattern:
    around = (start.nodes, [*start.edges, *start.walks], start.lets) if start.is_whole else None
    return lower_pattern(pattern, start.horizon_ms, around=around, values=values, cyclic=cyclic)


def _cells(view: View, match: Match) -> dict[str, Any] | None:
    """What the matcher holds for each variable that is bound, if the graph has it all."""
    cells: dict[str, Any] = {var: view.graph.node(node) for var, node in match.nodes.items()}
    cells |= {var: view.edge_code(edge) for var, edge in match.edges.items()}
    for var, walk in match.walks.items():
        edges, nodes = tuple(map(view.edge_code, walk.edges)), tuple(map(view.graph.node, walk.nodes))
        cells[var] = None if None in edges or None in nodes else (edges, nodes)
    if None in cells.values():
        return None
    return {**cells, **match.lets, **({} if match.at_ms is None else {AT: match.at_ms})}


def _search(seeker: Seeker, start: Row, most: int, view: View) -> tuple[list[Row], OutOfTime | None]:
    view.deadline.check()
    rows: list[Row] = []

    def take(row: Row) -> bool:
        rows.append(row)
        return len(rows) >= most

    try:
        seeker.visit(start, take)
    except OutOfTime as timeout:
        return rows, timeout
    return rows, None
