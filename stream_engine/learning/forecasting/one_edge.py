"""Predictions of one-edge rules, worked out on demand for a single node.

Mined files have thousands of such rules with long windows. The engine would issue hundreds of predictions for each
event, of which a forecast reads few. Two shapes are covered, with either edge in either direction:

    ON (x)-[:b]->(y) PREDICT (x)-[:h]->(y)
    ON (x)-[:b]->(y) MATCH (z) WHERE y.id = 'c' AND z.id = 'd' PREDICT (x)-[:h]->(z)
"""

from typing import NamedTuple

import numpy as np

from stream_engine.arrays import Ints, expand_ranges
from stream_engine.core.store.graph import NONE, UNKNOWN
from stream_engine.language.syntax import Attribute, Compare, Constant, Link, PredictRule, RuleSet
from stream_engine.language.traversal import conjuncts
from stream_engine.learning.forecasting.history import History
from stream_engine.learning.forecasting.standing import Standing, joined, link_rules
from stream_engine.questions.projections import reverse


class _OneEdgeRule(NamedTuple):
    """A rule as seen from `x`. A plain rule has `NONE` for both constants."""

    rule: int
    body_role: int
    head_role: int
    body_node: int
    head_node: int


class _RulesByKey:
    """Rules by a key."""

    def __init__(self, keys: Ints) -> None:
        self._order = keys.argsort(kind="stable")
        self._keys = keys[self._order]

    def find(self, keys: Ints) -> tuple[Ints, Ints]:
        """Each position in `keys` with each entry that has its key."""
        starts = self._keys.searchsorted(keys)
        counts = self._keys.searchsorted(keys, "right") - starts
        return np.arange(len(keys)).repeat(counts), self._order[expand_ranges(starts, counts)]


class OneEdgeRules:
    """A source for the rules that have one of the two shapes. `covered` holds their numbers."""

    def __init__(self, rules: RuleSet, history: History) -> None:
        candidates, deleted = link_rules(rules), {keep.label for keep in rules.keeps}
        found = (_shape(number, rule, deleted, history) for number, rule in enumerate(candidates))
        shapes = [shape for shape in found if shape]
        self.covered = {shape.rule for shape in shapes}
        shapes = [shape for shape in shapes if UNKNOWN not in (shape.body_node, shape.head_node)]
        shapes += [
            shape._replace(body_role=reverse(shape.body_role), head_role=reverse(shape.head_role))
            for shape in shapes
            if shape.head_node == NONE
        ]
        self._history = history
        self._window_ms = max((candidates[number].high_ms for number in self.covered), default=0)
        self._rule, self._body_role, head_role, self._body_node, self._head_node = (
            np.array(shapes, np.int64).reshape(-1, len(_OneEdgeRule._fields)).T
        )
        self._by_body = _RulesByKey(self._body_key(head_role, self._body_node, self._body_role))
        self._by_head = _RulesByKey(history.slot(self._head_node, reverse(head_role)))

    def standing(self, node: int, role: int, now_ms: int) -> Standing:
        during = now_ms - self._window_ms, now_ms - 1
        return joined([self._triggered_at(node, role, during), self._naming(node, role, during)])

    def _triggered_at(self, node: int, role: int, during: tuple[int, int]) -> Standing:
        """The predictions in which the node is `x`, or either end of a plain rule."""
        history = self._history
        steps = history.by_node.between(np.array([node]), *during).step
        steps = np.sort(steps[history.is_distinct[steps]])
        other, body_role, at_ms = history.other[steps], history.role[steps], history.t_ms[steps]
        plain, plain_entry = self._by_body.find(self._body_key(role, NONE, body_role))
        fixed, fixed_entry = self._by_body.find(self._body_key(role, other, body_role))
        return joined(
            [
                Standing(self._rule[plain_entry], other[plain], at_ms[plain]),
                Standing(self._rule[fixed_entry], self._head_node[fixed_entry], at_ms[fixed]),
            ]
        )

    def _naming(self, node: int, role: int, during: tuple[int, int]) -> Standing:
        """The predictions in which the node is `z`."""
        history = self._history
        entry = self._by_head.find(history.slot(node, role))[1]
        probe, steps = history.by_slot.between(
            history.slot(self._body_node[entry], reverse(self._body_role[entry])), *during
        )
        probe, steps = probe[history.is_distinct[steps]], steps[history.is_distinct[steps]]
        return Standing(self._rule[entry[probe]], history.other[steps], history.t_ms[steps])

    def _body_key(self, head_role: Ints | int, body_node: Ints | int, body_role: Ints) -> Ints:
        head_key: Ints = np.multiply(head_role, self._history.node_count, dtype=np.int64)
        return self._history.slot(head_key + body_node, body_role)


def _shape(number: int, rule: PredictRule, deleted: set[str], history: History) -> _OneEdgeRule | None:
    pattern, head, trigger = rule.pattern, rule.head, rule.pattern.edges[0]
    assert isinstance(head, Link)
    if len(pattern.edges) > 1 or len(trigger.labels) != 1 or not trigger.directed or trigger.labels[0] in deleted:
        return None
    ends, head_ends = {trigger.src, trigger.dst}, {head.src, head.dst}
    ids = _fixed_ids(rule)
    if ids is None or len(ends) < 2 or len(head_ends) < 2 or any(node.label for node in pattern.nodes):
        return None
    if {node.var for node in pattern.nodes} != ends | head_ends or ids.keys() != ends ^ head_ends:
        return None
    x = next((var for var in (trigger.src, trigger.dst) if var in head_ends), None)
    if x is None:
        return None
    (y,), (z,) = ends - {x}, head_ends - {x}
    return _OneEdgeRule(
        number,
        history.role_of(trigger.labels[0], incoming=x == trigger.dst),
        history.role_of(head.label, incoming=x == head.dst),
        history.graph.names.code(ids.get(y)),
        history.graph.names.code(ids.get(z)),
    )


def _fixed_ids(rule: PredictRule) -> dict[str, str] | None:
    """The ids that the condition gives to variables, or `None` if it says anything else."""
    ids: dict[str, str] = {}
    for term in conjuncts(rule.pattern.where):
        match term:
            case Compare("=", Attribute(var, "id"), Constant(str(name))) if var not in ids:
                ids[var] = name
            case _:
                return None
    return ids
