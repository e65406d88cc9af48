"""The intake agent's work: it checks the input, and fixes its order and its batches in the journal.

One worker reads all input partitions, since the watermark must wait for whichever lags.
"""

import asyncio
import time
import uuid
from collections import defaultdict, deque
from collections.abc import Awaitable, Callable, Mapping
from typing import TypeAlias

from aiokafka import TopicPartition
from aiokafka.structs import OffsetAndMetadata

from stream_engine.errors import StreamEngineError
from stream_engine.formats.messages.columns import from_rows, to_bytes
from stream_engine.formats.messages.decoding import Decoder, Rejection
from stream_engine.formats.messages.topics import INTAKE_GROUP, JOURNAL, REJECTED
from stream_engine.formats.messages.updates import TICK, Updates
from stream_engine.formats.sources.sources import TopicSource
from stream_engine.learning.models.loading import pin_models
from stream_engine.machine import now_ms
from stream_engine.service import control
from stream_engine.service.context import WorkerContext, expired_offsets, log
from stream_engine.service.engine.outbox import rejection
from stream_engine.service.intake.batching import Placement, Sorted, sort_input, source_of
from stream_engine.service.intake.holds import Holds
from stream_engine.service.jobs import OnFatal, RestartingJob
from stream_engine.service.kafka.agents import Agent
from stream_engine.service.kafka.feed import Feed
from stream_engine.service.kafka.transactions import Outgoing
from stream_engine.service.rules import check_time_unit, config_of
from stream_engine.service.settings import seconds
from stream_engine.service.state import journal
from stream_engine.service.state.formats import Answer, Batch, Config, InForce, Request

SURVEY_INTERVAL_S = 1
MAX_PACE_S = 1
PACE_POLL_S = 0.005

Applied: TypeAlias = Callable[[list[TopicPartition]], Awaitable[Mapping[TopicPartition, int]]]
"""Tells how far the engines have come in some journal partitions."""


class Intake(RestartingJob):
    def __init__(
        self,
        inputs: set[TopicPartition],
        rules: Request,
        sources: Mapping[str, TopicSource],
        applied: Applied,
        context: WorkerContext,
        agent: Agent,
        on_fatal: OnFatal,
    ) -> None:
        self.inputs = inputs
        self._own_rules, self._sources, self._applied = rules, sources, applied
        self._group = context.settings.prefix + INTAKE_GROUP
        self._journal = context.settings.prefix + JOURNAL.name
        self._decoder = Decoder(context.settings.times, context.settings.max_future_ms)
        super().__init__("The intake", context, agent, on_fatal)

    @property
    def lag(self) -> int:
        if self.feed is None:
            return 0
        return sum(max(self.feed.ends[tp], self._ends[tp]) - self._committed[tp] for tp in self.inputs)

    async def attempt(self) -> None:
        async with self.fence(self._group) as self._writer:
            await self._recover()
            with self.agent.feeding(self._committed) as feed:
                self.recovered(feed)
                while not self.stopping:
                    if time.monotonic() >= self._surveyed_s + SURVEY_INTERVAL_S:
                        await self._survey()
                    await feed.wait(self._surveyed_s + SURVEY_INTERVAL_S - time.monotonic())
                    await self._pace(feed)
                    await self._take(feed)

    async def _recover(self) -> None:
        """Read the state that the former intake left, which is final now that it is fenced."""
        context, table = self.context, self.context.control
        committed = await context.broker.committed(self._group, self.inputs)
        await table.catch_up()
        if table.graphs and not committed:
            raise expired_offsets(self._group, min(self.inputs).topic)
        self._partitions = (await context.broker.partition_counts())[self._journal]
        self._placement = Placement(table.graphs, self._partitions)
        self._in_force, self._answered = table.in_force, table.answer.request_offset
        await self._put_in_force(self._in_force.config if self._in_force else self._own_rules, [])

        starts = await context.broker.starts(self.inputs)
        self._committed = {tp: offset.offset for tp, offset in committed.items()}
        lost = [_lost(tp, offset, starts[tp]) for tp, offset in self._committed.items() if offset < starts[tp]]
        moved = {tp: start for tp, start in starts.items() if start > self._committed.get(tp, -1)}
        self._written: deque[dict[TopicPartition, int]] = deque(maxlen=2)
        await self._commit(Sorted(now_ms(), rejections=lost), {}, moved)
        self._holds = Holds(self.inputs, context.settings.engine_options().lateness_ms, table.graphs)
        self._heard_s = dict.fromkeys(table.graphs, time.monotonic())
        await self._survey()

    async def _survey(self) -> None:
        """Once a second: look where the input ends, and answer a request for new rules."""
        self._ends = await self.context.broker.ends(self.inputs)
        self._holds.survey(self._ends)
        self._surveyed_s = time.monotonic()
        request = self.context.control.request
        if request and request[0] > self._answered:
            await self._answer(*request)

    async def _answer(self, offset: int, request: Request) -> None:
        table = self.context.control
        try:
            await asyncio.to_thread(pin_models, request.text, self.context.settings.rules.parent, request.source)
        except StreamEngineError as error:
            await self._writer.commit([table.outgoing(control.ANSWER, Answer(offset, str(error)))])
        else:
            await self._put_in_force(request, [table.outgoing(control.ANSWER, Answer(offset))])
            log.info("The rules of %s are in force.", request.source)
        self._answered = offset

    async def _put_in_force(self, rules: Request | Config, answer: list[Outgoing]) -> None:
        """Write the rules, with this worker's engine settings, to every journal partition if anything is new."""
        service_id = self._in_force.service_id if self._in_force else uuid.uuid4().hex[:12]
        in_force = InForce(service_id, config_of(self.context.settings, rules), self._partitions)
        if self._in_force:
            check_time_unit(self._in_force.config, self.context.settings)
        if answer or in_force != self._in_force:
            entries = [journal.outgoing(self._journal, number, in_force.config) for number in range(self._partitions)]
            await self._writer.commit([*entries, self.context.control.outgoing(control.IN_FORCE, in_force), *answer])
            self._in_force = in_force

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
        fetches, holds = feed.take(), self._holds
        taken = Sorted(now_ms())
        if fetches:
            taken = await asyncio.to_thread(sort_input, fetches, self._decoder, self._sources, holds, taken.taken_ms)
        positions = {fetch.partition: fetch.stop for fetch in fetches}
        self._heard_s |= dict.fromkeys(taken.updates, time.monotonic())
        if holds.reached(self._committed | positions):
            for graph in holds.released():
                taken.updates.setdefault(graph, from_rows([]))
            if not fetches and not self.lag:
                taken.updates |= self._clock_ticks()
        await self._commit(taken, {graph: holds.hold_ms(graph) for graph in taken.updates}, positions)

    def _clock_ticks(self) -> dict[str, Updates]:
        """A tick for each graph that has been silent for long enough, now that no input waits."""
        settings, now_s = self.context.settings, time.monotonic()
        if settings.follow_clock is None:
            return {}
        silent = [graph for graph, at_s in self._heard_s.items() if now_s - at_s >= seconds(settings.follow_clock)]
        self._heard_s |= dict.fromkeys(silent, now_s)
        t_ms = now_ms() - settings.engine_options().lateness_ms
        return dict.fromkeys(silent, from_rows([(TICK, None, None, None, t_ms, None, None, None, None)]))

    async def _commit(
        self, taken: Sorted, holds_ms: Mapping[str, int | None], positions: Mapping[TopicPartition, int]
    ) -> None:
        context, outgoing = self.context, []
        for graph, updates in taken.updates.items():
            if graph not in self._placement.graphs:
                numbers = self._placement.add(graph, context.settings.shard_counts.get(graph, 1))
                outgoing.append(context.control.outgoing(control.GRAPH, numbers, graph))
            numbers, data = self._placement.graphs[graph], to_bytes(updates)
            for shard, number in enumerate(numbers):
                batch = Batch(graph, shard, len(numbers), len(updates), data, holds_ms[graph], taken.taken_ms)
                outgoing.append(journal.outgoing(self._journal, number, batch))
        rejected: defaultdict[str | None, list[bytes]] = defaultdict(list)
        for refused, source in taken.rejections:
            values = rejection(refused, source).values
            outgoing.append(Outgoing(context.settings.prefix + REJECTED.name, values))
            rejected[refused.graph] += values
        if outgoing or positions:
            offsets = {partition: OffsetAndMetadata(offset, "") for partition, offset in positions.items()}
            written = await self._writer.commit(outgoing, offsets, self._group)
            self._committed |= positions
            self._written.append({tp: offset for tp, offset in written.items() if tp.topic == self._journal})
        context.totals.rejected += len(taken.rejections)
        for name, records in rejected.items():
            context.published(REJECTED.name, name, records)


def _lost(partition: TopicPartition, start: int, stop: int) -> tuple[Rejection, dict[str, str | int]]:
    reason = f"offsets {start} to {stop - 1} were deleted before the service read them. Raise the topic's retention."
    log.warning("Partition %d of %s: %s", partition.partition, partition.topic, reason)
    return Rejection(0, reason, ""), source_of(partition, start)
