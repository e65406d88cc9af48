"""Timing, and the rows of the table of results."""

import gc
import time
from typing import NamedTuple

from stream_engine.core.engine import GraphEngine, Options, Tuning
from stream_engine.language.parser import parse_rules

HEADER = "| measure | ours | beside | ratio | target | met |\n|---|---|---|---|---|---|"


class Row(NamedTuple):
    measure: str
    ours: str
    beside: str = ""
    ratio: str = ""
    target: str = ""
    met: bool | None = None

    @classmethod
    def cost(cls, measure, seconds, other, other_seconds, at_most):
        ratio, beside = seconds / other_seconds, f"{other}: {_seconds(other_seconds)}"
        return cls(measure, _seconds(seconds), beside, f"{ratio:.2f} times the cost", f"≤ {at_most}", ratio <= at_most)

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


def engine_for(rules, history_ms=Options.history_ms, **tuning):
    rules = parse_rules(rules) if isinstance(rules, str) else rules
    return GraphEngine(rules, Options(history_ms=history_ms, tuning=Tuning(**tuning)))


def _seconds(seconds):
    return f"{seconds * 1000:.3g} ms" if seconds < 0.2 else f"{seconds:.3g} s"
