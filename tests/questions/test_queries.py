"""Worked examples of RETURN. The property `queries` holds generated ones against the reference."""

from itertools import count

import pytest

from stream_engine.errors import LimitError, RuleError
from stream_engine.questions.inspector import Budget, Inspector
from tests.properties.cases import TIMES
from tests.questions.test_inspector import edge, engine_of, inspect

PAYMENTS = [
    {"node": "ada", "labels": ["Vip"], "attrs": {"city": "Leeds", "tags": ["a", 1]}},
    {"node": "bob", "attrs": {"city": "Leeds"}},
    edge("ada pays bob", t=1, attrs={"amount": 5}),
    edge("ada pays bob", t=2, attrs={"amount": 5}),
    edge("bob pays cy", t=3, attrs={"amount": 0.5}),
    edge("cy pays ada", t=4),
]


def rows(text, *batches, rules="", **parameters):
    answer = inspect(rules, *batches or [PAYMENTS]).query(text, parameters)
    assert answer["truncated"] is None
    return [tuple(row[name] for name in answer["columns"]) for row in answer["rows"]]


@pytest.mark.parametrize(
    "text, wanted",
    [
        ("MATCH (x)-[:pays]->() RETURN x.city AS c ORDER BY c DESC", [("Leeds",)] * 3 + [(None,)]),
        ("MATCH (x)-[:pays]->() RETURN DISTINCT x.city ORDER BY x.city", [("Leeds",), (None,)]),
        ("MATCH (x)-[e:pays]->() RETURN x ORDER BY e.t DESC LIMIT 2", [("cy",), ("bob",)]),
        (
            "MATCH (x)-[e:pays]->() RETURN x.city, SUM(e.amount), COUNT(x) ORDER BY x.city",
            [("Leeds", 10.5, 2), (None, 0, 1)],
        ),
        (
            "MATCH (x)-[e:pays]->() RETURN x, x.id || toString(COUNT(*)) ORDER BY COUNT(*) DESC LIMIT 1",
            [("ada", "ada2")],
        ),
        ("MATCH (x)-[e:pays]->() RETURN x.city, size(x.city) + COUNT(*) AS n ORDER BY n", [("Leeds", 8), (None, None)]),
        ("MATCH ()-[e:owes]->() RETURN COUNT(*), SUM(e.amount), MAX(e.amount)", [(0, 0, None)]),
        ("MATCH (x)-[e:owes]->() RETURN x, COUNT(*)", []),
        ("MATCH (x:Vip) RETURN x.tags, x.city = 'York'", [(["a", 1], False)]),
        ("MATCH (x:Vip) LET n = COUNT(*) { (x)-[:pays]->() } RETURN *", [("ada", 2)]),
        ("MATCH (x)-[e:pays]->() WHERE e.t >= now() RETURN x", [("cy",)]),
        ("MATCH (x:Vip)-[e:pays*3]->(x) RETURN nodes(e), COUNT(*)", [(["ada", "bob", "cy", "ada"], 2)]),
        ("MATCH (x)-[:pays*]->(y) RETURN COUNT(*)", [(9,)]),
        ("MATCH (x) RETURN x LIMIT 0", []),
    ],
)
def test_columns_groups_and_order(text, wanted):
    assert repr(rows(text)) == repr(wanted)


def test_a_named_path_is_its_edges():
    assert rows("MATCH ({id: 'bob'})-[e:pays*2]->(y)") == [("ada", PAYMENTS[-2:])]


def test_values_of_all_kinds_have_one_order():
    values = [-1, 0.5, 2, "", "a", False, True, [1], [1, "a"], ["a"]]
    nodes = [{"node": f"n{-at}", "attrs": {"v": value}} for at, value in enumerate(values)] + [{"node": "none"}]
    for way, wanted in (("", values), ("DESC", values[::-1])):
        assert repr(rows(f"MATCH (x) RETURN x.v ORDER BY x.v {way}", nodes)) == repr([(v,) for v in [*wanted, None]])


def test_the_best_rows_are_kept_of_many():
    nodes = [{"node": f"n{i}", "attrs": {"v": i * 7919 % 1000}} for i in range(5000)]
    inspector = inspect("", nodes, rows=3)
    for text, wanted in (
        ("x.v AS v ORDER BY v LIMIT 3", [0, 0, 0]),
        ("DISTINCT x.v AS v ORDER BY v DESC", [999, 998, 997]),
    ):
        answer = inspector.query(f"MATCH (x) RETURN {text}")
        assert [row["v"] for row in answer["rows"]] == wanted
        assert answer["truncated"] == (None if "LIMIT" in text else "rows")


def test_a_parameter_is_a_value_and_never_text():
    text = "MATCH (x) WHERE x.city = $city AND x.id IN $ids RETURN x ORDER BY x LIMIT $n"
    assert rows(text, city="Leeds", ids=["bob", "ada", "cy"], n=1) == [("ada",)]
    assert rows(text, city="Leeds' OR x.id <> '", ids=["ada"], n=1) == []
    with pytest.raises(RuleError, match=r"`\$n` has no value"):
        rows(text, city="Leeds", ids=["ada"])


def test_entities_and_private_facts_are_seen_and_hidden_tables_are_not():
    rules = "PRIVATE :same_as; RULE one MATCH (a), (b) WHERE a.city = b.city DEDUCE a.id = b.id;"
    assert rows("MATCH (x) RETURN entity(x) AS e, COUNT(*) ORDER BY e", rules=rules) == [("ada", 2), ("cy", 1)]
    assert {found["label"] for (found,) in rows("MATCH ()-[e]->()", rules=rules)} == {"pays", "same_as"}


@pytest.mark.parametrize("ending", ["SUM(a.v + b.v)", "a ORDER BY a.v + b.v LIMIT 1"])
def test_an_answer_that_would_be_wrong_if_cut_is_an_error(monkeypatch, ending):
    engine = engine_of("", [{"node": f"n{i}", "attrs": {"v": i}} for i in range(300)])
    monkeypatch.setattr("stream_engine.questions.budget.thread_time", count().__next__)
    with pytest.raises(LimitError, match="No answer was found"):
        Inspector(engine, TIMES, Budget(seconds=0.5)).query(f"MATCH (a), (b) RETURN {ending}")
