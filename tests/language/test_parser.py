"""Text becomes the right tree."""

from concurrent.futures import ThreadPoolExecutor

import pytest

from stream_engine.errors import RuleError
from stream_engine.language.parser import parse_query, parse_rules
from stream_engine.language.printer import format_rules
from stream_engine.language.syntax import (
    And,
    Arithmetic,
    Assign,
    Attribute,
    Compare,
    Constant,
    Count,
    Deny,
    Edge,
    Exists,
    In,
    IsNull,
    Keep,
    Link,
    ModelCall,
    Node,
    Or,
    Require,
    Variable,
    Window,
    is_named,
)
from stream_engine.language.tokens import KEYWORDS

DAY_MS = 86_400_000


def rule(text):
    return parse_rules(text).rules[0]


def condition(text):
    return parse_query(f"MATCH (x)-[e]->(y) WHERE {text}").pattern.where


def test_a_predict_rule():
    found = rule("""
        RULE buzz ON (m:Movie)<-[n:nominates|awards]-(a) // The trigger.
        MATCH (u)-[w:watches WITHIN [-1.5h, *]]-(m)
        PREDICT (m)<-[:watches]-(u) WITHIN [1ms, 2w] CONFIDENCE 0.2 BY 1d, 0.5 BY 7d OF 40;""")
    assert found.pattern.nodes == (Node("m", "Movie"), Node("a"), Node("u"))
    assert found.pattern.edges == (
        Edge("n", "a", "m", ("nominates", "awards")),
        Edge("w", "u", "m", ("watches",), False, Window(-5_400_000, None)),
    )
    assert (found.head, found.low_ms, found.high_ms) == (Link("u", "watches", "m"), 1, 14 * DAY_MS)
    assert (found.confidence, found.profile, found.trials) == (0.5, ((DAY_MS, 0.2), (7 * DAY_MS, 0.5)), 40)
    assert found.pattern.edges[1].place == (3, 20)


def test_every_kind_of_head():
    found = rule("RULE r MATCH (x)-[e]->(y) DEDUCE x.a = -1, x.a = y.b, e.w = x.a, x.a IS NOT NULL, false;")
    a = Attribute("x", "a")
    assert found.heads == (
        Assign(a, Constant(-1)),
        Assign(a, Attribute("y", "b")),
        Assign(a, Attribute("e", "w")),
        Require(a),
        Deny(),
    )


def test_keeps_and_models():
    rules = parse_rules("""RULE r MATCH (x), (y) WHERE m(x, y) > 0.5 AND n(y, x, 'buys') DEDUCE FALSE;
        KEEP :visits FOR 90d; MODEL m = pathsim(path = 'buys/^sells'); MODEL n = mine();""")
    assert rules.keeps == (Keep("visits", 90 * DAY_MS),)
    assert [model.reads for model in rules.models] == [{"buys", "sells"}, set()]
    assert rules.rules[0].pattern.where == And(
        (ModelCall("m", "x", "y", None, ">", 0.5), ModelCall("n", "y", "x", "buys"))
    )


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("007", 7),
        ("-9223372036854775807", 1 - 2**63),
        ("-9223372036854775808", -(2**63)),
        ("- -2.5e1", 25.0),
        ("5m", 300),
        ("14 D", 1_209_600),
        ("-250ms", -0.25),
        ("0.001s", 0.001),
        ("TIME '2026-06-01'", 1_780_272_000),
        ("time '1970-01-01T01:00:00.5+01:00'", 0.5),
        ("TRUE", True),
        (r"'it''s \'so\' // \\ \n \u00e9 \ud83d\ude00'", "it's 'so' // \\ \n \xe9 \U0001f600"),
        ('"double"', "double"),
    ],
)
def test_constants(text, value):
    found = condition(f"x.a = {text}").right
    assert (found.value, type(found.value)) == (value, type(value))


def test_precedence():
    a, one = Attribute("x", "a"), Constant(1)
    product = Arithmetic("*", Arithmetic("-", Constant(0), a), Arithmetic("+", one, one))
    assert condition("1 - 1 - -x.a * (1 + 1) <-1") == Compare(
        "<", Arithmetic("-", Arithmetic("-", one, one), product), Constant(-1)
    )
    assert condition("x != y OR (x.a IN [1] AND x.a IS NULL) AND (x.a) = 1") == Or(
        (Compare("<>", Variable("x"), Variable("y")), And((In(a, (one,)), IsNull(a), Compare("=", a, one))))
    )


def test_subpatterns_see_the_variables_around_them():
    absent, count = condition("not exists { (y)-[f]->(z) WHERE f.t > e.t } and count(z) { (x)-[f]->(z) } >= 2").terms
    assert (type(absent), absent.negated, absent.pattern.nodes) == (Exists, True, (Node("y"), Node("z")))
    assert (type(count), count.var, count.op, count.bound) == (Count, "z", ">=", 2)


@pytest.mark.parametrize("keyword", [keyword.lower() for keyword in KEYWORDS])
def test_a_keyword_is_a_fine_name(keyword):
    found = rule(
        "RULE K ON (K:K)-[:K|K]->(y) MATCH (y)-[:K WITHIN [0, 0]]->(K) "
        "WHERE K.K = y.K PREDICT K.K = 1 WITHIN [0, 1s];".replace("K", keyword)
    )
    assert (found.name, found.pattern.nodes[0]) == (keyword, Node(keyword, keyword))
    assert found.head.target == Attribute(keyword, keyword)
    assert parse_query(f"MATCH ()-[{keyword}]->()").pattern.edges[0].var == keyword


@pytest.mark.parametrize("name", ["朋友", "друг", "मित्र", "เพื่อน", "صديق", "می\u200cخرد", "_x1"])
def test_names_in_any_script(name):
    assert parse_query(f"MATCH ({name}:{name})").pattern.nodes == (Node(name, name),)


def test_backticks_hold_anything():
    assert parse_query("MATCH (`a b`:`it``s; // 1`)").pattern.nodes == (Node("a b", "it`s; // 1"),)


def test_a_node_is_listed_once_for_each_label():
    assert parse_query("MATCH (x), (y), (x:A), (x:B), (x:A)").pattern.nodes == (
        Node("x", "A"),
        Node("x", "B"),
        Node("y"),
    )


def test_rules_of_one_shape_have_equal_patterns_in_any_thread():
    text = "".join(f"RULE r{i} MATCH (x)-[:a]->()<-[]-(:B) DEDUCE FALSE;" for i in range(100))
    with ThreadPoolExecutor(4) as pool:
        (pattern,) = {found.pattern for rules in pool.map(parse_rules, [text] * 4) for found in rules.rules}
    assert [is_named(part.var) for part in pattern.nodes + pattern.edges] == [True, False, False, False, False]


@pytest.mark.parametrize("text", ["", " \n", "// Nothing yet.", "\ufeff"])
def test_a_file_may_be_empty(text):
    assert parse_rules(text).rules == ()


def test_private_names_are_read_and_written_back():
    rules = parse_rules("private :`a b`, .private; RULE r MATCH (x)-[:p]->(y) DEDUCE (x)-[:`a b`]->(y), x.private = 1;")
    assert [(one.kind, one.name) for one in rules.private] == [("label", "a b"), ("attribute", "private")]
    assert parse_rules(format_rules(rules)) == rules


def test_a_private_name_that_no_rule_deduces_is_refused():
    with pytest.raises(RuleError, match=r"2:10: No rule deduces `:alowed`.* Did you mean `:allowed`"):
        parse_rules("RULE r MATCH (x)-[:p]->(y) DEDUCE (x)-[:allowed]->(y);\nPRIVATE :alowed;")


@pytest.mark.parametrize(
    ("ending", "name"), [("", None), ("RETURN count(*)", "COUNT(*)"), ("return COUNT(*) as as", "as")]
)
def test_a_query_may_return_a_count(ending, name):
    assert parse_query(f"MATCH (return) WHERE return.as = 1 {ending}").count == name
