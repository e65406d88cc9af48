"""Runs rounds of faults, times the stalls, and reports."""

import time
from collections import defaultdict
from concurrent.futures import ThreadPoolExecutor, wait
from itertools import count
from random import Random

from stream_engine.service.kafka.client import quiet_runner
from tests.soak.faults import Fault
from tests.soak.stage import Stage
from tests.soak.verdict import expected_records, judge

LONGEST_STALL_S = 60


def soak(folder, seed, rounds, varied=True):
    """Raises, naming the seed and the faults in hand, unless the service survives them all."""
    survived, faults, numbers = [], [], count(1)
    with quiet_runner(), ThreadPoolExecutor(8) as pool, Stage(folder, seed) as stage:
        try:
            stage.open()
            for names in rounds:
                faults = [
                    Fault(n, name, Random(f"{seed}/{n}"), varied) for name, n in zip(names, numbers, strict=False)
                ]
                _watch(stage, faults, [pool.submit(fault.strike, stage) for fault in faults])
                _watch(stage, faults, [pool.submit(_recover, stage)])
                survived += faults
                stall_s = max(fault.stall_s for fault in faults)
                print(f"{time.strftime('%X')} stall {stall_s:4.1f} s: {'; '.join(map(str, faults))}", flush=True)
            faults = []
            verdict = _finish(stage)
            _report(stage, survived, verdict)
            assert verdict, "\n".join(["", *verdict.losses[:10], *verdict.duplicates[:10], *verdict.disorders[:10]])
        except BaseException as error:
            place = f"in fault {'; '.join(map(str, faults))}" if faults else f"after {len(survived)} faults"
            error.add_note(
                f"The soak of seed {seed} failed at {time.strftime('%X')}, {place}. Its logs are in {folder}."
            )
            raise
        finally:
            stage.closing = True


def _watch(stage, faults, tasks):
    """Wait for tasks. A stall runs from a fault's start, or from the end of one that nothing could ride out."""
    while tasks:
        stage.check()
        since = max(stage.traffic.done_until, *(fault.excused_until for fault in faults))
        for fault in faults:
            if fault.began_at:
                fault.stall_s = max(fault.stall_s, time.monotonic() - max(since, fault.began_at))
                assert fault.stall_s <= LONGEST_STALL_S, f"the stream has stood for {LONGEST_STALL_S} s"
        ended, tasks = wait(tasks, timeout=0.1)
        for task in ended:
            task.result()


def _recover(stage):
    stage.wait_in_sync()
    stage.wait(lambda: all(worker.is_ready() for worker in stage.workers), "both workers to be ready")
    stage.wait_moved()


def _finish(stage):
    service, subscriber = stage.service, stage.subscriber
    stage.traffic.__exit__()
    expected = expected_records(stage.folder, stage.traffic.sent, stage.era)
    service.settle()
    stage.wait(subscriber.has_all, "the subscriber")
    stage.check()
    for worker in stage.workers:
        worker.stop()
    subscriber.__exit__()
    return judge(subscriber.records, subscriber.standing, expected, stage.era, stage.crowds)


def _report(stage, survived, verdict):
    stalls_s = defaultdict(list)
    for fault in survived:
        stalls_s[fault.kind.replace("_", " ")].append(fault.stall_s)
    print(f"\n{'fault':28} survived  longest stall")
    for name, found in sorted(stalls_s.items()):
        print(f"{name:28} {len(found):8} {max(found):12.1f} s")
    print(
        f"\n{len(survived)} faults survived. {len(stage.traffic.sent):,} messages gave "
        f"{sum(map(len, stage.subscriber.records.values())):,} records: {len(verdict.losses)} lost, "
        f"{len(verdict.duplicates)} duplicated, {len(verdict.disorders)} out of order. "
        f"The longest stall took {max(fault.stall_s for fault in survived):.1f} s."
    )
