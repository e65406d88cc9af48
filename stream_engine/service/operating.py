"""What an operator's commands ask of a running service, through its control topic."""

import asyncio
from collections.abc import AsyncIterator, Callable, Iterable
from contextlib import asynccontextmanager

from aiokafka.errors import KafkaError

from stream_engine.errors import InputError, StreamEngineError
from stream_engine.service.connections import UnreachableError
from stream_engine.service.control import CHANGE, RESUME, RULES, Control, answer_name, read_control
from stream_engine.service.endpoints import KafkaSettings
from stream_engine.service.engine.records import halt_notice
from stream_engine.service.kafka.broker import Broker
from stream_engine.service.kafka.topics import describe
from stream_engine.service.kafka.transactions import KafkaWriter
from stream_engine.service.rules import check_fits
from stream_engine.service.state.formats import Change, Choices, InForce, Report, Request, Resume

POLL_S = 0.2


class Operator:
    """All its requests together may take `timeout_s`."""

    def __init__(self, broker: Broker, control: Control, timeout_s: float) -> None:
        self._broker, self._control, self._timeout_s = broker, control, timeout_s
        self._deadline = asyncio.get_running_loop().time() + timeout_s

    @property
    def in_force(self) -> InForce:
        assert self._control.in_force
        return self._control.in_force

    async def apply_rules(self, request: Request) -> list[Report] | None:
        """Return what the engines make of them, or None if that takes too long."""
        offset = await self._ask(RULES, "", request, request.source)
        return await self._reports(range(self.in_force.partitions), offset)

    async def apply_settings(self, choices: Choices) -> None:
        await self._ask(CHANGE, ",".join(sorted(choices)), Change(choices), "The sources")

    async def resume(self, graph: str) -> None:
        offset = await self._ask(RESUME, graph, Resume(graph), graph)
        if await self._reports(self._control.graphs[graph], offset) is None:
            raise StreamEngineError(
                f"Graph {graph!r} is still catching up after {self._timeout_s:g} s. It goes on with that."
            )
        if halt := self._control.halt_of(graph):
            raise StreamEngineError(halt_notice(halt).replace("is halted", "is still halted", 1))

    async def _ask(self, kind: str, name: str, request: object, source: str) -> int:
        """Return the request's offset, once the intake has put it into the journal."""
        control, topic = self._control, self._control.partition.topic
        record = control.outgoing(kind, request, name)
        check_fits(record, source, (await describe(self._broker, [topic]))[topic].room_bytes)
        async with KafkaWriter(self._broker) as writer:
            offset = await writer.write(record)
        if not await self._wait_until(lambda: control.answer(answer_name(kind, name)).request_offset >= offset):
            raise StreamEngineError(
                f"No worker has answered in {self._timeout_s:g} s. The request stands, and takes effect once one runs."
            )
        answer = control.answer(answer_name(kind, name))
        if answer.request_offset > offset and kind != RESUME:
            raise StreamEngineError("Someone else applied theirs just after these. `show` prints those in force.")
        if answer.error:
            what = {RULES: "the rules", CHANGE: "the settings", RESUME: "that"}[kind]
            raise InputError(f"The service refused {what}, and nothing has changed: {answer.error}")
        return offset

    async def _reports(self, numbers: Iterable[int], offset: int) -> list[Report] | None:
        numbers, report = list(numbers), self._control.report
        has_all = await self._wait_until(lambda: all(report(number).request >= offset for number in numbers))
        return list(map(report, numbers)) if has_all else None

    async def _wait_until(self, condition: Callable[[], bool]) -> bool:
        try:
            async with asyncio.timeout_at(self._deadline):
                while not condition():
                    await asyncio.sleep(POLL_S)
                    await self._control.refresh()
        except TimeoutError:
            return False
        return True


@asynccontextmanager
async def operating(settings: KafkaSettings, prefix: str, timeout_s: float) -> AsyncIterator[Operator]:
    """The operator of a service that has been started before."""
    try:
        async with Broker(settings) as broker:
            control = await read_control(broker, prefix)
            if control.in_force is None:
                raise InputError(
                    f"No service has run under the prefix `{prefix}` on Kafka at {settings.kafka}. "
                    "Start `serve`, or check --prefix."
                )
            yield Operator(broker, control, timeout_s)
    except (KafkaError, TimeoutError) as error:
        raise UnreachableError(f"Cannot use Kafka at {settings.kafka}: {error!r}.") from None
