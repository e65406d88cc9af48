"""Journal entries applied to graphs. Live work, recovery and looks at the past all take this one path."""

import asyncio
from collections.abc import AsyncGenerator, Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import aclosing
from dataclasses import dataclass
from typing import Any, Self, TypeVar

from stream_engine.errors import MemoryLimitError, SnapshotError
from stream_engine.formats.messages.results import Results
from stream_engine.machine import watched
from stream_engine.service.context import RecoveryError, WorkerContext
from stream_engine.service.engine.suspects import MAX_DEATHS, Trial
from stream_engine.service.memory import release
from stream_engine.service.state.formats import Batch, Config, Halt, Resume
from stream_engine.service.state.graphs import Graphs, Outcome
from stream_engine.service.state.journal import Entry, read_entries
from stream_engine.service.state.saved import SavedStates
from stream_engine.service.status import UnavailableError

T = TypeVar("T")


@dataclass(frozen=True)
class Restated:
    """All that stands in a graph. It is no news, but what was built while the graph was halted lacks it."""

    results: Results


class Player:
    """Drives the graphs of one journal partition on a thread, so that a long batch leaves the event loop free.

    Leaving it as a context manager stops the work in hand.
    """

    def __init__(self, context: WorkerContext, store: SavedStates) -> None:
        self._context, self._store, self.journal = context, store, store.journal
        self._thread = ThreadPoolExecutor(1, f"engine-{store.journal.partition}")
        self._model_folder = context.settings.rules.parent
        self._is_closed = False
        self._trial: Trial | None = None
        self.failures = context.control.report(store.journal.partition).failures
        """The entries that graphs could not take. See `Report`."""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._is_closed = True
        self._thread.shutdown(wait=False)

    async def run(self, function: Callable[..., T], *arguments: Any) -> T:
        return await asyncio.get_running_loop().run_in_executor(self._thread, function, *arguments)

    def entries(self, start: int, stop: int) -> "aclosing[AsyncGenerator[Entry, None]]":
        return aclosing(read_entries(self._context.broker, self.journal, start, stop))

    async def load(self, last: int, only: str | None = None) -> Graphs:
        """The newest sound state at or before offset `last` from which the journal goes on; of one graph if given."""
        journal = self.journal
        first = (await self._context.broker.starts([journal]))[journal]
        graphs, reasons = None, []
        for read in self._store.candidates(last):
            await self.run(self._context.memory.tidy)
            try:
                saved = await read()
                if first <= saved.offset <= last:
                    graphs = await self._watched(None, "", Graphs.restore, saved, self._model_folder, only)
                    break
                reasons.append(f"one of offset {saved.offset} is too {'old' if saved.offset < first else 'new'}")
                del saved  # Reading the next takes twice its size.
            except SnapshotError as error:
                reasons.append(str(error).rstrip("."))
        if graphs is None and first > 0:
            raise RecoveryError(
                f"Partition {journal.partition} of {journal.topic} now starts at offset {first}, and no saved state "
                f"leads from there to offset {last}: {'; '.join(reasons)}. Restore the topics or Redis from a backup, "
                "or start afresh under a new --prefix."
            )
        return graphs or Graphs(self._model_folder)

    async def advance(
        self, graphs: Graphs, entry: Entry, trial_of: Callable[[str], Trial | None] | None = None
    ) -> AsyncGenerator[Outcome | Restated, None]:
        """Apply an entry, and give what comes of it. Only a graph that is given a trial may halt for lack of memory."""
        body = entry.body
        if isinstance(body, Config):
            with self._context.memory.lending():
                await self._watched(None, "", graphs.configure, body)
            names = sorted(graphs.shards)
        else:
            names = [body.graph] if (body.graph in graphs.halts) == isinstance(body, Resume) else []
        for name in names:
            if isinstance(body, Batch):
                graphs.shards[name] = body.shard, body.shards
            was_halted = name in graphs.halts
            taking = self._try(graphs, name, entry, trial_of(name)) if trial_of else self._take(graphs, name, entry)
            async with aclosing(taking) as outcomes:
                async for outcome in outcomes:
                    yield outcome
            if was_halted and name not in graphs.halts:
                yield Restated(await self.run(graphs.engines[name].current))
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

    async def _try(self, graphs: Graphs, name: str, entry: Entry, trial: Trial | None) -> AsyncGenerator[Outcome, None]:
        """The trial ends with the first outcome, which will be published."""
        reason = None
        if trial and trial.is_fatal:
            reason = f"its worker died {MAX_DEATHS} times on one batch. If that was for its memory, lower --max-memory"
        else:
            self._trial = trial
            try:
                async with aclosing(self._take(graphs, name, entry)) as outcomes:
                    async for outcome in outcomes:
                        self._trial = None
                        yield outcome
            except (MemoryLimitError, MemoryError) as error:
                if self._trial is None:
                    raise
                reason = str(error) if error.__cause__ else f"it takes too much memory: {str(error) or 'none is left'}"
            finally:
                self._trial = None
        if reason:
            halt = graphs.halt(name, entry.offset, reason)
            await self.run(release)
            yield halt

    async def _take(self, graphs: Graphs, name: str, entry: Entry) -> AsyncGenerator[Outcome, None]:
        body, offset = entry.body, entry.offset
        if failed := [failure for failure in self.failures if (failure.graph, failure.offset) == (name, offset)]:
            yield graphs.halt(name, offset, failed[0].reason)
        elif isinstance(body, Batch):
            yield await self._watched(graphs, name, graphs.apply, body, offset)
        elif name not in graphs.halts:
            yield await self._watched(graphs, name, graphs.change_rules, name, offset)
        else:
            with self._context.memory.lending():  # It may have to grow past its share before its deletes come.
                async with aclosing(self._resume(graphs, graphs.halts[name], entry)) as outcomes:
                    async for outcome in outcomes:
                        yield outcome

    async def _resume(self, graphs: Graphs, halt: Halt, entry: Entry) -> AsyncGenerator[Outcome, None]:
        """Give a halted graph all that it has missed. One that would halt again stays, and gives no records.

        To know that of a long row of batches without holding all their results, a rehearsal comes first.
        """
        name, at_once, held = halt.graph, isinstance(entry.body, Resume), list[Outcome]()
        for is_rehearsal in (True,) if at_once else (True, False):
            past = await self.rebuild(name, halt.offset)
            await self._watched(None, "", past.configure, graphs.config)
            catch_up = self._catch_up_at_once if at_once else self._catch_up
            async with aclosing(catch_up(past, halt, entry.offset)) as outcomes:
                async for outcome in outcomes:
                    if isinstance(outcome, Halt):
                        yield graphs.halt(name, entry.offset, outcome.reason)
                        return
                    if at_once:
                        held.append(outcome)
                    elif not is_rehearsal:
                        yield outcome
            engine = past.engines.pop(name) if at_once or not is_rehearsal else None
            del past
            await self.run(release)
        assert engine
        graphs.engines[name] = engine
        del graphs.halts[name]
        for outcome in held:
            yield outcome

    async def _catch_up(self, past: Graphs, halt: Halt, stop: int) -> AsyncGenerator[Outcome, None]:
        """Under a new config, the rules change first, and then come the batches one by one."""
        name = halt.graph
        if name in past.engines:
            yield await self._watched(past, name, past.change_rules, name, halt.offset)
        async with self.entries(halt.offset, stop) as entries:
            async for entry in entries:
                if isinstance(entry.body, Batch) and entry.body.graph == name:
                    yield await self._watched(past, name, past.apply, entry.body, entry.offset)

    async def _catch_up_at_once(self, past: Graphs, halt: Halt, stop: int) -> AsyncGenerator[Outcome, None]:
        """If it was new rules that halted the graph, they come after the updates, which may remove the cause."""
        name, batches, rules_come_last = halt.graph, [], False
        async with self.entries(halt.offset, stop) as entries:
            async for entry in entries:
                rules_come_last |= entry.offset == halt.offset and isinstance(entry.body, Config)
                if isinstance(entry.body, Batch) and entry.body.graph == name:
                    batches.append(entry.body)
                    self._context.memory.check(0)
        if name in past.engines and not rules_come_last:
            yield await self._watched(past, name, past.change_rules, name, halt.offset)
        if batches:
            yield await self._watched(past, name, past.apply_at_once, batches, halt.offset)
        if rules_come_last:
            yield await self._watched(past, name, past.change_rules, name, halt.offset)

    async def _watched(self, graphs: Graphs | None, name: str, function: Callable[..., T], *arguments: Any) -> T:
        """Run work on a graph, which ends if memory runs short or nobody waits for it any longer."""
        memory, trial, key = self._context.memory, self._trial, (self.journal.partition, name)

        def check(wanted_bytes: int) -> None:
            if self._is_closed:
                raise UnavailableError("The work was given up.")
            if trial and graphs:
                memory.weights[key] = graphs.weight(name)
            memory.check(wanted_bytes, key if trial else None)
            if trial:
                trial.weigh(memory.resident_bytes, wanted_bytes)

        def work() -> T:
            if trial:
                check(0)  # Few rows can hold much text, and the engine counts only rows.
            with watched(check):
                return function(*arguments)

        return await self.run(work)
