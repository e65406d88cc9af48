"""The watch on progress itself. Whatever the cause, input that waits while nothing is committed is a problem."""

import asyncio
import time
from collections.abc import Awaitable, Callable, Mapping

from aiokafka.errors import KafkaError

from stream_engine.service.problems import OpenProblems

STALL_S = 30
LOOK_INTERVAL_S = 2
ANSWER_TIMEOUT_S = 5

Probe = Callable[[], Awaitable[object]]
"""Gives None if nothing waits, and else a value that changes whenever something is committed."""

_NO_ANSWER = "no answer"


class ProgressWatch:
    """`probes` gives those of the moment, by the name of their work."""

    def __init__(self, probes: Callable[[], Mapping[str, Probe]], problems: OpenProblems) -> None:
        self._probes, self._problems = probes, problems
        self._since: dict[str, tuple[object, float]] = {}

    @property
    def stalled(self) -> list[str]:
        return [name for name, (_, since_s) in self._since.items() if time.monotonic() >= since_s + STALL_S]

    async def run(self) -> None:
        while True:
            await asyncio.sleep(LOOK_INTERVAL_S)
            await self._look(self._probes())
            stalled = ", ".join(self.stalled)
            text = f"Input may be waiting, and nothing has been committed for over {STALL_S} s. Held up: {stalled}."
            self._problems.set("progress", text if stalled else None)

    async def _look(self, probes: Mapping[str, Probe]) -> None:
        """While Kafka does not answer, input may be waiting."""
        marks, before = await asyncio.gather(*map(_ask, probes.values())), self._since
        self._since = {}
        for name, mark in zip(probes, marks, strict=True):
            former, since_s = before.get(name, (None, time.monotonic()))
            if mark is _NO_ANSWER:
                self._since[name] = former, since_s
            elif mark is not None:
                self._since[name] = mark, since_s if former in (mark, None) else time.monotonic()


async def _ask(probe: Probe) -> object:
    try:
        async with asyncio.timeout(ANSWER_TIMEOUT_S):
            return await probe()
    except (KafkaError, TimeoutError):
        return _NO_ANSWER
