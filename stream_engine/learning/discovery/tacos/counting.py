"""Support and confidence, counted for many rules at once."""

from typing import NamedTuple

import numpy as np

from stream_engine.arrays import Bools, Floats, Ints, concat, dense_ranks, distinct_rows, mask_of
from stream_engine.learning.discovery.tacos.task import Task
from stream_engine.learning.forecasting.intervals import wilson_bounds

_HEADS = 2**32
"""A rule is numbered `body * _HEADS + head`."""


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

    @staticmethod
    def joined(parts: list["Hits"]) -> "Hits":
        return Hits(*(concat([part[field] for part in parts]) for field in range(3)))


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


class Tally(NamedTuple):
    """Sums over some matches. Those of matches that share no trigger and no prediction can be added.

    A *span* is the time between two offsets of the profile. `of_bodies` has a row for each body: its triggers, its
    predictions, and for each span the time that those were watched in it. `of_rules` has a row for each of the
    ascending `rules`: its support; for each span, the predictions that came true in it; and for each span, the time
    that all which came true were watched in it.
    """

    of_bodies: Floats
    rules: Ints
    of_rules: Floats

    @classmethod
    def of(cls, task: Task, bodies: int, matches: BodyMatches, hits: Hits, among: Ints, least: int) -> "Tally":
        """Of the matches `among`. Rules with less support than `least` are left out."""
        t_ms, (body, trigger, x, y) = task.history.t_ms, matches.at(among)
        predictions = among[distinct_rows([body, x, y, t_ms[trigger]])]
        triggers = np.bincount(body[distinct_rows([body, trigger])], minlength=bodies)
        body, seen_ms = matches.body[predictions], task.end_ms - t_ms[matches.trigger[predictions]]
        of_bodies = np.c_[triggers, np.bincount(body, minlength=bodies), _watched_ms(task, body, bodies, seen_ms)]

        hits = hits.at(mask_of(among, len(matches.body))[hits.row])
        heads = int(hits.head.max(initial=0)) + 1
        keys = matches.body[hits.row].astype(np.int64) * heads + hits.head
        rule = dense_ranks(keys)
        support = np.bincount(rule[distinct_rows([rule, matches.trigger[hits.row]])])
        key_of = np.zeros(len(support), np.int64)
        key_of[rule] = keys

        kept = support >= least
        counted = kept[rule] & mask_of(predictions, len(matches.body))[hits.row]
        hits, rule, (body, head) = hits.at(counted), (kept.cumsum() - 1)[rule[counted]], np.divmod(key_of[kept], heads)
        came_true = _by_span(task, rule, len(body), hits.delay_ms)[0][:, :-1]
        watched_ms = _watched_ms(task, rule, len(body), task.end_ms - t_ms[matches.trigger[hits.row]])
        return cls(of_bodies, body * _HEADS + head, np.c_[support[kept], came_true, watched_ms])

    def plus(self, other: "Tally") -> "Tally":
        rules = np.union1d(self.rules, other.rules)
        of_rules = np.zeros((len(rules), self.of_rules.shape[1]))
        for part in (self, other):
            of_rules[rules.searchsorted(part.rules)] += part.of_rules
        return Tally(self.of_bodies + other.of_bodies, rules, of_rules)


def _by_span(task: Task, group: Ints, groups: int, ages_ms: Ints) -> tuple[Ints, Floats]:
    """For each group and span, how many ages end in it, and their time in it. A last column has the greater ages."""
    starts_ms = np.array((0, *task.offsets_ms))
    span, shape = starts_ms[1:].searchsorted(ages_ms), (groups, len(starts_ms))
    cells, size = span + group * shape[1], groups * shape[1]
    ending, inside_ms = np.bincount(cells, minlength=size), np.bincount(cells, ages_ms - starts_ms[span], size)
    return ending.reshape(shape), inside_ms.astype(np.float64, copy=False).reshape(shape)


def _watched_ms(task: Task, group: Ints, groups: int, seen_ms: Ints) -> Floats:
    """For each group and span, the time that its predictions spent in it before the history ended."""
    ending, inside_ms = _by_span(task, group, groups, seen_ms)
    watched_ms: Floats = inside_ms[:, :-1] + _later(ending)[:, :-1] * _spans_ms(task)
    return watched_ms


def _later(by_span: Ints | Floats) -> Floats:
    """The sum of the columns after each."""
    later: Floats = by_span.sum(axis=1, keepdims=True, dtype=np.float64) - by_span.cumsum(axis=1)
    return later


def _spans_ms(task: Task) -> Ints:
    return np.diff((0, *task.offsets_ms))


class Counts:
    """The rules of a tally, one for each body and head, that have enough support."""

    def __init__(self, task: Task, tally: Tally) -> None:
        frequent = tally.of_rules[:, 0] >= task.requirement.min_support
        self._task, of_rules = task, tally.of_rules[frequent]
        self.body, self.head = np.divmod(tally.rules[frequent], _HEADS)
        of_bodies = tally.of_bodies[self.body]
        self._came_true, self._true_watched_ms = np.hsplit(of_rules[:, 1:], 2)
        self._watched_ms = of_bodies[:, 2:]
        self.support, self.fulfilled = of_rules[:, 0].astype(np.int64), self._came_true.sum(axis=1).astype(np.int64)
        self.triggers, self.predictions = of_bodies[:, :2].T.astype(np.int64)

    @property
    def precision(self) -> Floats:
        precision: Floats = self.fulfilled / self.predictions
        return precision

    @property
    def is_confident(self) -> Bools:
        confident: Bools = self.support / self.triggers >= self._task.requirement.min_confidence
        return confident

    @property
    def merit(self) -> Floats:
        """The precision that can be relied on. The predictions of one trigger are not independent evidence."""
        return wilson_bounds(self.precision, np.minimum(self.triggers, self.predictions))[0]

    def measures(self, rules: Ints) -> list[Measures]:
        whole = (self.support, self.triggers, self.fulfilled, self.predictions, self.merit)
        columns = (column[rules].tolist() for column in whole)
        profiles = map(tuple, self._profiles(rules).tolist())
        return [Measures(*fields) for fields in zip(*columns, profiles, strict=True)]

    def _profiles(self, rules: Ints) -> Floats:
        """A life table: a window that the end of the history cuts short counts only as far as it was seen.

        One more open prediction is assumed in each span, so that a few successes do not make a certainty.
        """
        came_true = self._came_true[rules]
        never_true = (self._watched_ms[rules] - self._true_watched_ms[rules]) / _spans_ms(self._task)
        stayed_open = np.maximum(never_true + _later(came_true), 0)
        profiles: Floats = 1 - (1 - came_true / (came_true + stayed_open + 1)).cumprod(axis=1)
        return profiles
