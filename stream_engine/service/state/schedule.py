"""When a partition's state is saved. It is encoded and written while the engine goes on."""

import asyncio
import time
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial

from stream_engine.machine import now_ms
from stream_engine.service.context import WorkerContext, is_cancelled
from stream_engine.service.kafka.transactions import KafkaWriter
from stream_engine.service.settings import seconds
from stream_engine.service.state.formats import Saved
from stream_engine.service.state.graphs import Graphs
from stream_engine.service.state.player import Player
from stream_engine.service.state.saved import SavedStates, to_parts

REST_FACTOR = 5
"""However short the interval, the next save waits this many times as long as the last one took."""


class Saver:
    def __init__(self, context: WorkerContext, store: SavedStates, owner: KafkaWriter) -> None:
        self._context, self._store, self._owner = context, store, owner
        self._snapshot_offset = 0
        self._snapshot_interval_s = seconds(context.settings.snapshot_interval)
        self._checkpoint_interval_ms = seconds(context.settings.checkpoint_interval) * 1000
        self._next_s = time.monotonic() + self._snapshot_interval_s
        self._busy, self._loan = False, ExitStack()
        self._captures: asyncio.Queue[tuple[Callable[[], Saved], bool]] = asyncio.Queue()

    def is_behind(self, graphs: Graphs) -> bool:
        return graphs.offset > self._snapshot_offset

    def is_due(self, graphs: Graphs) -> bool:
        """A save that lacks the memory waits. So do those of other partitions, while one is being copied."""
        is_time = not self._busy and time.monotonic() >= self._next_s
        return is_time and (self.is_behind(graphs) or self._wants_checkpoint(graphs)) and self._context.memory.can_save

    async def prepare(self, graphs: Graphs, player: Player) -> Callable[[], None]:
        """Copy the graphs, and return the function that saves them. Call that once their entries are committed."""
        self._busy, checkpoint = True, self._wants_checkpoint(graphs)
        self._loan.enter_context(self._context.memory.lending())
        return partial(self._captures.put_nowait, (await player.run(graphs.capture), checkpoint))

    def close(self) -> None:
        self._loan.close()

    async def run(self) -> None:
        while not is_cancelled():
            capture, checkpoint = await self._captures.get()
            started_s = time.monotonic()
            with self._loan:
                await self.save(capture, checkpoint)
            rest_s = REST_FACTOR * (time.monotonic() - started_s)
            self._busy, self._next_s = False, time.monotonic() + max(self._snapshot_interval_s, rest_s)

    async def save(self, capture: Callable[[], Saved], checkpoint: bool = False) -> None:
        parts, offset, halted = await asyncio.to_thread(_encode, capture)
        await self._store.write_snapshot(parts)
        self._snapshot_offset = offset
        if checkpoint:
            await self._store.write_checkpoint(parts, offset, halted, self._owner)

    def _wants_checkpoint(self, graphs: Graphs) -> bool:
        if not self._store.checkpoints:
            return graphs.offset > 0
        last = self._store.checkpoints[-1]
        # While a graph is halted nothing can be trimmed, and further checkpoints would only pile up.
        changed = graphs.offset > last.offset and not graphs.halts
        return changed and now_ms() >= last.saved_ms + self._checkpoint_interval_ms


def _encode(capture: Callable[[], Saved]) -> tuple[list[bytes], int, bool]:
    saved = capture()
    return to_parts(saved), saved.offset, any(not isinstance(graph.state, bytes) for graph in saved.graphs)
