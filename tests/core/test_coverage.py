"""A rule that comes into force gives no false result for want of events that were forgotten before."""

from pathlib import Path

import pytest

from stream_engine import Engine
from stream_engine.core.store.forgotten import MOST_LABELS
from tests.engines import delete, edge, tick, told

DAY = 86_400
FIRST = """RULE first ON (u)-[:views]->(p) WHERE {} PREDICT (u)-[:likes]->(p) WITHIN [0, 1d];"""
YEAR = FIRST.format("NOT EXISTS { (u)-[:buys WITHIN [-365d, -1ms]]->() }")
NEVER = "RULE never MATCH (u:User) WHERE NOT EXISTS { (u)-[:buys]->() } DEDUCE u.idle = true;"
BUYER = "RULE buyer MATCH (u)-[:buys]->() DEDUCE u.buyer = true;"
COVERED = 365 * DAY + 0.001
FORGETFUL = Path(__file__).parents[1] / "stored/v1/forgetful.snapshot"


def after_a_month(rules="", *more):
    engine = Engine(rules, time_unit="s")
    engine.apply([{"node": "ada", "label": "User"}, edge("ada", "buys", "tea", 0), *more, tick(30 * DAY)])
    return engine


def views(engine, t):
    return [record["at"] for record in engine.apply([edge("ada", "views", "tea", t)]) if record["status"] == "open"]


@pytest.mark.parametrize(
    "condition",
    ["NOT EXISTS {{ {} }}", "COUNT(q) {{ {} }} < 1", "COUNT(q) {{ {} }} = 0", "p.id = 'x' OR NOT EXISTS {{ {} }}"],
)
@pytest.mark.parametrize("label", [":buys", ""])
def test_a_rule_fires_from_the_first_trigger_whose_window_is_covered(condition, label):
    engine = after_a_month()
    engine.change_rules(FIRST.format(condition.format(f"(u)-[{label} WITHIN [-365d, -1d]]->(q)")))
    assert engine.uncovered() == {"first": COVERED}
    assert views(engine, 365 * DAY) == []
    assert views(engine, COVERED) == [COVERED] and engine.uncovered() == {}


def test_a_hold_outlives_snapshots_and_later_changes_and_goes_with_its_cause():
    engine = after_a_month()
    engine.change_rules(YEAR)
    engine = Engine.restore(engine.snapshot())
    engine.change_rules("")
    engine = Engine.restore(engine.snapshot())
    engine.change_rules(YEAR + BUYER)
    assert views(engine, 31 * DAY) == [] and engine.uncovered() == {"first": COVERED}
    assert told(engine.change_rules(YEAR.replace("365d", "20d"))) == [("open", "ada", "likes", "tea")]
    assert told(engine.change_rules(YEAR)) == [("retracted", "ada", "likes", "tea")]


@pytest.mark.parametrize(
    "deleting", [["KEEP :buys FOR 1d;"], ["", delete("ada", "buys", "tea")]], ids=["KEEP", "delete"]
)
def test_deleted_events_hold_no_rule_back(deleting):
    engine = after_a_month(*deleting)
    engine.change_rules(YEAR + NEVER)
    assert engine.uncovered() == {} and views(engine, 31 * DAY) == [31 * DAY]


def test_a_rule_that_can_only_miss_results_fires_at_once():
    engine = after_a_month("", edge("ada", "buys", "jam", 29 * DAY))
    assert len(engine.change_rules(YEAR.replace("NOT ", "") + BUYER)) == 1
    assert engine.uncovered() == {} and views(engine, 31 * DAY) == [31 * DAY]


@pytest.mark.parametrize(
    "rules",
    [
        NEVER,
        NEVER.replace("u.idle = true", "FALSE"),
        FIRST.format("NOT EXISTS { (u)-[:buys]->() }").replace("first", "never"),
        BUYER + "RULE never MATCH (u:User) WHERE u.buyer IS NULL DEDUCE u.idle = true;",
        BUYER + FIRST.format("u.buyer IS NULL").replace("first", "never"),
    ],
)
def test_a_rule_that_looks_back_without_end_waits_until_keep_would_have_deleted_the_events(rules):
    engine = after_a_month()
    assert engine.change_rules(rules) == [] and engine.uncovered() == {"never": None}
    assert engine.change_rules(rules + "KEEP :buys FOR 40d;") == []
    assert engine.uncovered() == {"never": 40 * DAY + 0.001}
    assert engine.apply([edge("ada", "views", "tea", 40 * DAY)]) == []
    assert len(engine.apply([edge("ada", "views", "tea", 40 * DAY + 0.001)])) == 1
    engine.change_rules(rules)  # By now they would really be gone.
    assert engine.uncovered() == {} and engine.current()


def test_a_prediction_does_not_expire_because_its_outcome_was_forgotten():
    engine = Engine("KEEP :asks FOR 1000d;", time_unit="s")
    engine.apply([edge("a", "asks", "b", 0), edge("b", "answers", "a", DAY), tick(30 * DAY)])
    engine.change_rules("RULE r ON (a)-[:asks]->(b) PREDICT (b)-[:answers]->(a) WITHIN [0, 60d];")
    assert engine.finish() == []


def test_labels_past_those_that_are_remembered_count_as_forgotten():
    engine = after_a_month("", *(edge("a", f"label{t}", "b", t) for t in range(1, 2 * MOST_LABELS)))
    engine.change_rules(YEAR)
    assert COVERED <= engine.uncovered()["first"] < COVERED + 2 * MOST_LABELS


def test_of_a_first_version_snapshot_all_counts_as_forgotten_that_could_be():
    """It had events of `buys` on day 0, and a tick on day 30."""
    engine = Engine.restore(FORGETFUL.read_bytes())
    engine.change_rules(YEAR + NEVER + NEVER.replace("never", "unseen").replace("buys", "sells"))
    assert engine.uncovered() == {"first": (23 + 365) * DAY, "never": None}
