"""The rate and the latency of one worker on the shop feed and Apache Kafka, beside two relays that do no work."""

import argparse
import re
import sys
import threading
import time
from functools import partial

import confluent_kafka as kafka
import msgspec
import numpy as np

from benchmarks.measuring import HEADER, ROOT, Row, installed
from benchmarks.serving import cpu_seconds, send_all, servers
from stream_engine.demo.shop import SHOP_RULES, shop_updates
from stream_engine.formats.messages.topics import OUTPUTS
from tests.service.harness import Process, wait_until

LIVE_RATE = 5000
PROBE_INTERVAL_S = 0.01
WARM_UP_S = 2


def main():
    parser = argparse.ArgumentParser(prog="python -m benchmarks.serve", description=__doc__)
    parser.add_argument("--updates", type=int, default=1_000_000)
    parser.add_argument("--seconds", type=float, default=15, help="how long latency is measured")
    arguments = parser.parse_args()
    feed = list(map(msgspec.json.encode, shop_updates(arguments.updates)))
    cut = len(feed) * 9 // 10
    backlog, live = feed[:cut], feed[cut:]

    with servers() as running:
        with running.service(SHOP_RULES.read_text()) as service:
            prepare(service)
            rate, cpu_rate = drain(service, service.spawn("worker").wait_ready(), backlog, service.settle)
            if rejected := service.records("rejected"):
                sys.exit(f"The worker did not do all the work: {rejected[0]['reason']}")
            records = sum(service.offsets(topic.name, 0)[1] for topic in OUTPUTS) / len(backlog)
            sample = service.read("associations", start=max(0, service.offsets("associations", 0)[1] - 5000))
            record_bytes = round(np.mean([len(message.value()) for message in sample]))
            ours_ms = latencies_ms(service, live, arguments.seconds)

        with running.service("") as service:
            prepare(service)
            loop = peer(service, sys.executable, "bare_loop", records, record_bytes)
            bare_rate, bare_cpu_rate = drain(service, loop, backlog, partial(wait_for_input, service))
            bare_ms = latencies_ms(service, live, arguments.seconds)

        with running.service("") as service:
            prepare(service)
            quix = peer(service, installed(ROOT / ".venv-peers/bin/python"), "with_quix", service.folder)
            quix_rate, quix_cpu_rate = drain(service, quix, backlog, partial(wait_for_input, service))

    print(f"{len(backlog):,} updates gave {records:.2f} records each, of about {record_bytes} bytes.\n\n{HEADER}")
    print(rate_row("Updates a second", rate, "Quix Streams", quix_rate, 1.5))
    print(rate_row("Updates a second", rate, "bare loop", bare_rate))
    print(rate_row("Updates a CPU second of the worker", cpu_rate, "Quix Streams", quix_cpu_rate))
    print(rate_row("Updates a CPU second of the worker", cpu_rate, "bare loop", bare_cpu_rate))
    for percentile in (50, 99):
        ours, bare = np.percentile(ours_ms, percentile), np.percentile(bare_ms, percentile)
        measure, ratio = (
            f"Update to record at {LIVE_RATE:,} a second, p{percentile}",
            f"{ours / bare:.1f} times as long",
        )
        print(Row(measure, f"{ours:.0f} ms", f"bare loop: {bare:.0f} ms", ratio, "≤ 1.5", bool(ours <= 1.5 * bare)))


def wait_for_input(service):
    wait_until(lambda: service.has_taken("intake", "updates"), "the peer")


def prepare(service):
    service.create("updates", 1)
    service.create("associations", 1)
    service.send([{"node": "first"}])


def peer(service, python, name, *arguments):
    command = [python, ROOT / f"benchmarks/peers/{name}.py", service.address, service.prefix, *map(str, arguments)]
    process = Process(command, service.folder / f"{name}.log")
    service.callback(process.kill)
    return process


def drain(service, process, backlog, wait):
    """Updates for each second of the clock, and for each of the process's CPU.

    The process has started and taken a first message. The backlog is one transaction, so it appears all at once.
    """
    wait()
    producer = kafka.Producer(service.client | {"transactional.id": service.prefix + "backlog"})
    producer.init_transactions()
    producer.begin_transaction()
    send_all(service, backlog, producer=producer)
    started, cpu_before = time.monotonic(), cpu_seconds(process)
    producer.commit_transaction()
    wait()
    return len(backlog) / (time.monotonic() - started), len(backlog) / (cpu_seconds(process) - cpu_before)


def latencies_ms(service, updates, seconds):
    """Send updates steadily, with a probe among them every 10 ms, and time each until its record is read."""
    producer = kafka.Producer(service.client | {"linger.ms": 0})
    consumer = kafka.Consumer(service.client | {"group.id": "probes", "isolation.level": "read_committed"})
    consumer.assign([kafka.TopicPartition(service.prefix + "associations", 0, service.offsets("associations", 0)[1])])
    steps = min(round((WARM_UP_S + seconds) / PROBE_INTERVAL_S), int(len(updates) / LIVE_RATE / PROBE_INTERVAL_S))
    sent, seen = {}, {}

    def send():
        started, each = time.monotonic(), LIVE_RATE * PROBE_INTERVAL_S
        for step in range(steps):
            time.sleep(max(0, started + step * PROBE_INTERVAL_S - time.monotonic()))
            probe = {"node": f"probe{step}", "label": "Product", "attrs": {"category": "clothing"}}
            sent[step] = time.monotonic()
            for message in (*updates[round(step * each) : round((step + 1) * each)], msgspec.json.encode(probe)):
                producer.produce(service.prefix + "updates", message)
            producer.poll(0)
        producer.flush()

    sender = threading.Thread(target=send)
    sender.start()
    while len(seen) < steps:
        message = consumer.poll(60)
        if found := re.search(rb'"probe(\d+)"', message.value()):
            seen[int(found[1])] = time.monotonic()
    sender.join()
    consumer.close()
    return [(seen[step] - sent[step]) * 1000 for step in range(round(WARM_UP_S / PROBE_INTERVAL_S), steps)]


def rate_row(measure, ours, other, theirs, at_least=None):
    target = (f"≥ {at_least}", ours >= at_least * theirs) if at_least else ()
    return Row(measure, f"{ours:,.0f}", f"{other}: {theirs:,.0f}", f"{ours / theirs:.2f} times the rate", *target)


if __name__ == "__main__":
    main()
