"""What recent events suggest without any rule.

Recency is counted in events, not in time, so the same constants suit a feed of seconds and facts of years. They were
chosen on validation data.
"""

from functools import cached_property

import numpy as np

from stream_engine.arrays import TIMELESS, Bools, Floats, Ints, run_starts, where
from stream_engine.learning.forecasting.history import History, Timeline

EVENTS_READ = 2000
NEIGHBOURS_READ, EVENTS_OF_A_NEIGHBOUR = 20, 100
BURST = 0.25
"""The part of popularity that goes to the very latest events."""


def shares(weights: Floats) -> Floats:
    """Weights that add up to one, unless all are zero."""
    total = weights.sum()
    return weights / total if total else weights


class Background:
    """Each method gives a share for every node, from the events before `now_ms`."""

    def __init__(self, history: History) -> None:
        self._history = history

    def partners_in_role(self, node: int, role: int, now_ms: int) -> Floats:
        """Whom the node has linked to in this role."""
        return self._recent(self._history.by_slot, self._history.slot(node, role), now_ms, decay=0.7)

    def partners(self, node: int, now_ms: int) -> Floats:
        """Whom the node has linked to in any role."""
        return self._recent(self._history.by_node, np.array([node]), now_ms, decay=1.0)

    def popularity(self, role: int, now_ms: int) -> Floats:
        """Whom any node has linked to in this role."""
        found, later = self._history.by_role.latest(np.array([role]), now_ms, EVENTS_READ)
        steady, burst = shares((later + 20.0) ** -0.5), shares((later + 1.0) ** -2)
        return self._totals(found.step, (1 - BURST) * steady + BURST * burst)

    def partners_of_partners(self, node: int, partners: Floats, now_ms: int) -> Floats:
        closest = closest_of(partners)
        found, later = self._history.by_node.latest(closest, now_ms, EVENTS_OF_A_NEIGHBOUR)
        weights = 1 / (later + 20.0)
        weights *= (partners[closest] / np.bincount(found.probe, weights, len(closest)))[found.probe]
        totals = self._totals(found.step, weights)
        totals[node] = 0
        return shares(totals)

    def linked(self, node: int, role: int, now_ms: int) -> Ints:
        """The nodes that the node has ever linked to in this role."""
        history = self._history
        others: Ints = history.other[history.by_slot.between(history.slot(node, role), TIMELESS, now_ms - 1).step]
        return others

    def repeat_share(self, role: int, now_ms: int) -> float:
        """The share of the role's latest events that repeated an earlier link. With few events it is near one."""
        steps = self._history.by_role.latest(np.array([role]), now_ms, EVENTS_READ)[0].step
        return (np.count_nonzero(~self._is_new[steps]) + 1) / (len(steps) + 1)

    @cached_property
    def _is_new(self) -> Bools:
        return run_starts(self._history.link)

    def _recent(self, timeline: Timeline, key: Ints, now_ms: int, *, decay: float) -> Floats:
        found, later = timeline.latest(key, now_ms, EVENTS_READ)
        return self._totals(found.step, shares((later + 5.0) ** -decay))

    def _totals(self, steps: Ints, weights: Floats) -> Floats:
        totals = np.bincount(self._history.other[steps], weights, self._history.node_count)
        return totals.astype(np.float64, copy=False)


def closest_of(partners: Floats) -> Ints:
    """The nodes with the largest shares. Those tied at the limit are left out, so that codes decide nothing."""
    nodes = where(partners > 0)
    if len(nodes) <= NEIGHBOURS_READ:
        return nodes
    limit = float(np.partition(partners[nodes], -NEIGHBOURS_READ - 1)[-NEIGHBOURS_READ - 1])
    return nodes[partners[nodes] > limit]
