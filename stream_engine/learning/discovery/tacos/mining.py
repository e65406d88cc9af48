"""Runs the searches, and chooses what goes into the rule file."""

import heapq
from collections.abc import Iterable
from itertools import islice, zip_longest

from stream_engine.arrays import TIMELESS, distinct
from stream_engine.errors import InputError, did_you_mean
from stream_engine.learning.discovery.tacos.constants import search_constants
from stream_engine.learning.discovery.tacos.creator_critic import search_creatively
from stream_engine.learning.discovery.tacos.critic import Critic
from stream_engine.learning.discovery.tacos.levelwise import search_level
from stream_engine.learning.discovery.tacos.patterns import MinedTaco
from stream_engine.learning.discovery.tacos.task import Task
from stream_engine.learning.discovery.tacos.timescales import event_times_ms

MOST_NODES_LEVELWISE = 3
MOST_JOINING_RULES = 300
"""Of each size. A path or a guard costs the engine a join for each trigger, which a one-edge rule does not."""


def mine_tacos(task: Task, *, exhaustive: bool = False, seed: int = 0) -> list[MinedTaco]:
    """The rules that meet the requirement, best first."""
    _check(task)
    requirement, critic = task.requirement, Critic(task)
    most = requirement.max_rules
    joining = min(most, MOST_JOINING_RULES)

    shortest = list(search_level(task, critic, 2, most))
    kinds = [
        _best((taco for taco in shortest if taco.is_plain), most),
        _best((taco for taco in shortest if not taco.is_plain), joining),
    ]
    if requirement.max_nodes > 2:
        kinds.append(search_constants(task, most))
    enumerated = requirement.max_nodes if exhaustive else min(requirement.max_nodes, MOST_NODES_LEVELWISE)
    kinds += [_best(search_level(task, critic, nodes, joining), joining) for nodes in range(3, enumerated + 1)]
    if sizes := range(enumerated + 1, requirement.max_nodes + 1):
        found = list(search_creatively(task, critic, sizes, joining, seed))
        kinds += [_best((taco for taco in found if len(taco.path.roles) + 1 == nodes), joining) for nodes in sizes]

    # The kinds take turns, so that none crowds out the others.
    turns = (taco for turn in zip_longest(*kinds) for taco in turn if taco)
    return _best(islice(turns, most), most)


def _best(tacos: Iterable[MinedTaco], count: int) -> list[MinedTaco]:
    return heapq.nlargest(count, tacos, key=lambda taco: taco.measures.merit)


def _check(task: Task) -> None:
    history, requirement = task.history, task.requirement
    events = history.t_ms != TIMELESS
    if len(event_times_ms(history)) < 2:
        raise InputError("All events have the same time, so none follows another. Check the column of times.")
    labels = [history.label_of(role) for role in distinct(history.role[events]).tolist()]
    for target in requirement.targets:
        if target not in labels:
            raise InputError(f"--target: no event has the label `{target}`.{did_you_mean(target, labels)}")
    if task.lookback_ms > task.window_ms:
        raise InputError("--lookback is longer than --window, which bounds every window. Shorten it.")
