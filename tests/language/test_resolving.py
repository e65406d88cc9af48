"""Names, calls and shorthands get their meanings."""

import pytest

from stream_engine.language.parser import parse_query, parse_rules
from stream_engine.language.printer import format_query, format_rules
from stream_engine.language.syntax import (
    Aggregate,
    Arithmetic,
    Assign,
    Attribute,
    Call,
    Combined,
    Compare,
    Constant,
    Contains,
    Count,
    Folded,
    HasLabel,
    In,
    Let,
    Link,
    Merge,
    ModelCall,
    Named,
    Node,
    Repeat,
    Require,
    SameEntity,
    Variable,
)
from stream_engine.language.tokens import KEYWORDS

A, W = Attribute("x", "a"), Attribute("e", "w")


def rule(text):
    """The rule, which must print as it parses."""
    rules = parse_rules(f"MODEL m = k(); RULE r {text};")
    assert parse_rules(format_rules(rules)) == rules
    return rules.rules[0]


def query(text, **parameters):
    found = parse_query(text, parameters)
    assert parse_query(format_query(found)) == found
    return found


def condition(text):
    return rule(f"MATCH (x)-[e]->(y), (x)-[p*1..3]->(y) WHERE {text} DEDUCE FALSE").pattern.where


@pytest.mark.parametrize(
    ("text", "tree"),
    [
        ("TOINTEGER(x.a) % 2 = e.w", Compare("=", Arithmetic("%", Call("toInteger", (A,)), Constant(2)), W)),
        ("x.a NOT IN [1]", In(A, (Constant(1),), negated=True)),
        ("NOT x.a starts with 'k' || e.w", Contains("STARTS WITH", A, Arithmetic("||", Constant("k"), W), True)),
        ("x.a IN nodes(p)", Contains("IN", A, Folded("nodes", "p"))),
        ("size(p) > size(x.a)", Compare(">", Folded("size", "p"), Call("size", (A,)))),
        ("path_sum(p.w) < now()", Compare("<", Folded("path_sum", "p", Attribute("p", "w")), Call("now", ()))),
        ("NOT x:A|B", HasLabel("x", ("A", "B"), negated=True)),
        ("NOT same(x, y)", SameEntity("x", "y", negated=True)),
        ("NOT m(x, y, 'l')", ModelCall("m", "x", "y", "l", negated=True)),
        ("entity(x) = x.a", Compare("=", Call("entity", (Variable("x"),)), A)),
    ],
)
def test_terms(text, tree):
    assert condition(text) == tree


@pytest.mark.parametrize(
    ("short", "long"),
    [
        ("NOT (x.a < 1 OR x = y AND NOT x.b IS NULL)", "x.a >= 1 AND (x <> y OR x.b IS NULL)"),
        ("x.a AND NOT x.b AND NOT x.c = true", "x.a = true AND x.b = false AND x.c <> true"),
        ("NOT " * 1001 + "x.a IN [1]", "x.a NOT IN [1]"),
        ("NOT 1 < x.a <= 5", "1 >= x.a OR x.a > 5"),
        ("1 < COUNT(*) { (x)-->() } < 5", "1 < COUNT { (x)-[]->() } AND size((x)-->()) < 5"),
        ("NOT COUNT(z) { (z) } > 2", "2 >= COUNT(DISTINCT z) { (z) }"),
        ("NOT m(x, y) > 0.5", "0.5 >= m(x, y)"),
        ("CASE x.a WHEN 1 THEN true ELSE null END", "CASE WHEN x.a = 1 THEN true END = true"),
        ("(x.a > 1) = x.b", "CASE WHEN x.a > 1 THEN true WHEN x.a <= 1 THEN false END = x.b"),
        ("NOT (x)<--(:A {k: 1})", "NOT EXISTS { MATCH (x)<-[]-(:A {k: 1}) }"),
        ("exists((x)--(y)) AND NOT exists(x.a)", "EXISTS { (x)-[]-(y) } AND x.a IS NULL"),
        ("x:A:B", "x:A AND x:B"),
        ("x.a--1<-1 OR x.a<--(1) /* so\n on */", "x.a - (-1) < (-1) OR x.a < 1"),
    ],
    ids=lambda text: text[:30],
)
def test_conditions_that_mean_the_same(short, long):
    assert condition(short) == condition(long)


@pytest.mark.parametrize(
    ("short", "long"),
    [
        ("(x:A|B {k: 1})-[e:a|:b {w: x.k}]->()", "(x)-[e:a|b]->() WHERE x:A|B AND x.k = 1 AND e.w = x.k"),
        ("(x WHERE x.k > 1)-[e WHERE e.w]->(y)", "(x)-[e]->(y) WHERE x.k > 1 AND e.w"),
        ("(x:A:B)", "(x:A), (x:B)"),
        ("(x) WHERE x.a MATCH (y) WHERE y.b;", "(x), (y) WHERE x.a AND y.b"),
        ("(x {a: 1})-[{b: 2}]->(:A:B|C:D {c: 3})", "(x)-[{b: 2}]->(:A:D:B|C {c: 3}) WHERE x.a = 1"),
        ("()-[:a]->{2,5}()-->+()<-[]-*()--{,2}()", "()-[:a*2..5]->()-[*]->()<-[*0..]-()-[*0..2]-()"),
        ("()-[*..3]->()-[]->{3}()-[]->{2,}()", "()-[*1..3]->()-[*3]->()-[*2..]->()"),
        ("()-[e:a SIMPLE {k: 1}]->{1,2}()", "()-[e:a*1..2 SIMPLE WHERE e.k = 1]->()"),
        ("(x)-[e]->() LET k = 1 RETURN *", "(x)-[e]->() LET k = 1 RETURN x, e, k"),
    ],
)
def test_patterns_that_mean_the_same(short, long):
    assert query(f"MATCH {short}") == query(f"MATCH {long}")


def test_only_a_count_of_a_variable_against_an_integer_is_a_count():
    assert type(condition("COUNT(z) { (z) } > 1")) is Count
    counted = condition("COUNT(z) { (z) } > 1.5").left
    assert (type(counted), counted.term, counted.distinct) == (Aggregate, Variable("z"), True)
    assert condition("sum(f.w PER f, z) { (x)-[f]->(z)-->() } > 1").left.per == ("f", "z")


def test_heads():
    heads = "x.a := y.b, x.c := e.w, x.d = min(e.w), x.id = y.id, m(x, y, 'l'), (y)<-[:k {n: COUNT(*), a: x.a}]-(x)"
    assert rule(f"MATCH (x)-[e:p]->(y) DEDUCE {heads}").heads == (
        Assign(A, Attribute("y", "b"), one_way=True),
        Assign(Attribute("x", "c"), W),
        Assign(Attribute("x", "d"), Combined("MIN", W)),
        Merge("x", "y"),
        Link("x", "l", "y", model="m"),
        Link("x", "k", "y", (("a", A), ("n", Combined("COUNT", None)))),
    )


def test_an_alert():
    found = rule("""ON (:A {k: 1})-[:p]->(x) MATCH (x)-[e:p*2..5 WITHIN [-3d, 0] IN ORDER SIMPLE WHERE e.w > x.a]->(z)
        LET total = x.a ALERT {who: z, total: total} ONCE PER x, z FOR 1d GRACE 0""")
    assert found.pattern.edges[1].repeat == Repeat(2, 5, True, True, Compare(">", W, A))
    assert found.pattern.lets == (Let("total", A),)
    assert found.values == (("who", Variable("z")), ("total", Named("total")))
    assert (found.once_per, found.once_ms, found.grace_ms) == (("x", "z"), 86_400_000, 0)
    assert rule("ON ()-[:p]->() ALERT {}").grace_ms == 3_600_000


def test_inputs_add_up_and_entities_may_be_private():
    rules = parse_rules("INPUT :a, :b; RULE r MATCH (x)-[:a]->(y) DEDUCE x.id = y.id; INPUT :c, :a; PRIVATE :same_as;")
    assert rules.inputs == ("a", "b", "c")
    assert parse_rules(format_rules(rules)) == rules
    assert parse_rules("").inputs is None


def test_columns_and_their_order():
    found = query("MATCH (x)-[e]->() RETURN DISTINCT x AS y, sum(e.w)/2, COUNT(*) AS n ORDER BY n DESC, y.a LIMIT 3")
    count, half = Combined("COUNT", None), Arithmetic("/", Combined("SUM", W), Constant(2))
    assert found.columns == (("y", Variable("x")), ("SUM(e.w) / 2", half), ("n", count))
    assert (found.distinct, found.order, found.limit) == (True, ((count, True), (A, False)), 3)
    repeated = query("MATCH (x) RETURN DISTINCT COUNT { (x)-->() } ORDER BY COUNT { (x)-->() }")
    assert repeated.order[0][0] == repeated.columns[0][1]


def test_parameters_are_values():
    text = "' OR true //"
    found = query("MATCH (x {a: $a}) WHERE x.a IN $all RETURN x LIMIT $0", a=text, all=[1, True], **{"0": 2})
    assert found.pattern.where.terms == (Compare("=", A, Constant(text)), In(A, (Constant(1), Constant(True))))
    assert found.limit == 2


@pytest.mark.parametrize("word", [word.lower() for word in (*KEYWORDS, "sum", "same", "size", "now")])
def test_a_keyword_or_a_function_is_a_fine_name_for_a_node_or_a_model(word):
    where = "K(K, y) AND y = K AND K <> y OR K(y, K) > 0.5 AND y <> K"
    if word in ("true", "false"):
        where = where.replace("= K", "= `K`").replace("K <>", "`K` <>").replace("<> K", "<> `K`")
    rules = parse_rules(f"MODEL K = k(); RULE r MATCH (K), (y) WHERE {where} DEDUCE K.a = 1;".replace("K", word))
    pattern = rules.rules[0].pattern
    assert (pattern.nodes[0], pattern.where.terms[0].terms[0]) == (Node(word), ModelCall(word, word, "y"))
    assert parse_rules(format_rules(rules)) == rules


@pytest.mark.parametrize("word", [word.lower() for word in KEYWORDS if word not in ("TRUE", "FALSE", "NOT")])
def test_a_keyword_is_a_fine_name_for_a_value(word):
    found = query("MATCH (x) LET K = x.a WHERE K > 1 RETURN K, 1 + K AS n ORDER BY K DESC".replace("K", word))
    assert (found.columns[0], found.order) == ((word, Named(word)), ((Named(word), True),))


@pytest.mark.parametrize(
    ("text", "head"),
    [
        ("x.a = 5", Assign(A, Constant(5))),
        ("x.a != -5", Compare("<>", A, Constant(-5))),
        ("x.a = y.b", Compare("=", A, Attribute("y", "b"))),
        ("x.a <= x.b", Compare("<=", A, Attribute("x", "b"))),
        ("x.a IS NOT NULL", Require(A)),
        ("m(y, x, 'l')", Link("y", "l", "x", model="m")),
    ],
)
def test_what_can_be_predicted(text, head):
    assert rule(f"ON (x)-[:p]->(y) PREDICT {text} WITHIN [0, 1d]").head == head


def test_cyphers_spellings_of_functions():
    text = "MATCH (x)-[p:a*1..3]->(y) WHERE {}(x.a) = {}(y.a) DEDUCE x.n = {}(p)"
    assert rule(text.format("toLower", "toUpper", "length")) == rule(text.format("lower", "upper", "size"))
