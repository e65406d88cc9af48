"""Turns paths into the rules that meet the requirement. Both searches have their paths judged here."""

from collections.abc import Callable, Iterator
from functools import cache, lru_cache, partial
from itertools import combinations, product
from typing import TypeAlias

import numpy as np

from stream_engine.arrays import Bools, Floats, Ints, distinct, mask_of, where
from stream_engine.learning.discovery.tacos.counting import BodyMatches, Counts, Tally
from stream_engine.learning.discovery.tacos.guards import guards_on_data, guards_on_models, guards_on_repeats
from stream_engine.learning.discovery.tacos.joining import Bodies, Joiner
from stream_engine.learning.discovery.tacos.patterns import Guard, MinedTaco, PathBody
from stream_engine.learning.discovery.tacos.task import Task

LEAST_GAIN = 1.1
"""A guard stays only if the precision that can be relied on with it is this many times the precision without."""

_Guards: TypeAlias = tuple[Guard, ...]
_Counter: TypeAlias = Callable[[list[_Guards], Counts | None], Iterator[tuple[_Guards, Counts]]]


class _Slice:
    """Some of the matches of some bodies, and what has been worked out about them."""

    def __init__(self, task: Task, joiner: Joiner, bodies: Bodies, matches: BodyMatches) -> None:
        self._matches, self._hits, self._bodies = matches, joiner.hits(matches), len(bodies.roles)
        # A rule that is rare in one slice may not be in all.
        least = task.requirement.min_support if len(bodies.slices) == 1 else 1
        self._tally = partial(Tally.of, task, self._bodies, matches, least=least)
        self._of_all = cache(partial(self._tally, self._hits, np.arange(len(matches.body))))
        self._holds: dict[Guard, Bools] = {}

    def tally(self, guards: _Guards, unguarded: Counts | None) -> Tally:
        if not guards or unguarded is None:
            return self._of_all()
        for guard in guards:
            if guard not in self._holds:
                self._holds[guard] = self._where_it_holds(guard, unguarded)
        holds = np.logical_and.reduce([self._holds[guard] for guard in guards])
        if heads := [guard.head for guard in guards if guard.head is not None]:
            return self._tally(self._hits.at(self._hits.head == heads[0]), where(holds))
        return self._of_all() if holds.all() else self._tally(self._hits, where(holds))

    def _where_it_holds(self, guard: Guard, unguarded: Counts) -> Bools:
        """A guard for one head calls a model, which is dear. It is asked only about bodies that this head follows."""
        matches = self._matches
        if guard.head is None:
            return guard.holds(matches)
        rows = where(mask_of(unguarded.body[unguarded.head == guard.head], self._bodies)[matches.body])
        return mask_of(rows[guard.holds(matches.at(rows))], len(matches.body))


class Critic:
    def __init__(self, task: Task) -> None:
        self._task, self._guards = task, guards_on_data(task)
        self.joiner = Joiner(task)

    def judge(self, roles: Ints, trigger: int, most: int) -> Iterator[MinedTaco]:
        """The rules of the paths that `Joiner.frequent` finds. Where more than `most` are found at once, the best."""
        for bodies in self.joiner.frequent(roles, trigger):
            count = self._counter(bodies)
            for _, counts in count([()], None):
                if len(counts.body):
                    yield from _best(bodies, counts, counts.is_confident, (), most)
                    yield from self._guarded(bodies, count, counts, most)

    def _counter(self, bodies: Bodies) -> _Counter:
        """Counts under several choices of guards in one pass over the slices, of which one is held at a time."""
        task = self._task

        @lru_cache(maxsize=1)
        def slice_at(number: int) -> _Slice:
            return _Slice(task, self.joiner, bodies, bodies.slices[number]())

        def count(choices: list[_Guards], unguarded: Counts | None) -> Iterator[tuple[_Guards, Counts]]:
            tallies: dict[_Guards, Tally] = {}
            for number, chosen in product(range(len(bodies.slices)), choices):
                if task.out_of_time():
                    return
                tally = slice_at(number).tally(chosen, unguarded)
                tallies[chosen] = tallies[chosen].plus(tally) if number else tally
                if number == len(bodies.slices) - 1:
                    yield chosen, Counts(task, tallies.pop(chosen))

        return count

    def _guarded(self, bodies: Bodies, count: _Counter, unguarded: Counts, most: int) -> Iterator[MinedTaco]:
        """Try each guard, and then the pairs of those that sharpened some rule."""
        task = self._task
        guards = self._guards + guards_on_models(task, distinct(unguarded.head).tolist())
        if bodies.roles.shape == (1, 1):
            guards += guards_on_repeats(task, int(bodies.roles[0, 0]))
        counted: dict[_Guards, Counts] = {(): unguarded}
        level: list[_Guards] = [(guard,) for guard in dict.fromkeys(guards)]
        while level:
            useful: list[Guard] = []
            for chosen, counts in count(level, unguarded):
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


def _pairs(guards: list[Guard]) -> list[_Guards]:
    return [
        (first, second)
        for first, second in combinations(guards, 2)
        if first.about != second.about and (first.head is None or second.head in (None, first.head))
    ]


def _best(bodies: Bodies, counts: Counts, passed: Bools, guards: _Guards, most: int) -> Iterator[MinedTaco]:
    rules = where(passed)
    rules = rules[np.argsort(-counts.merit[rules], kind="stable")[:most]]
    roles, heads = bodies.roles[counts.body[rules]].tolist(), counts.head[rules].tolist()
    for path, head, measures in zip(roles, heads, counts.measures(rules), strict=True):
        yield MinedTaco(PathBody(tuple(path), bodies.trigger), head, measures, guards)
