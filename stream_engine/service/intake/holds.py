"""How far each graph's watermark may go while the input's partitions are read at uneven speeds."""

from collections.abc import Hashable, Iterable, Mapping
from typing import Generic, TypeVar

import numpy as np

from stream_engine.arrays import FOREVER, TIMELESS
from stream_engine.formats.messages.updates import INSERT_EDGE, TICK
from stream_engine.service.intake.packing import Outline

Partition = TypeVar("Partition", bound=Hashable)


class Holds(Generic[Partition]):
    """A partition allows a graph the watermark that its own updates give, or one that it has vouched for.

    It vouches for the watermarks of one moment once it has been read to where it ended a `survey` later. So an idle
    partition allows everything after two surveys, a lagging one holds back until its backlog is read, and one that
    is always busy with other graphs does not hold back for ever.
    """

    def __init__(self, partitions: Iterable[Partition], lateness_ms: int, graphs: Iterable[str] = ()) -> None:
        self.held = set(graphs)
        """Graphs whose watermark may be lower than their updates allow. After a restart, any may be."""
        self._lateness_ms = lateness_ms
        self._allowed: dict[Partition, dict[str, int]] = {partition: {} for partition in partitions}
        self._latest: dict[str, int] = {}
        self._surveyed: dict[str, int] = {}
        self._pending: dict[Partition, tuple[int, dict[str, int]]] = {}
        self._vouched: dict[Partition, dict[str, int]] = {}
        self._given: dict[str, int] = {}

    def saw(self, partition: Partition, graph: str, updates: Outline, now_ms: int = FOREVER) -> None:
        is_due = (updates.op == INSERT_EDGE) & (updates.t_ms <= now_ms)
        events_ms = int(np.max(updates.t_ms, where=is_due, initial=TIMELESS))
        ticks_ms = int(np.max(updates.t_ms, where=updates.op == TICK, initial=TIMELESS))
        watermark_ms = max(events_ms - self._lateness_ms, ticks_ms)
        for watermarks in (self._allowed[partition], self._latest):
            watermarks[graph] = max(watermarks.get(graph, TIMELESS), watermark_ms)

    def survey(self, ends: Mapping[Partition, int]) -> None:
        """Note where the partitions end now. Call it at intervals."""
        for partition in self._allowed:
            self._pending.setdefault(partition, (ends[partition], self._surveyed))
        self._surveyed = dict(self._latest)

    def reached(self, positions: Mapping[Partition, int]) -> bool:
        """Note that all updates before these offsets have been seen. Tell whether any partition vouched."""
        done = [partition for partition, (end, _) in self._pending.items() if positions[partition] >= end]
        for partition in done:
            _, self._vouched[partition] = self._pending.pop(partition)
        return bool(done)

    def hold_ms(self, graph: str) -> int | None:
        """The cap for the graph's next batch, or None if it needs none."""
        hold_ms = self._cap_ms(graph)
        if hold_ms is None:
            self.held.discard(graph)
        else:
            self.held.add(graph)
            self._given[graph] = hold_ms
        return hold_ms

    def released(self) -> list[str]:
        """The graphs whose cap has risen since their last batch."""
        return sorted(graph for graph in self.held if self._cap_ms(graph) != self._given.get(graph, TIMELESS))

    def _cap_ms(self, graph: str) -> int | None:
        if len(self._allowed) == 1:
            return None
        cap_ms = min(
            max(allowed.get(graph, TIMELESS), self._vouched.get(partition, {}).get(graph, TIMELESS))
            for partition, allowed in self._allowed.items()
        )
        caught_up = cap_ms >= self._latest.get(graph, TIMELESS) and len(self._vouched) == len(self._allowed)
        return None if caught_up else cap_ms
