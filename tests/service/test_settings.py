"""The settings in force, and how they change."""

import tomllib

import pytest

from tests.service.commands import command
from tests.service.harness import wait_until
from tests.service.workload import REACH

pytestmark = pytest.mark.servers


def map_topic(service, topic):
    service.create(topic, 1)
    path = service.folder / f"{topic}.toml"
    edge = 'src = "{from}"\nlabel = "link"\ndst = "{to}"\n'
    path.write_text(f'[[source]]\ntopic = "{service.prefix}{topic}"\n[[source.edge]]\n{edge}')
    return path


def shown(service, capsys):
    capsys.readouterr()
    assert command(service, "settings", "show") == 0
    return tomllib.loads(capsys.readouterr().out)


def options(worker):
    found = worker.call(worker.worker.inspect("default", lambda engine: engine.options))
    return found.lateness_ms, found.history_ms, found.limits.max_facts


def test_a_worker_without_the_flags_or_with_others_changes_nothing(make_service, capsys, caplog):
    service = make_service(REACH)
    flags = {"lateness": "5s", "history": "30d", "max_facts": 1000, "time_unit": "s", "max_future": "2d"}
    service.start(sources=map_topic(service, "roads"), shards=["wide=2"], **flags).stop()
    before = shown(service, capsys)
    for turn, others in enumerate([{}, {"lateness": "1h", "max_facts": 10, "history": "720h"}]):
        worker = service.start(**others)
        service.send([{"from": f"a{turn}", "to": "b"}], topic="roads")
        service.send([{"graph": "wide", "node": "n"}])
        service.settle(["updates", "roads"])
        assert len(service.records("associations")) == turn + 1
        assert options(worker) == (5000, 30 * 86_400_000, 1000)
        assert (worker.worker.times.unit, worker.worker.settings.max_future) == ("s", "2d")
        assert {graph.shards for graph in worker.status().graphs if graph.name == "wide"} == {2}
        worker.stop()
    assert shown(service, capsys) == before
    assert "and not its own --lateness, --max-facts. To change" in caplog.text


def test_settings_and_sources_change_on_purpose_while_the_service_runs(make_service, capsys):
    service = make_service(REACH)
    worker = service.start()
    service.send([{"node": "n"}])
    assert command(service, "settings", "apply", "--lateness", "5s", "--sources", map_topic(service, "roads")) == 0
    service.send([{"from": "a", "to": "b"}], topic="roads")
    wait_until(lambda: service.records("associations"), "the new source to be read")
    assert options(worker) == (5000, 7 * 86_400_000, 100_000_000)
    assert shown(service, capsys)["source"][0]["topic"] == service.prefix + "roads"

    for flags, reason in ((["--time-unit", "h"], "first started"), (["--shards", "g=9"], "each needs a partition")):
        assert command(service, "settings", "apply", *flags) == 2
        assert reason in capsys.readouterr().err
    assert command(service, "settings", "apply", "--reset", "sources") == 0
    service.send([{"from": "c", "to": "d"}], topic="roads")
    service.send([{"src": "e", "label": "link", "dst": "f"}])
    service.settle()
    assert [record["fact"]["src"] for record in service.records("associations")] == ["a", "e"]
    assert service.records("rejected") == [] and shown(service, capsys)["lateness"] == "5s"


@pytest.mark.apache
def test_a_source_that_is_deleted_stops_nothing_else(make_service):
    service = make_service(REACH)
    worker = service.start(sources=map_topic(service, "roads"))
    service.delete("roads")
    for turn in (1, 2):
        service.send([{"src": f"a{turn}", "label": "link", "dst": "b"}])
        wait_until(lambda turn=turn: len(service.records("associations")) == turn, "the other input")
        wait_until(lambda now=worker: "no longer has the source" in str(now.status().problems), "the problem")
        worker.stop()
        worker = service.start()
