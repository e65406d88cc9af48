"""The engine agent's work on one journal partition."""

import asyncio
import time
from collections.abc import Callable
from typing import TypeVar

from stream_engine.arrays import TIMELESS
from stream_engine.core.engine import GraphEngine
from stream_engine.formats.messages.topics import ENGINE_GROUP
from stream_engine.service.context import WorkerContext, expired_offsets, lost_topic
from stream_engine.service.engine.outbox import Outbox, Parcel
from stream_engine.service.engine.publishing import Publisher
from stream_engine.service.engine.records import halt_notice
from stream_engine.service.engine.suspects import Suspects
from stream_engine.service.jobs import OnFatal, RestartingJob
from stream_engine.service.kafka.agents import Agent
from stream_engine.service.kafka.feed import Feed
from stream_engine.service.problems import log
from stream_engine.service.state.formats import records_sent
from stream_engine.service.state.graphs import Graphs
from stream_engine.service.state.journal import Assembler
from stream_engine.service.state.lookups import LookupWriter
from stream_engine.service.state.player import Player, Restated
from stream_engine.service.state.saved import SavedStates
from stream_engine.service.state.schedule import Saver
from stream_engine.service.status import GraphStatus, UnavailableError

T = TypeVar("T")

MAX_QUEUED_RECORDS = 16
CHORE_INTERVAL_S = 0.5


class Partition(RestartingJob):
    """Applies a partition's entries, and publishes what they give exactly once."""

    def __init__(self, number: int, context: WorkerContext, agent: Agent, on_fatal: OnFatal) -> None:
        self.number = number
        self.applied = 0
        """The offset before which all entries have been applied."""
        self.statuses: dict[str, GraphStatus] = {}
        self.store = SavedStates(context, number)
        self._touched: set[str] = set()
        self._described_s = 0.0
        self._graphs = Graphs(context.settings.rules.parent)
        self._suspects: Suspects | None = None
        super().__init__(f"Journal partition {number}", context, agent, on_fatal)

    @property
    def queued(self) -> int:
        return self.feed.queued + len(self._outbox.parcels) if self.feed else 0

    @property
    def lag(self) -> int:
        return self.feed.ends[self.store.journal] - self.applied + len(self._outbox.parcels) if self.feed else 0

    def is_halted(self, graph: str) -> bool:
        return graph in self.statuses and self.statuses[graph].error is not None

    async def progress(self) -> object:
        """None if nothing waits; else a value that changes whenever something is committed."""
        if self.feed and not self._outbox.parcels:
            applied = self.applied
            if applied >= await self.context.broker.stable_end(self.store.journal):
                return None
        return self._outbox.committed if self.feed else "recovering"

    async def inspect(self, graph: str, function: Callable[[GraphEngine], T]) -> T:
        """Run a function on a graph's engine, between two batches."""
        if self.feed is None:
            raise UnavailableError(f"Graph {graph!r} is recovering. Try again shortly.")
        graphs = self._graphs

        def on_engine() -> T:
            if graph not in graphs.engines:
                halt = graphs.halts.get(graph)
                raise UnavailableError(halt_notice(halt) if halt else f"Graph {graph!r} awaits its first batch.")
            return function(graphs.engines[graph])

        return await self._player.run(on_engine)

    async def attempt(self) -> None:
        context, journal = self.context, self.store.journal
        # 1. Fence the partition's former owner. Only then is its committed offset final.
        async with context.writer(f"{journal.topic}-{self.number}", self.agent.committing) as writer:
            offset, sent = await self._committed()
            suspects = self._suspects = self._suspects or Suspects(context, self.number)
            self._player, self._index = Player(context, self.store), LookupWriter(context, self.number)
            self._outbox = Outbox(context, journal, writer, (offset, sent))
            self._saver = Saver(context, self.store, writer)
            self._publisher = Publisher(context, self._player, self._outbox, self._index, suspects, self._touch)
            try:
                with self._player:
                    # 2. Load the newest state at or before that offset, and replay up to it without publishing.
                    with context.memory.lending():
                        await self._recover(offset)
                    # 3. Apply entries, and commit their records with their offsets. Redis is written afterwards.
                    await self._serve(offset, sent)
            finally:
                for graph in self.statuses:
                    context.memory.weights.pop((self.number, graph), None)
                self._saver.close()
                self.statuses, self._graphs.engines = {}, {}  # An error's traceback would keep them in memory.
                suspects.committed = self._outbox.committed[0]
                await suspects.acquit()

    async def _serve(self, offset: int, sent: int) -> None:
        async with asyncio.TaskGroup() as tasks:
            self.helpers = [tasks.create_task(part.run()) for part in (self._outbox, self._saver, self._index)]
            with self.agent.feeding({self.store.journal: offset}) as feed:
                self.recovered(feed)
                await self._work(feed, sent)
            await self._leave()
            for helper in self.helpers:
                helper.cancel()

    async def _committed(self) -> tuple[int, int]:
        journal, group = self.store.journal, self.context.settings.prefix + ENGINE_GROUP
        committed = (await self.context.broker.committed(group, [journal])).get(journal)
        await self.context.control.catch_up()
        while self.context.control.in_force is None:  # At the very first start, the intake has yet to write it.
            await asyncio.sleep(CHORE_INTERVAL_S / 10)
            await self.context.control.refresh()
        needed = max(committed.offset if committed else 0, *(saved.offset for saved in self.store.checkpoints), 0)
        if (await self.context.broker.ends([journal]))[journal] < needed:
            raise lost_topic(journal.topic)
        if committed is None and self.store.checkpoints:
            raise expired_offsets(group, journal.topic)
        if committed is None:
            return 0, 0
        return committed.offset, records_sent(committed.metadata, f"The committed offset of {group}")

    async def _recover(self, offset: int) -> None:
        started_s, player = time.monotonic(), self._player
        self._graphs = graphs = await player.load(offset)
        loaded = graphs.offset
        indexed = await self._index.resume(loaded, offset)
        async with player.entries(loaded, offset) as entries:
            async for entry in entries:
                async for step in player.advance(graphs, entry):
                    if indexed is not None and entry.offset >= indexed:
                        outcome = step.results if isinstance(step, Restated) else step
                        async for parts, _ in self._publisher.parcels(outcome, entry.offset):
                            self._index.add(parts, entry.offset)
                self._index.add([], entry.stop)
        self.applied = offset
        self._touched = set(graphs.shards)
        await self._describe()
        for halt in graphs.halts.values():
            log.warning("%s", halt_notice(halt))
        if graphs.shards:
            took_s = time.monotonic() - started_s
            log.info("%s has recovered in %.1f s, from offset %d to %d.", self.name, took_s, loaded, offset)

    async def _work(self, feed: Feed, already_sent: int) -> None:
        assembler = Assembler(self.store.journal)
        while not self.stopping:
            if not already_sent:
                await self._do_chores(idle=not feed.queued)
            await feed.wait(CHORE_INTERVAL_S)
            for fetch in feed.take():
                for record in fetch.records:
                    if self.stopping:
                        return
                    if entry := assembler.add(record):
                        await self._publisher.publish(self._graphs, entry, already_sent)
                        self.applied, already_sent = entry.stop, 0
                        await self._do_chores(idle=False)
                self.applied = fetch.stop

    async def _touch(self, graph: str) -> None:
        self._touched.add(graph)
        known = self.statuses.get(graph)
        if known is None or bool(known.error) != (graph in self._graphs.halts):
            await self._describe()  # Whoever sees its next record may ask about it at once.

    async def _do_chores(self, idle: bool) -> None:
        """Between entries. What is taken from the engines here is used only once the entries before it are out."""
        graphs = self._graphs
        if not self._publisher.has_begun:
            await self._publisher.begin(graphs)
        if self._touched and time.monotonic() >= self._described_s + CHORE_INTERVAL_S:
            await self._describe()
        if self._saver.is_due(graphs):
            save = await self._saver.prepare(graphs, self._player)
            await self._outbox.put(Parcel(graphs.offset, then=save))
        if idle and self._index.wants_rebuild:
            await self._outbox.drain()
            current = await self._player.run(lambda: [engine.current() for engine in graphs.engines.values()])
            self._index.rebuild(current, graphs.offset)

    async def _leave(self) -> None:
        """Leave a snapshot, so that the next owner has nothing to replay."""
        await self._outbox.drain()
        if self._saver.is_behind(self._graphs) and self.context.memory.can_save:
            with self.context.memory.lending():
                await self._saver.save(await self._player.run(self._graphs.capture))

    async def _describe(self) -> None:
        names, self._touched = self._touched, set()
        self.statuses |= await self._player.run(lambda: {name: _status(self._graphs, name) for name in names})
        self.context.memory.weights |= await self._player.run(
            lambda: {(self.number, n): self._graphs.weight(n) for n in names}
        )
        self._described_s = time.monotonic()


def _status(graphs: Graphs, name: str) -> GraphStatus:
    if name in graphs.halts:
        return GraphStatus(name, *graphs.shards[name], 0, TIMELESS, halt_notice(graphs.halts[name]))
    engine = graphs.engines[name]
    return GraphStatus(name, *graphs.shards[name], engine.batch, engine.watermark_ms, stats=engine.stats())
