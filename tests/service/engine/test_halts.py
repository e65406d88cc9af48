"""Graphs that go past a limit: they halt alone, and can go on."""

import random
import re
from itertools import count
from pathlib import Path

import psutil
import pytest

from stream_engine.service.status import UnavailableError
from tests.service.commands import apply, command
from tests.service.harness import wait_until
from tests.service.workload import REACH, RULES, Load, assert_same_as_run, assert_standing_agrees

pytestmark = pytest.mark.servers

PAIRS = "RULE pairs MATCH (x)-[:in]->(c)<-[:in]-(y) DEDUCE (x)-[:meets]->(y);\n"


def crowd(size, club="club"):
    return [{"graph": "big", "src": f"{club}{n}", "label": "in", "dst": club} for n in range(size)]


def link(graph, src, dst):
    return {"graph": graph, "src": src, "label": "link", "dst": dst}


def facts(service, graph):
    records = [record for record in service.records("associations") if record["graph"] == graph]
    return sorted((record["fact"]["src"], record["fact"]["dst"]) for record in records)


def notices(service):
    return [record["reason"] for record in service.records("rejected")]


def test_a_graph_that_hits_a_limit_halts_alone_and_later_catches_up(make_service, redis_server, tmp_path):
    often = {"snapshot_interval": "1ms", "checkpoint_interval": "1ms"}
    service = make_service(RULES + PAIRS, journal_partitions=1, max_facts=3000, **often)
    load, worker = Load(service), service.start()

    def join(club, size):
        load.sent.append([{"graph": "south", "src": f"{club}{n}", "label": "in", "dst": club} for n in range(size)])
        service.send(load.sent[-1:])

    def halted():
        return [graph.name for graph in worker.status().graphs if graph.error]

    def south():
        return [record for record in service.records("predictions") if record["graph"] == "south"]

    load.send(600)
    service.settle()
    join("big", 60)
    wait_until(lambda: halted() == ["south"], "the halt")
    service.settle()
    before, everyone = south(), len(service.records("predictions"))
    load.send(600)
    service.settle()
    assert south() == before and len(service.records("predictions")) > everyone
    with pytest.raises(UnavailableError, match="`pairs`"):
        worker.call(worker.worker.inspect("south", repr))

    # Rules that would halt it again leave it as it is. So does a restart without Redis.
    assert apply(service, RULES + PAIRS + "// Still too much.") == 0
    service.settle()
    worker.stop()
    redis_server.wipe()
    redis_server.start()
    worker = service.start()
    assert halted() == ["south"] and south() == before

    assert apply(service, RULES) == 0
    wait_until(lambda: not halted(), "the graph to go on")
    assert apply(service, RULES + PAIRS) == 0
    wait_until(lambda: halted() == ["south"], "the new rules to halt it")
    load.send(300)
    service.settle()
    worker.stop()
    worker = service.start(max_facts=100_000)
    wait_until(lambda: not halted(), "higher limits to let it go on")
    assert_same_as_run(service, load.sent, RULES + PAIRS, notices=3)
    assert sum("Graph 'south' is halted" in record["reason"] for record in service.records("rejected")) == 3


@pytest.mark.apache
def test_a_graph_halts_before_the_memory_runs_out_and_a_replay_with_more_agrees(make_service, redis_server, capsys):
    service = make_service(REACH + PAIRS, journal_partitions=1, worker_id="only")
    worker, peak = service.spawn("worker", max_memory="300MiB").wait_ready(), [0]
    service.send([link("big", "a", "b"), link("small", "a", "b")])
    service.settle()
    service.send([crowd(7000), link("small", "b", "c")])

    def has_halted():
        peak.append(psutil.Process(worker.pid).memory_info().rss)
        return notices(service)

    (notice,) = wait_until(has_halted, "the halt")
    assert re.match("Graph 'big' is halted: Rule `pairs` takes too much memory: .* 300 MiB", notice)
    assert max(peak) < 300 * 2**20
    service.send([link("big", "b", "c")])
    assert command(service, "resume", "big") == 2
    assert "is still halted" in capsys.readouterr().err
    assert facts(service, "small") == [("a", "b"), ("a", "c"), ("b", "c")]

    # With no saved state, this one replays the fatal batch, and has the memory to get far with it.
    worker.kill()
    worker = service.spawn("worker", max_memory="20GiB").wait_ready()
    assert psutil.Process(worker.pid).memory_info().rss < 300 * 2**20
    service.send([{"graph": "big", "op": "delete", "node": "club"}])
    assert command(service, "resume", "big") == 0
    assert facts(service, "big") == [("a", "b"), ("a", "c"), ("b", "c")]
    assert len(notices(service)) == 2


@pytest.mark.apache
def test_a_batch_that_has_killed_its_worker_twice_halts(make_service):
    service = make_service(REACH + PAIRS, journal_partitions=1, worker_id="only", max_memory="20GiB")
    service.create("updates", 1)
    service.send([crowd(7000), link("small", "a", "b")])

    def run_until_large():
        worker = service.spawn("worker").wait_ready()
        wait_until(lambda: psutil.Process(worker.pid).memory_info().rss > 300 * 2**20, "the worker to grow")
        return worker

    run_until_large().kill()
    run_until_large().kill()
    service.spawn("worker").wait_for("its worker died 2 times")
    service.settle()
    assert facts(service, "small") == [("a", "b")]


def test_deleting_the_cause_and_resuming_is_one_step_that_replays_alike(make_service, redis_server, capsys):
    service = make_service(REACH, max_facts=1000, journal_partitions=1)
    worker = service.start()

    def look_up():
        try:
            return len(worker.call(worker.worker.lookup("big", "associations", "a"))[0])
        except UnavailableError as error:
            return str(error)

    def restart():
        worker.stop()
        redis_server.wipe()
        redis_server.start()
        return service.start()

    service.send([link("big", "a", "b"), crowd(40)])
    service.settle()
    assert command(service, "resume", "bgi") == 2
    assert "Did you mean `big`?" in capsys.readouterr().err
    assert apply(service, REACH + PAIRS) == 0
    assert "Graph 'big' is halted" in capsys.readouterr().err
    assert "Graph 'big' is halted" in look_up()

    worker = restart()  # The index is built without the halted graph.
    assert "Graph 'big' is halted" in look_up()
    service.send([{"graph": "big", "op": "delete", "node": "club"}, crowd(50, "other"), link("big", "b", "c")])
    service.send([{"graph": "big", "op": "delete", "node": "other"}])
    assert command(service, "resume", "big") == 0
    assert facts(service, "big") == [("a", "b"), ("a", "c"), ("b", "c")]
    wait_until(lambda: look_up() == 2, "the index to have all of the graph")

    batch = worker.call(worker.worker.inspect("big", lambda engine: engine.batch))
    worker = restart()
    assert worker.call(worker.worker.inspect("big", lambda engine: engine.batch)) == batch
    assert command(service, "resume", "big") == 0
    assert len(facts(service, "big")) == 3
    assert_standing_agrees(service)


@pytest.mark.apache
def test_a_graph_that_grows_slowly_by_its_texts_halts_and_still_fits_its_saves_and_its_resumption(make_service):
    service = make_service(REACH, journal_partitions=1, worker_id="only", max_memory="300MiB", snapshot_interval="1ms")
    worker, chance, names = service.spawn("worker").wait_ready(), random.Random(0), count()
    service.send([link("many", n, -n) for n in range(1, 5000)])

    def grow():
        texts = ({"text": chance.randbytes(30_000).hex()} for _ in range(50))
        service.send({"graph": "big", "node": next(names), "attrs": attrs} for attrs in texts)
        service.settle()
        return notices(service)

    def peak_mib():
        return int(re.search(r"VmHWM:\s*(\d+)", Path(f"/proc/{worker.pid}/status").read_text())[1]) / 1024

    assert wait_until(grow, "the halt")[0].startswith("Graph 'big' is halted")
    assert peak_mib() < 300
    worker.kill()
    worker = service.spawn("worker").wait_ready()
    service.send([[{"graph": "big", "op": "delete", "node": n} for n in range(next(names))], link("big", "a", "b")])
    assert command(service, "resume", "big") == 0
    assert facts(service, "big") == [("a", "b")] and len(notices(service)) == 1
    assert peak_mib() < 300
