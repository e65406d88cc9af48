from dataclasses import replace

import numpy as np
import pytest

from stream_engine.core.engine import GraphEngine, Options, Share
from stream_engine.errors import InputError
from stream_engine.language.parser import parse_rules
from stream_engine.learning.forecasting.forecasts import Question, answer, labels_asked
from stream_engine.learning.forecasting.intervals import wilson
from stream_engine.learning.forecasting.live import forecast
from stream_engine.learning.forecasting.rehearsal import Stream, prepare_scorer, tick
from tests.learning.evaluation.test_events import RULES
from tests.learning.forecasting.worlds import DAY, DAYS, events, random_events, updates

SHOP = """
RULE liked ON (x)-[:likes]->(y) PREDICT (x)-[:buys]->(y) WITHIN [0, 10d] CONFIDENCE 0.6;
RULE viewed ON (x)-[:views]->(y) PREDICT (x)-[:buys]->(y) WITHIN [0, 10d] CONFIDENCE 0.3;
RULE mined ON (x)-[:saves]->(y) PREDICT (x)-[:buys]->(y) WITHIN [0, 10d] CONFIDENCE 0.5 OF 20;
RULE vague ON (x)-[:sees]->(y) PREDICT (x)-[:buys]->(y) WITHIN [0, 10d];
"""


def ask(history, **question):
    engine = GraphEngine(parse_rules(SHOP))
    engine.apply(updates(events(history)))
    return {c.fact["dst"]: c for c in forecast(engine, Question("ada", **question)).candidates}


@pytest.mark.parametrize(
    ("strategy", "expected"),
    [
        ("ignorance", (0.6, 0.9)),
        ("independence", (0.72, 0.72)),
        ("positive-correlation", (0.6, 0.6)),
        ("mutual-exclusion", (0.9, 0.9)),
    ],
)
def test_rules_combine_by_the_strategy(strategy, expected):
    tea = ask("ada likes tea 0, ada views tea 0", strategy=strategy)["tea"]
    assert tea.probability == pytest.approx(expected)
    assert [reason.rule for reason in tea.reasons] == ["liked", "viewed"]


def test_a_sample_size_widens_the_interval_and_no_confidence_says_nothing():
    candidates = ask("ada saves tea 0, ada sees jam 0")
    assert candidates["tea"].probability == pytest.approx(wilson(10, 20))
    assert candidates["jam"].probability == pytest.approx((0, 1))


def test_a_range_takes_its_part_of_the_window():
    assert ask("ada likes tea 0", start_ms=2 * DAY, stop_ms=7 * DAY)["tea"].probability == pytest.approx((0.3, 0.3))


def test_triggers_of_one_rule_count_once():
    tea = ask("ada likes tea 0, ada likes tea 1", strategy="independence")["tea"]
    assert tea.probability == pytest.approx((0.6, 0.6))
    assert [reason.at_ms for reason in tea.reasons] == [DAY]


def test_a_fulfilled_prediction_gives_no_probability():
    assert ask("ada likes tea 0, ada buys tea 1")["tea"].probability is None


@pytest.mark.parametrize(
    ("history", "question", "message"),
    [
        ("bob likes tea 0", {}, "no node `ada`"),
        ("ada likes tea 0", {"label": "buy"}, "Did you mean `buys`"),
        ("ada likes tea 5", {"stop_ms": DAY}, "range ends before"),
        ("ada likes tea", {}, "no event yet"),
    ],
)
def test_a_bad_question_is_named(history, question, message):
    with pytest.raises(InputError, match=message):
        ask(history, **question)


@pytest.mark.parametrize("share", [Share(), Share(1, 3)])
@pytest.mark.parametrize("size", [{"count": 300}, {"count": 5000, "nodes": 400, "labels": "aaabc"}])
def test_a_live_engine_answers_as_files_do_and_is_left_unchanged(share, size):
    given = updates(random_events(3, **size))
    engine = GraphEngine(RULES, Options(history_ms=99 * DAY, share=share))
    engine.apply(given)
    engine.apply(tick(30 * DAY))
    before = engine.capture().to_bytes()
    scorer = prepare_scorer(RULES, Stream.of(given), np.array([30 * DAY]))
    for question in (Question("n1"), Question("n2", "b", incoming=True), Question("n3", "c", stop_ms=32 * DAY)):
        question = replace(question, top=20)
        on_files = answer(question, labels_asked(question, RULES), scorer, 30 * DAY).written(DAYS)
        assert on_files.candidates
        assert forecast(engine, question).written(DAYS) == on_files
    assert engine.capture().to_bytes() == before
