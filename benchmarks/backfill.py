"""The busiest worker's CPU time in a backfill, with 1, 2 and 4 workers.

Usage: python -m benchmarks.backfill [ICEWS14_FOLDER]
"""

import re
import sys
import time
from collections import Counter
from pathlib import Path
from zlib import crc32

from benchmarks.workloads import RELAY_RULES, as_updates, events, relay_events, two_edge_rules
from stream_engine.cluster.backfill.cluster import connect, predict_all
from stream_engine.cluster.backfill.job import Job
from stream_engine.cluster.backfill.slicing import SliceableHistory
from stream_engine.core.engine import GraphEngine, Options
from stream_engine.formats.files.loading import load
from stream_engine.formats.messages.columns import take
from stream_engine.formats.messages.encoding import to_lines
from stream_engine.formats.messages.times import TimeFormat
from stream_engine.formats.tables.options import ReadOptions
from stream_engine.language.parser import parse_rules

TIMES = TimeFormat("s")
HEADER = (
    "| workload | predictions | workers | busiest worker | cut by | all workers | coordinator |\n" + "|---" * 7 + "|"
)


def workloads(icews14):
    yield "relay", parse_rules(RELAY_RULES), as_updates(events(relay_events()))
    if icews14:
        history = load([icews14 / "train.txt"], ReadOptions(times=TimeFormat("h"), columns="src,label,dst,t,_"))
        yield "ICEWS14, 1,000 rules", parse_rules(two_edge_rules(history.label, 1000)), history


def fingerprint(chunks):
    """For each status, the number of records and a checksum of their ids, whatever their order."""
    counts, sums = Counter(), Counter()
    for chunk in chunks:
        for status, identity in re.findall(rb'"status":"(\w+)","graph":"default","batch":\d+,"id":"(\w+)', chunk):
            counts[status] += 1
            sums[status] += crc32(identity)
    return counts, sums


def as_a_stream(rules, updates):
    engine = GraphEngine(rules)
    for start in range(0, len(updates), 10_000):
        yield from to_lines(engine.apply(take(updates, slice(start, start + 10_000))), TIMES)


def backfill(client, rules, updates):
    return predict_all(client, Job(rules, Options(), TIMES, Path()), SliceableHistory(updates, rules, 0))


def measure(client, rules, updates):
    """The CPU seconds of the busiest worker, of all workers, and of this process; and the output."""
    before, started = client.run(time.process_time), time.process_time()
    chunks = list(backfill(client, rules, updates))
    own = time.process_time() - started
    spent = [seconds - before[worker] for worker, seconds in client.run(time.process_time).items()]
    return max(spent), sum(spent), own, fingerprint(chunks)


def main(icews14=None):
    print(HEADER)
    for name, rules, updates in workloads(icews14):
        wanted, alone = fingerprint(as_a_stream(rules, updates)), None
        for workers in (1, 2, 4):
            with connect(None, workers) as client:
                client.run(repr, Job)  # Has the workers import the engine, which is thus not counted.
                busiest, total, own, found = measure(client, rules, updates)
            assert found == wanted, "a stream gives other predictions"
            alone = alone or busiest
            figures = f"{busiest:.2f} s | {alone / busiest:.1f} | {total:.2f} s | {own:.2f} s"
            print(f"| {name} | {wanted[0][b'open']:,} | {workers} | {figures} |", flush=True)


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]))
