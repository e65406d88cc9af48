"""Expand a simple path into the expressions that say the same in other structures of the same data.

These are algorithms 1 and 2 of Chodpathumwan et al.'s structurally robust search, with DEDUCE rules as constraints.
"""

from collections.abc import Iterable, Iterator, Sequence
from itertools import groupby, islice, product
from typing import NamedTuple, TypeAlias, TypeVar

import networkx as nx

from stream_engine.errors import InputError, LimitError
from stream_engine.language.paths import (
    Nest,
    PathExpression,
    PathStep,
    Skip,
    chain,
    choice,
    format_path,
    options_of,
    parts_of,
    reverse,
)
from stream_engine.language.syntax import DeduceRule, Link

T = TypeVar("T")
Parts: TypeAlias = tuple[PathExpression, ...]

MAX_EXPRESSIONS = 1000


class Constraint(NamedTuple):
    """A premise that is a tree, as `hops[variable][neighbour]`, and the link that follows from it."""

    hops: dict[str, dict[str, PathExpression]]
    head: Link


class PremiseSite(NamedTuple):
    """The steps from `start` to before `stop` of a path lead along `route`, a list of a premise's variables."""

    start: int
    stop: int
    route: tuple[str, ...]


def constraints_of(rules: Iterable[DeduceRule]) -> Iterator[Constraint]:
    """Path expressions cannot describe a cycle or an edge of any label, so rules that have one are left out."""
    for rule in rules:
        edges = rule.pattern.edges
        if not edges or not all(edge.labels for edge in edges):
            continue
        if not nx.is_tree(nx.MultiGraph([(edge.src, edge.dst) for edge in edges])):
            continue
        hops: dict[str, dict[str, PathExpression]] = {}
        for edge in edges:
            directions = [True] if edge.directed else [True, False]
            hop = choice(PathStep(label, forward) for label in edge.labels for forward in directions)
            hops.setdefault(edge.src, {})[edge.dst] = hop
            hops.setdefault(edge.dst, {})[edge.src] = reverse(hop)
        for head in rule.heads:
            if isinstance(head, Link) and head.src != head.dst and {head.src, head.dst} <= hops.keys():
                yield Constraint(hops, head)


def expand(path: PathExpression, constraints: Iterable[Constraint]) -> list[PathExpression]:
    """`path` with its stretches replaced in every way that the constraints allow, itself included (algorithm 1)."""
    steps = [part for part in parts_of(path) if isinstance(part, PathStep)]
    if len(steps) < len(parts_of(path)):
        raise InputError("Robust mode expands a simple path, of labels with `/` and `^` alone, such as `area/^area`.")
    replacements: list[set[tuple[int, PathExpression]]] = [{(place + 1, step)} for place, step in enumerate(steps)]
    for constraint in constraints:
        for site in _sites(steps, constraint):
            replacements[site.start].update((site.stop, new) for new in _bounded(_traversals(constraint, site.route)))
    # `tails[i]` has the expansions of the steps from `i` on.
    tails = {len(steps): {chain([])}}
    for start in reversed(range(len(steps))):
        tails[start] = set(_bounded(chain([new, tail]) for stop, new in replacements[start] for tail in tails[stop]))
    return sorted(tails[0], key=lambda expression: (len(format_path(expression)), format_path(expression)))


def _sites(steps: Sequence[PathStep], constraint: Constraint) -> list[PremiseSite]:
    """The stretches of a path that a constraint lets someone restructure.

    If the head's label is in the premise, its edges can be moved, and every stretch that has it is a site. If not,
    the head is a short cut: then each longest stretch of the premise is a site, and so is the short cut itself.
    """
    hops, head = constraint
    sites = [
        site
        for start in range(len(steps))
        for first in hops
        for site in _follow(steps, hops, PremiseSite(start, start, (first,)))
    ]
    if any(PathStep(head.label) in options_of(hop) for neighbours in hops.values() for hop in neighbours.values()):
        return [site for site in sites if any(step.label == head.label for step in steps[site.start : site.stop])]
    spans = {(site.start, site.stop) for site in sites}
    longest = [site for site in sites if not spans & {(site.start - 1, site.stop), (site.start, site.stop + 1)}]
    tree = nx.Graph([(var, neighbour) for var in hops for neighbour in hops[var]])
    route = tuple(nx.shortest_path(tree, head.src, head.dst))
    return longest + [
        PremiseSite(place, place + 1, route if step.forward else route[::-1])
        for place, step in enumerate(steps)
        if step.label == head.label
    ]


def _follow(
    steps: Sequence[PathStep], hops: dict[str, dict[str, PathExpression]], site: PremiseSite
) -> Iterator[PremiseSite]:
    """Every longer site that begins as this one."""
    if site.stop < len(steps):
        for neighbour, hop in hops[site.route[-1]].items():
            if neighbour not in site.route and steps[site.stop] in options_of(hop):
                longer = PremiseSite(site.start, site.stop + 1, (*site.route, neighbour))
                yield longer
                yield from _follow(steps, hops, longer)


def _traversals(constraint: Constraint, route: Sequence[str]) -> Iterator[PathExpression]:
    """The ways along `route` through each connected part of the premise that contains it (algorithm 2)."""
    hops = constraint.hops
    pieces: list[list[Parts]] = []
    for place, var in enumerate(route):
        if place:
            pieces.append([(hops[route[place - 1]][var],)])
        pieces.append(_detours(constraint, var, route))
    for chosen in product(*pieces):
        yield from _with_skips([part for piece in chosen for part in piece])


def _detours(constraint: Constraint, var: str, visited: Sequence[str]) -> list[Parts]:
    """The ways to leave out or nest each branch of the premise at `var`."""
    branches = [
        [(), *((Nest(way),) for parts in _descents(constraint, var, neighbour) for way in _with_skips(parts))]
        for neighbour in constraint.hops[var]
        if neighbour not in visited
    ]
    return _bounded(sum(chosen, ()) for chosen in product(*branches))


def _descents(constraint: Constraint, var: str, neighbour: str) -> Iterator[Parts]:
    """The ways into a branch. One that does not fork goes straight on, so that its hops can be skipped together."""
    hop = constraint.hops[var][neighbour]
    for nests in _detours(constraint, neighbour, [var]):
        match nests:
            case [Nest(only)]:
                yield hop, *parts_of(only)
            case _:
                yield hop, *nests


def _with_skips(parts: Sequence[PathExpression]) -> Iterator[PathExpression]:
    """The parts in a chain, with each run of hops between two nests either walked or skipped."""
    runs = [(nested, chain(run)) for nested, run in groupby(parts, lambda part: isinstance(part, Nest))]
    forms = [[run] if nested or len(parts_of(run)) == 1 else [run, Skip(run)] for nested, run in runs]
    return map(chain, product(*forms))


def _bounded(items: Iterable[T]) -> list[T]:
    found = list(islice(items, MAX_EXPRESSIONS + 1))
    if len(found) > MAX_EXPRESSIONS:
        raise LimitError(
            f"The rules expand this path into over {MAX_EXPRESSIONS} others. Use a shorter path or fewer rules."
        )
    return found
