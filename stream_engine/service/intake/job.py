"""The intake agent's work: it checks the input, and fixes its order and its batches in the journal.

One worker reads all input partitions, since the watermark must wait for whichever lags.
"""

import asyncio
import time
from collections import defaultdict, deque
from collections.abc import Awaitable, Callable, Coroutine, Iterator, Mapping
from contextlib import closing
from functools import partial
from typing import Any, TypeAlias

from aiokafka import TopicPartition
from aiokafka.structs import OffsetAndMetadata

from stream_engine.formats.messages.columns import from_rows, to_bytes
from stream_engine.formats.messages.topics import INTAKE_GROUP, JOURNAL, REJECTED
from stream_engine.formats.messages.updates import Updates
from stream_engine.machine import now_ms
from stream_engine.service import control, stored
from stream_engine.service.context import WorkerContext
from stream_engine.service.engine.records import rejection
from stream_engine.service.intake.batching import Notice, Placement, Sorted, sort_input
from stream_engine.service.intake.clocks import Clocks
from stream_engine.service.intake.holds import Holds
from stream_engine.service.intake.inputs import Inputs
from stream_engine.service.intake.packing import Packer, Reading
from stream_engine.service.intake.requests import Requests
from stream_engine.service.jobs import OnFatal, RestartingJob
from stream_engine.service.kafka.agents import Agent
from stream_engine.service.kafka.feed import Feed
from stream_engine.service.kafka.transactions import Outgoing
from stream_engine.service.rules import rules_of
from stream_engine.service.state import journal
from stream_engine.service.state.formats import Batch, Choices, Config, Request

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
                with self.agent.feeding(self._inputs.committed) as feed, closing(self._packer):
                    self.recovered(feed)
                    await self._work(feed, tasks)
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
        self._packer = Packer(Reading(settings.time_unit, settings.max_future_ms, self._choices.get("sources", "")))
        self._placement = Placement(table.graphs, requests.in_force.partitions)
        self._holds = Holds(self.partitions, settings.engine_options().lateness_ms, table.graphs)
        self._clocks = Clocks(settings, table.timings, now_ms())
        self._config: Config | None = None
        self._written: deque[dict[TopicPartition, int]] = deque(maxlen=2)
        known = table.input_ids | inputs.ids
        ids = [table.outgoing(control.INPUTS, known)] if known != table.input_ids else []
        await self._commit(ids, moved, notices)
        return True

    async def _work(self, feed: Feed, tasks: asyncio.TaskGroup) -> None:
        """In a backlog, the next batch is decoded while the last is committed."""
        survey_s, committing = 0.0, None
        while not self.stopping and self._requests.choices == self._choices:
            if time.monotonic() >= survey_s:
                await self._inputs.survey()
                self._holds.survey(self._inputs.ends)
                survey_s = time.monotonic() + SURVEY_INTERVAL_S
            else:
                await feed.wait(survey_s - time.monotonic())
            await self._pace(feed)
            await self._follow_rules()
            commit = await self._take(feed)
            if committing:
                await committing
            committing = tasks.create_task(commit())
            self.helpers[1:] = [committing]
            if not feed.full or self.context.control.unanswered():
                await committing
                await self._requests.answer(self._inputs.read_until_ms)
        if committing:
            await committing

    async def _follow_rules(self) -> None:
        """Rules change only while no batch is taken and uncommitted, so each is read under those that it will meet."""
        if (config := self._requests.in_force.config) is not self._config:
            self._config, rules = config, await asyncio.to_thread(rules_of, config)
            self._packer.reading = self._packer.reading._replace(inputs=rules.inputs)
            await asyncio.to_thread(self._clocks.follow, rules)

    async def _pace(self, feed: Feed) -> None:
        """Let a batch grow while the engines are two behind. Each batch has a fixed cost, so larger ones catch up."""
        behind = self._written[0] if len(self._written) == self._written.maxlen else {}
        deadline_s = time.monotonic() + MAX_PACE_S
        while behind and feed.queued and not feed.full and not self.stopping and time.monotonic() < deadline_s:
            applied = await self._applied(list(behind))
            if any(applied.get(partition, 0) > offset for partition, offset in behind.items()):
                return
            await asyncio.sleep(PACE_POLL_S)

    async def _take(self, feed: Feed) -> Callable[[], Coroutine[Any, Any, None]]:
        """Turn what has arrived into one transaction, and return the function that commits it."""
        fetches, inputs, holds, clocks = feed.take(), self._inputs, self._holds, self._clocks
        before_ms, offsets = inputs.read_until_ms, inputs.offsets_after(fetches)
        taken = Sorted(now_ms(), inputs.read_until_ms)
        if fetches:
            sorting = sort_input(fetches, self._packer, holds, taken.taken_ms, inputs.read_until_ms)
            _, taken = await asyncio.gather(inputs.check(), sorting)
        elif inputs.read_until_ms > before_ms:
            await inputs.check()
        for graph, outlines in taken.outlines.items():
            for outline in outlines:
                clocks.saw(graph, outline, taken.taken_ms, taken.now_ms, before_ms)
        extra = clocks.due(self._placement.graphs, inputs.read_until_ms)
        if holds.reached(inputs.taken):
            extra = dict.fromkeys(holds.released(), from_rows([])) | extra
        timings = [
            self.context.control.outgoing(control.TIMING, timing, name) for name, timing in clocks.changes().items()
        ]
        return partial(self._commit, [*timings, *self._entries(taken, extra)], offsets, taken.rejections)

    def _entries(self, taken: Sorted, extra: Mapping[str, Updates]) -> Iterator[Outgoing]:
        """`extra` has the batches and ticks that no input asks for."""
        context, topics = self.context, self.context.topics
        opening = self._clocks.opening(taken.now_ms)
        batches = [
            (graph, to_bytes(opening), 0) for graph in taken.data if opening and graph not in self._placement.graphs
        ]
        batches += ((graph, data, sum(len(o.op) for o in taken.outlines[graph])) for graph, data in taken.data.items())
        batches += ((graph, to_bytes(more), 0) for graph, more in extra.items() if more or graph not in taken.data)
        for graph, data, size in batches:
            if graph not in self._placement.graphs:
                numbers = self._placement.add(graph, self._settings.shard_counts.get(graph, 1))
                yield context.control.outgoing(control.GRAPH, numbers, graph)
            numbers, hold_ms = self._placement.graphs[graph], self._holds.hold_ms(graph)
            for shard, number in enumerate(numbers):
                batch = Batch(graph, shard, len(numbers), size, data, hold_ms, taken.taken_ms, taken.now_ms)
                yield journal.outgoing(topics[JOURNAL].name, number, batch, topics.piece_bytes)

    async def _commit(
        self, outgoing: list[Outgoing], offsets: Mapping[TopicPartition, OffsetAndMetadata], rejections: list[Notice]
    ) -> None:
        context, topics = self.context, self.context.topics
        rejected: defaultdict[str | None, list[bytes]] = defaultdict(list)
        for refused, source in rejections:
            values = rejection(refused, source, topics.record_bytes).values
            outgoing.append(Outgoing(topics[REJECTED].name, values))
            rejected[refused.graph] += values
        if outgoing or offsets:
            written = await self._writer.commit(outgoing, offsets, self._inputs.group)
            self._inputs.committed |= {partition: offset.offset for partition, offset in offsets.items()}
            self._written.append({tp: offset for tp, offset in written.items() if tp.topic == topics[JOURNAL].name})
        context.totals.rejected += len(rejections)
        for name, records in rejected.items():
            context.published(REJECTED.name, name, records)
