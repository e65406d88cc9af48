"""ONCE PER: which of the alerts about the same nodes are kept.

Such alerts are a *series*. In order of time, one is kept if it lies at least the rule's span after the last that was
kept or is sealed. Sealed ones are earlier than all others, so a change at one time bears only on later times, and only
until an alert is kept that was kept before. An alert that comes in order of time costs a few bisections.
"""

from bisect import bisect_left, insort
from heapq import heappop, heappush
from typing import Any, Final, TypeAlias, final

from mypy_extensions import i64

from stream_engine.arrays import FOREVER
from stream_engine.core.alerts.alert import Alert

Nodes: TypeAlias = tuple[str, ...]

MEMORY_MS: Final = 7 * 86_400_000
"""How long a sealed alert is remembered for the sake of late ones, when it can leave out no other any more."""


@final
class Line:
    """A sorted list from which the first item goes in constant time, on average."""

    def __init__(self) -> None:
        self._items: Final[list[Any]] = []
        self._start = 0

    def is_empty(self) -> bool:
        return self._start == len(self._items)

    def add(self, item: Any) -> None:
        insort(self._items, item, self._start)

    def remove(self, item: Any) -> None:
        at = bisect_left(self._items, item, self._start)
        if at > self._start:
            del self._items[at]
        else:
            self.remove_first()

    def remove_first(self) -> None:
        self._items[self._start] = None
        self._start += 1
        if 2 * self._start >= len(self._items):
            del self._items[: self._start]
            self._start = 0

    def first_from(self, bound: Any) -> Any:
        """The first item that is not below a bound, or `None`."""
        at = bisect_left(self._items, bound, self._start)
        return self._items[at] if at < len(self._items) else None

    def last_before(self, bound: Any) -> Any:
        at = bisect_left(self._items, bound, self._start)
        return self._items[at - 1] if at > self._start else None


@final
class Series:
    def __init__(self) -> None:
        self.unsealed: Final = Line()
        """Pairs of a time and an alert."""
        self.times_ms: Final = Line()
        """Those of the alerts that are kept or sealed."""
        self.kept: Final[dict[int, Alert]] = {}
        """The unsealed ones among those."""

    def choose(self, changed_ms: i64, span_ms: i64, kept: list[Alert], dropped: list[Alert]) -> None:
        """Follow a change of the alerts of one time. Those of all earlier times must have been followed."""
        last_ms = self.times_ms.last_before(changed_ms)
        free_ms: i64 = changed_ms if last_ms is None else max(changed_ms, last_ms + span_ms)
        while True:
            found = self.unsealed.first_from((free_ms,))
            at_ms: i64 = FOREVER if found is None else found[0]
            if found is not None and self.kept.get(at_ms) is found[1]:
                self._drop_between(changed_ms, at_ms - 1, dropped)
                return
            self._drop_between(changed_ms, at_ms, dropped)
            if found is None:
                return
            self.times_ms.add(at_ms)
            self.kept[at_ms] = found[1]
            kept.append(found[1])
            changed_ms, free_ms = at_ms + 1, at_ms + span_ms

    def _drop_between(self, first_ms: i64, last_ms: i64, dropped: list[Alert]) -> None:
        while (at_ms := self.times_ms.first_from(first_ms)) is not None and at_ms <= last_ms:
            self.times_ms.remove(at_ms)
            dropped.append(self.kept.pop(at_ms))


@final
class OncePer:
    """The series of one rule. `places` say where an alert's key has their nodes."""

    def __init__(self, places: list[int], span_ms: i64, seal_ms: i64) -> None:
        self._places: Final = places
        self._span_ms: Final = span_ms
        self._seal_ms: Final = seal_ms
        self._series: Final[dict[Nodes, Series]] = {}
        self._changed: Final[list[tuple[int, Nodes]]] = []
        self.sealed: Final[list[tuple[int, int, Nodes]]] = []
        """A heap of the sealed alerts: the watermark until which each is remembered, its time, and its nodes."""

    def nodes(self, key: tuple[Any, ...]) -> Nodes:
        return tuple([key[place] for place in self._places])

    def add(self, alert: Alert) -> None:
        nodes = self.nodes(alert.key)
        self._of(nodes).unsealed.add((alert.at_ms, alert))
        self._changed.append((alert.at_ms, nodes))

    def remove(self, alert: Alert) -> None:
        nodes = self.nodes(alert.key)
        self._series[nodes].unsealed.remove((alert.at_ms, alert))
        self._changed.append((alert.at_ms, nodes))

    def choose(self, kept: list[Alert], dropped: list[Alert]) -> None:
        """Follow what was added and removed. List the alerts that are newly kept, and those that no longer are."""
        self._changed.sort()
        for at_ms, nodes in self._changed:
            if (series := self._series.get(nodes)) is not None:
                series.choose(at_ms, self._span_ms, kept, dropped)
                self._drop_if_empty(nodes, series)
        self._changed.clear()

    def admits_late(self, alert: Alert, watermark_ms: i64) -> bool:
        """Whether no kept or sealed alert is near a late one. If so, it counts as sealed from now on."""
        nodes = self.nodes(alert.key)
        next_ms = self._of(nodes).times_ms.first_from(alert.at_ms - self._span_ms + 1)
        if next_ms is not None and next_ms < alert.at_ms + self._span_ms:
            return False
        self.remember(watermark_ms + MEMORY_MS, alert.at_ms, nodes)
        return True

    def seal(self, alert: Alert) -> None:
        """Alerts are sealed in order of time, and all those of one time together."""
        nodes = self.nodes(alert.key)
        series = self._series[nodes]
        series.unsealed.remove_first()
        if alert.is_raised:
            del series.kept[alert.at_ms]
            heappush(self.sealed, (self._until_ms(alert.at_ms), int(alert.at_ms), nodes))
        self._drop_if_empty(nodes, series)

    def remember(self, until_ms: i64, at_ms: i64, nodes: Nodes) -> None:
        self._of(nodes).times_ms.add(at_ms)
        heappush(self.sealed, (max(int(until_ms), self._until_ms(at_ms)), int(at_ms), nodes))

    def forget(self, watermark_ms: i64) -> None:
        while self.sealed and self.sealed[0][0] < watermark_ms:
            _, at_ms, nodes = heappop(self.sealed)
            series = self._series[nodes]
            series.times_ms.remove(at_ms)
            self._drop_if_empty(nodes, series)

    def _until_ms(self, at_ms: i64) -> int:
        return at_ms + self._span_ms + self._seal_ms + MEMORY_MS

    def _of(self, nodes: Nodes) -> Series:
        series = self._series.get(nodes)
        if series is None:
            series = self._series[nodes] = Series()
        return series

    def _drop_if_empty(self, nodes: Nodes, series: Series) -> None:
        if series.unsealed.is_empty() and series.times_ms.is_empty():
            del self._series[nodes]
