"""Worked examples. The property tests verify proofs, causes, queries and drafts on generated cases."""

from functools import partial
from itertools import count
from pathlib import Path

import pytest
from msgspec import to_builtins

from stream_engine.core.engine import GraphEngine
from stream_engine.errors import InputError, LimitError, RuleError
from stream_engine.language.parser import parse_rules
from stream_engine.learning.models.loading import load_model
from stream_engine.questions.inspector import Budget, Inspector, explain_change
from stream_engine.questions.queries.drafts import draft
from stream_engine.questions.queries.nodes import neighbourhood, search
from stream_engine.questions.view import View
from tests.properties.cases import TIMES, decode, records

CHAIN = """
RULE step MATCH (x)-[:link]->(y) DEDUCE (x)-[:reaches]->(y);
RULE walk MATCH (x)-[:reaches]->(y)-[:link]->(z) DEDUCE (x)-[:reaches]->(z);
"""
FLAG = "RULE flag ON (d)-[:probes]->() WHERE d.status IS NULL PREDICT d.status = 'fraud' WITHIN [0, 1h];"


def edge(text, **more):
    return dict(zip(("src", "label", "dst"), text.split(), strict=True)) | more


def engine_of(rules, *batches):
    engine = GraphEngine(parse_rules(rules), load_model=partial(load_model, folder=Path()))
    for batch in batches:
        engine.apply(decode(batch))
    return engine


def inspect(rules, *batches, rows=100):
    return Inspector(engine_of(rules, *batches), TIMES, Budget(rows, seconds=1e6))


def ask(question, text, rules, *batches, rows=100):
    return to_builtins(question(View(engine_of(rules, *batches), TIMES, Budget(rows, seconds=1e6)), text))


def chain(length):
    return [edge(f"n{i} link n{i + 1}") for i in range(length)]


def causes(rules, earlier, batch, status):
    before = engine_of(rules, earlier)
    record = next(r for r in records(engine_of(rules, earlier).apply(decode(batch))) if r.get("status") == status)
    change = explain_change(before, decode(batch), record, TIMES, budget=Budget(seconds=1e6))
    assert before.batch == 1 and not change.truncated
    return {cause.index: cause.effect for cause in change.causes}


@pytest.fixture
def clock(monkeypatch):
    """A clock that moves a second whenever it is read."""
    monkeypatch.setattr("stream_engine.questions.budget.thread_time", count().__next__)


def test_a_proof_shows_absence_and_counts():
    rule = """RULE busy MATCH (s:Shop) WHERE COUNT(p) { ()-[p:pays]->(s) } >= 2 AND NOT EXISTS { (s)-[:closes]->() }
              DEDUCE s.busy = true;"""
    payments = [edge("a pays s", t=t, dst_label="Shop") for t in range(3)]
    root, *rest = inspect(rule, payments).explain({"fact": {"node": "s", "attr": "busy"}})["steps"]
    assert root["checks"] == [
        {"kind": "count", "count": 3, "text": "COUNT(p) { ()-[p:pays]->(s) } >= 2"},
        {"kind": "absence", "text": "NOT EXISTS { (s)-[:closes]->() }"},
    ]
    assert [step["fact"]["label"] for step in rest] == ["Shop", "pays", "pays"]


def test_a_proof_starts_with_the_match_that_the_record_showed():
    inspector = inspect(CHAIN, [edge(text) for text in ("a link b", "a link c", "b link d", "c link d")])
    for middle in "bc":
        record = {"fact": edge("a reaches d"), "rule": "walk", "match": {"x": "a", "y": middle, "z": "d"}}
        assert inspector.explain(record)["steps"][0]["match"] == record["match"]


def test_a_long_proof_is_cut_at_the_budget():
    proof = inspect(CHAIN, chain(10), rows=3).explain({"fact": edge("n0 reaches n10")})
    assert proof["truncated"]
    assert [step["kind"] for step in proof["steps"] if step["kind"] != "given"] == [*["deduced"] * 3, "unexplored"]


def test_a_prediction_that_came_true_stands_without_a_match():
    inspector = inspect(FLAG, [edge("d probes x", t=5)], [{"node": "d", "attrs": {"status": "fraud"}}])
    fact = {"node": "d", "attr": "status", "value": "fraud"}
    root, value = inspector.explain({"kind": "prediction", "fact": fact})["steps"]
    assert (root["rule"], root["at"], root["sealed"], value) == ("flag", 5, False, {"kind": "given", "fact": fact})


def test_a_rule_that_still_waits_has_no_proof():
    rule = (
        "RULE r ON (a)-[:p]->(b) WHERE NOT EXISTS { (b)-[:p WITHIN [0, 1m]]->() } PREDICT (b)-[:q]->(a) WITHIN [0, 1h];"
    )
    with pytest.raises(InputError, match="until the watermark"):
        inspect(rule, [edge("a p b", t=0)]).explain({"fact": edge("b q a"), "rule": "r", "at": 0})


@pytest.mark.parametrize(
    ("record", "reason"),
    [
        ({}, "needs `fact`"),
        ({"fact": {"src": "n0"}}, "A fact has"),
        ({"fact": {"src": 1}}, "Expected `str"),
        ({"fact": edge("\ud800 link b")}, "not a record"),
        ({"fact": edge("n1 reaches n0")}, "does not hold"),
        ({"fact": edge("nobody knows me")}, "does not hold"),
        ({"fact": {"node": "n0", "attr": "age"}}, "has no attribute"),
        ({"kind": "violation", "fact": {"node": "n0", "attr": "age"}}, "do not conflict"),
        ({"kind": "violation", "rule": "wlak"}, "Did you mean `walk`"),
        ({"kind": "violation", "rule": "walk"}, "does not deduce FALSE"),
        ({"fact": edge("n0 reaches n1"), "rule": "walk", "at": 0}, "predicts no such fact"),
        ({"fact": edge("n0 reaches n1"), "at": "noon"}, "not a time"),
    ],
    ids=ascii,
)
def test_what_cannot_be_explained_says_why(record, reason):
    with pytest.raises(InputError, match=reason):
        inspect(CHAIN, chain(2)).explain(record)


def test_the_causes_cover_every_derivation_and_nothing_else():
    rule = "RULE far MATCH (x)-[:link]->()-[:link]->(z) DEDUCE (x)-[:far]->(z);"
    earlier = [edge(text) for text in ("a link b", "a link c", "b link d", "c link d", "a likes b")]
    batch = [edge("a link b", op="delete"), edge("a likes b", op="delete"), {"op": "delete", "node": "c"}]
    assert causes(rule, earlier, batch, "invalidated") == {
        0: "deletes the edge",
        2: "deletes the node, with its edges and attributes",
    }


def test_an_absence_is_ended_by_what_fed_a_deduction():
    top = "RULE top MATCH (x)-[:owns]->() WHERE NOT EXISTS { ()-[:reaches]->(x) } DEDUCE x.top = true;"
    batch = [edge("y link z"), edge("b link a")]
    assert causes(CHAIN + top, [edge("a owns c")], batch, "invalidated") == {1: "gives the edge"}


def test_keep_is_blamed_on_the_update_that_moved_the_watermark():
    batch = [edge("y other z", t=5), {"op": "tick", "t": 100}]
    assert causes(f"KEEP :link FOR 1m; {CHAIN}", [edge("a link b", t=0)], batch, "invalidated") == {
        1: "moves the watermark, so that KEEP deletes an event of `link`"
    }


ALIKE = "MODEL alike = pathsim(path = 'buys/^buys');"
PEERS = "RULE peers MATCH (x)-[:meets]->(y) WHERE alike(x, y) > 0.9 DEDUCE (x)-[:peer]->(y);"
SHOPPING = [edge(text) for text in ("a meets b", "a buys tea", "b buys tea")]


def test_a_models_verdict_is_blamed_on_the_labels_that_it_reads():
    batch = [edge("a likes jam"), edge("a buys jam")]
    assert causes(ALIKE + PEERS, SHOPPING, batch, "invalidated") == {1: "changes what a model reads"}


def test_a_draft_calls_the_models_in_force_and_declares_no_other():
    assert ask(draft, PEERS, ALIKE, SHOPPING)["rules"][0]["results"] == [
        {"fact": edge("a peer b"), "match": {"x": "a", "y": "b"}, "known": False}
    ]
    with pytest.raises(RuleError, match="only the models in force"):
        ask(draft, f"MODEL alike = complex(file = 'other.npz'); {PEERS}", ALIKE, SHOPPING)
    with pytest.raises(RuleError, match=r"^<draft>:1:"):
        ask(draft, PEERS.rstrip(";"), ALIKE, SHOPPING)


def test_a_query_stops_at_its_rows():
    for rows, truncated in ((9, "rows"), (10, None)):
        answer = inspect(CHAIN, chain(4), rows=rows).query("MATCH (x)-[:reaches]->(y)")
        assert (len(answer["rows"]), answer["truncated"]) == (rows, truncated)


def test_a_search_that_finds_nothing_still_stops_at_its_time(clock):
    inspector = Inspector(engine_of("", chain(1000)), TIMES, Budget(seconds=20))
    answer = inspector.query("MATCH (a), (b), (c), (d) WHERE a.id + b.id + c.id + d.id > 0")
    assert (answer["rows"], answer["truncated"]) == ([], "time")


def test_a_proof_out_of_time_is_partial_or_an_error(clock):
    engine, record = engine_of(CHAIN, chain(30)), {"fact": edge("n0 reaches n30")}
    assert Inspector(engine, TIMES, Budget(seconds=30)).explain(record)["truncated"]
    with pytest.raises(LimitError, match=r"within the limit of 0\.5 s"):
        Inspector(engine, TIMES, Budget(seconds=0.5)).explain(record)


def test_search_puts_the_nearest_first_and_leaves_out_nodes_that_are_gone():
    nodes = [{"node": name} for name in ("Canada", "adam", "ADA", "bob", "adage")] + [{"node": "ada", "label": "P"}]
    batches = nodes, [{"op": "delete", "node": "adage"}]
    answer = ask(search, "ada", "", *batches)
    assert [node["node"] for node in answer["nodes"]] == ["ada", "ADA", "adam", "Canada"] and not answer["truncated"]
    assert ask(search, "ada", "", *batches, rows=1) == {"nodes": [{"node": "ada", "label": "P"}], "truncated": True}


def test_a_neighbourhood_tells_given_deduced_and_predicted_apart():
    rules = f"""{CHAIN} {FLAG} RULE needs MATCH (x)-[:link]->() DEDUCE x.owner IS NOT NULL;
                RULE back ON (a)-[:probes]->(b) PREDICT (b)-[:probes]->(a) WITHIN [1s, 1h];"""
    updates = [{"node": "a", "label": "P", "attrs": {"age": 3}}, edge("a link b"), edge("a probes c", t=7, id="i")]
    predicted = {"origin": "predicted", "at": 7, "status": "open"}
    assert ask(neighbourhood, "a", rules, updates) == {
        "node": "a",
        "label": "P",
        "attrs": [
            {"attr": "age", "value": 3, "origin": "given"},
            {"attr": "owner", "value": None, "origin": "deduced"},
            {"attr": "status", "value": "fraud", "rule": "flag", **predicted},
        ],
        "nodes": [{"node": "a", "label": "P"}, {"node": "c", "label": None}, {"node": "b", "label": None}],
        "edges": [
            edge("a probes c", t=7, id="i", origin="given"),
            edge("a reaches b", origin="deduced"),
            edge("c probes a", rule="back", **predicted),
            edge("a link b", origin="given"),
        ],
        "truncated": False,
    }
    with pytest.raises(InputError, match="no node `z`"):
        ask(neighbourhood, "z", rules, updates)


def test_a_hubs_events_leave_room_for_its_deduced_edges():
    answer = ask(neighbourhood, "a", CHAIN, [edge("a link b"), *(edge("c pays a", t=t) for t in range(50))], rows=3)
    assert answer["truncated"] and [found.get("t", "deduced") for found in answer["edges"]] == [49, "deduced", 48]
