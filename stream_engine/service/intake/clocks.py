"""What the passing of time adds to the journal: ticks, and batches for events whose time has come. It does no I/O."""

from collections.abc import Iterable, Mapping

import numpy as np
from msgspec.structs import replace

from stream_engine.arrays import TIMELESS
from stream_engine.formats.messages.columns import from_rows
from stream_engine.formats.messages.times import parse_duration
from stream_engine.formats.messages.updates import INSERT_EDGE, TICK, Updates
from stream_engine.language.syntax import Call, RuleSet
from stream_engine.language.traversal import find
from stream_engine.service.intake.packing import Outline
from stream_engine.service.settings import WORDS, StoredSettings
from stream_engine.service.state.formats import Timing

LIVE_MS = 60_000
LIVE_TICK_MS = 5000
MOST_LAG_MINUTES = 60
"""Older events are stragglers or history, and say nothing of how the stream lags."""
MOST_LOADING_MS = 10 * LIVE_MS
"""How long the nodes and timeless edges that come before a history may take."""


class Clocks:
    """A graph is *live* once an event of it has been read within a minute of its time.

    It then follows the clock a minute behind. If its newest events begin to come later than that, it stays further
    behind, so that they are not late for ever.

    Rules that call `now()` need the clock on other graphs too. If none has a trigger, no event can be late, so every
    graph follows the clock closely. Otherwise a graph that has had no event becomes live once its updates pause, as a
    history may come right behind them. A graph has a `Timing` from its first event on.
    """

    def __init__(self, settings: StoredSettings, timings: Mapping[str, Timing], clock_ms: int) -> None:
        self._mode, self._lateness_ms = settings.follow_clock, parse_duration(settings.lateness)
        self._interval_ms = LIVE_TICK_MS if self._mode in WORDS["follow_clock"] else parse_duration(self._mode)
        self._timings = dict(timings)
        self._changed: set[str] = set()
        self._newest_ms: dict[str, int] = {}
        self._ticked_ms, self._told_ms = clock_ms, TIMELESS
        self._started_ms, self._is_close, self._awaits_history = clock_ms, False, False
        self._loading_ms: dict[str, tuple[int, int]] = {}
        """When the first and the last updates came of each graph that has had no event."""

    def follow(self, rules: RuleSet) -> None:
        """Take the rules that are in force."""
        needs_clock = self._mode != "off" and any(call.function == "now" for call in find(rules.rules, Call))
        self._is_close = needs_clock and not rules.triggered_rules
        self._awaits_history = needs_clock and not self._is_close
        if needs_clock:
            self._ticked_ms = TIMELESS

    def opening(self, now_ms: int) -> Updates | None:
        """The tick that goes before a graph's first batch, so that `now()` is never missing there."""
        return _tick(now_ms - self._lateness_ms) if self._is_close else None

    def saw(self, graph: str, updates: Outline, clock_ms: int, now_ms: int, read_until_ms: int) -> None:
        times_ms = updates.t_ms[updates.op == INSERT_EDGE]
        before = timing = self._timings.get(graph, Timing())
        last_ms = int(np.max(times_ms, initial=TIMELESS))
        if last_ms > max(now_ms, timing.early_until_ms):
            timing = replace(timing, early_until_ms=last_ms + LIVE_MS)  # With slack, so that it seldom changes.
        newest_ms = int(np.max(times_ms, where=times_ms <= clock_ms + LIVE_MS, initial=TIMELESS))
        if newest_ms > (known_ms := self._newest_ms.get(graph, TIMELESS)):
            self._newest_ms[graph], minutes = newest_ms, max(clock_ms - newest_ms, 0) // LIVE_MS
            is_fresh = read_until_ms >= clock_ms - LIVE_MS // 2
            is_lag = timing.behind_ms and is_fresh and known_ms != TIMELESS and minutes < MOST_LAG_MINUTES
            if not minutes or is_lag:
                timing = replace(timing, behind_ms=LIVE_MS << minutes.bit_length())
        if timing != before or (last_ms != TIMELESS and graph not in self._timings):
            self._set(graph, timing)
        elif graph not in self._timings:
            self._loading_ms[graph] = self._loading_ms.get(graph, (now_ms,))[0], now_ms

    def changes(self) -> dict[str, Timing]:
        """Those since the last call. They are committed with the updates that caused them."""
        changed, self._changed = self._changed, set()
        return {graph: self._timings[graph] for graph in changed}

    def due(self, graphs: Iterable[str], read_until_ms: int) -> dict[str, Updates]:
        """What graphs must be given, now that all input up to a time has been read."""
        if read_until_ms <= self._told_ms:
            return {}
        early = (graph for graph, timing in self._timings.items() if timing.early_until_ms > max(self._told_ms, 0))
        due, self._told_ms = dict.fromkeys(early, from_rows([])), read_until_ms
        if self._mode != "off" and read_until_ms >= self._ticked_ms + self._interval_ms:
            self._ticked_ms = read_until_ms
            for graph in graphs:
                if self._awaits_history and graph not in self._timings and self._has_loaded(graph, read_until_ms):
                    self._set(graph, Timing(LIVE_MS))
                if (t_ms := self._tick_ms(graph, read_until_ms)) is not None:
                    due[graph] = _tick(t_ms)
        return due

    def _set(self, graph: str, timing: Timing) -> None:
        self._timings[graph] = timing
        self._changed.add(graph)
        self._loading_ms.pop(graph, None)

    def _has_loaded(self, graph: str, read_until_ms: int) -> bool:
        first_ms, last_ms = self._loading_ms.get(graph, (self._started_ms, self._started_ms))
        return read_until_ms >= min(last_ms + LIVE_MS, first_ms + MOST_LOADING_MS)

    def _tick_ms(self, graph: str, clock_ms: int) -> int | None:
        """A graph with recent events needs none: they move its watermark, and a tick could make the next ones late."""
        if self._is_close:
            return clock_ms - self._lateness_ms
        is_for_all = self._mode != "live"
        quiet_ms = self._interval_ms if is_for_all else self._timings.get(graph, Timing()).behind_ms
        if quiet_ms is None or self._newest_ms.get(graph, TIMELESS) >= clock_ms - quiet_ms:
            return None
        return clock_ms - self._lateness_ms - (0 if is_for_all else quiet_ms)


def _tick(t_ms: int) -> Updates:
    return from_rows([(TICK, None, None, None, t_ms, None, None, None, None)])
