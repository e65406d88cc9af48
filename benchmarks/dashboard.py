"""What an open dashboard costs a worker that is busy with the shop feed.

Each round sends the same updates to a new graph. Rounds with the overview open in Chromium alternate with rounds in
which it is closed, in an order that cancels a steady drift. The overview is the view that asks for the most.
"""

import argparse
import os
import re
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from statistics import median

import msgspec

from benchmarks.measuring import HEADER, Row
from stream_engine.demo.servers import EmbeddedBroker, RedisServer
from stream_engine.demo.shop import SHOP_RULES, shop_updates
from stream_engine.formats.messages.topics import DEFAULT_PREFIX, UPDATES
from stream_engine.service.endpoints import KafkaSettings
from stream_engine.service.kafka.client import Sender, quiet_runner
from tests.web.browsing import chromium
from tests.web.running import ServingWorker

IS_OPEN = (False, True, True, False) * 3
IDLE_S = 10
POLL_S = 0.1
TARGET = 0.1


def main():
    parser = argparse.ArgumentParser(prog="python -m benchmarks.dashboard", description=__doc__)
    parser.add_argument("--updates", type=int, default=60_000, help="in each round")
    feed = list(shop_updates(parser.parse_args().updates))
    os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")
    busy, idle_cores = {False: [], True: []}, {}
    with (
        tempfile.TemporaryDirectory() as folder,
        EmbeddedBroker(Path(folder, "broker")) as broker,
        RedisServer(Path(folder, "redis")) as redis,
        ServingWorker(Path(folder, "worker"), SHOP_RULES.read_text(), broker, redis) as worker,
        chromium() as browser,
    ):
        api, page = worker.api, browser.new_page()
        api.get("/readyz")
        run_round(api, broker, feed, "warm-up")
        for number, is_open in enumerate(IS_OPEN):
            show(page, api, f"round-{number}", is_open)
            busy[is_open].append(run_round(api, broker, feed, f"round-{number}"))
        for is_open in (False, True):
            show(page, api, "round-0", is_open)
            idle_cores[is_open] = cores_used(api)

    print(HEADER)
    for column, measure in enumerate(("Updates a second", "Updates a CPU second of the worker")):
        closed, opened = (len(feed) / median(spent[column] for spent in busy[is_open]) for is_open in (False, True))
        loss = 1 - opened / closed
        print(Row(measure, f"{opened:,.0f}", f"closed: {closed:,.0f}", f"{-loss:+.1%}", "loses < 10%", loss < TARGET))
    closed, opened = idle_cores[False], idle_cores[True]
    print(Row("Share of a core with no input", f"{opened:.1%}", f"closed: {closed:.1%}", f"{opened - closed:+.1%}"))


def show(page, api, graph, is_open):
    page.goto("about:blank")
    if is_open:
        page.goto(f"{api.url}/#/overview?graph={graph}")
        page.locator("#cluster[data-state=ready]").wait_for(timeout=0)


def reading(api, metric):
    return float(re.search(rf"^{metric} (\S+)$", api.get("/metrics"), re.MULTILINE)[1])


def run_round(api, broker, feed, graph):
    """The seconds, and the worker's CPU seconds, that it takes to apply the feed."""
    messages = [msgspec.json.encode(update | {"graph": graph}) for update in feed]

    async def send():
        async with Sender(KafkaSettings(kafka=broker.address), DEFAULT_PREFIX + UPDATES.name) as sender:
            await sender.send(messages)

    def send_and_wait():
        with quiet_runner() as runner:
            runner.run(send())
        while reading(api, "stream_engine_updates_total") < goal:
            time.sleep(POLL_S)

    goal = reading(api, "stream_engine_updates_total") + len(feed)
    started_s, cpu_s = time.monotonic(), reading(api, "process_cpu_seconds_total")
    with ThreadPoolExecutor(1) as thread:  # Playwright has this thread's event loop.
        thread.submit(send_and_wait).result()
    return time.monotonic() - started_s, reading(api, "process_cpu_seconds_total") - cpu_s


def cores_used(api):
    time.sleep(2)  # For what is left of the round before.
    cpu_s = reading(api, "process_cpu_seconds_total")
    time.sleep(IDLE_S)
    return (reading(api, "process_cpu_seconds_total") - cpu_s) / IDLE_S


if __name__ == "__main__":
    main()
