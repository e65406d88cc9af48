"""The reference on cases that were worked out without it."""

import pytest

from stream_engine.language.parser import parse_rules
from tests.reference.engine import Reference


def edge(src, label, dst, t=None, **attrs):
    return {"src": src, "label": label, "dst": dst, "attrs": attrs} | ({} if t is None else {"t": t})


def world_after(text, updates):
    reference = Reference(parse_rules(text))
    reference.apply(updates)
    return reference.world


def asserted(world):
    return {node: value.value for (node, _), values in world.asserted.items() for value in values}


@pytest.mark.parametrize(
    "expression, wanted",
    [
        ("-7 % 2", -1),
        ("round(-2.5)", -3),
        ("round(1.005, 2)", 1.01),
        ("least(x.none, x.text, 3)", 3),
        ("split_part(x.text, '-', -1)", "b"),
        ("edit_distance('kitten', 'sitting')", 3),
        ("round(jaro_winkler('dixon', 'dicksonx'), 3)", 0.813),
        ("CASE WHEN version('1.0-rc1') < version('v1') AND version('2.9.1') < version('2.15') THEN 1 END", 1),
        ("weekday(time('2024-03-31T23:30:00'), 'Europe/Paris')", 1),
        ("SUM(e.w) { (x)-[e:p]->(x) }", 1),
        ("SUM(e.w PER e) { (x)-[e:p]->(x)-[:p]->() }", 1),
        ("COUNT(*) { (x)-[e:p*2]-(x) }", 9),
        ("AVG(e.none) { (x)-[e:p]->(x) }", None),
    ],
)
def test_an_expression_has_its_value(expression, wanted):
    updates = [{"node": "a", "attrs": {"text": "a-b"}}]
    updates += [edge("a", "p", "a", t, w=w) for t, w in enumerate([1e30, 1, -1e30])]
    assert asserted(world_after(f"RULE r MATCH (x) DEDUCE x.out = {expression};", updates)).get("a") == wanted


@pytest.mark.parametrize(
    "step, back, wanted",
    [
        ("x.d + e.w", -2, {"a": 0, "b": 1, "c": 3, "d": 4}),
        ("x.d + e.w", -3, {"a": 0}),
        ("greatest(x.d + e.w, -5)", -3, {"a": 0, "b": -5, "c": -3, "d": -2}),
    ],
)
def test_a_negative_cycle_diverges_unless_it_is_clamped(step, back, wanted):
    text = f"""RULE seed MATCH (x) WHERE x.id = 'a' DEDUCE x.d = MIN(0);
               RULE step MATCH (x)-[e:p]->(y) DEDUCE y.d = MIN({step});"""
    weights = {"ab": 1, "bc": 2, "cb": back, "cd": 1}
    world = world_after(text, [edge(src, "p", dst, w=w) for (src, dst), w in weights.items()])
    assert asserted(world) == wanted
    assert world.divergences == {("step", frozenset({("y", node)})) for node in "abcd" if node not in wanted}


def test_once_per_raises_the_next_alert_when_one_is_retracted():
    reference = Reference(parse_rules("RULE r ON (x)-[:p]->() ALERT {x: x} ONCE PER x FOR 10s GRACE 5s;"))

    def said(update):
        changes = [change for change in reference.apply([update]) if change.thing[0] == "alert"]
        return sorted((change.thing[2].t_ms // 1000, change.detail or change.status) for change in changes)

    assert [said(edge("a", "p", "b", t)) for t in (20, 22)] == [[(20, "raised")], []]
    assert said(edge("a", "p", "b", 20) | {"op": "delete"}) == [(20, "retracted"), (22, "raised")]
    assert said({"op": "tick", "t": 60}) == []
    assert [said(edge("a", "p", "b", t)) for t in (31, 12, 12)] == [[], [(12, "late")], []]
