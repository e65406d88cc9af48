"""A short soak, and that its verdict can tell a faulty subscriber's records from sound ones."""

from collections import Counter, defaultdict
from itertools import islice

import pytest

from stream_engine.formats.messages.topics import topics_of
from tests.service.workload import GRAPHS, run, stream
from tests.soak.faults import KINDS, schedule
from tests.soak.running import soak
from tests.soak.traffic import edge, rules_of
from tests.soak.verdict import STANDS, judge

SHORT = [
    ["hang_controller", "change_rules"],
    ["kill_broker", "hang_worker", "wipe_redis"],
    ["cut_broker_from_brokers", "kill_worker", "hang_redis"],
    ["cut_worker_from_brokers", "exceed_memory"],
    ["restart_brokers_in_turn", "restart_workers_in_turn", "cut_worker_from_redis"],
]


@pytest.mark.apache
def test_the_service_survives_a_short_schedule(tmp_path):
    soak(tmp_path, 1, SHORT, varied=False)


def test_the_long_schedule_has_every_kind_of_fault():
    counts = Counter(name for names in schedule(1, 300) for name in names)
    assert counts.keys() == KINDS.keys()
    assert counts.total() == 300


def test_the_verdict_finds_a_loss_a_duplicate_and_a_swap(tmp_path):
    messages = [*(edge(graph, "a", "anchor", "b") for graph in GRAPHS), *islice(stream(), 600)]
    expected = run(tmp_path, rules_of(0), messages, "--batch-size", "20")
    lasting = (record for record in expected if "id" in record and record["kind"] != "alert")
    standing = {record["id"]: record["status"] in STANDS and record for record in lasting}

    def faults(topic, change):
        records = defaultdict(list)
        for record in expected:
            for carrier in topics_of(record["kind"], record.get("status")):
                if carrier.name != "standing":
                    records[carrier.name].append(record)
        records[topic] = change(records[topic])
        verdict = judge(records, standing, expected, 0, [])
        return {name for name, found in vars(verdict).items() if found}

    assert faults("predictions", list) == set()
    for topic in ("predictions", "associations", "invalidations", "alerts", "rejected"):
        assert "losses" in faults(topic, lambda records: records[1:])
        assert "duplicates" in faults(topic, lambda records: records + records[-1:])
    for topic in ("predictions", "associations"):
        assert "disorders" in faults(topic, lambda records: records[::-1])
