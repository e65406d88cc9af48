"""Turns paths into the rules that meet the requirement. Both searches have their paths judged here."""

from collections.abc import Iterator
from itertools import combinations

import numpy as np

from stream_engine.arrays import Bools, Floats, Ints, distinct, mask_of, where
from stream_engine.learning.discovery.tacos.counting import Counts, Hits
from stream_engine.learning.discovery.tacos.guards import guards_on_data, guards_on_models, guards_on_repeats
from stream_engine.learning.discovery.tacos.joining import Bodies, Joiner
from stream_engine.learning.discovery.tacos.patterns import Guard, MinedTaco, PathBody
from stream_engine.learning.discovery.tacos.task import Task

LEAST_GAIN = 1.1
"""A guard stays only if the precision that can be relied on with it is this many times the precision without."""


class Critic:
    def __init__(self, task: Task) -> None:
        self._task, self._guards = task, guards_on_data(task)
        self.joiner = Joiner(task)

    def judge(self, roles: Ints, trigger: int, most: int) -> Iterator[MinedTaco]:
        """The rules of the paths that `Joiner.frequent` finds. Where more than `most` are found at once, the best."""
        for bodies in self.joiner.frequent(roles, trigger):
            hits = self.joiner.hits(bodies.matches)
            counts = Counts(self._task, bodies.matches, hits, np.arange(len(bodies.matches.body)))
            if len(counts.body):
                yield from _best(bodies, counts, counts.is_confident, (), most)
                yield from self._guarded(bodies, hits, counts, most)

    def _guarded(self, bodies: Bodies, hits: Hits, unguarded: Counts, most: int) -> Iterator[MinedTaco]:
        """Try each guard, and then the pairs of those that sharpened some rule."""
        task = self._task
        guards = self._guards + guards_on_models(task, distinct(unguarded.head).tolist())
        if bodies.roles.shape == (1, 1):
            guards += guards_on_repeats(task, int(bodies.roles[0, 0]))
        holds = {guard: _where_it_holds(guard, bodies, unguarded) for guard in guards if not task.out_of_time()}
        counted: dict[tuple[Guard, ...], Counts] = {(): unguarded}
        level: list[tuple[Guard, ...]] = [(guard,) for guard, mask in holds.items() if not mask.all()]
        while level:
            useful: list[Guard] = []
            for chosen in level:
                among = where(np.logical_and.reduce([holds[guard] for guard in chosen]))
                if len(among) < task.requirement.min_support or task.out_of_time():
                    continue
                heads = [guard.head for guard in chosen if guard.head is not None]
                counts = Counts(task, bodies.matches, hits.at(hits.head == heads[0]) if heads else hits, among)
                sharper = np.ones(len(counts.body), np.bool_)
                for without in (tuple(other for other in chosen if other is not guard) for guard in chosen):
                    sharper &= counts.merit >= LEAST_GAIN * self._precision_in(counted[without], counts)
                if sharper.any():
                    if len(chosen) == 1:
                        counted[chosen] = counts
                        useful += chosen
                    yield from _best(bodies, counts, sharper & counts.is_confident, chosen, most)
            level = _pairs(useful)

    def _precision_in(self, wider: Counts, counts: Counts) -> Floats:
        """The precision of each rule of `counts` with a guard less. It has at least as much support there."""
        roles = self._task.history.role_count
        places: Ints = (wider.body * roles + wider.head).searchsorted(counts.body * roles + counts.head)
        return wider.precision[places]


def _where_it_holds(guard: Guard, bodies: Bodies, unguarded: Counts) -> Bools:
    """A guard for one head calls a model, which is dear. It is asked only about the bodies that this head follows."""
    matches = bodies.matches
    if guard.head is None:
        return guard.holds(matches)
    rows = where(mask_of(unguarded.body[unguarded.head == guard.head], len(bodies.roles))[matches.body])
    return mask_of(rows[guard.holds(matches.at(rows))], len(matches.body))


def _pairs(guards: list[Guard]) -> list[tuple[Guard, ...]]:
    return [
        (first, second)
        for first, second in combinations(guards, 2)
        if first.about != second.about and (first.head is None or second.head in (None, first.head))
    ]


def _best(bodies: Bodies, counts: Counts, passed: Bools, guards: tuple[Guard, ...], most: int) -> Iterator[MinedTaco]:
    rules = where(passed)
    rules = rules[np.argsort(-counts.merit[rules], kind="stable")[:most]]
    roles, heads = bodies.roles[counts.body[rules]].tolist(), counts.head[rules].tolist()
    for path, head, measures in zip(roles, heads, counts.measures(rules), strict=True):
        yield MinedTaco(PathBody(tuple(path), bodies.trigger), head, measures, guards)
