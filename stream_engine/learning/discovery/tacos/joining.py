"""Finds the matches of paths, a step at a time, and the heads that came true for them.

A path never steps straight back: nodes two places apart differ, and so do its ends.
"""

import logging
from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from stream_engine.arrays import FOREVER, TIMELESS, Ints, concat, distinct_rows, pack, run_starts, where
from stream_engine.learning.discovery.tacos.counting import BodyMatches, Hits
from stream_engine.learning.discovery.tacos.task import Task
from stream_engine.learning.forecasting.history import FoundSteps, Timeline
from stream_engine.questions.projections import reverse

ANY_ROLE = -1
ROWS_AT_ONCE = 1_000_000
MOST_ROWS_OF_A_BODY = 20_000_000

_log = logging.getLogger(__name__)


class Bodies(NamedTuple):
    """Paths of one length and one place of the trigger, a row of `roles` each, with their matches."""

    roles: Ints
    trigger: int
    matches: BodyMatches


class _Partial(NamedTuple):
    """Bodies that are still growing. `behind` is the node next to the end that grew last."""

    roles: Ints
    matches: BodyMatches
    behind: Ints


class Joiner:
    def __init__(self, task: Task) -> None:
        self._task, history = task, task.history
        lasting = task.is_lasting[history.role]
        self.fleeting, self.lasting = history.timeline(history.node, ~lasting), history.timeline(history.node, lasting)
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
        for start in range(0, len(matches.body), ROWS_AT_ONCE // 10):
            part = matches.at(slice(start, start + ROWS_AT_ONCE // 10))
            row, links = history.links_between(part.x, part.y)
            wanted = self._task.is_target[history.role[links]]
            found = hits_on(self._task, part, row[wanted], links[wanted], history.role[links[wanted]])
            parts.append(found._replace(row=found.row + start))
        return Hits(*(concat([part[field] for part in parts]) for field in range(3)))

    def _grow(self, partial: _Partial, trigger: int, places: list[int]) -> Iterator[Bodies]:
        """Support only falls as a path grows, so a body that has too little is dropped with all that extend it."""
        roles, matches, behind = partial
        if not places:
            matches = matches.at(matches.x != matches.y) if roles.shape[1] > 1 else matches
            yield Bodies(roles, trigger, matches)
            return
        place, backward = places[0], places[0] < trigger
        if place == trigger - 1:
            behind = self._task.history.other[matches.trigger]
        spans = self._spans(roles, matches, place, backward)
        for rows in self._parts(matches.body, np.sum([counts for _, _, counts in spans], axis=0)):
            found = [line.expand(starts[rows], counts[rows]) for line, starts, counts in spans]
            longer = self._step(_Partial(roles, matches.at(rows), behind[rows]), found, place, backward)
            if len(longer.behind):
                yield from self._grow(longer, trigger, places[1:])

    def _spans(
        self, roles: Ints, matches: BodyMatches, place: int, backward: bool
    ) -> list[tuple[Timeline, Ints, Ints]]:
        """Where the next steps of each match are: timelines, each with starts and counts."""
        task, history, end = self._task, self._task.history, matches.x if backward else matches.y
        at_ms = history.t_ms[matches.trigger]
        if roles[0, place] == ANY_ROLE:
            lines = (self.fleeting, at_ms - task.lookback_ms), (self.lasting, np.full(len(end), TIMELESS))
            return [(line, *line.span(end, first_ms, at_ms)) for line, first_ms in lines if len(line.steps)]
        role = roles[matches.body, place]
        slots = history.slot(end, reverse(role) if backward else role)
        first_ms = np.where(task.is_lasting[role], TIMELESS, at_ms - task.lookback_ms)
        return [(history.by_slot, *history.by_slot.span(slots, first_ms, at_ms))]

    def _step(self, partial: _Partial, found: list[FoundSteps], place: int, backward: bool) -> _Partial:
        history, (roles, matches, behind) = self._task.history, partial
        row, step = FoundSteps(*(concat(column) for column in zip(*found, strict=True)))
        onward = history.other[step] != behind[row]
        (body, trigger, x, y), step = matches.at(row[onward]), step[onward]
        role = reverse(history.role[step]) if backward else history.role[step]
        x, y, behind = (history.other[step], y, x) if backward else (x, history.other[step], y)

        rows = distinct_rows([body, role, trigger, x, y, behind])
        new_body = run_starts(pack([body[rows], role[rows]]))
        longer = new_body.cumsum() - 1
        enough = np.bincount(longer[new_body | run_starts(trigger[rows])]) >= self._task.requirement.min_support
        firsts = rows[where(new_body)[enough]]
        roles = roles[body[firsts]]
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


def hits_on(task: Task, matches: BodyMatches, row: Ints, links: Ints, head: Ints) -> Hits:
    """Of rows of `matches`, each with a step of some link, those whose link occurs within the window."""
    at_ms = task.history.t_ms[matches.trigger[row]]
    found, next_ms = task.history.next_on_link(links, at_ms + 1)
    hits = Hits(row[found], head[found], next_ms - at_ms[found])
    return hits.at(hits.delay_ms <= task.window_ms)
