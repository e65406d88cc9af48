"""Probability intervals, and the strategies that combine them (Giugno 2002, chapter 9)."""

from collections.abc import Iterable
from math import prod
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from stream_engine.arrays import Floats, Ints

Strategy: TypeAlias = Literal["independence", "positive-correlation", "mutual-exclusion", "ignorance"]
"""What is assumed about how events depend on each other."""

_Z_95 = 1.959964


class Interval(NamedTuple):
    """Bounds on a probability."""

    low: float
    high: float


UNKNOWN = Interval(0.0, 1.0)


def wilson(successes: float, trials: int) -> Interval:
    """Wilson's 95% interval for a share. With no trials, nothing is known."""
    if not trials:
        return UNKNOWN
    low, high = wilson_bounds(np.array(successes / trials), np.array(trials))
    return Interval(float(low), float(high))


def wilson_bounds(share: Floats, trials: Ints) -> tuple[Floats, Floats]:
    """The same for columns of shares, each of at least one trial."""
    spread = _Z_95**2 / trials
    centre = (share + spread / 2) / (1 + spread)
    margin = np.sqrt(spread * share * (1 - share) + spread**2 / 4) / (1 + spread)
    return np.clip(centre - margin, 0, share), np.clip(centre + margin, share, 1)


def any_of(events: Iterable[Interval], strategy: Strategy) -> Interval:
    """The probability that at least one of the events happens."""
    lows, highs = zip(Interval(0.0, 0.0), *events, strict=True)
    match strategy:
        case "independence":
            return Interval(1 - prod(1 - low for low in lows), 1 - prod(1 - high for high in highs))
        case "positive-correlation":
            return Interval(max(lows), max(highs))
        case "mutual-exclusion":
            return Interval(min(1.0, sum(lows)), min(1.0, sum(highs)))
        case "ignorance":
            return Interval(max(lows), min(1.0, sum(highs)))
