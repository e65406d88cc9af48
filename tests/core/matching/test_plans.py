"""What matching costs, in rows, and that the ways it takes only on large input give the same results."""

import pytest

from stream_engine.core.engine import Limits
from stream_engine.core.matching import plans, subpatterns
from stream_engine.core.store import candidates, index
from stream_engine.errors import LimitError, StreamEngineError
from tests.engines import edge, engine_for, expansions, run, told
from tests.properties import checks
from tests.properties.cases import apply, encoded, generate

HUB = 20_000


def as_if_large(monkeypatch):
    monkeypatch.setattr(plans, "_few", lambda frame: 0)
    monkeypatch.setattr(plans, "_WORTH_SORTING", 0)
    monkeypatch.setattr(subpatterns, "_WORTH_GROUPING", 0)
    monkeypatch.setattr(candidates, "_FEW", 0)
    monkeypatch.setattr(candidates, "_MANY", 2)
    monkeypatch.setattr(index, "_MANY_PROBES", 0)
    monkeypatch.setattr(index, "_SMALL_RUN", 0)
    monkeypatch.setattr(index, "_TIME_BITS", 4)


def test_the_ways_for_large_input_agree_with_the_reference(monkeypatch):
    as_if_large(monkeypatch)
    for seed in range(1000, 1025):
        checks.agrees(generate(seed))


def test_the_order_of_joins_does_not_show_in_the_bytes(monkeypatch):
    def output(case, **options):
        engine = case.engine(**options)
        return [encoded(apply(engine, batch)) for batch in case.batches]

    cases = [generate(seed) for seed in range(1100, 1125)]
    usual = [output(case) for case in cases]
    as_if_large(monkeypatch)
    assert [output(case, limits=Limits(row_budget=3)) for case in cases] == usual


def test_a_hub_costs_only_what_is_inside_the_window():
    engine = engine_for(
        "RULE r ON (b)-[:p]->(c) MATCH (a)-[:p WITHIN [-5s, -1s]]->(b) PREDICT (a)-[:p]->(c) WITHIN [0, 1s];"
    )
    run(engine, (edge(t, "p", "hub", t) for t in range(HUB)))
    with expansions() as sizes:
        assert len(run(engine, [edge("hub", "p", "out", HUB)])) == 5
    assert sum(sizes) < 50


@pytest.mark.parametrize("condition", ["EXISTS { ()-[:p]->(h) }", "COUNT(x) { (x)-[:p]->(h) } >= 10"])
def test_a_hub_is_counted_only_as_far_as_the_bound(condition):
    engine = engine_for(f"RULE r MATCH (a)-[:asks]->(h) WHERE {condition} DEDUCE (a)-[:finds]->(h);")
    run(engine, (edge(i, "p", "hub") for i in range(HUB)))
    with expansions() as sizes:
        assert told(run(engine, [edge("a", "asks", "hub")])) == [("deduced", "a", "finds", "hub")]
    assert sum(sizes) < 100


def test_each_row_goes_round_its_own_hub():
    engine = engine_for("RULE r MATCH (a)-[:p]->(b), (a)-[:q]->(c), (b)-[:s]->(c) DEDUCE (a)-[:t]->(c);")
    hubs = [edge(hub, label, i) for hub, label in (("a1", "q"), ("b2", "s")) for i in range(HUB)]
    run(engine, [*hubs, edge("b1", "s", 1), edge("a2", "q", 2)])
    with expansions() as sizes:
        records = run(engine, [edge("a1", "p", "b1"), edge("a2", "p", "b2")])
    assert sorted(told(records)) == [("deduced", "a1", "t", "1"), ("deduced", "a2", "t", "2")]
    assert sum(sizes) < 50


def test_equal_attributes_are_joined_without_a_cross_product():
    engine = engine_for("RULE r MATCH (x:P), (y:P) WHERE x.mail = y.mail AND x <> y DEDUCE (x)-[:same]->(y);")
    with expansions() as sizes:
        records = run(engine, ({"node": i, "label": "P", "attrs": {"mail": i % 1999}} for i in range(2000)))
    assert sorted(told(records)) == [("deduced", "0", "same", "1999"), ("deduced", "1999", "same", "0")]
    assert sum(sizes) < 10 * 2000


def test_a_join_keeps_to_the_row_budget_and_loses_nothing():
    rule = "RULE r MATCH (a)-[:p]->(h)<-[:q]-(b) WHERE a.id = b.id OR a = h DEDUCE (a)-[:both]->(h);"
    engine = engine_for(rule, limits=Limits(row_budget=1000))
    with expansions() as sizes:
        assert len(run(engine, (edge(i, label, "hub") for i in range(200) for label in "pq"))) == 200
    assert max(sizes) <= 1000 < 200 * 200 <= sum(sizes)


@pytest.mark.parametrize("setting", ["max_results", "max_facts"])
@pytest.mark.parametrize(
    "rule",
    [
        "MATCH (a)-[:p]->(), (b)-[:p]->() DEDUCE (a)-[:q]->(b)",
        "MATCH (a)-[:p]->(), (b)-[:p]->() DEDUCE FALSE",
        "ON (a)-[:p]->() MATCH (b)-[:p]->() PREDICT (a)-[:q]->(b) WITHIN [0, 1h]",
    ],
)
def test_a_rule_past_a_limit_is_named_and_the_engine_stops(rule, setting):
    rules = f"RULE calm MATCH (a)-[:p]->(b) DEDUCE (b)-[:back]->(a); RULE boom {rule};"
    engine = engine_for(rules, limits=Limits(row_budget=500, **{setting: 1000}))
    with pytest.raises(LimitError, match=f"Rule `boom` passes the limit of 1,000 .* `{setting}`"):
        run(engine, (edge(i, "p", "x", 0) for i in range(100)))
    with pytest.raises(StreamEngineError, match="stopped in the middle of a batch"):
        run(engine, [edge("a", "p", "b")])


def test_rules_of_one_shape_share_their_lookups():
    def lookups(count):
        engine = engine_for(
            "".join(
                f"RULE r{i} ON (a)-[:p{i}]->(b) MATCH (b)-[:q{i}]->(c) WHERE c.id = 'c{i}' "
                f"PREDICT (a)-[:s{i}]->(c) WITHIN [0, 1h];"
                for i in range(count)
            )
        )
        updates = [e for i in range(count) for e in (edge("a", f"p{i}", "b", 0), edge("b", f"q{i}", f"c{i}"))]
        with expansions() as sizes:
            assert sorted(told(run(engine, updates))) == sorted(("open", "a", f"s{i}", f"c{i}") for i in range(count))
        return len(sizes)

    assert lookups(300) == lookups(3)


@pytest.mark.parametrize(
    ("condition", "holds"),
    [
        ("f.t - e.t = 100ms", True),
        ("f.t - e.t < 100ms", False),
        ("f.t = e.t + 0.1", True),
        ("e.big < f.big", True),
        ("e.big = f.big", False),
        ("e.big / 0 <> 1", False),
        ("e.word < f.word", True),
        ("e.flag <= f.flag", False),
    ],
)
def test_values_compare_exactly(condition, holds):
    engine = engine_for(f"RULE r MATCH (a)-[e:p]->(b)-[f:p]->(c) WHERE {condition} DEDUCE (a)-[:q]->(c);")
    first = edge("a", "p", "b", 1_700_000_000.123, attrs={"big": 2**60, "word": "a", "flag": True})
    second = edge("b", "p", "c", 1_700_000_000.223, attrs={"big": 2**60 + 1, "word": "b", "flag": True})
    assert bool(run(engine, [first, second])) == holds
