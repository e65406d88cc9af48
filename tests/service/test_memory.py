"""Which graph gives way when memory is short."""

import gc
import weakref

import pytest
from aiokafka.errors import KafkaConnectionError

from stream_engine.errors import InputError, MemoryLimitError
from stream_engine.service import memory as memory_module
from stream_engine.service.kafka.transactions import KafkaWriter
from stream_engine.service.memory import Memory
from tests.service.harness import wait_until
from tests.service.workload import Load

MIB = 2**20
LARGE, SMALL = (0, "large"), (1, "small")


def test_only_a_graph_that_is_to_blame_is_stopped_before_the_limit(monkeypatch):
    resident = [100 * MIB]
    monkeypatch.setattr(Memory, "resident_bytes", property(lambda _: resident[0]))
    monkeypatch.setattr(memory_module, "PATIENCE_S", 1)
    with pytest.raises(InputError, match="takes 100 MiB with no graph"):
        Memory(120 * MIB)
    memory = Memory(1100 * MIB)

    def stopped(share, wanted_mib=0):
        resident[0], found = int((100 + 1000 * share) * MIB), []
        for graph in (LARGE, SMALL, None):
            try:
                memory.check(wanted_mib * MIB, graph)
            except MemoryLimitError:
                found.append(graph)
        return found

    memory.weights = {LARGE: 200 * MIB, SMALL: MIB}
    assert (stopped(0.39), stopped(0.41), stopped(0.39, 600)) == ([], [LARGE], [LARGE, SMALL, None])
    with memory.lending():
        assert stopped(0.9) == []
    memory.weights[LARGE] = 0
    assert stopped(0.6) == []
    assert "to be saved" in memory.problem


@pytest.mark.servers
def test_the_graphs_of_a_failed_attempt_are_freed(make_service, monkeypatch):
    service = make_service(journal_partitions=1)
    load, worker = Load(service), service.start()
    load.send(100)
    service.settle()
    former = worker.call(worker.worker.inspect("north", weakref.ref))
    commit = KafkaWriter.commit

    async def fail_once(writer, outgoing, offsets=None, group=""):
        if group.endswith("engine"):
            monkeypatch.undo()
            raise KafkaConnectionError
        return await commit(writer, outgoing, offsets, group)

    monkeypatch.setattr(KafkaWriter, "commit", fail_once)
    load.send(100)
    wait_until(lambda: worker.status().totals.recoveries, "the failure")
    service.settle()
    gc.collect()
    assert former() is None
