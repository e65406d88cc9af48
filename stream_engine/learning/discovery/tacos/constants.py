"""Rules with constants: who links to this node will link to that one.

A *choice* is a role together with the node at its far end, such as buying a certain book. Sparse matrices tell which
choices were made by the same nodes, and only those pairs are counted in time.
"""

import heapq
from collections.abc import Iterator

import numpy as np
from scipy import sparse

from stream_engine.arrays import TIMELESS, Ints, contains, distinct_rows, expand_ranges, run_starts, where
from stream_engine.learning.discovery.tacos.counting import BodyMatches, Counts
from stream_engine.learning.discovery.tacos.joining import ROWS_AT_ONCE, hits_on
from stream_engine.learning.discovery.tacos.patterns import MinedTaco, PathBody
from stream_engine.learning.discovery.tacos.task import Task

MOST_CHOICES = 5000
MOST_HEADS_OF_A_CHOICE = 50


class _Choices:
    """The choices that most nodes have made, numbered from 0."""

    def __init__(self, task: Task) -> None:
        history = task.history
        events = where(history.t_ms != TIMELESS)
        firsts = events[run_starts(history.link[events])]
        keys, makers = np.unique(history.slot(history.other[firsts], history.role[firsts]), return_counts=True)
        commonest = np.argsort(-makers, kind="stable")[:MOST_CHOICES]
        kept = np.sort(commonest[makers[commonest] >= task.requirement.min_support])
        keys, self.makers = keys[kept], makers[kept]
        self.node, self.role = np.divmod(keys, history.role_count)

        slots = history.slot(history.other, history.role)
        self.of_step: Ints = keys.searchsorted(slots)
        self.events, self.links = events[contains(keys, slots[events])], firsts[contains(keys, slots[firsts])]
        """The steps that are such choices, and one step for each node and choice."""
        cells = history.node[self.links], self.of_step[self.links]
        self.made = sparse.csc_array((np.ones(len(self.links), np.int32), cells), (history.node_count, len(keys)))


def search_constants(task: Task, most: int) -> list[MinedTaco]:
    """The `most` rules whose heads are furthest above chance, for the most nodes."""
    history, choices = task.history, _Choices(task)
    population = np.bincount(history.role[distinct_rows([history.role, history.node])], minlength=history.role_count)
    link_nodes = history.node[choices.links]

    def search(bodies: Ints) -> Iterator[tuple[float, MinedTaco]]:
        together = (choices.made[:, bodies].T @ choices.made).toarray()
        lift = together / choices.makers[bodies, None] / (choices.makers / population[choices.role])
        worth = together * np.log(np.maximum(lift, 1)) * (together >= task.requirement.min_support)
        worth *= task.is_target[choices.role] & (choices.node != choices.node[bodies, None])
        if worth.shape[1] > MOST_HEADS_OF_A_CHOICE:
            worth[worth < np.partition(worth, -MOST_HEADS_OF_A_CHOICE)[:, [-MOST_HEADS_OF_A_CHOICE]]] = 0

        events = choices.events[contains(bodies, choices.of_step[choices.events])]
        x = history.node[events]
        matches = BodyMatches(choices.of_step[events] - bodies[0], events, x, history.other[events])
        starts = link_nodes.searchsorted(x)
        sizes = link_nodes.searchsorted(x, "right") - starts
        row, links = np.arange(len(events)).repeat(sizes), choices.links[expand_ranges(starts, sizes)]
        tried = worth[matches.body[row], choices.of_step[links]] > 0
        hits = hits_on(task, matches, row[tried], links[tried], choices.of_step[links[tried]])

        counts = Counts(task, matches, hits, np.arange(len(events)))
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
    rows = np.bincount(choices.of_step[choices.events], choices_of_node[history.node[choices.events]]).astype(np.int64)
    starts = where(run_starts((rows + len(rows)).cumsum() // ROWS_AT_ONCE))
    return np.split(np.arange(len(rows)), starts[1:]) if len(rows) else []
