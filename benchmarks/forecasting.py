"""Mine with the default settings, and rank a held-out split.

python -m benchmarks.forecasting {icews,movielens,yearly} [FOLDER] [--split test] [--out RULES]
"""

import argparse
import json
import resource
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np

from benchmarks import histories
from stream_engine.arrays import TIMELESS, Floats
from stream_engine.language.parser import parse_rules
from stream_engine.learning.discovery.tacos.mining import mine_tacos
from stream_engine.learning.discovery.tacos.task import Requirement, Task
from stream_engine.learning.discovery.tacos.writing import write_tacos
from stream_engine.learning.evaluation.events import Evaluation
from stream_engine.learning.evaluation.ranking import Queries, Scores, summary
from stream_engine.learning.forecasting.history import History
from stream_engine.machine import cores


def popularity(history: History, *, unseen_only: bool) -> Scores:
    """The baseline: how often each node has been the answer in this role, counted as the queries advance in time."""
    counts, counted_ms = {}, {}

    def scores_of(node: int, role: int, now_ms: int) -> Floats:
        new = history.by_role.between(np.array([role]), counted_ms.get(role, TIMELESS), now_ms - 1).step
        counts[role] = counts.get(role, 0.0) + np.bincount(history.other[new], minlength=history.node_count)
        counted_ms[role] = now_ms
        scores = counts[role].copy()
        if unseen_only:
            scores[history.other[history.by_slot.between(history.slot(node, role), TIMELESS, now_ms - 1).step]] = -1
        return scores

    return scores_of


def persistence(history: History) -> Scores:
    """The baseline for facts that last: the more recently a link held, the better."""

    def scores_of(node: int, role: int, now_ms: int) -> Floats:
        steps = history.by_slot.between(history.slot(node, role), TIMELESS, now_ms - 1).step
        scores = np.zeros(history.node_count)
        np.maximum.at(scores, history.other[steps], 1 / (now_ms - history.t_ms[steps]))
        return scores

    return scores_of


@contextmanager
def measured(name: str) -> Iterator[dict]:
    figures, start = {"step": name}, time.process_time()
    yield figures
    peak_mib = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 1024
    print(json.dumps(figures | {"cpu_s": round(time.process_time() - start, 1), "peak_mib": peak_mib}), flush=True)


def accuracy(evaluation: Evaluation, baseline: Scores | None = None) -> dict:
    ranks = evaluation.ranks(scores_of=baseline)
    return summary(ranks) | {"outgoing hits@10": summary(ranks[evaluation.queries.role % 2 == 0])["hits@10"]}


def sampled(evaluation: Evaluation, size: int | None) -> Evaluation:
    rows = np.random.default_rng(0).permutation(len(evaluation.queries.node))[:size]
    return replace(evaluation, queries=Queries(*(column[rows] for column in evaluation.queries)))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", choices=["icews", "movielens", "yearly"])
    parser.add_argument("folder", type=Path, nargs="?")
    parser.add_argument("--split", choices=["valid", "test"], default="valid")
    parser.add_argument("--out", type=Path, help="where to keep the mined rules")
    parser.add_argument("--sample", type=int, help="score the parts and baselines on this many random queries")
    args = parser.parse_args()

    with measured("read"):
        splits = histories.yearly_facts() if args.data == "yearly" else getattr(histories, args.data)(args.folder)
    with measured("mine on train") as figures:
        task = Task(History.of(splits.train), Requirement(), threads=cores())
        texts = write_tacos(task, mine_tacos(task))
        figures["rules"] = len(texts)
    if args.out:
        args.out.write_text("\n".join(texts))
    past, held_out = splits.history_for(args.split), getattr(splits, args.split)
    with measured("rules and background") as figures:
        rules = parse_rules("\n".join(texts))
        evaluation = Evaluation.of(rules, past, held_out)
        figures |= accuracy(evaluation)
    if args.sample:
        with measured("rules and background, on the sample") as figures:
            figures |= accuracy(sampled(evaluation, args.sample))
    with measured("rules alone") as figures:
        figures |= accuracy(sampled(Evaluation.of(rules, past, held_out, background=False), args.sample))
    with measured("background alone") as figures:
        no_rules = sampled(Evaluation.of(replace(rules, rules=()), past, held_out), args.sample)
        figures |= accuracy(no_rules)
    history = no_rules.scorer.history
    with measured("popularity") as figures:
        figures |= accuracy(no_rules, popularity(history, unseen_only=args.data == "movielens"))
    if args.data == "yearly":
        with measured("persistence") as figures:
            figures |= accuracy(no_rules, persistence(history))


if __name__ == "__main__":
    main()
