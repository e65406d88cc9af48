"""What falls due as the watermark moves."""

from heapq import heappop, heappush
from typing import Final, final

from mypy_extensions import i64

from stream_engine.arrays import FOREVER
from stream_engine.core.store.columns import Longs


@final
class Agenda:
    """The earliest time at which each of some numbered things needs a look. An idle one costs nothing."""

    def __init__(self) -> None:
        self.next_ms: i64 = FOREVER
        self._next: i64 = -1
        """The thing that is due then. Often it is the only one, so it is kept out of the heap."""
        self._heap: Final[list[tuple[int, int]]] = []
        self._before_forever: Final = Longs()
        """For each thing, how long before `FOREVER` it is due, so that a new place means never."""

    def add(self, number: i64, due_ms: i64) -> None:
        if number >= self._before_forever.size():
            self._before_forever.resize(2 * number + 1)
        if FOREVER - due_ms > self._before_forever[number]:
            self._before_forever[number] = FOREVER - due_ms
            if due_ms < self.next_ms or (due_ms == self.next_ms and number < self._next):
                due_ms, self.next_ms = self.next_ms, due_ms
                number, self._next = self._next, number
            if number >= 0:
                heappush(self._heap, (due_ms, number))

    def take(self, watermark_ms: i64) -> i64:
        """Strike off and return a thing whose time the watermark has passed, or -1."""
        while self.next_ms < watermark_ms:
            due_ms, number = self.next_ms, self._next
            self.next_ms, self._next = FOREVER, -1
            if self._heap:
                self.next_ms, self._next = heappop(self._heap)
            if FOREVER - due_ms == self._before_forever[number]:
                self._before_forever[number] = 0
                return number
        return -1
