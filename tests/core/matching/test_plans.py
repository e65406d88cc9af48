"""What matching costs, in rows."""

import signal

import pytest

from stream_engine.core.engine import Limits
from stream_engine.errors import LimitError, StreamEngineError
from tests.engines import delete, edge, engine_for, run, told, work

HUB = 20_000


def test_a_hub_costs_only_what_is_inside_the_window():
    engine = engine_for(
        "RULE r ON (b)-[:p]->(c) MATCH (a)-[:p WITHIN [-5s, -1s]]->(b) PREDICT (a)-[:p]->(c) WITHIN [0, 1s];"
    )
    run(engine, (edge(t, "p", "hub", t) for t in range(HUB)))
    records, rows = work(engine, [edge("hub", "p", "out", HUB)])
    assert len(records) == 5
    assert rows < 50


@pytest.mark.parametrize("condition", ["EXISTS { ()-[:p]->(h) }", "COUNT(x) { (x)-[:p]->(h) } >= 10"])
def test_a_hub_is_counted_only_as_far_as_the_bound(condition):
    engine = engine_for(f"RULE r MATCH (a)-[:asks]->(h) WHERE {condition} DEDUCE (a)-[:finds]->(h);")
    run(engine, (edge(i, "p", "hub") for i in range(HUB)))
    records, rows = work(engine, [edge("a", "asks", "hub")])
    assert told(records) == [("deduced", "a", "finds", "hub")]
    assert rows < 100


def test_each_row_goes_round_its_own_hub():
    engine = engine_for("RULE r MATCH (a)-[:p]->(b), (a)-[:q]->(c), (b)-[:s]->(c) DEDUCE (a)-[:t]->(c);")
    hubs = [edge(hub, label, i) for hub, label in (("a1", "q"), ("b2", "s")) for i in range(HUB)]
    run(engine, [*hubs, edge("b1", "s", 1), edge("a2", "q", 2)])
    records, rows = work(engine, [edge("a1", "p", "b1"), edge("a2", "p", "b2")])
    assert sorted(told(records)) == [("deduced", "a1", "t", "1"), ("deduced", "a2", "t", "2")]
    assert rows < 50


def test_equal_attributes_are_joined_without_a_cross_product():
    engine = engine_for("RULE r MATCH (x:P), (y:P) WHERE x.mail = y.mail AND x <> y DEDUCE (x)-[:same]->(y);")
    records, rows = work(engine, ({"node": i, "label": "P", "attrs": {"mail": i % 1999}} for i in range(2000)))
    assert sorted(told(records)) == [("deduced", "0", "same", "1999"), ("deduced", "1999", "same", "0")]
    assert rows < 10 * 2000


@pytest.mark.parametrize(
    ("rule", "updates"),
    [
        (
            "MATCH (a)-[i:bills]->(), (b)-[p:pays]->() WHERE i.ref = p.ref",
            [edge(f"{label}{i}", label, "x", attrs={"ref": i}) for i in range(1000) for label in ("bills", "pays")],
        ),
        (
            "MATCH (a:P), (b:Q) WHERE a.mail = b.mail OR a.phone = b.phone",
            [
                {"node": f"{label}{i}", "label": label, "attrs": {"mail" if i % 2 else "phone": i}}
                for i in range(1000)
                for label in "PQ"
            ],
        ),
    ],
    ids=["attributes of edges", "OR"],
)
def test_other_equalities_are_joins_too(rule, updates):
    engine = engine_for(f"RULE r {rule} DEDUCE (a)-[:same]->(b);")
    run(engine, updates[:2])
    records, rows = work(engine, updates)
    assert len(records) == 999 and rows < 40 * 1000


def test_a_long_path_costs_its_nodes_and_not_its_walks():
    engine = engine_for(f"RULE r MATCH (a)-[:starts]->(){'-[:p]->()' * 20}-[:ends]->(z) DEDUCE (a)-[:q]->(z);")
    run(engine, [*(edge(i, "p", j) for i in range(6) for j in range(6)), edge(0, "ends", "z")])
    records, rows = work(engine, [edge("a", "starts", 0)])
    assert told(records) == [("deduced", "a", "q", "z")] and rows < 10_000


def test_a_long_search_lets_signals_through():
    engine = engine_for("RULE r MATCH (a)-[:p]->(), (b)-[:p]->(), (c)-[:p]->() WHERE a.id < b.id + c.id DEDUCE FALSE;")

    def interrupt(*_):
        raise KeyboardInterrupt

    former = signal.signal(signal.SIGVTALRM, interrupt)
    signal.setitimer(signal.ITIMER_VIRTUAL, 0.3)
    try:
        with pytest.raises(KeyboardInterrupt):
            run(engine, [edge(i, "p", "x") for i in range(5000)])
    finally:
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)
        signal.signal(signal.SIGVTALRM, former)
    assert engine.program.context.rows < 5000**3 / 100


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


@pytest.mark.parametrize(
    "rule",
    [
        "ON (a)-[e:p]->(b) WHERE b.id = 'b{0}' PREDICT (a)-[:s{0}]->(b) WITHIN [0, 1h]",
        "ON (a)-[e:p]->(b) WHERE e.n >= {0} PREDICT (a)-[:s]->(b) WITHIN [0, 1h]",
        "MATCH (a)-[e:p]->(b) WHERE b.kind = 'k{0}' DEDUCE a.likes = {0}",
        "MATCH (a)-[e:p]->(b:K{0}) DEDUCE (a)-[:s{0}]->(b)",
        "MATCH (a)-[e:p{0}]->(b) DEDUCE (a)-[:s{0}]->(b)",
    ],
)
def test_a_change_costs_only_the_rules_that_its_constants_fit(rule):
    def rows(count):
        engine = engine_for("".join(f"RULE r{i} {rule.format(i)};" for i in range(count)))
        run(engine, [{"node": "b0", "label": "K0", "attrs": {"kind": "k0"}}])
        records, rows = work(engine, [edge("a", label, "b0", 0, attrs={"n": 0}) for label in ("p", "p0")])
        assert [record["rule"] for record in records] == ["r0"]
        return rows

    assert rows(300) == rows(30)


@pytest.mark.parametrize(
    ("condition", "holds"),
    [
        ("f.t - e.t = 100ms", True),
        ("f.t - e.t < 100ms", False),
        ("f.t = e.t + 0.1", True),
        ("e.big < f.big", True),
        ("e.big = f.big", False),
        ("e.big + 1 > e.big", True),
        ("e.big + 1 = f.big", True),
        ("e.big * 8 <> 0", False),
        ("e.big * 8.0 > 0", True),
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


def test_many_events_of_one_link_start_one_search():
    engine = engine_for("RULE r MATCH (a)-[:p]->(b)-[:p]->(c) DEDUCE (a)-[:q]->(c);")
    run(engine, [edge("b", "p", i) for i in range(50)])
    for updates in ([edge("a", "p", "b", t) for t in range(2000)], [delete("a", "p", "b")]):
        records, rows = work(engine, updates)
        assert len(records) == 50 and rows < len(updates) + 3000


@pytest.mark.parametrize(
    "body",
    [
        f"(a)-[:p]->(b){'-[:q]->()' * 63}",
        "(a)-[:p]->(b) WHERE " + " AND ".join(f"a.n <> {i}" for i in range(1, 1001)),
        "(a)-[:p]->(b) WHERE " + " OR ".join(f"a.n = {i}" for i in range(1000)),
        "(a)-[:p]->(b) WHERE " + "EXISTS { (b)-[:q]->() WHERE " * 30 + "a.n = 0" + " }" * 30,
    ],
    ids=["edges", "AND", "OR", "nesting"],
)
def test_a_rule_at_the_limits_of_the_language_runs(body):
    engine = engine_for(f"RULE r MATCH {body} DEDUCE (a)-[:s]->(b);")
    run(engine, [{"node": "a", "attrs": {"n": 0}}, edge("b", "q", "b")])
    assert told(run(engine, [edge("a", "p", "b")])) == [("deduced", "a", "s", "b")]
    assert told(run(engine, [delete("a", "p", "b")])) == [("invalidated", "a", "s", "b")]
    run(engine, [edge("a", "p", "b")])
    assert told(run(engine, [{"op": "delete", "node": "a"}])) == [("invalidated", "a", "s", "b")]
