"""Journal entries applied to graphs. Live work, recovery and looks at the past all take this one path."""

import asyncio
from collections.abc import AsyncGenerator, Callable
from concurrent.futures import Executor
from contextlib import aclosing
from typing import Any, TypeVar

from stream_engine.errors import SnapshotError
from stream_engine.service.context import RecoveryError, WorkerContext
from stream_engine.service.state.formats import Batch, Config, Halt
from stream_engine.service.state.graphs import Graphs, Outcome
from stream_engine.service.state.journal import Entry, read_entries
from stream_engine.service.state.saved import SavedStates

T = TypeVar("T")


class Player:
    """Drives the graphs of one journal partition on `thread`, so that a long batch leaves the event loop free."""

    def __init__(self, context: WorkerContext, store: SavedStates, thread: Executor) -> None:
        self._context, self._store, self._thread = context, store, thread
        self._model_folder = context.settings.rules.parent

    async def run(self, function: Callable[..., T], *arguments: Any) -> T:
        return await asyncio.get_running_loop().run_in_executor(self._thread, function, *arguments)

    def entries(self, start: int, stop: int) -> "aclosing[AsyncGenerator[Entry, None]]":
        return aclosing(read_entries(self._context.broker, self._store.journal, start, stop))

    async def load(self, last: int, only: str | None = None) -> Graphs:
        """The newest sound state at or before offset `last` from which the journal goes on; of one graph if given."""
        journal = self._store.journal
        first = (await self._context.broker.starts([journal]))[journal]
        reasons = []
        for read in self._store.candidates(last):
            try:
                saved = await read()
                if first <= saved.offset <= last:
                    return await self.run(Graphs.restore, saved, self._model_folder, only)
                reasons.append(f"one of offset {saved.offset} is too {'old' if saved.offset < first else 'new'}")
            except SnapshotError as error:
                reasons.append(str(error).rstrip("."))
        if first > 0:
            raise RecoveryError(
                f"Partition {journal.partition} of {journal.topic} now starts at offset {first}, and no saved state "
                f"leads from there to offset {last}: {'; '.join(reasons)}. Restore the topics or Redis from a backup, "
                "or start afresh under a new --prefix."
            )
        return Graphs(self._model_folder)

    async def advance(self, graphs: Graphs, entry: Entry) -> AsyncGenerator[Outcome, None]:
        """Apply an entry, and give what comes of it."""
        if isinstance(entry.body, Config):
            await self.run(graphs.configure, entry.body)
            for name in sorted(graphs.shards):
                if name in graphs.halts:
                    async with aclosing(self._resume(graphs, graphs.halts[name], entry.body, entry.offset)) as outcomes:
                        async for outcome in outcomes:
                            yield outcome
                else:
                    yield await self.run(graphs.change_rules, name, entry.offset)
        elif entry.body.graph not in graphs.halts:
            yield await self.run(graphs.apply, entry.body, entry.offset)
        graphs.offset = entry.stop

    async def rebuild(self, name: str, offset: int) -> Graphs:
        """One graph, as it was before the entry at `offset`."""
        graphs = await self.load(offset, name)
        async with self.entries(graphs.offset, offset) as entries:
            async for entry in entries:
                if isinstance(entry.body, Config) or entry.body.graph == name:
                    async for _ in self.advance(graphs, entry):
                        pass
        return graphs

    async def _resume(self, graphs: Graphs, halt: Halt, config: Config, stop: int) -> AsyncGenerator[Outcome, None]:
        """Give a halted graph the new config, and then all the batches that it has missed.

        A rehearsal comes first, so that a graph that would halt again stays where it was and gives no records.
        """
        name = halt.graph
        for rehearsal in (True, False):
            past = await self.rebuild(name, halt.offset)
            async with aclosing(self._catch_up(past, halt, config, stop)) as outcomes:
                async for outcome in outcomes:
                    if isinstance(outcome, Halt):
                        graphs.halts[name] = Halt(name, halt.offset, outcome.reason)
                        yield graphs.halts[name]
                        return
                    if not rehearsal:
                        yield outcome
        graphs.engines[name] = past.engines[name]
        del graphs.halts[name]

    async def _catch_up(self, past: Graphs, halt: Halt, config: Config, stop: int) -> AsyncGenerator[Outcome, None]:
        await self.run(past.configure, config)
        if halt.graph in past.engines:
            yield await self.run(past.change_rules, halt.graph, halt.offset)
        async with self.entries(halt.offset, stop) as entries:
            async for entry in entries:
                if isinstance(entry.body, Batch) and entry.body.graph == halt.graph:
                    yield await self.run(past.apply, entry.body, entry.offset)
