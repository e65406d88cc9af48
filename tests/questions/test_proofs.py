"""Worked examples of proofs and causes for values, paths, entities and alerts."""

import pytest

from stream_engine.cli.proof_text import describe
from stream_engine.errors import InputError
from stream_engine.questions.inspector import explain_alone
from stream_engine.questions.queries.drafts import draft
from stream_engine.questions.queries.nodes import neighbourhood
from tests.properties.cases import TIMES, decode, records
from tests.questions.test_inspector import ask, causes, edge, engine_of, inspect

TOTAL = """
RULE paid MATCH (x)-[e:pays]->(y) DEDUCE (x)-[:flow {sum: SUM(e.w)}]->(y);
RULE owed MATCH (x)-[e:owes]->(y) DEDUCE (x)-[:flow {sum: SUM(0 - e.w)}]->(y);
"""
FLOWS = [edge("a pays b", t=1, attrs={"w": 5}), edge("a pays b", t=2, attrs={"w": 5}), edge("a owes b", attrs={"w": 3})]
DISTANCE = """
RULE seed MATCH (x:Start) DEDUCE x.d = MIN(0);
RULE hop MATCH (x)-[e:to]->(y) DEDUCE y.d = MIN(x.d + e.w);
"""
LOOP = [
    edge("a to b", src_label="Start", attrs={"w": 1}),
    edge("b to c", attrs={"w": 1}),
    edge("c to b", attrs={"w": -2}),
]
MERGE = "RULE alias MATCH (x)-[:alias]->(y) DEDUCE x.id = y.id;"
LARGE = """RULE large ON (x)-[e:pays]->() LET n = SUM(f.w) { (x)-[f:pays WITHIN [-9s, 0]]->() } WHERE n > 6
  ALERT {who: x, n: n} ONCE PER x FOR 5s GRACE 9s;"""


def proof(rules, updates, record, rows=100):
    return list(describe({"proof": inspect(rules, updates, rows=rows).explain(record)}))


def test_a_sum_rests_on_the_terms_of_all_its_rules_as_far_as_the_budget_goes():
    found = inspect(TOTAL, FLOWS).explain({"fact": edge("a flow b")})
    first, *terms = (step for step in found["steps"] if step["kind"] != "given")
    assert first["fact"] == edge("a flow b", attrs={"sum": 7}) and not found["truncated"]
    assert [(term["rule"], term["values"]["sum"]) for term in terms] == [("paid", 5), ("paid", 5), ("owed", -3)]
    cut = inspect(TOTAL, FLOWS, rows=2).explain({"fact": first["fact"]})
    assert cut["truncated"] and len(cut["steps"][0]["premises"]) == 1
    assert cut["steps"][0]["checks"] == [{"kind": "aggregate", "text": "sum = SUM(e.w)", "values": {"sum": 7}}]
    assert causes(TOTAL, FLOWS, [edge("a pays c"), edge("a owes b", t=3, attrs={"w": 1})], "invalidated") == {
        1: "gives the edge"
    }


def test_checks_show_what_was_computed():
    rules = """RULE r MATCH (x) LET a = coalesce(x.u, x.v) WHERE a * 2 > x.v
      DEDUCE x.size = CASE WHEN x.w > 9 THEN 'large' WHEN x.w > 1 THEN x.name END;"""
    node = {"node": "n", "attrs": {"v": 3, "w": 2, "name": "mid", "other": 0}}
    assert proof(rules, [node], {"fact": {"node": "n", "attr": "size"}})[2:7] == [
        "  n.v = 3  [given]",
        "  n.w = 2  [given]",
        '  n.name = "mid"  [given]',
        "  let a = coalesce(x.u, x.v)  [x.u = null, a = 3]",
        "  where a * 2 > x.v  [a * 2 = 6]",
    ]


def test_a_divergence_shows_its_cycle():
    record = {"kind": "violation", "rule": "hop", "reason": "diverges", "match": {"y": "c"}}
    steps = inspect(DISTANCE, LOOP).explain(record)["steps"]
    assert sorted(step["fact"]["attrs"]["w"] for step in steps if step["kind"] == "given") == [-2, 1]
    with pytest.raises(InputError, match="no value that improves for ever"):
        inspect(DISTANCE, LOOP).explain(record | {"rule": "seed"})


def test_a_value_that_improved_through_itself_says_so():
    rules = DISTANCE.replace("x.d + e.w", "greatest(x.d + e.w, -3)")
    lines = proof(rules, LOOP, {"fact": {"node": "b", "attr": "d"}})
    assert lines[0].startswith("b.d = -3") and "  c.d = -2  [deduced in the same cycle]" in lines


def test_a_given_value_does_not_conflict_with_a_combined_one():
    updates = [*LOOP[:1], {"node": "b", "attrs": {"d": 7}}]
    assert proof(DISTANCE, updates, {"fact": {"node": "b", "attr": "d"}}) == ["b.d = 7  [given]"]


def test_an_entity_rests_on_a_chain_of_merges_and_splits_with_one():
    aliases = [edge("a alias b"), edge("c alias b")]
    lines = proof(MERGE, aliases, {"fact": edge("c same_as a")})
    assert [line.split("  [")[0] for line in lines[1:5]] == [
        "  c is b",
        "    c -alias-> b",
        "  a is b",
        "    a -alias-> b",
    ]
    assert proof(MERGE, aliases, {"fact": {"node": "c", "same": "b"}})[0] == lines[1].strip()
    assert (
        causes(MERGE, aliases, [edge("d alias c"), aliases[0] | {"op": "delete"}], "invalidated")[1]
        == "deletes the edge"
    )


def test_a_grant_ends_with_the_update_that_moves_the_clock():
    rules = "RULE can MATCH (u)-[g:has]->(d) WHERE g.until > now() DEDUCE (u)-[:can]->(d);"
    ticks = [{"op": "tick", "t": t} for t in (49.999, 50, 60)]
    assert list(causes(rules, [edge("u has d", t=1, attrs={"until": 50})], ticks, "invalidated")) == [1]


def test_an_alert_is_explained_by_its_evidence_once_the_graph_has_changed():
    [raised] = records(engine_of(LARGE).apply(decode(FLOWS)))
    assert inspect(LARGE, FLOWS).explain(raised)["steps"][1]["kind"] == "given"
    later = inspect(LARGE, FLOWS, [edge("a pays b", op="delete")])
    steps = later.explain(raised)["steps"]
    assert [step["fact"] for step in steps[1:]] == raised["evidence"] and steps[0]["values"] == {"who": "a", "n": 10}
    assert explain_alone(raised, TIMES)["proof"]["steps"] == steps
    with pytest.raises(InputError, match="with its `evidence`"):
        later.explain(raised | {"evidence": None})
    with pytest.raises(InputError, match="needs `rule`, `values`, and a `trigger`"):
        later.explain({"kind": "alert", "rule": "large"})


def test_an_alert_is_retracted_by_an_earlier_one_of_the_same_node():
    rules = "RULE any ON (x)-[:pays]->() ALERT {who: x} ONCE PER x FOR 5s;"
    batch = [edge("z pays b", t=1), edge("a pays c", t=1)]
    assert causes(rules, [edge("a pays b", t=2)], batch, "retracted") == {1: "gives the edge"}


def test_drafts_and_neighbourhoods_show_computed_edges_and_further_labels():
    paid, _, large = ask(draft, TOTAL + LARGE, "", FLOWS)["rules"]
    assert [result["fact"] for result in paid["results"]] == [edge("a flow b", attrs={"sum": 10})]
    assert [(result["trigger"], result["values"]) for result in large["results"]] == [
        (edge("a pays b", t=2), {"who": "a", "n": 10})
    ]
    around = ask(neighbourhood, "b", TOTAL + MERGE, [*FLOWS, edge("a alias b"), {"node": "b", "labels": ["Vip"]}])
    deduced = [{**one, "origin": 0} for one in around["edges"] if one["origin"] == "deduced"]
    assert sorted(deduced, key=str) == [edge("a flow b", origin=0, attrs={"sum": 7}), edge("b same_as a", origin=0)]
    assert around["labels"] == ["Vip"] and around["attrs"] == []


@pytest.mark.parametrize(
    "head, fact, known",
    [
        ("x.a > 5", {"node": "a", "attr": "a", "op": ">", "value": 5}, True),
        ("x.a < y.b", {"node": "a", "attr": "a", "op": "<", "other": {"node": "b", "attr": "b"}}, False),
        ("x.a IS NOT NULL", {"node": "a", "attr": "a", "value": None}, True),
    ],
)
def test_a_predicted_comparison_is_drafted_and_explained(head, fact, known):
    rules = f"RULE r ON (x)-[:owes]->(y) PREDICT {head} WITHIN [0, 9s];"
    updates = [edge("a owes b", t=1), {"node": "a", "attrs": {"a": 6}}]
    [result] = ask(draft, rules, "", updates)["rules"][0]["results"]
    assert (result["fact"], result["known"]) == (fact, known)
    steps = inspect(rules, updates).explain({"kind": "prediction", "rule": "r", "at": 1, "fact": fact})["steps"]
    assert [step["fact"] for step in steps] == [fact, updates[0]]
