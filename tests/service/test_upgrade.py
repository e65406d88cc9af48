"""A service that release 1.0.0 has left goes on."""

import tomllib

import pytest

from tests.service.commands import command
from tests.service.recordings import CROWD, PAIRS, restore
from tests.service.state.test_recovery import assert_lookups_agree
from tests.service.workload import REACH, RELAY, Load, assert_same_as_run

pytestmark = pytest.mark.apache


@pytest.mark.parametrize("has_redis", [True, False])
def test_the_topics_and_redis_of_the_first_release(make_service, redis_server, pytestconfig, capsys, has_redis):
    service = make_service("")
    restore(pytestconfig.rootpath / "tests/stored/v1/service.recording", service, redis_server)
    if not has_redis:
        redis_server.wipe()
        redis_server.start()
    assert service.config("updates")["retention.ms"] != "-1"
    load, worker = Load(service), service.start(max_future="2h")
    load.take(500)
    load.send(500)
    service.settle()
    assert [graph.name for graph in worker.status().graphs if graph.error] == ["big"]

    service.send(later := [CROWD[0] | {"dst": "other"}, {"graph": "big", "op": "delete", "node": "club"}])
    assert command(service, "resume", "big") == 0
    assert_same_as_run(service, [*load.sent, [*CROWD, *later]], REACH + RELAY + PAIRS, notices=1)
    assert_lookups_agree(service, worker)
    assert (service.config("updates")["retention.ms"], worker.status().problems) == ("-1", [])
    capsys.readouterr()
    assert command(service, "settings", "show") == 0
    expected = {"history": "30d", "max_facts": 3000, "max_future": "2h", "input_retention": "7d"}
    assert expected.items() <= tomllib.loads(capsys.readouterr().out).items()
