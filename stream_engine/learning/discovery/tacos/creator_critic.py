"""Creator-critic search, for paths too long to enumerate (Jin 2022, algorithm 4.1)."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from random import Random

import numpy as np

from stream_engine.arrays import Ints, pack
from stream_engine.learning.discovery.tacos.creator import Creator
from stream_engine.learning.discovery.tacos.critic import Critic
from stream_engine.learning.discovery.tacos.patterns import MinedTaco, PathBody
from stream_engine.learning.discovery.tacos.task import Task
from stream_engine.learning.discovery.tacos.walks import Sightings, WalkSampler

MOST_ROUNDS = 30
LEAST_EVENTS_A_ROUND, MOST_EVENTS_A_ROUND = 1000, 5000
LEAST_PROPOSALS_A_ROUND, DRAWS_FOR_A_PROPOSAL = 30, 5
PATIENCE, LEAST_GROWTH = 3, 0.02
"""The search ends after so many rounds in a row in which the accepted paths grew by no more than this share."""
_PATHS_AT_ONCE = 50


def search_creatively(task: Task, critic: Critic, nodes: range, most: int, seed: int) -> Iterator[MinedTaco]:
    """Rules whose paths have a number of `nodes` in that range."""
    lengths, random = range(nodes.start - 1, nodes.stop - 1), Random(seed)
    walker = WalkSampler(task, critic.joiner, np.random.default_rng(seed))
    # A rule with the least support should be sighted about twice a round.
    events = np.clip(2 * len(walker.events) // task.requirement.min_support, LEAST_EVENTS_A_ROUND, MOST_EVENTS_A_ROUND)
    sighted: list[list[Sightings]] = []
    judged: set[PathBody] = set()
    accepted: dict[PathBody, None] = {}
    idle, wanted = 0, LEAST_PROPOSALS_A_ROUND
    for number in range(MOST_ROUNDS):
        sighted.append(walker.walk(walker.events[number * events : (number + 1) * events], lengths))
        promising = _promising(sighted, judged, wanted)
        weight = sum(promising.values()) / max(len(accepted), 1) / 2 or 1.0
        creator = Creator(promising | dict.fromkeys(accepted, weight), random)
        drawn = Counter(creator.propose(lengths) for _ in range(DRAWS_FOR_A_PROPOSAL * wanted))
        proposals = [path for path, _ in drawn.most_common() if path and path not in judged][:wanted]
        judged.update(proposals)

        known, stage = len(accepted), f"Creator-critic, round {number + 1}"
        for taco in task.each(stage, lambda job: critic.judge(*job, most), _jobs(proposals)):
            accepted[taco.path] = None
            yield taco
        gained = len(accepted) - known
        idle = idle + 1 if gained <= LEAST_GROWTH * known else 0
        wanted = max(LEAST_PROPOSALS_A_ROUND, 4 * gained)
        if idle == PATIENCE or task.out_of_time():
            return


def _promising(sighted: list[list[Sightings]], judged: set[PathBody], count: int) -> dict[PathBody, float]:
    """The paths not yet judged that were followed by one head most surprisingly often, weighted by the surprise.

    Chance would put together the roles, the trigger's place and the head independently.
    """
    found: dict[PathBody, float] = {}
    for parts in zip(*sighted, strict=True):
        roles, trigger, head = (np.concatenate(column) for column in zip(*parts, strict=True))
        columns = [*roles.T, trigger, head]
        _, rows, times = np.unique(pack(columns), return_index=True, return_counts=True)
        expected = len(head) * np.prod([np.bincount(column)[column[rows]] / len(head) for column in columns], axis=0)
        surprise = (times - 0.9) * np.log1p(times / expected)
        best = np.argsort(-surprise, kind="stable")[: 4 * (count + len(judged))]
        for path_roles, place, weight in zip(
            roles[rows[best]].tolist(), trigger[rows[best]].tolist(), surprise[best].tolist(), strict=True
        ):
            if (path := PathBody(tuple(path_roles), place)) not in judged:
                found.setdefault(path, weight)
    return dict(sorted(found.items(), key=lambda item: -item[1])[:count])


def _jobs(paths: Iterable[PathBody]) -> list[tuple[Ints, int]]:
    """Paths that can be matched together."""
    alike = defaultdict(list)
    for path in paths:
        alike[len(path.roles), path.trigger].append(path.roles)
    return [
        (np.array(roles[start : start + _PATHS_AT_ONCE]), trigger)
        for (_, trigger), roles in alike.items()
        for start in range(0, len(roles), _PATHS_AT_ONCE)
    ]
