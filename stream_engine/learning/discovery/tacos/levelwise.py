"""Exhaustive search: every path of a length that has enough triggers."""

from collections.abc import Iterator
from itertools import product

import numpy as np

from stream_engine.learning.discovery.tacos.critic import Critic
from stream_engine.learning.discovery.tacos.joining import ANY_ROLE
from stream_engine.learning.discovery.tacos.patterns import MinedTaco
from stream_engine.learning.discovery.tacos.task import Task


def search_level(task: Task, critic: Critic, nodes: int, most: int) -> Iterator[MinedTaco]:
    """The rules whose paths have so many nodes. The best `most` are among them."""

    def search(start: tuple[int, int]) -> Iterator[MinedTaco]:
        role, trigger = start
        roles = np.full((1, nodes - 1), ANY_ROLE)
        roles[0, trigger] = role
        return critic.judge(roles, trigger, most)

    return task.each(f"Paths of {nodes} nodes", search, list(product(task.trigger_roles, range(nodes - 1))))
