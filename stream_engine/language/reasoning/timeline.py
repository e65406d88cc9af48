"""Whether windows and comparisons of event times can all hold, as a system of difference constraints."""

import math
from collections.abc import Iterable, Iterator, Mapping
from typing import NamedTuple

from stream_engine.language.syntax import Arithmetic, Attribute, Compare, Constant, Expression

TRIGGER_TIME = -1
"""Stands for t* among the numbers of edges."""
_LARGEST_SECONDS = 1e11
"""Up to here, rounding in the sum of a few times is well under a millisecond."""


class Gap(NamedTuple):
    """The time of `later`, less that of `earlier`, is at most `most_ms`."""

    later: int
    earlier: int
    most_ms: float


def gaps(comparison: Compare, edges: Mapping[str, int]) -> Iterator[Gap]:
    """The constraints of a comparison between the times of two of `edges`, give or take constants."""
    added, subtracted, constants = list[int](), list[int](), list[float]()
    for sign, atom in [*_summands(comparison.left, 1), *_summands(comparison.right, -1)]:
        match atom:
            case Attribute(var, "t") if var in edges:
                (added if sign > 0 else subtracted).append(edges[var])
            case Constant(int() | float() as value) if not isinstance(value, bool):
                constants.append(sign * value)
            case _:
                return
    if len(added) != 1 or len(subtracted) != 1 or sum(map(abs, constants)) > _LARGEST_SECONDS:
        return
    limit_ms = -1000 * sum(constants)
    # Times are whole milliseconds. With a constant, rounding could make a strict comparison hold at its very limit.
    step_ms = 1 if comparison.op in ("<", ">") and not any(constants) else 0
    if comparison.op in ("<", "<=", "="):
        yield Gap(added[0], subtracted[0], math.floor(limit_ms + 0.5) - step_ms)
    if comparison.op in (">", ">=", "="):
        yield Gap(subtracted[0], added[0], math.floor(-limit_ms + 0.5) - step_ms)


def _summands(expression: Expression, sign: int) -> Iterator[tuple[int, Expression]]:
    if isinstance(expression, Arithmetic) and expression.op in "+-":
        yield from _summands(expression.left, sign)
        yield from _summands(expression.right, sign if expression.op == "+" else -sign)
    else:
        yield sign, expression


def inconsistent(constraints: Iterable[Gap]) -> bool:
    """Whether the constraints have a cycle of negative length: then Bellman and Ford's relaxation never settles."""
    finite = [gap for gap in constraints if math.isfinite(gap.most_ms)]
    times = {event: 0.0 for gap in finite for event in (gap.later, gap.earlier)}
    for _ in range(len(times) + 1):
        settled = True
        for later, earlier, most_ms in finite:
            if times[later] > times[earlier] + most_ms:
                times[later], settled = times[earlier] + most_ms, False
        if settled:
            return False
    return True
