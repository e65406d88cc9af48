"""Events that are not in order of time: noticing them, and sorting them."""

import logging
from collections.abc import Iterable
from contextlib import suppress
from operator import itemgetter

import numpy as np

from stream_engine.arrays import TIMELESS
from stream_engine.errors import InputError
from stream_engine.formats.files.json_text import Entry
from stream_engine.formats.messages.decoding import Decoded, Decoder
from stream_engine.formats.messages.updates import DELETE_EDGE, DELETE_NODE, is_event
from stream_engine.language.literals import write_duration

log = logging.getLogger(__name__)


class OrderWatch:
    """Warns once, of the first event that is more than the lateness behind an earlier one of its graph."""

    def __init__(self, decoder: Decoder, lateness_ms: int) -> None:
        self.decoder, self.lateness_ms = decoder, lateness_ms
        self.latest_ms: dict[str, int] = {}
        self.warned = False

    def check(self, entries: list[Entry], decoded: Decoded, arrival_ms: int) -> None:
        """An event dated after its arrival makes no other late."""
        for graph, updates in decoded.updates.items():
            events = np.flatnonzero(is_event(updates) & (updates.t_ms <= arrival_ms))
            if self.warned or not len(events):
                continue
            t_ms = updates.t_ms[events]
            latest_ms = np.maximum(np.maximum.accumulate(t_ms), self.latest_ms.get(graph, TIMELESS))
            self.latest_ms[graph] = int(latest_ms[-1])
            behind_ms = latest_ms - t_ms
            first = (behind_ms > self.lateness_ms).argmax()
            if behind_ms[first] > self.lateness_ms:
                self.warned = True
                log.warning(
                    f"{self._place(entries, decoded, graph, int(events[first]))}: events are not in order of time: "
                    f"this one is {write_duration(int(behind_ms[first]))} older than one before it. Late events may "
                    "predict nothing. Add --sort, or allow for it with --lateness."
                )

    def _place(self, entries: list[Entry], decoded: Decoded, graph: str, row: int) -> str:
        """The file and line of the message that gave a row of a graph's updates."""
        rejected = {rejection.index for rejection in decoded.rejections}
        for index, (file, line, message) in enumerate(entries):
            if index not in rejected:
                its_graph, rows = self.decoder.read(message)
                row -= len(rows) * (its_graph == graph)
                if row < 0:
                    return f"{file}:{line}"
        raise AssertionError("every row comes from a message")


def sort_by_time(entries: Iterable[Entry], decoder: Decoder) -> list[Entry]:
    """Sort messages by their earliest time, and keep the order of ties.

    Those with no time come first, so that events find their nodes. But a delete with no time stays behind all that
    came before it, and later messages with no time stay behind that delete.
    """
    keyed = []
    latest_ms = barrier_ms = TIMELESS
    for entry in entries:
        key_ms = barrier_ms
        with suppress(InputError):
            _, rows = decoder.read(entry[2])
            times = [row[4] for row in rows if row[4] != TIMELESS]
            key_ms = min(times, default=barrier_ms)
            if any(row[0] in (DELETE_EDGE, DELETE_NODE) and row[4] == TIMELESS for row in rows):
                key_ms = barrier_ms = max(key_ms, latest_ms)
        latest_ms = max(latest_ms, key_ms)
        keyed.append((key_ms, entry))
    keyed.sort(key=itemgetter(0))
    return [entry for _, entry in keyed]
