"""Journal entries, applied for the first time, into parcels."""

from collections.abc import AsyncIterator, Awaitable, Callable
from functools import partial

from msgspec.structs import replace

from stream_engine.formats.messages.encoding import Records
from stream_engine.formats.messages.topics import STANDING
from stream_engine.service.context import WorkerContext
from stream_engine.service.engine.outbox import PARCEL_BYTES, Outbox, Parcel, take_parcel
from stream_engine.service.engine.records import halt_notice, records_of, without_first
from stream_engine.service.engine.suspects import Suspects, Trial
from stream_engine.service.problems import log
from stream_engine.service.state.formats import Batch, Halt, Report
from stream_engine.service.state.graphs import Graphs, Outcome
from stream_engine.service.state.journal import Entry
from stream_engine.service.state.lookups import LookupWriter
from stream_engine.service.state.player import Player, Restated


class Publisher:
    """`on_change` is told each graph that has changed, before its records are queued."""

    def __init__(
        self,
        context: WorkerContext,
        player: Player,
        outbox: Outbox,
        index: LookupWriter,
        suspects: Suspects,
        on_change: Callable[[str], Awaitable[None]],
    ) -> None:
        self._context, self._player, self._outbox, self._index = context, player, outbox, index
        self._suspects, self._on_change = suspects, on_change
        self._report = context.control.report(player.journal.partition)
        self.has_begun = False

    async def parcels(self, outcome: Outcome, offset: int) -> AsyncIterator[tuple[list[Records], int]]:
        """The records of an outcome, a parcel's worth at a time, each with its size. There is at least one."""
        journal, topics = self._player.journal, self._context.topics
        source: dict[str, str | int] = {"topic": journal.topic, "partition": journal.partition, "offset": offset}
        records = records_of(outcome, self._context.settings.times, source, topics.record_bytes)
        size_bytes = PARCEL_BYTES
        while size_bytes >= PARCEL_BYTES:
            parts, size_bytes = await self._player.run(take_parcel, records)
            yield parts, size_bytes

    async def begin(self, graphs: Graphs) -> None:
        """After a recovery: fill a new topic of what stands, and report halts that are known only from saved state."""
        topic = self._context.settings.prefix + STANDING.name
        before = self._context.control.report(self._player.journal.partition)
        standing = (await self._context.broker.topic_ids([topic])).get(topic)
        if standing != before.standing:
            for engine in graphs.engines.values():
                async for parts, size_bytes in self.parcels(await self._player.run(engine.current), graphs.offset):
                    await self._outbox.put(Parcel(graphs.offset, 0, None, parts, size_bytes, is_news=False))
        self._report, self.has_begun = replace(self._report, standing=standing), True
        if graphs.shards and (standing != before.standing or list(graphs.halts.values()) != before.halts):
            await self._outbox.put(Parcel(graphs.offset, report=await self._reported(graphs)))

    async def publish(self, graphs: Graphs, entry: Entry, already_sent: int) -> None:
        """Apply an entry, and queue its records but for the first few, which an earlier owner has published."""
        count, parcel, is_first = 0, Parcel(entry.offset), not graphs.shards
        index = partial(self._index.add, [])

        def trial_of(graph: str) -> Trial | None:
            return Trial(self._suspects, graph, entry.offset) if count >= already_sent else None

        self._suspects.committed = self._outbox.committed[0]
        async for step in self._player.advance(graphs, entry, trial_of):
            outcome, is_news = (step.results, False) if isinstance(step, Restated) else (step, True)
            await self._on_change(outcome.graph)
            report = await self._halted(graphs, outcome, entry.offset) if isinstance(outcome, Halt) else None
            async for parts, size_bytes in self.parcels(outcome, entry.offset):
                if parcel.then:
                    await self._outbox.put(parcel)
                unsent = without_first(parts, already_sent - count) if is_news else parts
                count += sum(len(part.values) for part in parts) if is_news else 0
                parcel = Parcel(entry.offset, count, outcome.graph, unsent, size_bytes, is_news, report)
                index = partial(self._index.add, parts, is_news=is_news and not already_sent)
                parcel.then = partial(index, entry.offset)
        # The last parcel carries the offset past the entry.
        parcel.offset, parcel.sent, parcel.then = entry.stop, 0, partial(index, entry.stop)
        if isinstance(entry.body, Batch):
            parcel.batch = entry.body
        else:
            self._report = replace(self._report, request=max(self._report.request, entry.body.request))
        if is_first or not parcel.batch:
            parcel.report = await self._reported(graphs)
        await self._outbox.put(parcel)

    async def _halted(self, graphs: Graphs, halt: Halt, offset: int) -> Report:
        log.warning("%s", halt_notice(halt))
        journal, failure = self._player.journal, Halt(halt.graph, offset, halt.reason)
        first = (await self._context.broker.starts([journal]))[journal]
        needed = [other for other in self._player.failures if other.offset >= first and other != failure]
        self._player.failures = [*needed, failure]
        return await self._reported(graphs)

    async def _reported(self, graphs: Graphs) -> Report:
        uncovered, halts = await self._player.run(graphs.uncovered), list(graphs.halts.values())
        return replace(self._report, halts=halts, failures=self._player.failures, uncovered=uncovered)
