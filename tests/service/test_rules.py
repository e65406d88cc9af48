"""Live rule changes."""

import pytest

from tests.service.commands import apply, command
from tests.service.harness import wait_until
from tests.service.workload import REACH, Load, run, standing

pytestmark = pytest.mark.servers


def test_subscribers_get_exactly_the_difference(make_service, tmp_path, capsys, caplog):
    service = make_service(REACH, shards=["north=2"])
    assert command(service, "rules", "show") == 2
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
    assert command(service, "rules", "show") == 0
    assert capsys.readouterr().out == changed

    worker.stop()
    assert apply(service, REACH, "--timeout", "1ms") == 2
    assert "The request stands" in capsys.readouterr().err
    worker = service.start()
    wait_until(lambda: worker.worker.rules.text == REACH, "the request to be taken up")


def test_each_message_meets_the_input_that_is_in_force_at_its_place(make_service):
    service, ban = make_service("INPUT :link;" + REACH), {"src": "a", "label": "banned", "dst": "b"}
    service.start()
    service.send([[{"src": "a", "label": "link", "dst": "b"}, ban]])
    service.settle()
    (folder := service.folder / "several").mkdir()
    (folder / "a.rules").write_text("INPUT :link, :banned;")
    (folder / "b.rules").write_text("RULE out MATCH (x)-[:banned]->(y) DEDUCE x.out = true;")
    assert command(service, "rules", "apply", folder) == 0
    service.send([ban, ban | {"label": "baned"}])
    service.settle()
    first, second = (record["reason"] for record in service.records("rejected"))
    assert "update 2 of the array: the edge label `banned`" in first and "Did you mean `banned`?" in second
    assert [record["rule"] for record in service.records("associations")] == ["out"]


def test_models_are_pinned_and_rules_whose_model_a_worker_lacks_change_nothing(make_service, pytestconfig, capsys):
    service = make_service(REACH)
    service.start()
    model = (pytestconfig.rootpath / "tests/stored/v1/model.npz").read_bytes()
    (service.folder / "new").mkdir()
    (service.folder / "new" / "model.npz").write_bytes(model)
    with_model = "MODEL m = complex(file = 'model.npz');" + REACH
    assert apply(service, with_model) == 2
    assert "The service refused the rules, and nothing has changed" in capsys.readouterr().err
    command(service, "rules", "show")
    assert capsys.readouterr().out == REACH

    (service.folder / "model.npz").write_bytes(model)
    assert apply(service, with_model) == 0
    command(service, "rules", "show")
    assert "sha256 = '" in capsys.readouterr().out


def test_a_rule_waits_until_its_windows_are_covered_and_apply_says_from_when(make_service, capsys):
    service = make_service(REACH, history="1d", time_unit="d")
    service.start()

    def buy(who, day):
        service.send([{"src": who, "label": "buys", "dst": "tea", "t": day}])
        service.settle()

    buy("ada", 10)
    buy("bob", 20)
    first = """RULE first ON (u)-[:buys]->(p) WHERE NOT EXISTS { (u)-[:buys WITHIN [-365d, -1ms]]->(p) }
        PREDICT (u)-[:reviews]->(p) WITHIN [0, 1d];"""
    assert apply(service, first) == 0
    assert "`first` fires from 375" in capsys.readouterr().err
    buy("ada", 21)
    buy("cy", 400)
    assert [record["fact"]["src"] for record in service.records("predictions")] == ["cy"]


def test_send_reads_a_table_as_run_does_under_the_rules_in_force(make_service, tmp_path):
    rules = "RULE many MATCH (a) WHERE COUNT(e) { (a)-[e:pays]->() WHERE e.amount > 100 } = 2 DEDUCE a.busy = true;"
    service = make_service(rules, time_unit="d")
    service.start()
    for amount in ("0500", "$700"):
        (tmp_path / "day.csv").write_text(f"From,To,Date,Amount\nada,bob,1900,{amount}\n")
        assert command(service, "send", tmp_path / "day.csv", "--label", "pays") == 0
    service.settle()
    assert [record["fact"]["node"] for record in service.records("associations")] == ["ada"]
