import json

from stream_engine.formats.messages.times import TimeFormat
from stream_engine.service.engine.records import records_of
from stream_engine.service.state import alerts
from stream_engine.service.status import UnavailableError
from tests.engines import engine_for
from tests.properties.cases import decode
from tests.service.harness import wait_until

RULES = "RULE often ON (a)-[:pays]->(b) ALERT {} ONCE PER b FOR 10s GRACE 1s;"


def pay(t):
    return {"src": "ada", "label": "pays", "dst": "bob", "t": t}


def looked_up(worker):
    try:
        return worker.call(worker.worker.alerts.look_up("default", "bob", "", 100))[0]
    except UnavailableError:
        return None


def test_alerts_come_once_and_the_look_up_is_made_again_from_the_topic(make_service, monkeypatch):
    service = make_service(RULES)
    worker = service.start()
    service.send([pay(0), pay(5), pay(10), pay(15)])
    service.settle()
    worker.stop()
    worker = service.start()
    service.send([pay(19), pay(20)])
    service.settle()
    published = [message.value() for message in service.read("alerts")]
    assert [record["at"][-3:] for record in service.records("alerts")] == ["00Z", "10Z", "20Z"]
    assert service.read("standing") == []
    wait_until(lambda: looked_up(worker) == published[::-1], "the look-up")

    monkeypatch.setattr(alerts, "MOST_BYTES", 2 * len(published[0]) + 500)
    worker.call(worker.worker.redis.delete(worker.worker.alerts._key("mark")))
    wait_until(lambda: looked_up(worker) == published[:0:-1], "the newest two")


def test_a_record_that_is_too_large_loses_evidence_and_keeps_its_values():
    engine = engine_for("RULE r ON ()-[:pays]->(b) WHERE COUNT(e) { ()-[e:pays]->(b) } > 49 ALERT {to: b};")
    results = engine.apply(decode([pay(t) | {"attrs": {"note": "x" * 1000}} for t in range(50)]))
    (part,) = records_of(results, TimeFormat(), {}, 20_000)
    record = json.loads(part.values[0])
    assert (record["truncated"], record["values"], record["evidence_count"]) == (True, {"to": "bob"}, 50)
    assert 0 < len(record["evidence"]) < 20


def test_a_service_that_lacks_the_topic_gets_it_at_the_next_start(make_service):
    service = make_service(RULES)
    service.start().stop()
    service.delete("alerts")
    worker = service.start()
    service.send([pay(0)])
    wait_until(lambda: looked_up(worker), "the alert")
    assert [record["status"] for record in service.records("alerts")] == ["raised"]
