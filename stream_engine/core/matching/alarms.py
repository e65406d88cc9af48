"""Comparisons with `now()`. Each one that time can turn sets an alarm, so that nothing is scanned as time passes."""

from heapq import heappop, heappush
from math import floor
from typing import Any, Final, final

from mypy_extensions import i64

from stream_engine.arrays import FOREVER, TIMELESS
from stream_engine.core.matching.operands import Operand, is_number
from stream_engine.core.matching.search import Search, Test
from stream_engine.core.store.rows import BEFORE
from stream_engine.core.store.store import Store


@final
class Alarms(Operand):
    """The bindings of some nodes that need another look, each at its time. As an operand it is the watermark.

    An alarm that has lost its reason does no harm. Matching a rule in full sets all that are needed, which is done
    after a restore, and whenever they have grown enough to pay for it.
    """

    def __init__(self, store: Store) -> None:
        self._store: Final = store
        self._before_ms: i64 = self._watermark_ms()
        self._rung_ms = self._before_ms
        self._heap: Final[list[Any]] = []
        self._set: Final[set[object]] = set()
        self.due: Final[set[tuple[int, ...]]] = set()

    def value(self, search: Search) -> Any:
        now_ms = self._before_ms if search.view == BEFORE else self._watermark_ms()
        return None if now_ms == TIMELESS else int(now_ms) / 1000

    def add(self, seconds: float, nodes: tuple[int, ...]) -> None:
        """It rings a millisecond early, and again a millisecond late, so that rounding does not matter."""
        due_ms = floor(max(min(seconds * 1000, float(FOREVER)), float(TIMELESS))) - 1
        alarm: object = TIMELESS if self._rung_ms == TIMELESS else due_ms, nodes
        if (self._rung_ms == TIMELESS or due_ms + 2 >= self._before_ms) and alarm not in self._set:
            self._set.add(alarm)
            heappush(self._heap, alarm)

    def ring(self) -> None:
        now_ms = self._rung_ms = self._watermark_ms()
        while self._heap and now_ms != self._before_ms and self._heap[0][0] <= now_ms:
            alarm = heappop(self._heap)
            self._set.remove(alarm)
            if max(alarm[1], default=0) < len(self._store.names.names):
                self.due.add(alarm[1])

    def size(self) -> i64:
        return len(self._heap)

    def clear(self) -> None:
        self._heap.clear()
        self._set.clear()

    def settle(self) -> None:
        self._before_ms = self._watermark_ms()
        self.due.clear()

    def _watermark_ms(self) -> i64:
        moment = self._store.moment
        return TIMELESS if moment is None else moment.watermark_ms


@final
class SetsAlarm(Test):
    """A `test` of the time in the slot `value`, which is made from what some `nodes` hold."""

    def __init__(self, test: Test, alarms: Alarms, value: i64, nodes: list[int]) -> None:
        super().__init__()
        self._test: Final = test
        self._alarms: Final = alarms
        self._value: Final = value
        self._nodes: Final = nodes

    def holds(self, search: Search) -> bool:
        if is_number(seconds := search.values[self._value]):
            self._alarms.add(float(seconds), tuple([search.codes[slot] for slot in self._nodes]))
        return self._test.holds(search)
