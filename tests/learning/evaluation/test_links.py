from stream_engine.language.parser import parse_rules
from stream_engine.learning.evaluation.links import rank_links
from tests.learning.forecasting.worlds import events, updates

RULES = """
RULE born MATCH (x)-[:born]->(y) DEDUCE (x)-[:lives]->(y) CONFIDENCE 0.7;
RULE works MATCH (x)-[:works]->(y) DEDUCE (x)-[:lives]->(y) CONFIDENCE 0.4;
RULE visits MATCH (x)-[:visits]->(y) DEDUCE (x)-[:lives]->(y) CONFIDENCE 0.1;
"""


def ranks(rules, given, test, known=None, background=False):
    parts = (updates(events(text) if text else []) for text in (given, test, known))
    return rank_links(parse_rules(rules), *parts, background=background).tolist()


def test_the_more_confident_rule_wins_and_further_rules_break_ties():
    assert ranks(RULES, "ada born york, ada works hull", "ada lives hull") == [2, 1]
    assert ranks(RULES, "ada works york, ada works hull", "ada lives hull") == [1.5, 1]
    assert ranks(RULES, "ada works york, ada works hull, ada visits hull", "ada lives hull") == [1, 1]


def test_true_links_are_no_rivals_and_rules_do_not_see_the_held_out_ones():
    assert ranks(RULES, "ada born york, ada works hull", "ada lives hull", "ada lives york") == [1, 1]
    assert ranks(RULES, "ada works york", "ada lives hull", "ada born hull") == [2.5, 2]


def test_certain_rules_are_chased():
    rules = RULES + "RULE up MATCH (x)-[:born]->(y)-[:in]->(z) DEDUCE (x)-[:born]->(z);"
    assert ranks(rules, "ada born a, a in b, b in c, d in e", "ada lives c") == [2, 1]


def test_popularity_ranks_what_no_rule_reaches():
    assert ranks("", "a lives york, b lives york, c lives hull", "ada lives york", background=True)[0] == 1
