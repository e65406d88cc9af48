"""`discover` and `evaluate` as whole processes."""

import csv
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.measuring import Row, measured
from benchmarks.workloads import relay_events
from stream_engine.demo.shop import shop_updates

EVENTS = 2_000_000
GB = 10**9

THREADS = """
import time, stream_engine.cli as cli
assert cli.main() == 0
print(time.process_time(), time.process_time() - time.thread_time())
"""


def write_zipf(path):
    """A dozen labels, the commonest twelve times as frequent as the rarest."""
    weights = 1 / np.arange(1, 13)
    labels = np.random.default_rng(5).choice(12, EVENTS, p=weights / weights.sum())
    rows = np.column_stack([relay_events(EVENTS), labels])
    np.savetxt(path, rows, "n%d,n%d,%d,label%d", header="src,dst,t,label", comments="")


def write_shop(path):
    """The events of the shop's feed, without its nodes, timeless edges and deletes."""
    events = (update for update in shop_updates(2 * EVENTS) if "t" in update and "op" not in update)
    with path.open("w", newline="") as out:
        writer = csv.DictWriter(out, ["src", "label", "dst", "t"], extrasaction="ignore")
        writer.writeheader()
        writer.writerows(next(events) for _ in range(EVENTS))


def discover():
    with tempfile.TemporaryDirectory() as name:
        events, rules = Path(name, "events.csv"), Path(name, "mined.rules")
        for workload, write in (("the shop", write_shop), ("Zipf", write_zipf)):
            write(events)
            command = [sys.executable, "-m", "stream_engine", "discover", events, "--out", rules]
            seconds, peak = measured(command, Path(name, "out"))
            measure, ours = (
                f"`discover`, 2M events of {workload}",
                f"{peak / GB:.2f} GB, in {seconds:.0f} s of CPU time",
            )
            yield Row(measure, ours, target="≤ 1 GB", met=peak <= GB)


def evaluate():
    """On over 10,000 nodes, as OpenBLAS leaves shorter vectors to one thread."""
    with tempfile.TemporaryDirectory() as name:
        rules, history, test = (Path(name, file) for file in ("rules", "history.csv", "test.csv"))
        rules.write_text("RULE reply ON (x)-[:link]->(y) PREDICT (y)-[:link]->(x) WITHIN [1s, 1h];")
        for path, rows in zip((history, test), np.split(relay_events(35_000), [30_000]), strict=True):
            np.savetxt(path, rows, "n%d,link,n%d,%d", header="src,label,dst,t", comments="")
        flags = ["--rules", rules, "--history-file", history, "--test", test, "--time-unit", "s"]
        unlimited = {name: value for name, value in os.environ.items() if not name.endswith("_NUM_THREADS")}
        output = subprocess.check_output([sys.executable, "-c", THREADS, "evaluate", *flags], env=unlimited)
    seconds, aside = map(float, output.splitlines()[-1].split())
    share = aside / seconds
    measure = "`evaluate`, CPU time outside the main thread"
    yield Row(measure, f"{aside:.2f} s", f"in all: {seconds:.1f} s", f"{share:.1%}", "≤ 1%", share <= 0.01)


PARTS = (discover, evaluate)
