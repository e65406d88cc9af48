"""A graph's given edges, arranged for questions about time.

Every occurrence is held twice, once from each end, as a step from a `node` to an `other`.
"""

from collections.abc import Iterable
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from stream_engine.arrays import (
    FOREVER,
    TIMELESS,
    Bools,
    Ints,
    dense_ranks,
    distinct,
    expand_ranges,
    pack,
    run_starts,
    where,
)
from stream_engine.core.store.graph import ABSENT, Edges, Graph
from stream_engine.formats.messages.updates import Updates
from stream_engine.questions.projections import label_of, per_step, role_count, role_of, steps_of


class FoundSteps(NamedTuple):
    """Steps, each with the position of the key that it was found for."""

    probe: Ints
    step: Ints


class Timeline:
    """Steps grouped by a key, and in order of time within each key."""

    def __init__(self, steps: Ints, keys: Ints, moments: Ints, times_ms: Ints) -> None:
        """A step's moment is the place of its time in the ascending `times_ms`."""
        self._times, self._width = times_ms, len(times_ms) + 1
        places = _wide(keys, self._width)
        places += moments
        order = places.argsort(kind="stable")
        self.steps, self._places = steps[order], places[order]

    def span(self, keys: Ints, first_ms: Ints | int, last_ms: Ints | int) -> tuple[Ints, Ints]:
        """Where in `steps` those of each key between two closed bounds start, and how many they are."""
        base = _wide(keys, self._width)
        starts = self._places.searchsorted(base + self._times.searchsorted(first_ms))
        stops = self._places.searchsorted(base + self._times.searchsorted(last_ms, "right"))
        return starts, np.maximum(stops - starts, 0)

    def between(self, keys: Ints, first_ms: Ints | int, last_ms: Ints | int) -> FoundSteps:
        return self.expand(*self.span(keys, first_ms, last_ms))

    def expand(self, starts: Ints, counts: Ints) -> FoundSteps:
        return FoundSteps(np.arange(len(starts)).repeat(counts), self.steps[expand_ranges(starts, counts)])

    def latest(self, keys: Ints, before_ms: int, count: int) -> tuple[FoundSteps, Ints]:
        """Each key's last `count` events, more if times are tied, and for each event how many of them are later."""
        starts, counts = self.span(keys, TIMELESS + 1, before_ms - 1)
        stops, long = starts + counts, where(counts > count)
        starts[long] = self._places.searchsorted(self._places[stops[long] - count])
        probe, positions = np.arange(len(keys)).repeat(stops - starts), expand_ranges(starts, stops - starts)
        return FoundSteps(probe, self.steps[positions]), stops[probe] - self._tie_ends[positions]

    @cached_property
    def _tie_ends(self) -> Ints:
        return self._places.searchsorted(self._places, "right")


class History:
    """The steps of some of a graph's `edges`, or of all. Nodes keep the graph's codes.

    Steps are numbered in order of node, other, role and time. Columns other than times have 32 bits, so a key that is
    made of two of them needs `slot` or `_wide`.
    """

    def __init__(self, graph: Graph, edges: Edges | None = None) -> None:
        edges = graph.edges() if edges is None else edges
        self.graph = graph
        self.node_count, self.role_count = len(graph.names.names), role_count(graph)
        self.references, self.times_ms = edges.reference.copy(), distinct(edges.t_ms.copy())
        """The reference of each edge; and their times, once each and in order."""
        node, role, other = steps_of(*map(_narrow, (edges.src, edges.label, edges.dst)))
        moment = per_step(_narrow(dense_ranks(edges.t_ms)))
        del edges
        order = pack([node, other, role, moment]).argsort(kind="stable")
        self.node, self.other, self.role, self._moment = (column[order] for column in (node, other, role, moment))
        order %= max(len(self.references), 1)
        self.edge: Ints = _narrow(order)
        """The place of each step's edge in `references`."""
        self.t_ms: Ints = self.times_ms[self._moment]

    @classmethod
    def of(cls, updates: Updates, labels: Iterable[str] = ()) -> Self:
        """The graph that the updates leave. The `labels` get roles even if no edge has them."""
        return cls(Graph.of(updates, labels))

    @cached_property
    def is_node(self) -> Bools:
        """Which codes are nodes of the graph."""
        return np.not_equal(self.graph.node_label(), ABSENT)

    def role_of(self, label: str, *, incoming: bool = False) -> int:
        """A label that the graph lacks has a role that no step has."""
        return role_of(self.graph.labels.code(label), incoming=incoming)

    def label_of(self, role: int) -> str:
        return str(self.graph.labels.names[label_of(role)])

    def timeline(self, keys: Ints, among: Bools | None = None) -> Timeline:
        """All steps, or those `among`, by a key for each step."""
        chosen = slice(None) if among is None else among
        steps = np.arange(len(keys), dtype=np.int32)[chosen]
        return Timeline(steps, keys[chosen], self._moment[chosen], self.times_ms)

    @cached_property
    def by_node(self) -> Timeline:
        return self.timeline(self.node)

    @cached_property
    def by_role(self) -> Timeline:
        return self.timeline(self.role)

    @cached_property
    def by_slot(self) -> Timeline:
        return self.timeline(self.slot(self.node, self.role))

    @cached_property
    def by_link(self) -> Timeline:
        return self.timeline(self.link)

    def drop_indexes(self) -> None:
        """Free what was built on demand, which is more than half. It is built again if it is needed."""
        for name, member in vars(History).items():
            if isinstance(member, cached_property):
                vars(self).pop(name, None)

    def slot(self, node: Ints | int, role: Ints | int) -> Ints:
        """One key for a node with a role."""
        return np.atleast_1d(_wide(node, self.role_count) + role)

    @cached_property
    def link(self) -> Ints:
        """A number that the steps of the same node, other and role share."""
        starts = run_starts(self.node) | run_starts(self.other) | run_starts(self.role)
        links: Ints = starts.cumsum(dtype=np.int32) - 1
        return links

    @cached_property
    def is_distinct(self) -> Bools:
        """False for a step that differs from the one before only by its id."""
        return run_starts(self.link) | run_starts(self._moment)

    def links_between(self, node: Ints, other: Ints) -> FoundSteps:
        """For each pair of nodes, the first step of every link from the one to the other."""
        firsts, pairs = self._links
        wanted = _wide(node, self.node_count) + other
        starts = pairs.searchsorted(wanted)
        counts = pairs.searchsorted(wanted, "right") - starts
        return FoundSteps(np.arange(len(node)).repeat(counts), firsts[expand_ranges(starts, counts)])

    def next_on_link(self, steps: Ints, from_ms: Ints) -> tuple[Ints, Ints]:
        """The positions in `steps` whose link occurs at `from_ms` or later, and the first time that it does."""
        starts, counts = self.by_link.span(self.link[steps], from_ms, FOREVER)
        found = where(counts > 0)
        return found, self.t_ms[self.by_link.steps[starts[found]]]

    @cached_property
    def _links(self) -> tuple[Ints, Ints]:
        firsts = _narrow(where(run_starts(self.link)))
        return firsts, _wide(self.node[firsts], self.node_count) + self.other[firsts]


def _narrow(codes: Ints) -> Ints:
    return codes.astype(np.int32)


def _wide(codes: Ints | int, factor: int) -> Ints:
    """A product that may not fit in 32 bits."""
    product: Ints = np.multiply(codes, factor, dtype=np.int64)
    return product
