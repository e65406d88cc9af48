"""A set of PREDICT rules as a model: how strongly, at some moment, they expect a link."""

from collections.abc import Iterator, Mapping, Sequence

import networkx as nx
import numpy as np

from stream_engine.arrays import Floats, Ints, concat, distinct, where
from stream_engine.core.matching.finding import find
from stream_engine.core.store.graph import Graph, attribute_label
from stream_engine.errors import InputError
from stream_engine.language.atoms import AT, EdgeAtom, PathAtom, ValueAtom
from stream_engine.language.literals import write_value
from stream_engine.language.lowering import lowered
from stream_engine.language.paths import PathStep, format_path
from stream_engine.language.syntax import Link, Pattern, PredictRule, RuleSet, Syntax
from stream_engine.language.timing import horizon_ms
from stream_engine.language.traversal import children
from stream_engine.learning.forecasting.profiles import Profiles


class RuleModel:
    """A pair's score at t* is the most confidence that any prediction of its link has left after t*.

    The predictions are those that the rules would have made from the graph's events up to t*. They are worked out
    for just the pairs that are asked about, and are never issued.
    """

    reads_nodes = True

    def __init__(self, rules: RuleSet, reads: frozenset[str], threshold: float) -> None:
        self._heads = {rule: rule.head for rule in rules.predict_rules if isinstance(rule.head, Link)}
        if not self._heads or rules.models or rules.deduce_rules:
            raise InputError("The file must have PREDICT rules for links, and neither DEDUCE rules nor models.")
        self._rules = list(self._heads)
        self._labels = sorted(_edge_labels(self._rules))
        if not reads.issuperset(self._labels):
            listed = write_value("|".join(format_path(PathStep(label)) for label in self._labels))
            raise InputError(f"List the labels that its rules read: reads = {listed}.")
        self._profiles, self._threshold = Profiles(self._rules), threshold
        self._by_label: dict[str | None, list[int]] = {}
        for number in (-self._profiles.confidence).argsort().tolist():
            for label in (None, self._heads[self._rules[number]].label):
                self._by_label.setdefault(label, []).append(number)
        self._attributes = {atom.name for atom in _atoms_read(self._rules) if isinstance(atom, ValueAtom)}
        self._edge_hops = self._node_hops = 0
        for rule, head in self._heads.items():
            for edge_hops, node_hops in _distances(rule, rule.pattern, {head.src: 0, head.dst: 0}):
                self._edge_hops, self._node_hops = max(self._edge_hops, edge_hops), max(self._node_hops, node_hops)

    def score(self, graph: Graph, left: Ints, right: Ints, label: str | None, at_ms: Ints | None) -> Floats:
        assert at_ms is not None, "the language lets only PREDICT rules call this kind"
        scores = np.zeros(len(left))
        for number in self._by_label.get(label, ()):
            confidence = self._profiles.confidence[number]
            rows = where(scores < confidence)
            if not len(rows):
                break  # The rules are in order of confidence, so no later one can raise a score.
            for row, age_ms in self._predictions(graph, self._rules[number], left[rows], right[rows], at_ms[rows]):
                spent = self._profiles.share_by(np.full(len(row), number), age_ms)
                np.maximum.at(scores, rows[row], confidence * (1 - spent))
        return scores

    def threshold(self, label: str | None) -> float:
        return self._threshold

    def affected(self, graph: Graph) -> Ints:
        """The nodes that are as near to a change as any part of a rule is to the link that it predicts."""
        ends = [end for label in self._labels for end in graph.changes(label)]
        nodes = [graph.relabelled(), *(graph.changes(attribute_label(name))[0] for name in self._attributes)]
        return concat([self._around(graph, ends, self._edge_hops), self._around(graph, nodes, self._node_hops)])

    def _predictions(
        self, graph: Graph, rule: PredictRule, src: Ints, dst: Ints, at_ms: Ints
    ) -> Iterator[tuple[Ints, Ints]]:
        """The rows for which the rule has a prediction whose window is not over, and how old that is."""
        head = self._heads[rule]
        row = where(src == dst) if head.src == head.dst else np.arange(len(src))
        if _lookahead_ms(rule) <= rule.high_ms and len(row):
            ends, bounds = {head.src: src[row], head.dst: dst[row]}, (at_ms - rule.high_ms, at_ms - _lookahead_ms(rule))
            during = bounds[0][row], bounds[1][row]
            triggers_ms, found = find(graph, rule.pattern, [AT], ends, horizon_ms=horizon_ms(rule), at_ms=during)
            yield row[found], at_ms[row[found]] - triggers_ms

    def _around(self, graph: Graph, parts: Sequence[Ints], hops: int) -> Ints:
        nodes = distinct(concat(parts))
        for _ in range(hops if len(nodes) else 0):
            near = [
                graph.links(label, nodes, incoming=way, in_step=True)[1]
                for label in self._labels
                for way in (False, True)
            ]
            nodes = distinct(concat([nodes, *near]))
        return nodes


def _lookahead_ms(rule: PredictRule) -> int:
    """How long after its trigger a rule has seen all that it looks at."""
    return max(atom.window[1] for atom in _atoms_read([rule]) if isinstance(atom, EdgeAtom) and atom.window)


def _edge_labels(rules: Sequence[PredictRule]) -> set[str]:
    labels: set[str] = set()
    for rule in rules:
        for edge in (atom for atom in _atoms_read([rule]) if isinstance(atom, EdgeAtom | PathAtom)):
            if isinstance(edge, PathAtom):
                raise InputError(
                    f"Rule `{rule.name}` has a path or `same`, which a model cannot follow. Write its edges."
                )
            if not edge.labels:
                raise InputError(f"Rule `{rule.name}` has an edge of any label. Give it one.")
            labels.update(edge.labels)
    return labels


def _atoms_read(rules: Sequence[PredictRule]) -> Iterator[object]:
    return (read.atom for rule in rules for read in lowered(rule).reads)


def _distances(rule: PredictRule, pattern: Pattern, outer: Mapping[str, int]) -> Iterator[tuple[int, int]]:
    """For a pattern and each subpattern, the hops from the rule's head to its furthest edge and its furthest node."""
    shape = nx.Graph([(edge.src, edge.dst) for edge in pattern.edges])
    head = ""  # No variable has this name.
    shape.add_weighted_edges_from((head, var, hops) for var, hops in outer.items())
    found = nx.single_source_dijkstra_path_length(shape, head)
    hops = {var: int(distance) for var, distance in found.items() if var != head}
    if any(node.var not in hops for node in pattern.nodes):
        raise InputError(f"Part of rule `{rule.name}` is not joined to the link that it predicts. Remove that rule.")
    yield max((min(hops[edge.src], hops[edge.dst]) for edge in pattern.edges), default=0), max(hops.values())
    for inner in _subpatterns(pattern):
        yield from _distances(rule, inner, hops)


def _subpatterns(part: Syntax) -> Iterator[Pattern]:
    """Those of its conditions and its values, without the ones inside them."""
    for child in children(part):
        yield from [child] if isinstance(child, Pattern) else _subpatterns(child)
