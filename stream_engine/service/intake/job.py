"""The intake agent's work: it checks the input, and fixes its order and its batches in the journal.

One worker reads all input partitions, since the watermark must wait for whichever lags.
"""

import asyncio
import time
from collections import defaultdict, deque
from collections.abc import Awaitable, Callable, Mapping
from typing import TypeAlias

from aiokafka import TopicPartition
from aiokafka.structs import OffsetAndMetadata

from stream_engine.formats.messages.columns import concatenate, from_rows, to_bytes
from stream_engine.formats.messages.decoding import Decoder
from stream_engine.formats.messages.topics import INTAKE_GROUP, JOURNAL, REJECTED
from stream_engine.formats.messages.updates import Updates
from stream_engine.machine import now_ms
from stream_engine.service import control, stored
from stream_engine.service.context import WorkerContext
from stream_engine.service.engine.records import rejection
from stream_engine.service.intake.batching import Placement, Sorted, sort_input
from stream_engine.service.intake.clocks import Clocks
from stream_engine.service.intake.holds import Holds
from stream_engine.service.intake.inputs import Inputs
from stream_engine.service.intake.requests import Requests
from stream_engine.service.jobs import OnFatal, RestartingJob
from stream_engine.service.kafka.agents import Agent
from stream_engine.service.kafka.feed import Feed
from stream_engine.service.kafka.transactions import Outgoing
from stream_engine.service.state import journal
from stream_engine.service.state.formats import Batch, Choices, Request

SURVEY_INTERVAL_S = 1
MAX_PACE_S = 1
PACE_POLL_S = 0.005

Applied: TypeAlias = Callable[[list[TopicPartition]], Awaitable[Mapping[TopicPartition, int]]]
"""Tells how far the engines have come in some journal partitions."""


class Intake(RestartingJob):
    def __init__(
        self,
        partitions: set[TopicPartition],
        first: tuple[Request, Choices],
        applied: Applied,
        context: WorkerContext,
        agent: Agent,
        on_fatal: OnFatal,
    ) -> None:
        self.partitions, self._first, self._applied = partitions, first, applied
        super().__init__("The intake", context, agent, on_fatal)

    @property
    def lag(self) -> int:
        if self.feed is None:
            return 0
        inputs = self._inputs
        return sum(max(self.feed.ends[tp], inputs.ends.get(tp, 0)) - inputs.committed[tp] for tp in self.partitions)

    async def progress(self) -> object:
        """None if nothing waits; else a value that changes whenever something is committed."""
        if self.feed is None:
            return "recovering"
        committed = dict(self._inputs.committed)
        ends = await asyncio.gather(*map(self.context.broker.stable_end, committed))
        return None if ends == list(committed.values()) else committed

    async def attempt(self) -> None:
        """It ends when the settings change."""
        self.feed = None
        async with self.context.writer(self.context.settings.prefix + INTAKE_GROUP, self.agent.committing) as writer:
            self._writer = writer
            if not await self._recover():
                await asyncio.sleep(SURVEY_INTERVAL_S)
                return
            async with asyncio.TaskGroup() as tasks:
                self.helpers = [tasks.create_task(self._inputs.keep_trimming(self._settings.input_retention))]
                with self.agent.feeding(self._inputs.committed) as feed:
                    self.recovered(feed)
                    await self._work(feed)
                self.helpers[0].cancel()

    async def _recover(self) -> bool:
        """Read the state that the former intake left, which is final now that it is fenced.

        Tell whether this worker reads the topics that the settings name. If not, it is about to.
        """
        context, table = self.context, self.context.control
        await table.catch_up()
        inputs = self._inputs = Inputs(context, self.partitions)
        moved, notices = await inputs.recover()
        if notices:
            await context.topics.make_safe()
        requests = self._requests = Requests(context, self._writer, self._first)
        await requests.begin()
        await requests.answer(inputs.read_until_ms)
        self._choices = requests.choices
        if inputs.topics != set(await stored.input_topics(context, self._choices)):
            return False
        settings = self._settings = stored.in_effect(context.settings, self._choices)
        self._decoder, self._sources = Decoder(settings.times, settings.max_future_ms), stored.sources_of(self._choices)
        self._placement = Placement(table.graphs, requests.in_force.partitions)
        self._holds = Holds(self.partitions, settings.engine_options().lateness_ms, table.graphs)
        self._clocks = Clocks(settings, table.timings, now_ms())
        self._written: deque[dict[TopicPartition, int]] = deque(maxlen=2)
        known = table.input_ids | inputs.ids
        ids = [table.outgoing(control.INPUTS, known)] if known != table.input_ids else []
        await self._commit(Sorted(now_ms(), 0, rejections=notices), {}, moved, ids)
        return True

    async def _work(self, feed: Feed) -> None:
        survey_s = 0.0
        while not self.stopping and self._requests.choices == self._choices:
            if time.monotonic() >= survey_s:
                await self._inputs.survey()
                self._holds.survey(self._inputs.ends)
                survey_s = time.monotonic() + SURVEY_INTERVAL_S
            else:
                await feed.wait(survey_s - time.monotonic())
            await self._pace(feed)
            await self._take(feed)
            await self._requests.answer(self._inputs.read_until_ms)

    async def _pace(self, feed: Feed) -> None:
        """Let a batch grow while the engines are two behind. Each batch has a fixed cost, so larger ones catch up."""
        behind = self._written[0] if len(self._written) == self._written.maxlen else {}
        deadline_s = time.monotonic() + MAX_PACE_S
        while behind and feed.queued and not feed.full and not self.stopping and time.monotonic() < deadline_s:
            applied = await self._applied(list(behind))
            if any(applied.get(partition, 0) > offset for partition, offset in behind.items()):
                return
            await asyncio.sleep(PACE_POLL_S)

    async def _take(self, feed: Feed) -> None:
        """Turn what has arrived into one transaction."""
        fetches, inputs, holds, clocks = feed.take(), self._inputs, self._holds, self._clocks
        before_ms, offsets = inputs.read_until_ms, inputs.offsets_after(fetches)
        taken = Sorted(now_ms(), inputs.read_until_ms)
        if fetches:
            arguments = fetches, self._decoder, self._sources, holds, taken.taken_ms, inputs.read_until_ms
            _, taken = await asyncio.gather(inputs.check(), asyncio.to_thread(sort_input, *arguments))
        elif inputs.read_until_ms > before_ms:
            await inputs.check()
        for graph, updates in taken.updates.items():
            clocks.saw(graph, updates, taken.taken_ms, taken.now_ms, before_ms)
        extra = clocks.due(self._placement.graphs, inputs.read_until_ms)
        if holds.reached(inputs.committed | {fetch.partition: fetch.stop for fetch in fetches}):
            extra = dict.fromkeys(holds.released(), from_rows([])) | extra
        timings = [
            self.context.control.outgoing(control.TIMING, timing, name) for name, timing in clocks.changes().items()
        ]
        await self._commit(taken, extra, offsets, timings)

    async def _commit(
        self,
        taken: Sorted,
        extra: Mapping[str, Updates],
        offsets: Mapping[TopicPartition, OffsetAndMetadata],
        outgoing: list[Outgoing],
    ) -> None:
        """`extra` has the batches and ticks that no input asks for."""
        context, topics = self.context, self.context.topics
        for graph in taken.updates | dict(extra):
            if graph not in self._placement.graphs:
                numbers = self._placement.add(graph, self._settings.shard_counts.get(graph, 1))
                outgoing.append(context.control.outgoing(control.GRAPH, numbers, graph))
            data = to_bytes(concatenate([some[graph] for some in (taken.updates, extra) if graph in some]))
            numbers, size, hold_ms = (
                self._placement.graphs[graph],
                len(taken.updates.get(graph, ())),
                self._holds.hold_ms(graph),
            )
            for shard, number in enumerate(numbers):
                batch = Batch(graph, shard, len(numbers), size, data, hold_ms, taken.taken_ms, taken.now_ms)
                outgoing.append(journal.outgoing(topics[JOURNAL].name, number, batch, topics.piece_bytes))
        rejected: defaultdict[str | None, list[bytes]] = defaultdict(list)
        for refused, source in taken.rejections:
            values = rejection(refused, source, topics.record_bytes).values
            outgoing.append(Outgoing(topics[REJECTED].name, values))
            rejected[refused.graph] += values
        if outgoing or offsets:
            written = await self._writer.commit(outgoing, offsets, self._inputs.group)
            self._inputs.committed |= {partition: offset.offset for partition, offset in offsets.items()}
            self._written.append({tp: offset for tp, offset in written.items() if tp.topic == topics[JOURNAL].name})
        context.totals.rejected += len(taken.rejections)
        for name, records in rejected.items():
            context.published(REJECTED.name, name, records)
