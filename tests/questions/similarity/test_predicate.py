from functools import partial

import pytest

from stream_engine.core.engine import GraphEngine
from stream_engine.core.store.updating import Updater
from stream_engine.errors import RuleError
from stream_engine.formats.messages.encoding import to_dicts
from stream_engine.formats.messages.times import TimeFormat
from stream_engine.language.parser import parse_rules
from stream_engine.language.paths import parse_path
from stream_engine.learning.models.loading import load_model
from stream_engine.questions.similarity.predicate import PathSim
from tests.questions.similarity.support import engine_of, messages_of, updates_of

ALIKE = "MODEL alike = pathsim(path = 'buys/^buys');"


def applier(rule):
    engine = GraphEngine(parse_rules(ALIKE + rule), load_model=partial(load_model, folder=None))
    return lambda *messages: [r["status"] for r in to_dicts(engine.apply(updates_of(messages)), TimeFormat())]


def buys(src, dst, **more):
    return {"src": src, "label": "buys", "dst": dst, **more}


def test_what_rests_on_a_score_is_invalidated_when_it_drops():
    apply = applier("RULE r MATCH (x)-[:knows]->(y) WHERE alike(x, y) > 0.6 DEDUCE (x)-[:twin]->(y);")
    assert apply({"src": "ada", "label": "knows", "dst": "bob"}, buys("ada", "tea")) == []
    assert apply(buys("bob", "tea"), buys("bob", "jam")) == ["deduced"]  # 2/3
    assert apply(buys("bob", "oil")) == ["invalidated"]  # 2/4
    assert apply(buys("bob", "jam", op="delete")) == ["deduced"]


def test_a_prediction_sees_no_event_after_its_trigger():
    apply = applier("RULE r ON (x)-[:meets]->(y) WHERE alike(x, y) PREDICT (x)-[:calls]->(y) WITHIN [0, 1d];")
    meeting = {"src": "ada", "label": "meets", "dst": "bob"}
    assert apply(buys("ada", "tea"), {**meeting, "t": 10}, buys("bob", "tea", t=11)) == []
    assert apply({**meeting, "t": 11}) == ["open"]


def test_recursion_through_a_score_is_refused():
    with pytest.raises(RuleError, match="alike"):
        parse_rules(ALIKE + "RULE r MATCH (x)-[:knows]->(y)-[:buys]->(z) WHERE alike(x, y) DEDUCE (x)-[:buys]->(z);")


def test_a_purchase_of_a_best_seller_affects_only_its_buyer():
    graph = engine_of((f"u{n}", "buys", "tea") for n in range(50)).graph
    updater = Updater(graph.store, updates_of(messages_of([("ada", "buys", "tea"), ("u1", "knows", "u2")])), None)
    for position in range(updater.size):
        updater.apply(position)
    assert PathSim(parse_path("buys/^buys"), 0.5).affected(graph).tolist() == [graph.names.code("ada")]
