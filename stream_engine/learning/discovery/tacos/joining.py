"""Finds the matches of paths, a step at a time, and the heads that came true for them.

A path never steps straight back: nodes two places apart differ, and so do its ends.
"""

import logging
from collections.abc import Callable, Iterator
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from stream_engine.arrays import FOREVER, NO_ROWS, TIMELESS, Ints, concat, distinct_rows, pack, run_starts, where
from stream_engine.learning.discovery.tacos.counting import BodyMatches, Hits
from stream_engine.learning.discovery.tacos.task import Task
from stream_engine.learning.forecasting.history import FoundSteps, Timeline
from stream_engine.machine import stretches
from stream_engine.questions.projections import reverse

ANY_ROLE = -1
ROWS_AT_ONCE = 1_000_000
MOST_ROWS_OFROWS_OF_A_SLICE = 100_000
ROWS_OF_A_SLICE = 100_000
MOST_ROWS_OF_A_BODY = 20_000_000

_log = logging.getLogger(__name__)


class Bodies(NamedTuple):
    """Paths of one length and one place of the trigger, a row of `roles` each, with their matches.

    Those come in slices that share no trigger and no prediction. Each is made anew when it is called for.
    """

    roles: Ints
    trigger: int
    slices: list[Callable[[], BodyMatches]]


class _Partial(NamedTuple):
    """Bodies that are still growing. `behind` is the node next to the end that grew last."""

    roles: Ints
    matches: BodyMatches
    behind: Ints

    def at(self, rows: Ints | slice) -> "_Partial":
        return _Partial(self.roles, self.matches.at(rows), self.behind[rows])


class Joiner:
    def __init__(self, task: Task) -> None:
        self._task, history = task, task.history
        lasting = task.is_lasting[history.role]
        self.fleeting = history.timeline(history.node, ~lasting) if lasting.any() else history.by_node
        self.lasting = history.timeline(history.node, lasting)
        # Threads would each build these at once.
        _ = history.by_role, history.by_link, history.links_between(NO_ROWS, NO_ROWS), task.offsets_ms
        self._skipped = False

    def frequent(self, roles: Ints, trigger: int) -> Iterator[Bodies]:
        """The paths with enough triggers that fit rows of `roles`, where `ANY_ROLE` fits all. They come in parts."""
        history = self._task.history
        body, steps = history.by_role.between(roles[:, trigger], TIMELESS + 1, FOREVER)
        matches = BodyMatches(body, steps, history.node[steps], history.other[steps])
        places = [*range(trigger + 1, roles.shape[1]), *reversed(range(trigger))]
        yield from self._grow(_Partial(roles, matches, matches.x), trigger, places)

    def hits(self, matches: BodyMatches) -> Hits:
        """Every link from `x` to `y` that occurs within the window of a match."""
        history, parts = self._task.history, []
        for start in range(0, len(matches.body), ROWS_OF_A_SLICE):
            part = matches.at(slice(start, start + ROWS_OF_A_SLICE))
            row, links = history.links_between(part.x, part.y)
            wanted = self._task.is_target[history.role[links]]
            found = hits_on(self._task, part, row[wanted], links[wanted], history.role[links[wanted]])
            parts.append(found._replace(row=found.row + start))
        return Hits.joined(parts)

    def _grow(self, paths: _Partial, trigger: int, places: list[int]) -> Iterator[Bodies]:
        """Support only falls as a path grows, so a body that has too little is dropped with all that extend it."""
        roles, matches, _ = paths
        if not places:
            slices = self._slices(matches, np.ones_like(matches.x), matches.x) if roles.size == 1 else [slice(None)]
            yield Bodies(roles, trigger, [partial(_whole, paths, rows) for rows in slices])
            return
        place, backward = places[0], places[0] < trigger
        if place == trigger - 1:
            paths = paths._replace(behind=self._task.history.other[matches.trigger])
        sizes = concat(
            [self._sizes(paths.at(rows), place, backward) for rows in stretches(len(matches.x), ROWS_OF_A_SLICE)]
        )
        for rows in self._parts(matches.body, sizes):
            part = paths.at(rows)
            if not places[1:] and part.matches.body[0] == part.matches.body[-1] and sizes[rows].sum() > ROWS_OF_A_SLICE:
                yield self._in_slices(part, sizes[rows], trigger, place)
            elif len((longer := self._step(part, place, backward)).behind):
                yield from self._grow(longer, trigger, places[1:])

    def _in_slices(self, paths: _Partial, sizes: Ints, trigger: int, place: int) -> Bodies:
        """The last step of one body with too many matches to hold. Its role numbers the longer bodies."""
        matches, backward, role_count = paths.matches, place < trigger, self._task.history.role_count
        roles = np.tile(paths.roles[matches.body[0]], (role_count, 1))
        roles[:, place] = np.arange(role_count)

        def made(rows: Ints) -> BodyMatches:
            (_, triggers, x, y), role, _ = self._onward(paths.at(rows), place, backward)
            longer = BodyMatches(role, triggers, x, y)
            longer = longer.at(distinct_rows([role, x, y, triggers]))
            return longer.at(longer.x != longer.y)

        # Only after one step is the end that stays an end of the trigger.
        staying = (matches.y if backward else matches.x) if roles.shape[1] == 2 else np.zeros_like(matches.x)
        return Bodies(roles, trigger, [partial(made, rows) for rows in self._slices(matches, sizes, staying)])

    def _slices(self, matches: BodyMatches, sizes: Ints, node: Ints) -> list[Ints]:
        """Rows whose `sizes` add up to about a slice. Those of one `node` and one time stay together."""
        keys = pack([node, self._task.history.t_ms[matches.trigger]])
        order = keys.argsort().astype(np.int32)
        starts = where(run_starts(keys[order]))
        before = (sizes[order].cumsum() - sizes[order])[starts]
        return np.split(order, starts[run_starts(before // ROWS_OF_A_SLICE)][1:])

    def _sizes(self, paths: _Partial, place: int, backward: bool) -> Ints:
        """How many next steps each match has."""
        sizes: Ints = np.sum([counts for _, _, counts in self._spans(paths, place, backward)], axis=0)
        return sizes

    def _spans(self, paths: _Partial, place: int, backward: bool) -> list[tuple[Timeline, Ints, Ints]]:
        """Where the next steps of each match are: timelines, each with starts and counts."""
        task, history, (roles, matches, _) = self._task, self._task.history, paths
        end, at_ms = matches.x if backward else matches.y, history.t_ms[matches.trigger]
        if roles[0, place] == ANY_ROLE:
            lines = (self.fleeting, at_ms - task.lookback_ms), (self.lasting, np.full(len(end), TIMELESS))
            return [(line, *line.span(end, first_ms, at_ms)) for line, first_ms in lines if len(line.steps)]
        role = roles[matches.body, place]
        slots = history.slot(end, reverse(role) if backward else role)
        first_ms = np.where(task.is_lasting[role], TIMELESS, at_ms - task.lookback_ms)
        return [(history.by_slot, *history.by_slot.span(slots, first_ms, at_ms))]

    def _onward(self, paths: _Partial, place: int, backward: bool) -> tuple[BodyMatches, Ints, Ints]:
        """Each match with each of its next steps: the longer match, the step's role, and the node now behind."""
        history, (_, matches, behind) = self._task.history, paths
        found = [line.expand(starts, counts) for line, starts, counts in self._spans(paths, place, backward)]
        row, step = FoundSteps(*(concat(column) for column in zip(*found, strict=True)))
        onward = history.other[step] != behind[row]
        (body, trigger, x, y), step = matches.at(row[onward]), step[onward]
        role = reverse(history.role[step]) if backward else history.role[step]
        x, y, behind = (history.other[step], y, x) if backward else (x, history.other[step], y)
        return BodyMatches(body, trigger, x, y), role, behind

    def _step(self, paths: _Partial, place: int, backward: bool) -> _Partial:
        (body, trigger, x, y), role, behind = self._onward(paths, place, backward)
        rows = distinct_rows([body, role, trigger, x, y, behind])
        new_body = run_starts(pack([body[rows], role[rows]]))
        longer = new_body.cumsum() - 1
        enough = np.bincount(longer[new_body | run_starts(trigger[rows])]) >= self._task.requirement.min_support
        firsts = rows[where(new_body)[enough]]
        roles = paths.roles[body[firsts]]
        roles[:, place] = role[firsts]
        rows, longer = rows[enough[longer]], (enough.cumsum() - 1)[longer[enough[longer]]]
        return _Partial(roles, BodyMatches(longer, trigger[rows], x[rows], y[rows]), behind[rows])

    def _parts(self, body: Ints, sizes: Ints) -> Iterator[slice]:
        """Runs of whole bodies whose next step fits in memory."""
        starts = where(run_starts(body))
        totals = np.add.reduceat(sizes, starts) if len(starts) else starts
        big = totals > ROWS_AT_ONCE
        cuts = starts[run_starts(totals.cumsum() // ROWS_AT_ONCE) | big | np.roll(big, 1)]
        for start, stop in pairwise([*cuts.tolist(), len(body)]):
            if self._task.out_of_time():
                return
            if sizes[start:stop].sum() <= MOST_ROWS_OF_A_BODY:
                yield slice(start, stop)
            elif not self._skipped:
                self._skipped = True
                _log.warning("Some patterns have too many matches, and were skipped. Try a shorter --lookback.")


def _whole(paths: _Partial, rows: Ints | slice) -> BodyMatches:
    matches = paths.matches.at(rows)
    return matches.at(matches.x != matches.y) if paths.roles.shape[1] > 1 else matches


def hits_on(task: Task, matches: BodyMatches, row: Ints, links: Ints, head: Ints) -> Hits:
    """Of rows of `matches`, each with a step of some link, those whose link occurs within the window."""
    at_ms = task.history.t_ms[matches.trigger[row]]
    found, next_ms = task.history.next_on_link(links, at_ms + 1)
    hits = Hits(row[found], head[found], next_ms - at_ms[found])
    return hits.at(hits.delay_ms <= task.window_ms)
