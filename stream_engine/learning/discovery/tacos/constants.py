"""Rules with constants: who links to this node will link to that one.

A *choice* is a role together with the node at its far end, such as buying a certain book. Sparse matrices tell which
choices were made by the same nodes, and only those pairs are counted in time.
"""

import heapq
from collections.abc import Iterator

import numpy as np
from scipy import sparse

from stream_engine.arrays import (
    TIMELESS,
    Bools,
    Ints,
    contains,
    distinct,
    distinct_rows,
    expand_ranges,
    run_starts,
    where,
)
from stream_engine.learning.discovery.tacos.counting import BodyMatches, Counts, Hits, Tally
from stream_engine.learning.discovery.tacos.joining import ROWS_AT_ONCE, ROWS_OF_A_SLICE, hits_on
from stream_engine.learning.discovery.tacos.patterns import MinedTaco, PathBody
from stream_engine.learning.discovery.tacos.task import Task
from stream_engine.machine import stretches

MOST_CHOICES = 5000
MOST_HEADS_OF_A_CHOICE = 50


class _Choices:
    """The choices that most nodes have made, numbered from 0."""

    def __init__(self, task: Task) -> None:
        history = task.history
        is_event = history.t_ms != TIMELESS
        is_first = is_event & (run_starts(history.link) | ~np.roll(is_event, 1))  # Timeless steps lead their link.
        keys, self.makers = _commonest(history.slot(history.other[is_first], history.role[is_first]))
        enough = self.makers >= task.requirement.min_support
        keys, self.makers = keys[enough], self.makers[enough]
        self.node, self.role = np.divmod(keys, history.role_count)

        self.of_step: Ints = np.full(len(is_event), -1, np.int32)
        for rows in stretches(len(is_event)):
            slots = history.slot(history.other[rows], history.role[rows])
            chosen = contains(keys, slots) & is_event[rows]
            self.of_step[rows][chosen] = keys.searchsorted(slots[chosen])
        steps, is_choice = np.arange(len(is_event), dtype=np.int32), self.of_step >= 0
        self.events, self.links = steps[is_choice], steps[is_choice & is_first]
        """The steps that are such choices, and one step for each node and choice."""
        cells = history.node[self.links], self.of_step[self.links]
        self.made = sparse.csc_array((np.ones(len(self.links), np.int32), cells), (history.node_count, len(keys)))


def _commonest(slots: Ints) -> tuple[Ints, Ints]:
    """The commonest slots in order, and how often each occurs. It sorts `slots`."""
    slots.sort()
    starts = where(run_starts(slots))
    counts = np.diff(starts, append=len(slots))
    kept = np.sort(np.argsort(-counts, kind="stable")[:MOST_CHOICES])
    return slots[starts[kept]], counts[kept]


def search_constants(task: Task, most: int) -> list[MinedTaco]:
    """The `most` rules whose heads are furthest above chance, for the most nodes."""
    history = task.history
    population = np.bincount(distinct(history.slot(history.node, history.role)) % history.role_count)
    choices = _Choices(task)
    link_nodes, event_choices = history.node[choices.links], choices.of_step[choices.events]

    def hits_among(matches: BodyMatches, is_tried: Bools) -> Iterator[Hits]:
        """The choices that followed each match. A hub has thousands, so few matches are held with theirs at once."""
        starts = link_nodes.searchsorted(matches.x)
        sizes = link_nodes.searchsorted(matches.x, "right") - starts
        for rows in np.split(np.arange(len(sizes)), where(run_starts(sizes.cumsum() // ROWS_OF_A_SLICE))[1:]):
            row, links = rows.repeat(sizes[rows]), choices.links[expand_ranges(starts[rows], sizes[rows])]
            tried = is_tried[matches.body[row], choices.of_step[links]]
            yield hits_on(task, matches, row[tried], links[tried], choices.of_step[links[tried]])

    def search(bodies: Ints) -> Iterator[tuple[float, MinedTaco]]:
        together = (choices.made[:, bodies].T @ choices.made).toarray()
        lift = together / choices.makers[bodies, None] / (choices.makers / population[choices.role])
        worth = together * np.log(np.maximum(lift, 1)) * (together >= task.requirement.min_support)
        worth *= task.is_target[choices.role] & (choices.node != choices.node[bodies, None])
        if worth.shape[1] > MOST_HEADS_OF_A_CHOICE:
            worth[worth < np.partition(worth, -MOST_HEADS_OF_A_CHOICE)[:, [-MOST_HEADS_OF_A_CHOICE]]] = 0

        events = choices.events[(event_choices >= bodies[0]) & (event_choices <= bodies[-1])]
        x = history.node[events]
        matches = BodyMatches(choices.of_step[events] - bodies[0], events, x, history.other[events])
        hits = Hits.joined(list(hits_among(matches, worth > 0)))

        counts = Counts(
            task, Tally.of(task, len(bodies), matches, hits, np.arange(len(events)), task.requirement.min_support)
        )
        followers = np.zeros(worth.shape, np.int64)
        once = hits.at(distinct_rows([matches.body[hits.row], hits.head, x[hits.row]]))
        np.add.at(followers, (matches.body[once.row], once.head), 1)
        followed = followers[counts.body, counts.head]
        rules = where(counts.is_confident & (followed >= task.requirement.min_support))
        for rule, measures in zip(rules.tolist(), counts.measures(rules), strict=True):
            body, head = counts.body[rule], counts.head[rule]
            path, named = PathBody((int(choices.role[bodies[body]]),), 0), choices.node[[bodies[body], head]].tolist()
            taco = MinedTaco(path, int(choices.role[head]), measures, constants=(named[0], named[1]))
            yield float(followed[rule] * np.log(lift[body, head])), taco

    found = task.each("Constants", search, _batches(task, choices))
    return [taco for _, taco in heapq.nlargest(most, found, key=lambda pair: pair[0])]


def _batches(task: Task, choices: _Choices) -> list[Ints]:
    """Runs of choices whose events, each with every choice of its node, fit in memory."""
    history = task.history
    choices_of_node = np.bincount(history.node[choices.links], minlength=history.node_count)
    rows = np.zeros(len(choices.node), np.int64)
    for events in map(choices.events.__getitem__, stretches(len(choices.events))):
        np.add.at(rows, choices.of_step[events], choices_of_node[history.node[events]])
    starts = where(run_starts((rows + len(rows)).cumsum() // ROWS_AT_ONCE))
    return np.split(np.arange(len(rows)), starts[1:]) if len(rows) else []
