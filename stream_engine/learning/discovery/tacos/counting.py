"""Support and confidence, counted for many rules at once."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from stream_engine.arrays import Bools, Floats, Ints, dense_ranks, distinct_rows, mask_of
from stream_engine.learning.discovery.tacos.task import Task
from stream_engine.learning.forecasting.intervals import wilson_bounds


class BodyMatches(NamedTuple):
    """Matches of several bodies, in order of `body`: the triggering step, and the nodes that a head could link."""

    body: Ints
    trigger: Ints
    x: Ints
    y: Ints

    def at(self, rows: Ints | Bools | slice) -> "BodyMatches":
        return BodyMatches(*(column[rows] for column in self))


class Hits(NamedTuple):
    """Each `row` of some matches with each `head` that came true for it, and how long that took."""

    row: Ints
    head: Ints
    delay_ms: Ints

    def at(self, rows: Ints | Bools) -> "Hits":
        return Hits(*(column[rows] for column in self))


class Measures(NamedTuple):
    """How a rule did on the history.

    `triggers` had a match, and `support` of them one that came true. A trigger may give many `predictions`, so the
    `profile` that a rule file states is about those: the share that had come true by each offset.
    """

    support: int
    triggers: int
    fulfilled: int
    predictions: int
    merit: float
    profile: tuple[float, ...]

    @property
    def confidence(self) -> float:
        """The thesis's confidence."""
        return self.support / self.triggers


class Counts:
    """The rules, one for each body and head, that have enough support among the matches `among`."""

    def __init__(self, task: Task, matches: BodyMatches, hits: Hits, among: Ints) -> None:
        self._task, self._matches = task, matches
        body, trigger, x, y = matches.at(among)
        self._predictions = among[distinct_rows([body, x, y, task.history.t_ms[trigger]])]
        triggers = np.bincount(body[distinct_rows([body, trigger])])

        hits = hits.at(mask_of(among, len(matches.body))[hits.row])
        heads = int(hits.head.max(initial=0)) + 1
        keys = matches.body[hits.row] * heads + hits.head
        rule = dense_ranks(keys)
        support = np.bincount(rule[distinct_rows([rule, matches.trigger[hits.row]])])
        key_of = np.zeros(len(support), np.int64)
        key_of[rule] = keys

        frequent = support >= task.requirement.min_support
        counted = frequent[rule] & mask_of(self._predictions, len(matches.body))[hits.row]
        self._hits, self._rule = hits.at(counted), (frequent.cumsum() - 1)[rule[counted]]
        self.body, self.head = np.divmod(key_of[frequent], heads)
        self.support, self.triggers = support[frequent], triggers[self.body]
        self.fulfilled = np.bincount(self._rule, minlength=len(self.body))
        self.predictions = np.bincount(matches.body[self._predictions])[self.body]

    @property
    def precision(self) -> Floats:
        return self.fulfilled / self.predictions

    @property
    def is_confident(self) -> Bools:
        return self.support / self.triggers >= self._task.requirement.min_confidence

    @property
    def merit(self) -> Floats:
        """The precision that can be relied on. The predictions of one trigger are not independent evidence."""
        return wilson_bounds(self.precision, np.minimum(self.triggers, self.predictions))[0]

    def measures(self, rules: Ints) -> list[Measures]:
        whole = (self.support, self.triggers, self.fulfilled, self.predictions, self.merit)
        columns = (column[rules].tolist() for column in whole)
        profiles = map(tuple, self._profiles(rules).tolist()) if len(rules) else ()
        return [Measures(*fields) for fields in zip(*columns, profiles, strict=True)]

    def _profiles(self, rules: Ints) -> Floats:
        """A life table: a window that the end of the history cuts short counts only as far as it was seen.

        One more open prediction is assumed in each span, so that a few successes do not make a certainty.
        """
        task, matches = self._task, self._matches
        place = np.full(len(self.body), -1)
        place[rules] = np.arange(len(rules))
        chosen = place[self._rule] >= 0
        hits, rule = self._hits.at(chosen), place[self._rule[chosen]]
        seen_ms = task.end_ms - task.history.t_ms[matches.trigger]
        still_open, profile = np.ones(len(rules)), []
        for start_ms, end_ms in pairwise((0, *task.offsets_ms)):
            seen = np.clip((seen_ms - start_ms) / (end_ms - start_ms), 0, 1)
            done = hits.delay_ms <= end_ms
            came_true = np.bincount(rule[done & (hits.delay_ms > start_ms)], minlength=len(rules))
            stayed_open = np.bincount(matches.body[self._predictions], seen[self._predictions])[self.body[rules]]
            stayed_open -= np.bincount(rule[done], seen[hits.row[done]], len(rules))
            still_open = still_open * (1 - came_true / (came_true + np.maximum(stayed_open, 0) + 1))
            profile.append(1 - still_open)
        return np.stack(profile, axis=1)
