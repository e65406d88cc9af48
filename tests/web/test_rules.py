import pytest

from stream_engine.language.parser import parse_rules
from stream_engine.web.heartbeats import RuleTally
from stream_engine.web.patterns import draw_rule
from stream_engine.web.rules import drift


@pytest.mark.parametrize(
    ("confidence", "fulfilled", "expired", "expected"),
    [
        (0.9, 0, 19, None),
        (0.9, 0, 20, "below"),
        (0.6, 12, 18, None),
        (0.6, 120, 180, "below"),
        (0.6, 58_000, 42_000, None),
        (0.2, 50, 50, "above"),
        (None, 0, 1000, None),
    ],
)
def test_drift_needs_enough_predictions_and_a_clear_miss(confidence, fulfilled, expired, expected):
    assert drift(confidence, RuleTally(fulfilled=fulfilled, expired=expired)) == expected


def test_a_drawing_has_the_trigger_the_subpatterns_and_the_head():
    (rule,) = parse_rules("""
        RULE r ON (a:User)-[:pays]->(b) MATCH (a)-[:knows|likes]-(:Shop)
        WHERE NOT EXISTS { (b)-[:owes WITHIN [-1h, 0]]->(x) } AND COUNT(x) { (x:Card)-[]->(a) } > 1
        PREDICT b.status = 'paid' WITHIN [0, 1d];
    """).rules
    drawing = draw_rule(rule)
    names = {node.id: f"{node.name}:{node.label or ''}" for node in drawing.nodes}
    assert [(names[edge.src], edge.label, names[edge.dst], edge.role, edge.note) for edge in drawing.edges] == [
        ("a:User", "pays", "b:", "trigger", None),
        ("a:User", "knows|likes", ":Shop", "match", None),
        ("b:", "owes", "x:", "absent", "[-1h, 0]"),
        ("x:Card", "any", "a:User", "nested", None),
    ]
    assert [(node.name, node.note.text) for node in drawing.nodes if node.note] == [("b", "b.status = 'paid'")]


def test_a_drawing_has_paths_aggregates_and_the_new_heads():
    alert, deduce = map(draw_rule, parse_rules("""
        RULE a ON (a)-[:pays]->(b) MATCH (b)-[:owns*2..3]->(c) ALERT {payee: b, n: COUNT(*) { (c)-[:has]->() }};
        RULE d MATCH (x)-[e:k]->(y) DEDUCE x.id = y.id, (x)-[:l {w: SUM(e.w)}]->(y);
    """).rules)  # fmt: skip
    assert [(edge.label, edge.role) for edge in alert.edges] == [
        ("pays", "trigger"),
        ("owns*2..3", "match"),
        ("has", "nested"),
    ]
    assert [(node.name, node.note.text) for node in alert.nodes if node.note] == [("b", "payee")]
    assert [(edge.label, edge.note) for edge in deduce.edges[1:]] == [("same", None), ("l", "w: SUM(e.w)")]
