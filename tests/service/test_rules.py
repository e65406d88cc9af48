"""Live rule changes, and graphs that a limit has halted."""

import pytest

from stream_engine.cli import main
from stream_engine.service.status import UnavailableError
from tests.service.harness import wait_until
from tests.service.workload import REACH, RULES, Load, assert_same_as_run, run, standing

pytestmark = pytest.mark.servers

PAIRS = "RULE pairs MATCH (x)-[:in]->(c)<-[:in]-(y) DEDUCE (x)-[:meets]->(y);\n"


def rules_command(service, *arguments):
    return main(["rules", *map(str, arguments), "--kafka", service.address, "--prefix", service.prefix])


def apply(service, text, *flags):
    file = service.folder / "new" / "next.rules"
    file.parent.mkdir(exist_ok=True)
    file.write_text(text)
    return rules_command(service, "apply", file, *flags)


def test_subscribers_get_exactly_the_difference(make_service, tmp_path, capsys, caplog):
    service = make_service(REACH, shards=["north=2"])
    assert rules_command(service, "show") == 2
    assert "No service has run under the prefix" in capsys.readouterr().err
    load, worker = Load(service), service.start()
    load.send(1000)
    service.settle()
    before = service.records("associations")

    assert apply(service, "RULE broken MATCH (x) DEDUCE (x)-[:a]->(y);") == 2
    assert "next.rules:1:" in capsys.readouterr().err
    changed = REACH.replace("RULE further", "// ") + "RULE back MATCH (x)-[:link]->(y) DEDUCE (y)-[:feeds]->(x);"
    assert apply(service, changed) == 0
    service.settle()
    old, new = standing(before, "association"), standing(run(tmp_path, changed, load.sent), "association")
    difference = [(record["status"], record["id"]) for record in service.records("associations")[len(before) :]]
    assert old - new and new - old
    assert sorted(difference) == sorted([("deduced", n) for n in new - old] + [("invalidated", n) for n in old - new])

    worker.stop()
    worker = service.start()
    assert "test.rules differs from the rules in force (next.rules), which this worker uses" in caplog.text
    assert [rule.name for rule in worker.worker.rules.rules] == ["reach", "loop", "back"]
    load.send(500)
    service.settle()
    expected = standing(run(tmp_path, changed, load.sent), "association")
    assert standing(service.records("associations"), "association") == expected
    capsys.readouterr()
    assert rules_command(service, "show") == 0
    assert capsys.readouterr().out == changed

    worker.stop()
    assert apply(service, REACH, "--timeout", "1ms") == 2
    assert "The request stands" in capsys.readouterr().err
    worker = service.start()
    wait_until(lambda: worker.worker.rules.text == REACH, "the request to be taken up")


def test_models_are_pinned_and_rules_whose_model_a_worker_lacks_change_nothing(make_service, pytestconfig, capsys):
    service = make_service(REACH)
    service.start()
    model = (pytestconfig.rootpath / "tests/stored/v1/model.npz").read_bytes()
    (service.folder / "new").mkdir()
    (service.folder / "new" / "model.npz").write_bytes(model)
    with_model = "MODEL m = complex(file = 'model.npz');" + REACH
    assert apply(service, with_model) == 2
    assert "The service refused the rules, and nothing has changed" in capsys.readouterr().err
    rules_command(service, "show")
    assert capsys.readouterr().out == REACH

    (service.folder / "model.npz").write_bytes(model)
    assert apply(service, with_model) == 0
    rules_command(service, "show")
    assert "sha256 = '" in capsys.readouterr().out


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
