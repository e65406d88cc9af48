"""Predictions of comparisons, of any value, and of models."""

import json
from functools import partial
from hashlib import blake2b

import pytest
from jsonschema import validate

from stream_engine.core.engine import GraphEngine
from stream_engine.formats.messages.topics import PREDICTIONS
from stream_engine.language.parser import parse_rules
from stream_engine.learning.models.loading import load_model
from stream_engine.questions.budget import Budget
from stream_engine.questions.queries.nodes import neighbourhood
from stream_engine.questions.view import View
from tests.engines import delete, edge, run, tick
from tests.properties.cases import TIMES, records
from topics.schemas import schema_of

ALIKE = "MODEL m = pathsim(path = 'buys/^buys');"
TRIGGER = edge("a", "p", "b", 1)


def rules(head, models=ALIKE, where=""):
    return parse_rules(f"{models} RULE r ON (x)-[:p]->(y) {where} PREDICT {head} WITHIN [0, 10s];")


def engine_for(*parts, **more):
    return GraphEngine(rules(*parts, **more), load_model=partial(load_model, folder=None))


def statuses(engine, *batches):
    return [[record["status"] for record in run(engine, batch) if "status" in record] for batch in batches]


def node(name, **attrs):
    return {"node": name, "attrs": attrs}


@pytest.mark.parametrize(
    ("head", "fact", "identity"),
    [
        ("x.k = 5", {"node": "a", "attr": "k", "value": 5}, ["attr", "a", "k", 5]),
        ("x.k IS NOT NULL", {"node": "a", "attr": "k", "value": None}, ["attr", "a", "k", None]),
        ("x.k > 5.0", {"node": "a", "attr": "k", "op": ">", "value": 5}, ["compare", "a", "k", ">", 5]),
        (
            "x.k = y.n",
            {"node": "a", "attr": "k", "op": "=", "other": {"node": "b", "attr": "n"}},
            ["compare", "a", "k", "=", "b", "n"],
        ),
        ("m(y, x, 'l')", {"src": "b", "label": "l", "dst": "a", "model": "m"}, ["model", "m", "b", "l", "a"]),
    ],
)
def test_the_fact_and_the_id_of_each_head(head, fact, identity):
    [record] = run(engine_for(head), [TRIGGER])
    array = json.dumps(["default", "prediction", "r", *identity, 1000], separators=(",", ":"))
    assert (record["fact"], record["id"]) == (fact, blake2b(array.encode(), digest_size=16).hexdigest())
    validate(record, schema_of(PREDICTIONS))


def test_either_side_of_a_comparison_decides_and_a_guard_does_not_undo_it():
    engine = engine_for("x.k < y.n", where="WHERE y.n IS NULL")
    found = statuses(engine, [TRIGGER], [node("a", k=1)], [node("b", n=2)], [node("a", k=3)])
    assert found == [["open"], [], ["fulfilled"], ["retracted"]]


def test_a_model_is_followed_until_the_seal_and_sees_no_event_after_the_window():
    engine, same = engine_for("m(x, y, 'l')"), ("a", "buys", "tea", 5)
    first = [TRIGGER, edge("b", "buys", "tea"), edge("a", "l", "b", 2)]
    found = statuses(engine, first, [edge(*same)], [delete(*same)], [edge("a", "buys", "tea", 12)])
    assert found == [["open"], ["fulfilled"], ["open"], ["expired"]]


def test_another_model_under_the_same_name_is_asked_anew_and_outcomes_are_counted():
    engine = engine_for("m(x, y, 'l')")
    assert statuses(engine, [TRIGGER, edge("a", "sells", "tea"), edge("b", "sells", "tea")]) == [["open"]]
    changed = engine.change_rules(rules("m(x, y, 'l')", ALIKE.replace("buys", "sells")))
    assert [record["status"] for record in records(changed)] == ["fulfilled"]
    run(engine, [tick(12)])
    assert engine.stats().rules["r"].fulfilled == 1


def test_a_comparison_is_shown_as_an_attribute_of_its_left_node_alone():
    engine = engine_for("x.k < y.n")
    run(engine, [TRIGGER])
    shown = [neighbourhood(View(engine, TIMES, Budget()), name).attrs for name in "ab"]
    assert [[(one.attr, one.op) for one in attrs] for attrs in shown] == [[("k", "<")], []]
