"""The intake's answers to requests for other rules or settings, and for a halted graph to go on."""

import asyncio
import uuid

from msgspec.structs import replace

from stream_engine.errors import InputError, StreamEngineError, did_you_mean
from stream_engine.formats.messages.topics import CONTROL, JOURNAL
from stream_engine.language.files import Origins
from stream_engine.learning.models.loading import pin_models
from stream_engine.machine import now_ms
from stream_engine.service import control, stored
from stream_engine.service.context import WorkerContext
from stream_engine.service.control import Asked
from stream_engine.service.kafka.transactions import KafkaWriter, Outgoing
from stream_engine.service.problems import log
from stream_engine.service.rules import check_fits
from stream_engine.service.state import journal
from stream_engine.service.state.formats import Answer, Change, Choices, InForce, Request, Resume


class Requests:
    """`first` has the rules and settings of a service that has none yet."""

    def __init__(self, context: WorkerContext, writer: KafkaWriter, first: tuple[Request, Choices]) -> None:
        self._context, self._writer = context, writer

        rules, choices = first
        self.in_force = context.control.in_force or InForce(
            uuid.uuid4().hex[:12], stored.config_of(rules, choices), 0, choices
        )
        self._seen_ms: dict[int, int] = {}
        self._answered: set[int] = set()

    @property
    def choices(self) -> Choices:
        return stored.choices_of(self.in_force)

    async def begin(self) -> None:
        """Give the config to a new service, and to new partitions of the journal."""
        if self.in_force.partitions != self._context.topics[JOURNAL].partitions:
            await self._writer.commit(self._put_in_force(self.in_force, is_news=True))

    async def answer(self, read_until_ms: int) -> None:
        """A resumption waits for the input that was sent before it. Engines report in order, so rules wait too."""
        is_waiting = False
        for asked in self._context.control.unanswered():
            if asked.offset in self._answered:
                continue
            seen_ms = self._seen_ms.setdefault(asked.offset, now_ms())
            is_waiting |= isinstance(asked.request, Resume) and read_until_ms < seen_ms
            if isinstance(asked.request, Change) or not is_waiting:
                try:
                    outgoing, error = await self._grant(asked), None
                except InputError as refusal:
                    outgoing, error = [], str(refusal)
                answer = self._context.control.outgoing(control.ANSWER, Answer(asked.offset, error), asked.name)
                await self._writer.commit([*outgoing, answer])
                self._answered.add(asked.offset)
                del self._seen_ms[asked.offset]

    async def _grant(self, asked: Asked) -> list[Outgoing]:
        context, request, before = self._context, asked.request, self.in_force
        if isinstance(request, Resume):
            await context.control.catch_up()
            if request.graph not in (graphs := context.control.graphs):
                raise InputError(f"there is no graph {request.graph!r}.{did_you_mean(request.graph, graphs)}")
            return self._entries(replace(request, request=asked.offset), graphs[request.graph])
        if isinstance(request, Change):
            choices = stored.changed(self.choices, request)
            await stored.check(context, choices, self.choices)
            config = stored.config_of(before.config, choices)
            is_news = config != replace(before.config, request=-1)
            return self._put_in_force(replace(before, config=config, settings=choices), is_news)
        try:
            await asyncio.to_thread(pin_models, request.text, context.settings.rules.parent, request.source)
        except StreamEngineError as error:
            raise InputError(Origins(request.text, request.source).message(str(error))) from None
        config = replace(stored.config_of(request, self.choices), request=asked.offset)
        outgoing = self._put_in_force(replace(before, config=config), is_news=True)
        log.info("The rules of %s are in force.", request.source)
        return outgoing

    def _put_in_force(self, in_force: InForce, is_news: bool) -> list[Outgoing]:
        """With news for the engines, every partition of the journal is given the config."""
        topics = self._context.topics
        in_force = replace(in_force, partitions=topics[JOURNAL].partitions if is_news else in_force.partitions)
        record = self._context.control.outgoing(control.IN_FORCE, in_force)
        check_fits(record, in_force.config.source, topics[CONTROL].room_bytes)
        self.in_force = in_force
        return [*self._entries(in_force.config, list(range(in_force.partitions)) if is_news else []), record]

    def _entries(self, body: journal.Body, numbers: list[int]) -> list[Outgoing]:
        topics = self._context.topics
        return [journal.outgoing(topics[JOURNAL].name, number, body, topics.piece_bytes) for number in numbers]
