"""Windows that suit the pace of a history."""

import numpy as np

from stream_engine.arrays import TIMELESS, Ints, distinct, where
from stream_engine.learning.forecasting.history import History

_S, _M, _H, _D = 1000, 60_000, 3_600_000, 86_400_000
# A month and a year are taken at their longest, so that the next one always falls inside.
_ROUND_SPANS_MS = (
    *(1, 3, 10, 30, 100, 300),
    *(_S, 3 * _S, 10 * _S, 30 * _S, 2 * _M, 10 * _M, 30 * _M, 2 * _H, 8 * _H),
    *(_D, 3 * _D, 10 * _D, 31 * _D, 92 * _D, 184 * _D),
    *(366 * _D, 1096 * _D, 3653 * _D, 10958 * _D, 36525 * _D),
)
_MOST_OFFSETS = 6
_USUAL_FAN_OUT = 16


def event_times_ms(history: History) -> Ints:
    return history.times_ms[history.times_ms.searchsorted(TIMELESS, "right") :]


def default_window_ms(history: History) -> int:
    """The longest round span within two thirds of the history."""
    times = event_times_ms(history)
    limit_ms = max(int(times[-1] - times[0]) * 2 // 3, _first_offset_ms(history))
    return max(span for span in _ROUND_SPANS_MS if span <= limit_ms)


def offsets_ms(history: History, window_ms: int) -> tuple[int, ...]:
    """The ages at which confidence is stated: from a short gap between events up to the window, in even ratios."""
    first_ms = _first_offset_ms(history)
    spans = [*(span for span in _ROUND_SPANS_MS if first_ms <= span < window_ms), window_ms]
    return tuple(spans[place] for place in distinct(np.linspace(0, len(spans) - 1, _MOST_OFFSETS).round().astype(int)))


def default_lookback_ms(history: History, window_ms: int) -> int:
    """The longest round span in which the node of an event has had few others, on average. It keeps joins small."""
    events = where(history.t_ms != TIMELESS)
    events = events[:: len(events) // 10_000 + 1]
    node, t_ms = history.node[events], history.t_ms[events]
    first_ms = min(_first_offset_ms(history), window_ms)
    spans = [*(span for span in _ROUND_SPANS_MS if first_ms <= span < window_ms), window_ms]
    sparse = (span for span in spans if history.by_node.span(node, t_ms - span, t_ms)[1].mean() <= _USUAL_FAN_OUT)
    return max(sparse, default=first_ms)


def _first_offset_ms(history: History) -> int:
    gaps_ms = np.diff(event_times_ms(history))
    short_ms = np.quantile(gaps_ms, 0.1, method="lower")
    return next((span for span in _ROUND_SPANS_MS if span >= short_ms), _ROUND_SPANS_MS[-1])
