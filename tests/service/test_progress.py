"""A worker that does nothing does not say that all is well."""

import signal
import threading
import time

import pytest

from stream_engine.service import progress
from tests.service.harness import DEADLINE_S, wait_until
from tests.service.workload import Load, assert_same_as_run

pytestmark = pytest.mark.apache


@pytest.fixture(autouse=True)
def impatient(monkeypatch):
    for name, seconds in (("STALL_S", 2), ("LOOK_INTERVAL_S", 0.2), ("ANSWER_TIMEOUT_S", 1)):
        monkeypatch.setattr(progress, name, seconds)


def test_input_that_waits_while_nothing_is_committed_fails_readiness(make_service):
    service = make_service(journal_partitions=1)
    load, worker, release = Load(service), service.start(), threading.Event()
    load.send(500)
    service.settle()
    stall = worker.submit(worker.worker.inspect("north", lambda _: release.wait(DEADLINE_S)))
    try:
        time.sleep(3)
        assert worker.status().ready, "with no input, there is nothing to wait for"
        load.send(100)
        wait_until(lambda: "Held up: Journal partition 0." in str(worker.status().problems), "the problem")
        assert not worker.status().ready
    finally:
        release.set()
    stall.result(DEADLINE_S)
    wait_until(lambda: worker.status().ready and not worker.status().problems, "the problem to clear")
    assert_same_as_run(service, load.sent)


def test_with_the_broker_hung_the_worker_is_not_ready_and_has_no_intake(make_service, broker):
    worker = make_service().start()
    assert worker.status().intake
    broker.send_signal(signal.SIGSTOP)
    try:
        wait_until(lambda: not worker.status().ready and not worker.status().intake, "the worker to notice")
    finally:
        broker.send_signal(signal.SIGCONT)
    wait_until(lambda: worker.status().ready and worker.status().intake, "the worker to go on")
