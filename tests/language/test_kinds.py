import pytest

from stream_engine.language.kinds import attribute_kinds
from stream_engine.language.parser import parse_rules

N, T, ORDERED, TIME = "number", "text", "ordered", "time"


@pytest.mark.parametrize(
    ("where", "head", "kinds"),
    [
        ("x.a > 1 AND 5m = y.b AND e.c < TIME '2020-01-01'", "FALSE", {"a": N, "b": N, "c": TIME}),
        ("x.a < e.t AND x.b = y.id AND e.id <> x.c", "FALSE", {"a": TIME, "b": T, "c": T}),
        ("x.a = y.b * (1 - y.c)", "FALSE", {"a": N, "b": N, "c": N}),
        (
            "x.a IN [1, 2.5] OR x.b IN ['k'] OR x.c IN [1, 'k'] OR x.d IN []",
            "FALSE",
            {"a": N, "b": T, "c": None, "d": None},
        ),
        ("x.a < y.b AND x.b = y.c AND x.d = y.d", "FALSE", {"a": ORDERED, "b": ORDERED, "c": ORDERED, "d": None}),
        ("x.a < y.b AND y.b < 'k'", "x.c = y.a", {"a": T, "b": T, "c": T}),
        ("x.a = 1 AND x.b = 'k' AND x.a = y.b", "FALSE", {"a": None, "b": None}),
        ("x.a = true OR x.b = true OR x.b = 1", "FALSE", {"a": "boolean", "b": None}),
        (
            "x.a IS NULL",
            "x.b IS NOT NULL, x.c = e.t, x.d = e.f",
            {"a": None, "b": None, "c": TIME, "d": None, "f": None},
        ),
        ("NOT EXISTS { (y)-[g]->(z) WHERE COUNT(w) { (z)-[]->(w) WHERE w.a > g.t } > 1 }", "FALSE", {"a": TIME}),
        ("x.a > 0 AND x.a < e.t", "FALSE", {"a": N}),
    ],
)
def test_uses_tell_kinds(where, head, kinds):
    assert attribute_kinds(parse_rules(f"RULE r MATCH (x)-[e:k]->(y) WHERE {where} DEDUCE {head};")) == kinds


def test_kinds_spread_between_rules_and_from_predictions():
    rules = "RULE r MATCH (x)-[e:k]->(y) DEDUCE x.a = e.b; RULE p ON (x)-[:k]->(y) PREDICT x.a = 'k' WITHIN [0, 1d];"
    assert attribute_kinds(parse_rules(rules)) == {"a": T, "b": T}


@pytest.mark.parametrize(
    ("text", "kinds"),
    [
        ("WHERE lower(x.a) STARTS WITH y.b || y.c AND x.d", {"a": T, "b": T, "c": T, "d": "boolean"}),
        (
            "WHERE x.a > now() AND time(x.b) < x.c AND hour(x.d, x.e) = 1",
            {"a": TIME, "b": None, "c": TIME, "d": TIME, "e": T},
        ),
        ("WHERE 'k' IN x.a AND size(x.b) > x.c", {"a": None, "b": None, "c": N}),
        ("WHERE x.a = size(x.b || 'k') + 1", {"a": N, "b": T}),
        ("LET k = coalesce(x.a, x.b), unused = x.c WHERE k = 'k'", {"a": T, "b": T, "c": None}),
        ("WHERE CASE WHEN x.a THEN x.b ELSE 1 END = least(x.c)", {"a": "boolean", "b": N, "c": N}),
        ("WHERE SUM(g.a) { (x)-[g]->() } > 1 AND MAX(g.t) { (x)-[g]->() } > x.b", {"a": N, "b": TIME}),
        ("MATCH ({a: 'k'})-[p*1..2 WHERE p.b > 1]->() WHERE path_first(p.c) = 'k'", {"a": T, "b": N, "c": T}),
    ],
)
def test_functions_and_lets_tell_kinds(text, kinds):
    assert attribute_kinds(parse_rules(f"RULE r MATCH (x)-[e:k]->(y) {text} DEDUCE FALSE;")) == kinds


def test_heads_and_alerts_name_attributes():
    rules = """RULE r MATCH (x)-[e:k]->(y) DEDUCE (x)-[:l {key: x.a, total: SUM(e.b)}]->(y), x.c = MIN(e.t);
        RULE s ON (x)-[e:k]->(y) ALERT {who: x, shown: e.d, n: COUNT(DISTINCT z.f) { (x)-[:k]->(z) }};"""
    kinds = {"key": None, "a": None, "total": N, "b": N, "c": TIME, "d": None, "f": None}
    assert attribute_kinds(parse_rules(rules)) == kinds
