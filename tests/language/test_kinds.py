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
