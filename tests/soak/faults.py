"""The kinds of fault. Each strikes, lasts, and heals what it struck."""

import signal
import time
from contextlib import contextmanager
from dataclasses import dataclass, field
from random import Random

from tests.soak.network import MANNERS, RESETTING, SILENT
from tests.soak.traffic import edge, rules_of

CROWD = 4000
BRIEF_SHARE = 0.25
DEFAULT_SESSION_SHARE = 0.1
BETWEEN_BROKERS = (SILENT, RESETTING)
"""Kafka itself can take more than a minute over forgotten connections between its brokers."""

KINDS = {}


@dataclass(frozen=True)
class Kind:
    """`things` are what it strikes. Faults overlap only if they have none in common."""

    strike: object
    things: frozenset
    weight: float


def kind(*things, weight):
    def register(strike):
        KINDS[strike.__name__] = Kind(strike, frozenset(things), weight)

    return register


@dataclass
class Fault:
    number: int
    kind: str
    chance: Random
    varied: bool = True
    """Whether chance may cut it short, or give a worker the default session."""
    notes: list = field(default_factory=list)
    began_at: float | None = None
    excused_until: float = 0
    """Up to this time the stream could not move, whatever the service did."""
    stall_s: float = 0

    def __str__(self):
        return f"{self.number} {self.kind.replace('_', ' ')}" + (f" ({', '.join(self.notes)})" if self.notes else "")

    def strike(self, stage):
        time.sleep(self.chance.uniform(0, 2))
        self.began_at = time.monotonic()
        KINDS[self.kind].strike(self, stage)

    def last(self, stage):
        """Last until the service has ridden the fault out, or now and then end while it is still reacting."""
        if self.chance.random() < BRIEF_SHARE and self.varied:
            self.notes.append("brief")
            time.sleep(self.chance.uniform(0, 8))
        else:
            stage.wait_moved()

    @contextmanager
    def excused(self):
        self.excused_until = float("inf")
        yield
        self.excused_until = time.monotonic()

    def broker(self, stage):
        broker = self.chance.choice(stage.cluster.brokers)
        self.notes += [broker.folder.name] + ["controller"] * (broker is stage.controller())
        return broker

    def worker(self, stage):
        worker = self.chance.choice(stage.workers)
        self.notes.append(worker.name)
        return worker

    def manner(self, manners=MANNERS):
        self.notes.append(self.chance.choice(manners))
        return self.notes[-1]

    def start(self, worker):
        if self.chance.random() < DEFAULT_SESSION_SHARE and self.varied:
            self.notes.append(f"{worker.name} now has the default session")
            worker.start(session_timeout=None)
        else:
            worker.start()


def _hang(fault, stage, server):
    server.send_signal(signal.SIGSTOP)
    fault.last(stage)
    server.send_signal(signal.SIGCONT)


@kind("broker", weight=4)
def kill_broker(fault, stage):
    (broker := fault.broker(stage)).kill()
    fault.last(stage)
    broker.start()


@kind("broker", weight=4)
def hang_broker(fault, stage):
    _hang(fault, stage, fault.broker(stage))


@kind("broker", weight=1)
def hang_controller(fault, stage):
    _hang(fault, stage, stage.controller())


@kind("broker", weight=3)
def cut_broker_from_all(fault, stage):
    with stage.network.cut(fault.manner(BETWEEN_BROKERS), fault.broker(stage)):
        fault.last(stage)


@kind("broker", weight=2)
def cut_broker_from_brokers(fault, stage):
    """Clients still reach it, and it still believes that it leads."""
    broker = fault.broker(stage)
    with stage.network.cut(
        fault.manner(BETWEEN_BROKERS), broker, [other for other in stage.cluster.brokers if other is not broker]
    ):
        fault.last(stage)


@kind("broker", weight=1)
def restart_brokers_in_turn(fault, stage):
    for broker in stage.cluster.brokers:
        stage.wait_in_sync()
        broker.stop()
        broker.start()


@kind("broker", "worker", "operator", weight=0.7)
def kill_all_brokers(fault, stage):
    with fault.excused():
        for broker in stage.cluster.brokers:
            broker.kill()
        time.sleep(fault.chance.uniform(0, 8))
        stage.cluster.start()


@kind("worker", weight=5)
def kill_worker(fault, stage):
    (worker := fault.worker(stage)).kill()
    fault.last(stage)
    fault.start(worker)


@kind("worker", weight=1)
def kill_both_workers(fault, stage):
    for worker in stage.workers:
        worker.kill()
    for worker in stage.workers:
        fault.start(worker)


@kind("worker", weight=4)
def hang_worker(fault, stage):
    (process := fault.worker(stage).process).freeze()
    fault.last(stage)
    process.wake()


@kind("worker", weight=2)
def restart_workers_in_turn(fault, stage):
    for worker in stage.workers:
        worker.stop()
        fault.start(worker)
        stage.wait(worker.is_ready, worker.name)


@kind("worker", weight=3)
def cut_worker_from_brokers(fault, stage):
    with stage.network.cut(fault.manner(), fault.worker(stage), stage.cluster.brokers):
        fault.last(stage)


@kind("worker", weight=2)
def cut_worker_from_one_broker(fault, stage):
    """The worker stays in its groups, and the broker keeps its partitions, so nothing can move them apart."""
    with fault.excused(), stage.network.cut(fault.manner(), fault.worker(stage), [fault.broker(stage)]):
        time.sleep(fault.chance.uniform(2, 20))


@kind("redis", weight=2)
def kill_redis(fault, stage):
    stage.redis.kill()
    fault.last(stage)
    stage.redis.start()


@kind("redis", weight=2)
def wipe_redis(fault, stage):
    stage.redis.wipe()
    stage.redis.start()


@kind("redis", weight=2)
def hang_redis(fault, stage):
    _hang(fault, stage, stage.redis)


@kind("redis", weight=2)
def cut_worker_from_redis(fault, stage):
    with stage.network.cut(fault.manner(), fault.worker(stage), [stage.redis]):
        fault.last(stage)


@kind("operator", weight=4)
def change_rules(fault, stage):
    stage.era += 1
    stage.service.rules.write_text(rules_of(stage.era))
    stage.command("rules", "apply", str(stage.service.rules))


@kind("operator", weight=1.5)
def exceed_memory(fault, stage):
    """A crowd buys one product, in a graph of its own. That halts, and goes on once the product is deleted."""
    graph, records = f"crowd{fault.number}", stage.subscriber.records
    stage.crowds.append(graph)
    stage.traffic.extra.append([edge(graph, f"buyer{number}", "buys", "hit") for number in range(CROWD)])
    stage.wait(lambda: any(is_halt(record, graph) for record in records["rejected"]), f"the halt of {graph}")
    stage.traffic.extra += [{"graph": graph, "op": "delete", "node": "hit"}, edge(graph, "ada", "buys", "book")]
    stage.wait(lambda: not stage.traffic.extra, "the delete to be sent")
    stage.wait_moved()
    stage.command("resume", graph)
    stage.traffic.extra.append(edge(graph, "bob", "buys", "book"))
    stage.wait(lambda: any(record["graph"] == graph for record in records["associations"]), f"{graph} to go on")


def is_halt(record, graph):
    return record.get("reason", "").startswith(f"Graph {graph!r} is halted")


def schedule(seed, count):
    """Rounds of faults that overlap: the names of their kinds, `count` in all."""
    chance = Random(seed)
    while count:
        names, struck = [], set()
        for thing, share in (("broker", 0.7), ("worker", 0.85), ("redis", 0.7), ("operator", 0.6)):
            fitting = {name: k.weight for name, k in KINDS.items() if thing in k.things and not k.things & struck}
            if chance.random() < share and fitting and len(names) < count:
                names += chance.choices(list(fitting), list(fitting.values()))
                struck |= KINDS[names[-1]].things
        count -= len(names)
        if names:
            yield names
