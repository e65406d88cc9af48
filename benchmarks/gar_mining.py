"""Recall and speed-up of mining DEDUCE rules with reduction and sampling, against mining the whole graph.

    python -m benchmarks.gar_mining CODEX_S ICEWS14

Each folder has a `train.txt` whose first three columns are source, label and target. Times are left out.
"""

import argparse
import random
import time
from collections import Counter
from dataclasses import replace
from pathlib import Path

from stream_engine.formats.messages.decoding import Decoder
from stream_engine.formats.messages.times import TimeFormat
from stream_engine.language.reasoning.implication import Reasoner
from stream_engine.language.reasoning.proofs import OutOfStepsError
from stream_engine.learning.discovery.gars.mining import mine_gars
from stream_engine.learning.discovery.gars.options import GarOptions

TARGETS = 3
SEEDS = 3


def read_links(folder):
    return sorted({tuple(line.split()[:3]) for line in (folder / "train.txt").read_text().splitlines()})


def made_up_links(people, seed=0):
    """People with firms, homes and friends. Two labels follow rules nine times in ten; twenty bear on other nodes."""
    chance = random.Random(seed)
    cities, firms = people // 200, people // 20
    links = [(f"city{city}", "in", f"region{city // 5}") for city in range(cities)]
    links += [(f"firm{firm}", "based_in", f"city{firm % cities}") for firm in range(firms)]
    for person in range(people):
        name, city, firm = f"person{person}", chance.randrange(cities), chance.randrange(firms)
        links += [(name, "lives_in", f"city{city}"), (name, "works_at", f"firm{firm}")]
        links += [(name, "knows", f"person{chance.randrange(people)}") for _ in range(3)]
        likely = [(name, "votes_in", f"region{city // 5}"), (name, "taxed_in", f"region{firm % cities // 5}")]
        links += [link for link in likely if chance.random() < 0.9]
    items = [f"item{item}" for item in range(people)]
    return links + [(chance.choice(items), f"other{at % 20}", chance.choice(items)) for at in range(5 * people)]


def timed(updates, options):
    started = time.process_time()
    rules = mine_gars(updates, options)
    return rules, time.process_time() - started


def recalled(wanted, found):
    """How many of the wanted rules were found as they are, and how many follow from those found."""
    wanted, found = ([replace(rule, confidence=None) for rule in rules] for rules in (wanted, found))
    same = {(rule.pattern, rule.heads) for rule in found}
    missed = [rule for rule in wanted if (rule.pattern, rule.heads) not in same]
    reasoner, implied = Reasoner(found), 0
    for rule in missed:
        try:
            implied += reasoner.implied(rule) is not None
        except OutOfStepsError:
            continue
    return len(wanted) - len(missed), len(wanted) - len(missed) + implied


def compare(name, links, targets=None, **bounds):
    messages = [{"src": src, "label": label, "dst": dst} for src, label, dst in links]
    updates = Decoder(TimeFormat()).decode(messages).updates["default"]
    targets = targets or tuple(label for label, _ in Counter(link[1] for link in links).most_common(TARGETS))
    options = GarOptions(targets, seconds=float("inf"), workers=1, **bounds)
    whole, whole_s = timed(updates, replace(options, whole_graph=True))
    runs = [timed(updates, replace(options, seed=seed)) for seed in range(SEEDS)]
    sampled_s = sum(seconds for _, seconds in runs) / SEEDS
    same, implied = (
        sum(counts) / SEEDS / len(whole) for counts in zip(*(recalled(whole, rules) for rules, _ in runs), strict=True)
    )
    print(
        f"| {name} | {len(links):,} | {options.max_nodes} | {len(whole):,} | {whole_s:.1f} | {sampled_s:.1f} "
        f"| {whole_s / sampled_s:.1f} | {same:.0%} | {implied:.0%} |",
        flush=True,
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folders", nargs="*", type=Path)
    parser.add_argument("--people", type=int, default=40_000, help="the size of the made-up graph")
    arguments = parser.parse_args()
    print("| graph | links | nodes a rule | rules | whole, s | sampled, s | speed-up | same | same or implied |")
    for folder in arguments.folders:
        compare(folder.name, read_links(folder), min_confidence=0.5)
    compare("made up", made_up_links(arguments.people), ("votes_in", "taxed_in"), min_confidence=0.5)


if __name__ == "__main__":
    main()
