"""Temporal random walks that find paths which were followed by a link between their ends.

Few walks end at a given node by chance. So walks start from both ends of a sampled event, branch at random while they
stay in a short span before it, and are joined where they meet.
"""

from typing import NamedTuple

import numpy as np

from stream_engine.arrays import FOREVER, TIMELESS, Ints, concat, distinct_rows, expand_ranges, where
from stream_engine.learning.discovery.tacos.joining import Joiner
from stream_engine.learning.discovery.tacos.task import Task
from stream_engine.questions.projections import reverse

WALKS_FROM_AN_END = 200
MOST_MEETINGS_OF_A_WALK = 4
MOST_PATHS_OF_AN_EVENT = 50


class Sightings(NamedTuple):
    """Paths of one length, a row of `roles` each with the trigger pointing forward, and the `head` that followed."""

    roles: Ints
    trigger: Ints
    head: Ints


class _SampledWalks(NamedTuple):
    """Walks of one length, in order of the event that they were sampled for and of their end."""

    sample: Ints
    end: Ints
    steps: Ints


class WalkSampler:
    def __init__(self, task: Task, joiner: Joiner, random: np.random.Generator) -> None:
        history = task.history
        self._task, self._joiner, self._random = task, joiner, random
        is_head = (history.t_ms != TIMELESS) & task.is_target[history.role] & (history.role % 2 == 0)
        self.events = random.permutation(where(is_head))
        self._pool = concat([joiner.fleeting.steps, joiner.lasting.steps])

    def walk(self, heads: Ints, lengths: range) -> list[Sightings]:
        """For each length, paths that led up to some of the `events`. No path is listed twice for one event."""
        history, around_ms = self._task.history, self._moments_before(heads)
        from_x = self._branch(history.node[heads], heads, around_ms, (lengths[-1] + 1) // 2)
        from_y = self._branch(history.other[heads], heads, around_ms, lengths[-1] // 2)
        return [self._join(from_x[(length + 1) // 2], from_y[length // 2], heads) for length in lengths]

    def _moments_before(self, heads: Ints) -> Ints:
        """For each event, the time of an event of its node within the window before it, or else any time there."""
        history, window_ms = self._task.history, self._task.window_ms
        t_ms = history.t_ms[heads]
        moments_ms: Ints = t_ms - self._random.integers(1, window_ms + 1, len(heads))
        row, places = self._some_of(*history.by_node.span(history.node[heads], t_ms - window_ms, t_ms - 1), 1)
        moments_ms[row] = history.t_ms[history.by_node.steps[places]]
        return moments_ms

    def _branch(self, origins: Ints, heads: Ints, around_ms: Ints, depth: int) -> list[_SampledWalks]:
        """Walks of each length up to `depth`, over lasting edges and events near each other and `around_ms`."""
        history, lookback_ms = self._task.history, self._task.lookback_ms
        fleeting, lasting = self._joiner.fleeting, self._joiner.lasting
        sample, end, behind = np.arange(len(origins)), origins, np.full(len(origins), -1)
        first_ms, last_ms = around_ms - lookback_ms, np.minimum(around_ms + lookback_ms, history.t_ms[heads] - 1)
        walks = [_SampledWalks(sample, end, np.empty((len(sample), 0), np.int64))]
        for _ in range(depth):
            starts, counts = fleeting.span(end, first_ms, last_ms)
            lasting_starts, lasting_counts = lasting.span(end, TIMELESS, last_ms)
            branches = WALKS_FROM_AN_END // np.bincount(sample)[sample] + 1
            row, pick = self._some_of(np.zeros_like(starts), counts + lasting_counts, branches)
            lasts = pick >= counts[row]
            lasting_starts += len(fleeting.steps) - counts
            step = self._pool[pick + np.where(lasts, lasting_starts[row], starts[row])]

            kept = where(history.other[step] != behind[row])
            kept = kept[(sample[row[kept]] * history.node_count + history.other[step[kept]]).argsort(kind="stable")]
            row, step, lasts = row[kept], step[kept], lasts[kept]
            sample, behind, end = sample[row], end[row], history.other[step]
            first_ms = np.maximum(first_ms[row], np.where(lasts, TIMELESS, history.t_ms[step] - lookback_ms))
            last_ms = np.minimum(last_ms[row], np.where(lasts, FOREVER, history.t_ms[step] + lookback_ms))
            walks.append(_SampledWalks(sample, end, np.c_[walks[-1].steps[row], step]))
        return walks

    def _join(self, left: _SampledWalks, right: _SampledWalks, heads: Ints) -> Sightings:
        task, history = self._task, self._task.history
        keys, wanted = (walks.sample * history.node_count + walks.end for walks in (right, left))
        starts = keys.searchsorted(wanted)
        first, second = self._some_of(starts, keys.searchsorted(wanted, "right") - starts, MOST_MEETINGS_OF_A_WALK)
        steps, middle = np.c_[left.steps[first], right.steps[second, ::-1]], left.steps.shape[1]
        roles, t_ms = history.role[steps], history.t_ms[steps]
        roles[:, middle:] = reverse(roles[:, middle:])

        # The latest event is the trigger. Events of one time take turns.
        latest_ms = t_ms.max(axis=1, keepdims=True)
        trigger = ((t_ms == latest_ms) * (1 + self._random.random(t_ms.shape))).argmax(axis=1)
        fits = (task.is_lasting[roles] | (t_ms >= latest_ms - task.lookback_ms)).all(axis=1)
        fits &= (latest_ms[:, 0] != TIMELESS) & (history.node[steps[:, middle - 1]] != history.node[steps[:, middle]])
        sample, roles, trigger = left.sample[first[fits]], roles[fits], trigger[fits]

        backward = roles[np.arange(len(roles)), trigger] % 2
        roles = np.where(backward[:, None], reverse(roles[:, ::-1]), roles)
        trigger = np.where(backward, roles.shape[1] - 1 - trigger, trigger)
        rows = distinct_rows([sample, trigger, *roles.T])
        rows = rows[self._random.random(len(rows)) * np.bincount(sample[rows])[sample[rows]] < MOST_PATHS_OF_AN_EVENT]
        return Sightings(roles[rows], trigger[rows], history.role[heads[sample[rows]]] + backward[rows])

    def _some_of(self, starts: Ints, counts: Ints, most: Ints | int) -> tuple[Ints, Ints]:
        """Each range's number with up to `most` of its positions: evenly spread, from a random one on."""
        taken = np.minimum(counts, most)
        row = np.arange(len(counts)).repeat(taken)
        shift = (self._random.random(len(counts)) * counts).astype(np.int64)
        spread = expand_ranges(np.zeros_like(taken), taken) * counts[row] // taken[row]
        return row, starts[row] + (shift[row] + spread) % counts[row]
