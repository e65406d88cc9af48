"""What the reasoner proves, and the near misses that it must leave alone."""

import pytest

from stream_engine.language.parser import parse_rules
from stream_engine.language.reasoning.implication import cover
from stream_engine.language.reasoning.logic import logical_findings


def parse(*bodies):
    return parse_rules("MODEL m = k();" + "".join(f"\nRULE r{at} {body};" for at, body in enumerate(bodies, 1)))


def found(*bodies):
    """Each finding as `r2 implied`."""
    return [f"r{finding.place.line - 1} {finding.kind}" for finding in logical_findings(parse(*bodies))]


def text(*bodies):
    (finding,) = logical_findings(parse(*bodies))
    return finding.text


def gar(where="", paths="(x)-[e:a]->(y)", head="(x)-[:b]->(y)"):
    return f"MATCH {paths} {where and 'WHERE ' + where} DEDUCE {head}"


def taco(match="", where="", head="(y)-[:b]->(x)", window="0, 1d"):
    clauses = f"{match and 'MATCH ' + match} {where and 'WHERE ' + where}"
    return f"ON (x)-[e:a]->(y) {clauses} PREDICT {head} WITHIN [{window}]"


@pytest.mark.parametrize(
    ("never", "sometimes"),
    [
        ("x.k = 1 AND x.k = '1'", "x.k = 1 AND x.k = 1.0"),
        ("x.k = 1 AND x.k = true", "x.k = 1 AND y.k = true"),
        ("x.k > 5 AND 5 >= x.k", "x.k >= 5 AND 5 >= x.k"),
        ("x.k > 5 AND x.k < 'z'", "x.k > 5 AND x.k <> 'z'"),
        ("x.k > false", "x.k <> false"),
        ("x.k IN [1, 2] AND x.k > 2", "x.k IN [1, 2] AND x.k > 1"),
        ("x.k IN []", "x.k IN [1]"),
        ("x.id = 7", "x.id = '7'"),
        ("x.id IS NULL", "e.id IS NULL"),
        ("x.k IS NULL AND x.k + 1 <> 2", "x.k IS NULL AND y.k + 1 <> 2"),
        ("x = y AND y <> x", "x = y"),
        ("x.k = y.k AND x.k = 1 AND y.k = 2", "x.k <> y.k AND x.k = 1 AND y.k = 2"),
        ("x.k < y.k AND y.k <= e.k AND e.k <= x.k", "x.k <= y.k AND y.k <= e.k AND e.k <= x.k"),
        ("x.k < y.k AND y.k = 3 AND x.k >= 3", "x.k <= y.k AND y.k = 3 AND x.k >= 3"),
        ("(x.k = 1 OR x.k = 2) AND x.k = 3", "(x.k = 1 OR y.k = 2) AND x.k = 3"),
        ("EXISTS { (x:A) } AND NOT x:A|B", "EXISTS { (x:A:B) } AND NOT y:A"),
        ("x:A|B AND NOT x:A AND NOT x:B", "x:A|B AND NOT x:A"),
        ("x.k NOT IN [1, 2] AND x.k = 2", "x.k NOT IN [1, 2] AND x.k = 3"),
        ("x.ok AND NOT x.ok", "x.ok AND NOT y.ok"),
        ("x.k IS NULL AND abs(x.k) > 1", "x.k IS NULL AND coalesce(x.k, 2) > 1"),
        ("x.k CONTAINS 'a' AND NOT x.k CONTAINS 'a'", "x.k CONTAINS 'a' AND NOT x.k CONTAINS 'b'"),
        ("same(x, y) AND NOT same(y, x)", "same(x, y) AND x <> y"),
        ("x.k > now() AND now() > x.k", "x.k > now() AND now() > y.k"),
        ("m(x, y) AND NOT m(x, y)", "m(x, y) AND NOT m(y, x)"),
        ("NOT EXISTS { (x)-[:a*]->(y) }", "NOT EXISTS { (x)-[:a*2..]->(y) }"),
        (
            "EXISTS { (y)-[:c*]->() } AND NOT EXISTS { (y)-[:c]->() }",
            "EXISTS { (y)-[:c*0..]->() } AND NOT EXISTS { (y)-[:c]->() }",
        ),
        (
            "2 < SUM(z.k) { (x)-[:c]->(z) } < 1",
            "SUM(z.k) { (x)-[:c]->(z) } > 2 AND SUM(z.k PER z) { (x)-[:c]->(z) } < 1",
        ),
        ("NOT EXISTS { (y)-[:a|c]-(z) }", "NOT EXISTS { (y)-[:a|c]->(z) }"),
        ("NOT EXISTS { (x)-[:a]->(z) }", "NOT EXISTS { (x)-[:a]->(z) WHERE z <> y }"),
        ("COUNT(z) { (x)-[:a]->(z) } < 1", "COUNT(z) { (x)-[:a]->(z) } < 2"),
        ("COUNT(z) { (x)-[:c]->(z) } > 2 AND COUNT(w) { (x)-[:c]->(w) } < 3", "COUNT(z) { (x)-[:c]->(z) } > 2"),
        ("m(x, y) > 0.9 AND m(x, y) < 0.5", "m(x, y) > 0.9 AND m(y, x) < 0.5"),
    ],
)
def test_a_contradictory_condition_never_fires(never, sometimes):
    assert found(gar(never)) == ["r1 never-fires"]
    assert found(gar(sometimes)) == []


def test_an_asserted_attribute_may_have_two_values():
    assert found(gar("x.k = 1 AND x.k = 2"), gar(paths="(x)-[:c]->(y)", head="x.k = y.id")) == ["r1 conflict"]


def test_what_must_be_absent_is_deduced():
    rules = gar("NOT EXISTS { (y)-[:d]->(x) }"), gar(head="(x)-[:noise]->(y)"), gar(head="(y)-[:d]->(x)")
    assert text(*rules).endswith("matches whenever the rest does, by `r3`.")


@pytest.mark.parametrize(
    ("where", "fires"),
    [("f.t > e.t", False), ("f.t >= e.t", True), ("e.t - f.t > 2h", False), ("f.t + 59m < e.t", True)],
)
def test_times_are_held_against_windows(where, fires):
    assert found(taco("(x)-[f:c WITHIN [-1h, 0]]->()", where)) == ([] if fires else ["r1 never-fires"])


def test_the_trigger_matches_an_absent_pattern_unless_the_window_leaves_it_out():
    assert found(taco(where="NOT EXISTS { (x)-[:a]->(y) }")) == ["r1 never-fires"]
    assert found(taco(where="NOT EXISTS { (x)-[:a WITHIN [*, -1ms]]->(y) }")) == []


def test_rules_that_assert_different_values_conflict():
    adult, senior = gar("x.age >= 18", "(x)", "x.kind = 'adult'"), gar("x.age > 65", "(x:P)", "x.kind = 'senior'")
    assert text(adult, senior) == (
        "Rule `r2` cannot fire without a violation: `kind` gets values that disagree, by `r1` and `r2`."
    )
    assert found(adult.replace(">= 18", "<= 65"), senior) == []


def test_a_rule_that_deduces_what_another_denies_conflicts():
    assert found(gar(), gar(paths="(x)-[:b]->(y)<-[:a]-(x)", head="FALSE")) == ["r1 conflict"]


def test_rules_that_conflict_only_together():
    rules = gar("", "(x:A)", "x.k = 1"), gar("", "(x:B)", "x.k = 2"), gar("x.k > 0 AND y.k > 1", "(x:A), (y)", "FALSE")
    assert "cannot all fire in one graph" in text(*rules)


@pytest.mark.parametrize(
    ("general", "special"),
    [
        (gar(), gar(paths="(x:A)-[:a]->(y)-[:c]->()")),
        (gar(paths="(x)-[:a|c]-(y)"), gar(paths="(y)-[:c]->(x)")),
        (gar("x.k > 1"), gar("x.k IN [2, 3]")),
        (gar("x.k > 1 OR y.k = 0"), gar("(x.k > 2 OR y.k = 0) AND e.w = 1")),
        (gar("x <> y", "(x)-[:a]->(y)"), gar("NOT y:A", "(x:A)-[:a]->(y)")),
        (gar("x:A|B"), gar(paths="(x:B:C)-[:a]->(y)")),
        (gar("x.k NOT IN [1]"), gar("x.k NOT IN [1, 2]")),
        (gar(paths="(x)-[:a*2..]->(y)"), gar(paths="(x)-[:a]->()-[:a*1..3]->(y)")),
        (gar(paths="(x)-[:a*1..4]-(y)"), gar(paths="(y)-[w:a*2..3 SIMPLE]->(x)")),
        (gar(paths="(x)-[w:a*1..3]->(y)"), gar(paths="(x)-[w:a*1..3 WHERE w.k > 1]->(y)")),
        (gar("v > 1", "(x)-[e:a]->(y) LET v = x.k * e.k"), gar("x.k * e.k > 2")),
        (gar(head="x.k = MIN(e.k + 1)"), gar("x.j = 1", head="x.k = MIN(e.k + 1)")),
        (gar(head="(x)-[:b {k: e.k}]->(y)"), gar("x.j = 1", head="(x)-[:b {k: e.k}]->(y)")),
        (gar(head="x.id = y.id"), gar(paths="(x)-[:a]->()<-[:a]-(y)", head="y.id = x.id")),
        (taco(head="x.k > y.k"), taco(where="x.j = 1", head="x.k > y.k")),
        (gar("NOT EXISTS { (y)-[:c]->(:A) }"), gar("NOT EXISTS { (y)-[:c]->() }")),
        (gar("COUNT(z) { (y)-[:c]->(z) } > 1"), gar("COUNT(w) { (y)-[:c]->(w) } >= 3")),
        (gar("m(x, y) > 0.5"), gar("m(x, y) >= 0.7")),
        (gar(head="FALSE"), gar("x.k = 1", head="FALSE")),
        (taco("(x)-[:c]->()"), taco("(x)-[:c WITHIN [-1h, 0]]->()")),
        (taco("(x)-[:c WITHIN [0, *]]->()"), taco("(x)-[:c WITHIN [1h, 1d]]->()")),
    ],
)
def test_a_special_case_is_implied_and_the_general_one_is_not(general, special):
    assert found(general, special) == ["r2 implied"]
    assert found(special, general) == ["r1 implied"]


def test_a_chain_of_rules_implies_its_shortcut():
    transitive = gar(paths="(x)-[:b]->()-[:b]->(y)")
    assert (
        text(gar(), transitive, gar(paths="(x)-[:a]->()-[:a]->(y)"))
        == "Rule `r3` is implied by `r1` and `r2`. Remove it."
    )


def test_an_asserted_value_counts_only_where_no_given_one_overrules_it():
    rules = gar("", "(x:A)", "x.k = 1"), gar("x.k = 1", "(x)", "x.j = 2"), gar("", "(x:A)", "x.j = 2")
    assert "only while there is a violation" in text(*rules)
    assert len(cover(parse(*rules).rules)) == 3


def test_another_window_is_another_prediction():
    assert found(taco(), taco(window="0, 2d")) == []


def test_a_cover_keeps_the_first_of_equals_and_what_is_more_confident():
    rules = parse(f"{gar()} CONFIDENCE 0.5", f"{gar()} CONFIDENCE 0.5", f"{gar('x.k = 1')} CONFIDENCE 0.9").rules
    assert [rule.name for rule in cover(rules)] == ["r1", "r3"]
    assert cover(rules, stop=lambda: True) == list(rules)


def test_a_prediction_that_its_own_match_fulfils():
    assert found(taco(head="(x)-[:a]->(y)")) == ["r1 self-fulfilling"]
    assert found(taco(where="x.k = 1", head="x.k = 1")) == ["r1 self-fulfilling"]
    assert found(taco(where="x.k > 7", head="x.k > 5")) == ["r1 self-fulfilling"]
    assert found(taco("(y)-[:b WITHIN [1h, 2h]]->(x)")) == ["r1 self-fulfilling"]
    assert found(taco(head="(x)-[:a]->(y)", window="1ms, 1d")) == []
    assert found(taco("(y)-[:b]->(x)")) == []


@pytest.mark.parametrize(
    "bodies",
    [
        [gar(head="x.k = SUM(e.k)")] * 2,
        [gar(head="x.k = MIN(1)"), gar(head="x.k = MIN(2)")],
        [gar(), gar(head="(x)-[:b {k: 1}]->(y)"), gar(head="(x)-[:b {k: 2}]->(y)"), gar(head="m(x, y, 'b')")],
        [gar("x.k = 1 AND y.k IS NULL", head="x.j := y.k"), gar(head="x.i = y.j + 1")],
        [gar(head="(x)-[:c {k: MIN(e.k)}]->(y)"), gar("NOT EXISTS { (x)-[:c]->(y) }")],
        [gar(head="x.k := y.j"), gar("1 < v < 3", "(x)-[:a]->(y) LET v = x.k"), gar("x.k > 1 AND x.k < 3 AND x.i = 1")],
        ["ON (x)-[:a]->(y) ALERT {x: x}"] * 2,
    ],
)
def test_what_only_looks_implied_or_contradictory(bodies):
    assert found(*bodies) == []


def test_an_alert_may_never_fire():
    assert found("ON (x)-[e:a]->() LET v = e.k WHERE v > 2 AND e.k < 1 ALERT {v: v}") == ["r1 never-fires"]


def test_predictions_that_contradict_each_other():
    high, low = taco(head="x.k > 5"), taco(where="y.j = 1", head="x.k <= 3")
    assert text(high, low) == (
        "Rule `r2` contradicts `r1`: whenever it fires, `x.k <= 3 AND x.k > 5` is predicted for the same time, and no "
        "given values fulfil that."
    )
    assert found(taco(head="x.k = 1"), taco(head="x.k = 2")) == ["r2 contradiction"]
    assert found(taco(head="x.k < y.k"), taco(head="y.k < x.j"), taco(head="x.j <= x.k")) == ["r3 contradiction"]
    assert found(taco("(y)-[:a WITHIN [0, 0]]->(x)", head="x.k < y.k")) == ["r1 contradiction"]
    assert found(high, taco(head="y.k <= 3"), taco(head="x.k <> 7"), taco(head="x.k IS NOT NULL")) == []
    assert found(high, taco(head="x.k <= 3", window="0, 2d")) == []


def test_a_prediction_that_a_chain_of_others_implies():
    first, second = taco(window="1h, 1d"), "ON (y)-[:b]->(x) MATCH {} PREDICT (x)-[:c]->(y) WITHIN [0, 1d]"

    def chain(window, match="(x)-[:a]->(y)"):
        return found(first, second.format(match), taco(head="(x)-[:c]->(y)", window=window))

    assert chain("1h, 2d") == chain("0, 3d", "(x)-[:a WITHIN [-1d, -1h]]->(y)") == ["r3 implied-chain"]
    assert chain("2h, 2d") == chain("0, 47h") == chain("0, 2d", "(x)-[:a WITHIN [-23h, 0]]->(y)") == []


def test_a_hard_question_is_left_undecided():
    def clique(size):
        pairs = [(a, b) for a in range(size) for b in range(a)]
        return ", ".join(f"(n{a})-[:a]-(n{b})" for a, b in pairs)

    assert found(gar(f"NOT EXISTS {{ {clique(8).replace('n', 'k')} }}", clique(7), "FALSE")) == ["r1 undecided"]
