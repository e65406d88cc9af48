import numpy as np
import pytest

from stream_engine.core.engine import GraphEngine
from stream_engine.errors import InputError
from stream_engine.formats.messages.encoding import to_dicts
from stream_engine.language.parser import parse_rules
from stream_engine.learning.evaluation.events import Evaluation
from stream_engine.learning.evaluation.ranking import summary
from stream_engine.learning.forecasting.history import History
from stream_engine.learning.forecasting.one_edge import OneEdgeRules
from stream_engine.learning.forecasting.rehearsal import Stream, prepare_scorer, tick
from tests.learning.forecasting.worlds import DAY, DAYS, edge, events, random_events, updates

ONE_EDGE = """
RULE same ON (x)-[:a]->(y) PREDICT (x)-[:a]->(y) WITHIN [1ms, 9d] CONFIDENCE 0.3 BY 1d, 0.6 BY 9d;
RULE back ON (x)-[:b]->(y) PREDICT (y)-[:a]->(x) WITHIN [0, 4d] CONFIDENCE 0.4 OF 50;
RULE twin ON (y)<-[:b]-(x) PREDICT (x)<-[:a]-(y) WITHIN [2d, 3d];
RULE to_n2 ON (x)-[:c]->(y) MATCH (z) WHERE y.id = 'n1' AND z.id = 'n2' PREDICT (x)-[:b]->(z) WITHIN [0, 9d];
RULE from_n3 ON (y)-[:a]->(x) MATCH (z) WHERE z.id = 'n3' AND y.id = 'n4' PREDICT (z)-[:b]->(x) WITHIN [0, 9d];
RULE absent ON (x)-[:c]->(y) MATCH (z) WHERE y.id = 'n1' AND z.id = 'zz' PREDICT (x)-[:b]->(z) WITHIN [0, 9d];
RULE novel ON (x)-[:c]->(y) PREDICT (x)-[:unseen]->(y) WITHIN [0, 2d];
"""
OTHERS = """
RULE close MATCH (x)-[:c]->(y), (y)-[:c]->(x) DEDUCE (x)-[:close]->(y);
RULE relay ON (x)-[:a]->(y) MATCH (y)-[:b WITHIN [-2d, 0]]->(z) PREDICT (x)-[:c]->(z) WITHIN [0, 3d] CONFIDENCE 0.2;
RULE later ON (x)-[:a]->(y) MATCH (y)-[:c WITHIN [0, 2d]]->(z) PREDICT (x)-[:b]->(z) WITHIN [0, 5d];
RULE waits ON (x)-[:b]->(y) WHERE NOT EXISTS { (y)-[:a WITHIN [0, 1d]]->() } PREDICT (x)-[:c]->(y) WITHIN [0, 4d];
RULE fickle ON (x)-[:a]->(y) WHERE NOT EXISTS { (x)-[:close]->(y) } PREDICT (y)-[:c]->(x) WITHIN [0, 9d];
RULE either ON (x)-[:a|b]-(y) PREDICT (x)-[:c]->(y) WITHIN [0, 1d];
RULE loop ON (x)-[:a]->(y) PREDICT (x)-[:c]->(x) WITHIN [0, 2d];
RULE named ON (x)-[:a]->(y) WHERE y.id = 'n1' PREDICT (x)-[:c]->(y) WITHIN [0, 2d];
RULE flag ON (x)-[:a]->(y) PREDICT x.busy = true WITHIN [0, 2d];
"""
RULES = parse_rules(ONE_EDGE + OTHERS)


def ranks(rules, history, test, **options):
    return Evaluation.of(parse_rules(rules), updates(events(history)), updates(events(test)), **options).ranks()


def test_only_one_edge_rules_take_the_short_cut():
    history = History.of(updates(random_events(0)))
    assert OneEdgeRules(RULES, history).covered == set(range(7))
    assert OneEdgeRules(parse_rules(ONE_EDGE + "KEEP :a FOR 2d;"), history).covered == {1, 2, 3, 5, 6}


@pytest.mark.parametrize("seed", range(2))
def test_the_scorer_reads_the_predictions_that_the_engine_holds_at_each_step(seed):
    messages, days = random_events(seed), range(15, 30)
    scorer = prepare_scorer(RULES, Stream.of(updates(messages)), np.array(days) * DAY)
    history, names = scorer.history, scorer.history.graph.names.names
    high = {rule.name: rule.high_ms / DAY for rule in scorer.rules}
    engine, seen = GraphEngine(RULES), set()
    for day in range(30):
        engine.apply(tick(day * DAY))
        if day in days:
            records = (r for r in to_dicts(engine.current(), DAYS) if r["kind"] == "prediction" and r["rule"] in high)
            held = {(r["rule"], r["fact"]["src"], r["fact"]["dst"], r["at"]) for r in records}
            held = sorted(item for item in held if item[3] + high[item[0]] >= day)
            seen |= {item[0] for item in held}
            for incoming in (False, True):
                read = [
                    (scorer.rules[rule].name, *[names[node], names[other]][:: -1 if incoming else 1], at_ms / DAY)
                    for node in np.flatnonzero(history.is_node).tolist()
                    for label in ("a", "b", "c", "unseen")
                    for role in [history.role_of(label, incoming=incoming)]
                    for rule, other, at_ms in zip(*scorer.standing(node, role, day * DAY), strict=True)
                ]
                assert sorted(item for item in read if item[3] + high[item[0]] >= day) == held
        engine.apply(updates([message for message in messages if message["t"] == day]))
    assert {"same", "back", "twin", "relay", "later", "waits", "either", "loop", "named", "novel"} <= seen


@pytest.mark.parametrize("day", [20, 25])
def test_no_score_depends_on_the_time_of_its_query_or_later(day):
    def scores_on(on_day, messages):
        history, test = ([m for m in messages if (m["t"] >= 20) == is_test] for is_test in (False, True))
        scorer = Evaluation.of(RULES, updates(history), updates(test)).scorer
        nodes = [scorer.history.graph.names.code(f"n{number}") for number in range(8)]
        roles = [scorer.history.role_of(label, incoming=incoming) for label in "abc" for incoming in (False, True)]
        return np.array([scorer.scores(node, role, on_day * DAY)[nodes] for node in nodes for role in roles])

    real = random_events(1)
    other = [m for m in real if m["t"] < day] + [m for m in random_events(2, nodes=11) if m["t"] >= day]
    assert scores_on(day, other) == pytest.approx(scores_on(day, real), rel=1e-9)
    assert scores_on(day + 1, other) != pytest.approx(scores_on(day + 1, real), rel=1e-3)


def test_ties_take_their_mean_rank_among_all_nodes():
    assert ranks("", "a x b 0, c x d 0", "a y e 1", background=False).tolist() == [3, 3]


def test_only_answers_of_the_same_time_are_filtered():
    rules = """
        RULE likely ON (x)-[:likes]->(y) PREDICT (x)-[:buys]->(y) WITHIN [0, 9d] CONFIDENCE 0.8;
        RULE maybe ON (x)-[:views]->(y) PREDICT (x)-[:buys]->(y) WITHIN [0, 9d] CONFIDENCE 0.2;"""
    history = "ada likes tea 0, ada views jam 0"
    assert ranks(rules, history, "ada buys tea 1, ada buys jam 1", background=False).tolist() == [1, 1, 1, 1]
    assert ranks(rules, history, "ada buys tea 1, ada buys jam 2", background=False).tolist() == [1, 2, 1, 1]


def test_earlier_test_events_become_history():
    rules = "RULE again ON (x)-[:a]->(y) PREDICT (x)-[:a]->(y) WITHIN [0, 9d];"
    assert ranks(rules, "p b q 0", "x a y 2, x a y 1", background=False).tolist() == [2.5, 1, 2.5, 1]


def test_a_firm_rule_outranks_a_habit_and_a_habit_outranks_nothing():
    history = ", ".join(f"ada buys tea {day}" for day in range(20)) + ", ada orders jam 20"
    rule = "RULE r ON (x)-[:orders]->(y) PREDICT (x)-[:buys]->(y) WITHIN [0, 2d] CONFIDENCE 0.95;"
    assert ranks(rule, history, "ada buys jam 21")[0] == 1
    assert ranks("", history, "ada buys tea 21")[0] == 1


def test_links_that_never_repeat_are_not_offered_again():
    history = ", ".join(f"u{user} rates m{film} {film}" for user in range(30) for film in range(user % 5, 8))
    assert ranks("", history, "u4 rates m3 9")[0] == 1


def test_a_delete_in_the_test_period_is_refused():
    test = [edge("a", "x", "b", 1), {"op": "delete", **edge("a", "x", "b")}, edge("a", "x", "b", 2)]
    with pytest.raises(InputError, match="would change the past"):
        Evaluation.of(RULES, updates(events("a x b 0")), updates(test))


def test_summary():
    expected = {"mrr": 0.4375, "hits@1": 0.25, "hits@3": 0.5, "hits@10": 0.75, "queries": 4}
    assert summary(np.array([1, 2, 5, 20.0])) == expected
