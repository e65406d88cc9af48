from collections import Counter

from stream_engine.language.parser import parse_rules
from stream_engine.language.timing import horizon_ms
from stream_engine.learning.evaluation import backtests
from stream_engine.learning.evaluation.backtests import backtest, cut_windows
from tests.learning.evaluation.test_events import ONE_EDGE, OTHERS
from tests.learning.forecasting.worlds import DAY, edge, events, final_predictions, random_events, updates

LIKED = parse_rules("RULE liked ON (x)-[:likes]->(y) PREDICT (x)-[:buys]->(y) WITHIN [0, 4d] CONFIDENCE 0.8;")


def test_precision_recall_and_lead_time():
    history = "old likes tea 8"
    test = """old buys tea 10, ada likes tea 10, ada buys tea 11, ada buys tea 12, bob likes tea 11, bob buys tea 14,
        cy likes tea 12, cy buys tea 17, eve likes tea 19, dan buys tea 20"""
    (report,) = backtest(LIKED, updates(events(history)), updates(events(test)))
    assert (report.predictions, report.fulfilled, report.pending) == (3, 2, 1)
    assert (report.precision, report.recall, report.lead_time_s) == (0.6667, 0.6667, 2 * 86_400)
    assert not report.reads_without_history


def test_outcomes_are_those_of_the_engine(monkeypatch):
    monkeypatch.setattr(backtests, "_BATCH_SIZE", 40)
    steady = "\n".join(line for line in OTHERS.splitlines() if "close" not in line and "flag" not in line)
    rules, messages = parse_rules(ONE_EDGE + steady), random_events(4)
    horizon = {rule.name: horizon_ms(rule) / DAY for rule in rules.rules}
    outcomes = Counter(
        (rule, status)
        for (rule, _, _, day), status in final_predictions(rules, messages).items()
        if 10 <= day <= 29 - horizon[rule]
    )
    history, test = ([m for m in messages if (m["t"] >= 10) == is_test] for is_test in (False, True))
    reports = backtest(rules, updates(history), updates(test))
    assert sum(report.fulfilled for report in reports) > 50
    for report in reports:
        assert report.fulfilled == outcomes[report.rule, "fulfilled"]
        assert report.predictions == report.fulfilled + outcomes[report.rule, "expired"]


def test_an_attribute_that_comes_after_the_window_fulfils_nothing():
    rules = parse_rules("RULE r ON (x)-[:fails]->() WHERE x.vip IS NULL PREDICT x.gone = true WITHIN [0, 2d];")
    test = [
        *events("ada fails p 0, bob fails p 0"),
        {"node": "ada", "attrs": {"gone": True}},
        edge("cy", "pays", "p", 5),
        {"node": "bob", "attrs": {"gone": True}},
    ]
    (report,) = backtest(rules, updates([]), updates(test))
    assert (report.predictions, report.fulfilled, report.recall, report.lead_time_s) == (2, 1, None, None)
    assert report.reads_without_history


def test_rules_that_read_timeless_or_deduced_links_are_marked():
    rules = parse_rules("""
        RULE pal MATCH (x)-[:calls]->(y) DEDUCE (x)-[:pal]->(y);
        RULE timeless ON (x)-[:buys]->(p) MATCH (x)-[:friend]->(f) PREDICT (f)-[:buys]->(p) WITHIN [0, 1d];
        RULE deduced ON (x)-[:buys]->(p) MATCH (x)-[:pal]->(f) PREDICT (f)-[:buys]->(p) WITHIN [0, 1d];
        RULE timed ON (x)-[e:buys]->(p) MATCH (x)-[:calls]->(f) WHERE e.n > 1 PREDICT (f)-[:buys]->(p) WITHIN [0, 1d];
    """)
    reports = backtest(rules, updates(events("a friend b, a calls b 0")), updates(events("a buys tea 1")))
    assert [report.reads_without_history for report in reports] == [True, True, False]


def test_a_cut_window_keeps_its_part_of_the_confidence():
    (cut,) = cut_windows(LIKED, DAY).predict_rules
    assert (cut.high_ms, cut.confidence) == (DAY, 0.2)
    assert cut_windows(LIKED, 9 * DAY).rules == LIKED.rules
