"""Printed rules parse to the trees that they came from."""

import random

import pytest

from stream_engine.language.parser import parse_query, parse_rules
from stream_engine.language.printer import format_pattern, format_rule, format_rules
from stream_engine.language.syntax import ANONYMOUS, Attribute, Compare, Constant, Edge, Node, Pattern
from tests.properties.rules import RuleWriter, parse_unless_refused


def test_a_rule_has_a_clause_on_each_line():
    text = """RULE `my rule`
  ON (x:A)-[:a]->(y)
  MATCH (y)<-[e:b|c WITHIN [-90m, *]]-()-[]-(`true`)
  WHERE (x.a = 'it\\'s' OR x.`b c` IS NULL) AND 1 - (2 - e.t) * 3 < 0.5
  PREDICT (y)-[:match]->(x) WITHIN [0, 14d]
  CONFIDENCE 0.25 BY 1d, 0.5 BY 14d OF 12;"""
    assert format_rule(parse_rules(text).rules[0]) == text


def test_generated_rules_round_trip():
    writer = RuleWriter(random.Random(0), ["m({}, {}) > 0.5"])
    for _ in range(150):
        for body in (writer.deduce(), writer.predict()):
            if rules := parse_unless_refused(f"MODEL m = k(a = -1); KEEP :p FOR 0s; RULE r {body};"):
                assert parse_rules(format_rules(rules)) == rules


def test_paths_keep_the_order_of_their_nodes_and_edges():
    chance = random.Random(0)

    def path():
        nodes = chance.choices(["()", "(:A)", "(a)", "(b)", "(c)", "(a:A)", "(a:B)"], k=chance.randint(1, 4))
        return nodes[0] + "".join(chance.choice(["-[]->", "<-[]-", "-[]-"]) + node for node in nodes[1:])

    for _ in range(600):
        pattern = parse_query("MATCH " + ", ".join(path() for _ in range(chance.randint(1, 4)))).pattern
        assert parse_query(f"MATCH {format_pattern(pattern)}").pattern == pattern


def test_any_name_and_value_stays_text():
    chance = random.Random(0)
    letters = [*"aé朋1 `'\"\\/;:()_\u200c\u0301\u2028\x85\U0001f600", "true", "//", "\\n"]
    for _ in range(300):
        name = "".join(chance.choices(letters, k=chance.randint(1, 4)))
        text = "".join(chance.choices([*letters, *"\0\r\n\t"], k=chance.randint(0, 5)))
        value = chance.choice([text, text, True, -(2**63), chance.uniform(-1, 1) * 10.0 ** chance.randint(-300, 300)])
        pattern = Pattern((Node(name, name),), (), Compare("=", Attribute(name, name), Constant(value)))
        assert parse_query(f"MATCH {format_pattern(pattern)}").pattern == pattern


def test_an_unnamed_node_that_text_cannot_express_is_refused():
    hub = ANONYMOUS + "n1"
    star = Pattern(tuple(map(Node, [hub, *"abc"])), tuple(Edge(f"e{leaf}", hub, leaf) for leaf in "abc"))
    with pytest.raises(ValueError, match="must have a name"):
        format_pattern(star)
