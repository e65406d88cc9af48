"""Creator-critic against exhaustive search, on the same paths and bounds.

python -m benchmarks.creator_critic WORKLOAD... [--data FOLDER]
"""

import argparse
import json
from itertools import chain
from pathlib import Path

from benchmarks import histories
from benchmarks.histories import HOUR_MS, planted
from benchmarks.measuring import timed
from stream_engine.learning.discovery.tacos.creator_critic import search_creatively
from stream_engine.learning.discovery.tacos.critic import Critic
from stream_engine.learning.discovery.tacos.levelwise import search_level
from stream_engine.learning.discovery.tacos.task import Requirement, Task
from stream_engine.learning.forecasting.history import History

DAY_MS, ALL = 24 * HOUR_MS, 10**9
SIX_NODES = Requirement(max_nodes=6, min_support=30, min_confidence=0.5, window_ms=HOUR_MS, lookback_ms=HOUR_MS)


def _icews14(data):
    return histories.icews(data / "icews14").train


WORKLOADS = {
    "planted-a": (lambda _: planted(1, nodes=300, labels=8, noise=50_000, rules=20, copies=100), SIX_NODES),
    "planted-b": (lambda _: planted(2, nodes=300, labels=10, noise=60_000, rules=40, copies=60), SIX_NODES),
    "icews14-four": (_icews14, Requirement(4, 50, 0.1, window_ms=3 * DAY_MS, lookback_ms=DAY_MS)),
    "icews14-five": (_icews14, Requirement(5, 50, 0.2, window_ms=3 * DAY_MS, lookback_ms=DAY_MS)),
}


def _keys(tacos):
    return {(taco.path, taco.head) for taco in tacos}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("workloads", choices=WORKLOADS, nargs="+")
    parser.add_argument("--data", type=Path, help="the folder that holds icews14")
    args = parser.parse_args()
    for name in args.workloads:
        make, requirement = WORKLOADS[name]
        task, sizes = Task(History.of(make(args.data)), requirement), range(4, requirement.max_nodes + 1)
        critic = Critic(task)

        sampled_s, sampled = timed(_keys, search_creatively(task, critic, sizes, ALL, seed=0))
        every_s, every = timed(_keys, chain.from_iterable([search_level(task, critic, nodes, ALL) for nodes in sizes]))

        assert sampled <= every
        figures = {
            "workload": name,
            "rules": len(every),
            "exhaustive_cpu_s": round(every_s, 1),
            "creator_critic_cpu_s": round(sampled_s, 1),
            "recall": round(len(sampled) / len(every), 3),
            "speed_up": round(every_s / sampled_s, 1),
        }
        print(json.dumps(figures), flush=True)


if __name__ == "__main__":
    main()
