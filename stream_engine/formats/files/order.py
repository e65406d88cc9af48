"""Noticing that a log is not in order of time."""

import logging
from collections.abc import Sequence

import numpy as np

from stream_engine.arrays import TIMELESS
from stream_engine.errors import InputError
from stream_engine.formats.files.pieces import Piece
from stream_engine.formats.messages.decoding import Decoder
from stream_engine.formats.messages.updates import Updates, is_event
from stream_engine.language.literals import write_duration

_STEPS_BACK = 9
"""A log runs newest first if it has more than so many steps back in time for each step forward."""

log = logging.getLogger(__name__)


class OrderWatch:
    """Stops a log that runs newest first. Otherwise it warns, once, of an event that is later than the lateness."""

    def __init__(self, decoder: Decoder, lateness_ms: int) -> None:
        self._decoder, self._lateness_ms = decoder, lateness_ms
        self._latest_and_last_ms: dict[str, tuple[int, int]] = {}
        self._back = self._forward = 0
        self._place = ""

    def check(self, pieces: Sequence[Piece], graph: str, updates: Updates, arrival_ms: int, is_last: bool) -> None:
        """`updates` are those of `graph` in the `pieces`. An event dated after its arrival makes no other late."""
        events = np.flatnonzero(is_event(updates) & (updates.t_ms <= arrival_ms))
        if not len(events):
            return
        t_ms = updates.t_ms[events]
        before_ms, last_ms = self._latest_and_last_ms.get(graph, (TIMELESS, t_ms[0]))
        latest_ms, steps = np.maximum(np.maximum.accumulate(t_ms), before_ms), np.diff(t_ms, prepend=last_ms)
        self._latest_and_last_ms[graph] = latest_ms[-1], t_ms[-1]
        self._back, self._forward = self._back + (steps < 0).sum(), self._forward + (steps > 0).sum()
        first, behind_ms = (latest_ms - t_ms > self._lateness_ms).argmax(), latest_ms - t_ms
        is_news = not self._place and behind_ms[first] > self._lateness_ms
        if is_news:
            self._place = self._place_of(pieces, graph, int(events[first]))
        if self._place and self._back > max(_STEPS_BACK * self._forward, 1 if is_last else _STEPS_BACK):
            raise InputError(
                f"{self._place}: this runs newest first, and a log is applied as it is written. Add --sort."
            )
        if is_news:
            log.warning(
                f"{self._place}: events are not in order of time: this one is {write_duration(int(behind_ms[first]))} "
                "older than one before it. Late events may predict nothing. "
                "Add --sort, or allow for it with --lateness."
            )

    def _place_of(self, pieces: Sequence[Piece], graph: str, row: int) -> str:
        """The file and line of the message that gave a row of a graph's updates."""
        for piece in pieces:
            for at in range(len(piece.lines)):
                row -= len(piece[at : at + 1].decode(self._decoder, None).updates.get(graph) or ())
                if row < 0:
                    return f"{piece.files[at]}:{piece.lines[at]}"
        raise AssertionError("every row comes from a message")
