"""Entries that kill their worker, in spite of its limit on memory.

Nothing can be written after a kill. So an entry is counted as a death as soon as it proves heavy, before it goes on.
The count means nothing once the entry is committed, and is taken back if the worker gives the entry up alive.
"""

import asyncio
import time
from contextlib import suppress

from aiokafka.errors import KafkaError

from stream_engine.service.context import WorkerContext
from stream_engine.service.control import SUSPECTS
from stream_engine.service.state.formats import Suspect

MAX_DEATHS = 2
HEAVY_S = 1
HEAVY_BYTES = 32 * 2**20
WRITE_TIMEOUT_S = 3


class Suspects:
    """Those of one journal partition."""

    def __init__(self, context: WorkerContext, number: int) -> None:
        self._context, self._number = context, number
        self._deaths = {(known.graph, known.offset): known.deaths for known in context.control.suspects(number)}
        self._begun: set[tuple[str, int]] = set()
        self._loop = asyncio.get_running_loop()
        self.committed = 0

    def is_guilty(self, graph: str, offset: int) -> bool:
        return self._deaths.get((graph, offset), 0) >= MAX_DEATHS

    def accuse(self, graph: str, offset: int) -> None:
        """Called on the engine's thread, which waits until Kafka has it."""
        with suppress(TimeoutError):
            asyncio.run_coroutine_threadsafe(self._add(graph, offset), self._loop).result(WRITE_TIMEOUT_S)

    async def acquit(self) -> None:
        begun, self._begun = self._begun, set()
        if any(offset >= self.committed for _, offset in begun):
            await self._write()

    async def _add(self, graph: str, offset: int) -> None:
        self._begun = {entry for entry in self._begun if entry[1] >= self.committed} | {(graph, offset)}
        await self._write()

    async def _write(self) -> None:
        entries = sorted(entry for entry in self._deaths.keys() | self._begun if entry[1] >= self.committed)
        suspects = [Suspect(*entry, self._deaths.get(entry, 0) + (entry in self._begun)) for entry in entries]
        with suppress(KafkaError, TimeoutError):
            async with asyncio.timeout(WRITE_TIMEOUT_S), self._context.writer() as writer:
                await writer.write(self._context.control.outgoing(SUSPECTS, suspects, self._number))


class Trial:
    """One graph's first go at an entry. It may end in a halt, since nothing of it has been published."""

    def __init__(self, suspects: Suspects, graph: str, offset: int) -> None:
        self._suspects, self._graph, self._offset = suspects, graph, offset
        self.is_fatal = suspects.is_guilty(graph, offset)
        self._first: tuple[float, int] | None = None
        self._is_accused = False

    def weigh(self, resident_bytes: int, wanted_bytes: int) -> None:
        """Called now and then on the engine's thread."""
        began_s, began_bytes = self._first = self._first or (time.thread_time(), resident_bytes)
        is_heavy = time.thread_time() > began_s + HEAVY_S or resident_bytes + wanted_bytes > began_bytes + HEAVY_BYTES
        if is_heavy and not self._is_accused:
            self._is_accused = True
            self._suspects.accuse(self._graph, self._offset)
