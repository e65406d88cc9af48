"""`stream-engine run` as a whole process."""

import subprocess
import sys
import tempfile
from pathlib import Path
from statistics import median

from benchmarks.measuring import Row, measured
from benchmarks.workloads import RELAY_RULES, relay_events, two_edge_rules

RUN = [sys.executable, "-m", "stream_engine", "run"]

# Prints the CPU seconds of reading the input and of writing the records, which it first has to load.
ONLY_JSON = """
import itertools, json, sys, time
seconds, started = 0.0, time.process_time()
for line in open(sys.argv[1]):
    json.loads(line)
seconds += time.process_time() - started
with open(sys.argv[2]) as lines, open(sys.argv[3], "w") as out:
    while records := [json.loads(line) for line in itertools.islice(lines, 10_000)]:
        started = time.process_time()
        for record in records:
            out.write(json.dumps(record) + "\\n")
        seconds += time.process_time() - started
print(seconds)
"""
NO_RECORDS = """
import stream_engine.formats.messages.encoding as encoding, stream_engine.cli as cli
encoding.to_lines = lambda results, times: ()
cli.main()
"""


def run():
    with tempfile.TemporaryDirectory() as name:
        rules, updates, records, copy = (Path(name, file) for file in ("rules", "in.jsonl", "out.jsonl", "copy"))
        rules.write_text(RELAY_RULES)
        lines = (f'{{"src": "{a}", "label": "link", "dst": "{b}", "t": {t}}}\n' for a, b, t in relay_events().tolist())
        updates.write_text("".join(lines))
        ours = median(measured([*RUN, "--rules", rules, updates], records).seconds for _ in range(3))
        script = float(subprocess.check_output([sys.executable, "-c", ONLY_JSON, updates, records, copy]))
    yield Row.cost("`run`, relay as JSON Lines", ours, "`json.loads` and `json.dumps` alone", script, at_most=0.4)


def many_rules(icews14):
    events = icews14 / "train.txt"
    labels = [line.split()[1] for line in events.read_text().splitlines()]
    seconds = {}
    with tempfile.TemporaryDirectory() as name:
        for count in (10, 1000):
            Path(name, "rules").write_text(two_edge_rules(labels, count))
            flags = ["--rules", Path(name, "rules"), "--columns", "src,label,dst,t,_", "--time-unit", "h"]
            command = [sys.executable, "-c", NO_RECORDS, "run", *flags, events]
            seconds[count] = median(measured(command, Path(name, "out")).seconds for _ in range(3))
    yield Row.cost("`run`, 1,000 rules on ICEWS14, records aside", seconds[1000], "10 rules", seconds[10], at_most=10)


PARTS = (run, many_rules)
