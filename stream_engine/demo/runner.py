"""The demo: local servers, a real worker, the shop's feed, and the records as they come out."""

import asyncio
import os
import shlex
import shutil
import signal
import sys
import tempfile
import time
from collections.abc import AsyncIterator, Iterator, Sequence
from contextlib import aclosing, contextmanager, suppress
from pathlib import Path

import msgspec
from rich.console import Console, Group
from rich.live import Live
from rich.text import Text

from stream_engine.demo.apache import ApacheKafka
from stream_engine.demo.display import Display
from stream_engine.demo.pacing import PACED_PROGRAM, pace_empty_fetches
from stream_engine.demo.processes import LaunchError, Server, complaint
from stream_engine.demo.servers import EmbeddedBroker, RedisServer
from stream_engine.demo.shop import SHOP_RULES, Shop
from stream_engine.formats.messages.topics import (
    ALERTS,
    ASSOCIATIONS,
    DEFAULT_PREFIX,
    PREDICTIONS,
    REJECTED,
    UPDATES,
    VIOLATIONS,
)
from stream_engine.machine import now_ms
from stream_engine.service.endpoints import KafkaSettings
from stream_engine.service.kafka.client import Sender, quiet_runner, read_records

STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)
STEP_S = 0.1
SAMPLE_UPDATE = '{"node":"hat","label":"Product","attrs":{"category":"clothing"}}'


def demo_rules() -> str:
    """The shop's rules, one that calls a model, and one that alerts."""
    paths = SHOP_RULES, *map(SHOP_RULES.with_name, ("model.rules", "alert.rules"))
    return "\n".join(path.read_text(encoding="utf-8") for path in paths)


class DemoWorker(Server):
    """`stream-engine serve`, with the demo's rules."""

    name = "The worker"
    ready_text = "is ready."

    def __init__(self, folder: Path, kafka: str, redis: str, port: int) -> None:
        super().__init__(folder, port)
        self._servers = ["--kafka", kafka, "--redis", redis]
        # Settings meant for the user's own service would point this one at other servers, or change its times.
        self.env = {name: value for name, value in os.environ.items() if not name.upper().startswith("STREAM_ENGINE_")}

    @property
    def url(self) -> str:
        return f"http://{self.address}"

    def prepare(self) -> Sequence[str | Path]:
        rules = self.folder / "shop.rules"
        rules.write_text(demo_rules(), encoding="utf-8")
        return [*PACED_PROGRAM, "serve", "--rules", rules, *self._servers, "--port", str(self.port)]


def run_demo(*, apache: bool, port: int, users: int, seconds: float | None) -> None:
    """Run until `seconds` of the shop have passed, or a signal says to stop."""
    if not apache:
        pace_empty_fetches()
    notes = Console(stderr=True, markup=False, highlight=False, soft_wrap=True)
    with suppress(KeyboardInterrupt), _stoppable(), tempfile.TemporaryDirectory(prefix="stream-engine-") as scratch:
        folder = Path(scratch)
        notes.print(f"Starting {'Apache Kafka' if apache else 'the embedded broker'}, Redis and a worker...")
        with (
            (ApacheKafka if apache else EmbeddedBroker)(folder / "broker") as broker,
            RedisServer(folder / "redis") as redis,
            DemoWorker(folder / "worker", broker.address, redis.url, port) as worker,
            quiet_runner() as runner,
        ):
            runner.run(_Show(broker, redis, worker, notes).run(Shop(users), seconds))


class _Show:
    def __init__(self, broker: Server, redis: Server, worker: DemoWorker, notes: Console) -> None:
        self._servers, self._worker, self._notes = (broker, redis, worker), worker, notes
        self._kafka = KafkaSettings(kafka=broker.address)
        self._output = Console()
        self._display = Display(self._output)

    async def run(self, shop: Shop, seconds: float | None) -> None:
        """Run the shop and watch the servers, until either ends or a signal comes."""
        jobs = [asyncio.create_task(self._open(shop, seconds)), asyncio.create_task(self._watch_servers())]
        for number in STOP_SIGNALS:
            asyncio.get_running_loop().add_signal_handler(number, jobs[1].cancel)
        await _until_one_ends(jobs)
        self._notes.print(Text("Stopped. ") + self._display.totals() + ".")

    async def _open(self, shop: Shop, seconds: float | None) -> None:
        topics = [DEFAULT_PREFIX + topic.name for topic in (ASSOCIATIONS, PREDICTIONS, VIOLATIONS, ALERTS, REJECTED)]
        async with (
            Sender(self._kafka, DEFAULT_PREFIX + UPDATES.name) as sender,
            aclosing(read_records(self._kafka, topics)) as reader,
        ):
            await anext(reader)
            with self._instructions():
                jobs = (_feed(shop, sender, seconds), self._print(reader))
                await _until_one_ends([asyncio.create_task(job) for job in jobs])

    async def _watch_servers(self) -> None:
        while True:
            for server in self._servers:
                if not server.running:
                    reason = complaint(server.log.read_text(errors="replace"))
                    raise LaunchError(f"{server.name} ended unexpectedly: {reason}")
            await asyncio.sleep(STEP_S)

    async def _print(self, reader: AsyncIterator[list[bytes]]) -> None:
        async for values in reader:
            self._display.show(values)

    @contextmanager
    def _instructions(self) -> Iterator[None]:
        """Say how to join in. On a terminal, keep that and the totals in view below the records."""
        lines = [  # Short, since a command that the terminal wraps cannot be copied.
            f"Dashboard: {self._worker.url}",
            'Send an update of your own, then again with "op":"delete" in it:',
            f"  echo '{SAMPLE_UPDATE}' \\",
            f"    | {_program()} \\",
            f"      send - --kafka {self._kafka.kafka}",
            "Ctrl-C stops everything.",
        ]
        if not self._output.is_terminal:
            self._notes.print("\n".join(lines))
            yield
            return
        with Live(
            console=self._output,
            transient=True,
            get_renderable=lambda: Group(Text(), self._display.totals(), *map(Text, lines)),
        ):
            yield


async def _feed(shop: Shop, sender: Sender, seconds: float | None) -> None:
    """Send each update when the clock reaches its time."""
    await sender.send([msgspec.json.encode(update) for update in shop.opening])
    start_ms, started = now_ms(), time.monotonic()
    activity = shop.activity(start_ms)
    at_ms, update = next(activity)
    while (elapsed_s := time.monotonic() - started) < (seconds or float("inf")):
        due = []
        while at_ms <= start_ms + elapsed_s * 1000:
            due.append(msgspec.json.encode(update))
            at_ms, update = next(activity)
        await sender.send(due)
        await asyncio.sleep(STEP_S)


async def _until_one_ends(jobs: Sequence[asyncio.Task[None]]) -> None:
    """Cancel the other jobs when the first ends, and raise its error if it had one."""
    try:
        done, _ = await asyncio.wait(jobs, return_when=asyncio.FIRST_COMPLETED)
    finally:
        for job in jobs:
            job.cancel()
        await asyncio.gather(*jobs, return_exceptions=True)
    for job in done:
        if not job.cancelled():
            job.result()


@contextmanager
def _stoppable() -> Iterator[None]:
    """Until the event loop takes over, make every stop signal act as Ctrl-C does, even one that was being ignored."""
    before = {number: signal.signal(number, signal.default_int_handler) for number in STOP_SIGNALS}
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


def _program() -> str:
    """What to type in another terminal, where this environment may not be active."""
    script = Path(sys.executable).with_name("stream-engine")
    return shlex.quote(str(script)) if script.exists() else shutil.which("stream-engine") or "stream-engine"
