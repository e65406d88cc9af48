"""Timing, and the rows of the table of results."""

import gc
import json
import subprocess
import sys
import time
from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).parents[1]
HEADER = "| measure | ours | beside | ratio | target | met |\n|---|---|---|---|---|---|"
_MEASURE = """
import resource, subprocess, sys
done = subprocess.run(sys.argv[2:], stdout=open(sys.argv[1], "wb"), stderr=subprocess.PIPE, text=True)
usage = resource.getrusage(resource.RUSAGE_CHILDREN)
print([usage.ru_utime + usage.ru_stime, usage.ru_maxrss * 1024])
sys.exit(done.stderr if done.returncode else 0)
"""


class Row(NamedTuple):
    measure: str
    ours: str
    beside: str = ""
    ratio: str = ""
    target: str = ""
    met: bool | None = None

    @classmethod
    def cost(cls, measure, seconds, other, other_seconds, at_most=None):
        ratio, beside = seconds / other_seconds, f"{other}: {_seconds(other_seconds)}"
        target = (f"≤ {at_most}", ratio <= at_most) if at_most else ()
        return cls(measure, _seconds(seconds), beside, f"{ratio:.2f} times the cost", *target)

    @classmethod
    def faster(cls, measure, seconds, other, other_seconds, at_least=None):
        ratio, beside = other_seconds / seconds, f"{other}: {_seconds(other_seconds)}"
        target = (f"≥ {at_least}", ratio >= at_least) if at_least else ()
        return cls(measure, _seconds(seconds), beside, f"{ratio:.{1 + (ratio < 10)}f} times as fast", *target)

    def __str__(self):
        return "| " + " | ".join([*self[:-1], {True: "yes", False: "**no**", None: ""}[self.met]]) + " |"


def timed(function, *arguments):
    """The CPU seconds of a call, and its result."""
    gc.freeze()  # The collector should not pass over the benchmark's own input.
    started = time.process_time()
    result = function(*arguments)
    return time.process_time() - started, result


class Cost(NamedTuple):
    seconds: float
    peak_bytes: int


def measured(command, output):
    """The CPU time and peak memory of a process. A child's peak starts at its parent's, so a small one runs it."""
    arguments = [sys.executable, "-c", _MEASURE, output, *command]
    return Cost(*json.loads(subprocess.run(arguments, stdout=subprocess.PIPE, check=True).stdout))


def ask_peer(name, *arguments):
    """What a script in `peers` prints, which is JSON."""
    command = [installed(ROOT / ".venv-peers/bin/python"), ROOT / f"benchmarks/peers/with_{name}.py", *arguments]
    return json.loads(subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout)


def installed(program):
    if not program.exists():
        sys.exit("The peers are not installed. Run `make bench`.")
    return program


def agree(peer, theirs, ours):
    if theirs != ours:
        sys.exit(f"{peer} and the engine disagree: {theirs} against {ours}")


def _seconds(seconds):
    if seconds < 0.001:
        return f"{seconds * 1e6:.3g} µs"
    return f"{seconds * 1000:.3g} ms" if seconds < 0.2 else f"{seconds:.3g} s"
