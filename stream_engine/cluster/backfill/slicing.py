"""A history cut into slices of time, each with all that its triggers can see."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from stream_engine.arrays import FOREVER, TIMELESS, Bools, Ints, distinct, where
from stream_engine.cluster.backfill.balancing import balanced_cuts
from stream_engine.cluster.backfill.needs import TimeReach, has_lone_nodes, reaches, unsliceable
from stream_engine.core.store.graph import NONE, Graph, Symbols
from stream_engine.formats.messages.columns import concatenate, from_rows, take
from stream_engine.formats.messages.updates import INSERT_NODE, TICK, Row, Updates, is_event
from stream_engine.language.atoms import ANY_LABEL
from stream_engine.language.syntax import HasLabel, RuleSet
from stream_engine.language.traversal import find, patterns

TRIGGER_COST = 4
"""What matching a trigger costs, where storing an event costs 1."""
SLICES_PER_WORKER = 4
"""Triggers differ in cost. With several slices each, a worker that is done early takes on more."""
EVENTS_PER_RULE = 20
"""A worker loads and plans the rules anew for each slice, which is not worth it for fewer events than this."""
SLICE_EVENTS = 500_000
"""Longer histories get more slices, to bound what a worker holds."""


@dataclass(frozen=True)
class Slice:
    """The triggers from `start_ms` up to but not including `stop_ms`."""

    start_ms: int
    stop_ms: int


class SliceableHistory:
    """All the updates of one graph, for rules that `needs.for_prediction` has chosen. They arrived at `now_ms`."""

    def __init__(self, updates: Updates, rules: RuleSet, lateness_ms: int, now_ms: int = FOREVER) -> None:
        self.updates, self.rules = updates, rules
        self.is_event: Bools = is_event(updates)
        advances = np.where(self.is_event & (updates.t_ms <= now_ms), updates.t_ms - lateness_ms, TIMELESS)
        self.watermarks_ms: Ints = np.maximum.accumulate(np.where(updates.op == TICK, updates.t_ms, advances))
        """The watermark after each update."""

        self._labels = Symbols()
        self._label = np.array([*map(self._labels.intern, updates.label)], np.int64)
        by_label = reaches(rules)
        self.is_needed = self.events_of(set(by_label))
        self._events = where(self.is_needed)
        table = np.array([_reach_of(label, by_label) for label in self._labels.names], np.int64)
        low_ms, high_ms = table[self._label[self._events]].T
        t_ms = updates.t_ms[self._events]
        self._first_at_ms, self._last_at_ms = t_ms - high_ms, t_ms - low_ms
        """The earliest and the latest t* from which each event can be seen."""

    def events_of(self, labels: set[str]) -> Bools:
        """Which updates insert an event with one of `labels`, of which the name of `ANY_LABEL` is every label."""
        chosen = np.array([ANY_LABEL.name in labels or label in labels for label in self._labels.names])
        found: Bools = self.is_event & chosen[self._label]
        return found

    def slices_for(self, workers: int) -> list[Slice]:
        """Several slices for each worker, or one each where their overlap would more than double the events."""
        events_each = len(self._events) // workers
        worthwhile = min(SLICES_PER_WORKER, events_each // (EVENTS_PER_RULE * len(self.rules.rules)))
        slices = self.slices(workers * max(worthwhile, events_each // SLICE_EVENTS + 1))
        copies = sum(np.count_nonzero(self._seen_from(part)) for part in slices)
        return slices if copies <= 2 * len(self._events) else self.slices(workers)

    def slices(self, count: int) -> list[Slice]:
        """At most `count` slices that cover all triggers, and cost about the same, overlap included."""
        triggers = [rule.pattern.edges[0] for rule in self.rules.triggered_rules]
        labels = {label for edge in triggers for label in edge.labels or [ANY_LABEL.name]}
        at_ms = np.sort(self.updates.t_ms[self.events_of(labels)])
        if not len(at_ms):
            return []
        times, count = distinct(at_ms), 1 if unsliceable(self.rules) else count
        before = np.sort(self._last_at_ms).searchsorted(times) + TRIGGER_COST * at_ms.searchsorted(times)
        through = np.sort(self._first_at_ms).searchsorted(times, "right")
        through += TRIGGER_COST * at_ms.searchsorted(times, "right")
        cuts = balanced_cuts(before, through, count)
        return [Slice(int(times[start]), int(times[stop - 1]) + 1) for start, stop in pairwise(cuts)]

    def fragment(self, part: Slice) -> Updates:
        """The updates that give a slice's triggers the same graph and watermark as the whole history does."""
        chosen = ~self.is_event & (self.updates.op != TICK)
        chosen[self._events[self._seen_from(part)]] = True
        updates = take(self.updates, where(chosen))
        tick: Row = (TICK, None, None, None, int(self.watermarks_ms[-1]), None, None, None, None)
        return concatenate([updates, from_rows([*self._labelling(updates), tick])])

    @cached_property
    def reads_node_labels(self) -> bool:
        """Whether a rule may ask for the label of a node. Models that follow edges can."""
        nodes = (node for rule in self.rules.rules for pattern in patterns(rule) for node in pattern.nodes)
        tests = any(find(self.rules.rules, HasLabel))
        return tests or any(node.label for node in nodes) or any(model.reads for model in self.rules.models)

    def _seen_from(self, part: Slice) -> Bools:
        seen: Bools = (self._first_at_ms < part.stop_ms) & (self._last_at_ms >= part.start_ms)
        return seen

    def _labelling(self, updates: Updates) -> Iterator[Row]:
        """Inserts that label a fragment's nodes, since the events that did so may lie outside it."""
        for node in dict.fromkeys([*updates.src, *updates.dst]) if self._final_labels else ():
            if label := self._final_labels.get(node):
                yield INSERT_NODE, node, None, None, TIMELESS, None, label, None, None

    @cached_property
    def _final_labels(self) -> dict[str | None, str]:
        labelled = self.updates.src_label or self.updates.dst_label
        if not labelled or not self.reads_node_labels or has_lone_nodes(self.rules):  # Then every event is at hand.
            return {}
        graph = Graph.of(self.updates)
        nodes = where(graph.node_label() > NONE)
        pairs = zip(nodes.tolist(), graph.node_label(nodes).tolist(), strict=True)
        return {graph.names.names[node]: graph.node_labels.names[label] for node, label in pairs}


def _reach_of(label: str | None, by_label: dict[str, TimeReach]) -> TimeReach:
    """A label's own reach and that of every label together. It is of no meaning for one that has neither."""
    found = [by_label[name] for name in (label, ANY_LABEL.name) if name in by_label] or [TimeReach(0, 0)]
    return found[0].joined(found[-1])
