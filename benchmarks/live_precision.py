"""Run the first 100 rules of a mined file in `serve` on ICEWS14, and compare their precision with their confidence.

python -m benchmarks.live_precision RULES FOLDER

Their windows are longer than the test period. So a prediction triggered in that period is held against the confidence
that its rule states for the time that was left.
"""

import argparse
import json
import subprocess
import sys
import time
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from benchmarks import histories
from benchmarks.histories import HOUR_MS
from stream_engine.demo.pacing import PACED_PROGRAM
from stream_engine.demo.processes import Child
from stream_engine.demo.servers import EmbeddedBroker, RedisServer
from stream_engine.language.printer import format_rules
from stream_engine.language.reading import read_rules
from stream_engine.learning.forecasting.profiles import Profiles

PROGRAM = [sys.executable, "-m", "stream_engine"]
HOURS = ["--time-unit", "h"]


def records(*arguments):
    output = subprocess.run([*PROGRAM, *map(str, arguments)], stdout=subprocess.PIPE, check=True, timeout=900).stdout
    return [json.loads(line) for line in output.splitlines()]


def served(rules: Path, files: list, count: int, folder: Path) -> list[dict]:
    with EmbeddedBroker(folder / "broker") as broker, RedisServer(folder / "redis") as redis:
        kafka = ["--kafka", broker.address]
        command = [*PACED_PROGRAM, "serve", "--rules", rules, *kafka, "--redis", redis.url, "--port", "0", *HOURS]
        worker = Child(command, log := folder / "serve.log")
        try:
            while "is ready" not in log.read_text():
                assert worker.running, log.read_text()
                time.sleep(0.5)
            records("send", *files, *kafka)
            return records("tail", "predictions", "--count", count, *kafka)
        finally:
            worker.stop()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rules", type=Path)
    parser.add_argument("folder", type=Path)
    args = parser.parse_args()
    mined, test_ms = read_rules(args.rules), histories.icews(args.folder).test.t_ms
    best = replace(mined, rules=mined.rules[:100], text="")
    files = [*(args.folder / f"{split}.txt" for split in histories.Splits._fields), "--columns", "src,label,dst,t,_"]

    with TemporaryDirectory() as name:
        rules = Path(name) / "best.rules"
        rules.write_text(format_rules(best))
        # `run` tells how many records to wait for, and checks them.
        expected = records("run", "--rules", rules, *files, *HOURS, "--no-finish")
        live = served(rules, [*files, *HOURS], len(expected), Path(name))
    assert sorted((r["id"], r["status"]) for r in live) == sorted((r["id"], r["status"]) for r in expected)

    numbers = {rule.name: number for number, rule in enumerate(best.rules)}
    latest = {record["id"]: record for record in live if record["at"] * HOUR_MS >= test_ms.min()}.values()
    rule = np.array([numbers[record["rule"]] for record in latest])
    left_ms = test_ms.max() - np.array([record["at"] * HOUR_MS for record in latest], np.int64)
    profiles = Profiles(best.predict_rules)
    stated = profiles.confidence[rule] * profiles.share_by(rule, left_ms)
    came_true = np.array([record["status"] == "fulfilled" for record in latest])
    for name, rows in [*((name, rule == number) for name, number in numbers.items()), ("all", rule >= 0)]:
        if rows.any():
            figures = {"whole window": profiles.confidence[rule], "time left": stated, "precision": came_true}
            means = {key: round(float(column[rows].mean()), 3) for key, column in figures.items()}
            print(json.dumps({"rule": name, "predictions": int(rows.sum()), **means}))


if __name__ == "__main__":
    main()
