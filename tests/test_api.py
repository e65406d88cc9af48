import io
import json
import zipfile
from datetime import timedelta
from pathlib import Path
from random import Random

import networkx as nx
import pyarrow as pa
import pytest

import stream_engine
from stream_engine import Engine, InputError, RuleError, SnapshotError, from_networkx
from tests.engines import CLOSURE, delete, edge, tick, told

STORED = Path(__file__).parent / "stored"
RULES = f"""{CLOSURE}
RULE loop MATCH (x)-[:reaches]->(x) DEDUCE FALSE;
RULE twins MATCH (x:T)-[:twin]->(y:T) DEDUCE x.v = y.v;
RULE back ON (a)-[e:pays]->(b) WHERE e.amount > 10 PREDICT (b)-[:pays]->(a) WITHIN [1s, 10s];
KEEP :pays FOR 1h;
"""
FIRST = [
    edge("a", "link", "é"),
    edge("é", "link", "a"),
    {"node": "x", "label": "T", "attrs": {"v": True}},
    {"node": "y", "label": "T", "attrs": {"v": 1.5}},
    edge("x", "twin", "y"),
    edge("a", "pays", "b", 5, id="tx", attrs={"amount": 12}),
]


def sample_engine():
    engine = Engine(RULES, graph="shop", time_unit="s", lateness="2s")
    engine.apply(FIRST)
    return engine


def test_the_public_names_exist():
    assert all(getattr(stream_engine, name).__doc__ for name in stream_engine.__all__)


def test_bad_updates_are_rejected_by_index_and_the_others_applied():
    updates = [edge("a", "link", "b") | {"tt": 1}, edge("b", "link", "c"), edge("c", "link", "d", graph="other")]
    first, second, deduced = Engine(CLOSURE).apply(updates)
    assert (first["kind"], first["source"], second["source"]) == ("rejected", {"index": 0}, {"index": 2})
    assert "`t`" in first["reason"] and "holds the graph `default`" in second["reason"]
    assert told([deduced]) == [("deduced", "b", "reaches", "c")]


def test_an_event_far_ahead_of_the_clock_is_rejected_and_takes_no_batch_number():
    engine = Engine(CLOSURE)
    assert [record["kind"] for record in engine.apply([tick("2999-01-01")])] == ["rejected"]
    assert engine.watermark is None
    assert engine.apply([edge("a", "link", "b")])[0]["batch"] == 1


def test_settings_are_checked_and_may_be_timedeltas():
    engine = Engine("", time_unit="s", lateness=timedelta(minutes=1))
    engine.apply([edge("a", "p", "b", 100)])
    assert engine.watermark == 40
    with pytest.raises(InputError, match="`lateness`"):
        Engine("", lateness="soon")
    with pytest.raises(InputError, match="list of updates"):
        engine.apply(edge("a", "p", "b"))


def test_bad_rules_change_nothing():
    engine = Engine(CLOSURE)
    for text in ("RULE r MATCH (x) DEDUCE (x)-[:p]->(y);", "MODEL m = complex(file = 'missing.npz');"):
        with pytest.raises(RuleError):
            engine.change_rules(text)
    assert told(engine.apply([edge("a", "link", "b")])) == [("deduced", "a", "reaches", "b")]


def test_a_graph_goes_in_from_networkx_and_comes_out_with_its_associations():
    engine = Engine(CLOSURE)
    engine.apply(from_networkx(nx.DiGraph([("a", "b", {"weight": 2}), ("b", "c")]), label="link"))
    graph = engine.to_networkx()
    assert list(graph["a"]["b"].values()) == [
        {"label": "link", "weight": 2},
        {"label": "reaches", "deduced_by": "step"},
    ]
    assert list(graph["a"]["c"].values()) == [{"label": "reaches", "deduced_by": "walk"}]


@pytest.mark.parametrize("version", ["v1", "v2"])
def test_a_stored_snapshot_opens_whole(version):
    restored, original = Engine.restore((STORED / version / "engine.snapshot").read_bytes()), sample_engine()
    assert restored.current() == original.current() and len(restored.current()) == 9
    updates = [delete("é", "link", "a"), {"node": "y", "attrs": {"v": None}}, edge("b", "pays", "a", 7), tick(9000)]
    assert restored.apply(updates) == original.apply(updates)
    assert restored.watermark == 9000


def test_a_damaged_snapshot_is_refused_or_else_unharmed():
    engine, random, refused = sample_engine(), Random(0), 0
    data = engine.snapshot()
    for _ in range(300):
        place = random.randrange(len(data))
        damaged = data[:place] + random.choice(
            [b"", bytes([data[place] ^ 1 << random.randrange(8)]) + data[place + 1 :]]
        )
        try:
            assert Engine.restore(damaged).current() == engine.current()
        except SnapshotError:
            refused += 1
    assert refused > 200


def test_a_snapshot_of_a_later_version_asks_for_an_upgrade():
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        archive.writestr("header.json", json.dumps({"format": "stream-engine snapshot", "version": 3}))
    with pytest.raises(SnapshotError, match=r"version 3.*Upgrade"):
        Engine.restore(buffer.getvalue())


def test_a_path_is_not_taken_for_rules():
    with pytest.raises(InputError, match="must be text"):
        Engine(Path("shop.rules"))


def test_only_the_edges_of_input_come_in_under_the_rules_of_the_moment():
    def reasons(engine, label):
        frame = pa.Table.from_pylist([edge("a", label, "b")])
        records = engine.apply([edge("a", label, "b")]) + engine.apply(frame, output="dicts")
        return [record["reason"] for record in records]

    engine = Engine("INPUT :banned;")
    refusal = "the edge label `baned` is not in the `INPUT` of the rules. Did you mean `banned`?"
    assert reasons(engine, "baned") == [refusal] * 2 and not reasons(engine, "banned")
    engine.change_rules("INPUT :baned;")
    for one in (engine, Engine.restore(engine.snapshot())):
        assert len(reasons(one, "banned")) == 2 and not reasons(one, "baned")


def test_further_labels_and_arrays_go_to_networkx_and_back():
    nodes = [
        {"node": "a", "label": "A", "labels": ["B"], "attrs": {"labels": "text", "n": [1, "x"]}},
        {"node": "b", "attrs": {"labels": ["an array"]}},
        {"node": "c", "attrs": {"labels": "text"}},
    ]
    engine = Engine("")
    engine.apply(nodes)
    assert from_networkx(engine.to_networkx()) == nodes
