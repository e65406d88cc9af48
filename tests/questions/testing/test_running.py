"""Every kind of step, on the real engine."""

import pytest

from stream_engine.core.engine import GraphEngine, Options
from stream_engine.errors import RuleError
from stream_engine.language.parser import parse_rules
from stream_engine.language.printer import format_rules
from stream_engine.questions.testing.running import run, script_of

RULES = """
INPUT :likes, :pays, :owes;
PRIVATE :knows;
RULE knows MATCH (x:Person)-[e:likes]->(y) DEDUCE (x)-[:knows {w: e.w}]->(y), y.tier = 'gold';
RULE admin MATCH (x:Admin) WHERE 'root' IN x.tags DEDUCE x.power = x.level * 2, x.badge IS NOT NULL;
RULE vain MATCH (x)-[:likes]->(x) DEDUCE FALSE;
RULE due MATCH (x)-[e:owes]->() WHERE e.until < now() DEDUCE x.late = true;
RULE back ON (x)-[:pays]->(y) PREDICT (y)-[:pays]->(x) WITHIN [1s, 1h];
RULE rich ON ()-[:pays]->(y) PREDICT y.state = 'rich' WITHIN [0, 1h];
RULE big ON (x)-[e:pays]->(y) WHERE e.amount > 5 ALERT {payer: x, amount: e.amount, note: e.note};
"""
LIKES = "GIVEN (a:Person)-[:likes {w: 1}]->(b)"
ADMIN = "GIVEN (a:Person:Admin {tags: ['root', 1], level: 2})"
PAYS = "GIVEN (a)-[:pays {id: 7, amount: 9}]->(b) AT 1m"


def failures(steps):
    rules = parse_rules(f"{RULES} TEST t {steps};")
    assert parse_rules(format_rules(rules)).tests == rules.tests
    return run(script_of(rules.tests[0], rules), rules, Options())


@pytest.mark.parametrize(
    ("steps", "holds", "fails"),
    [
        (LIKES, "(b)<-[:knows {w: 1.0}]-(a)", "(a)-[:knows {w: true}]->(b)"),
        (LIKES, "(b {tier: 'gold'})", "a.tier"),
        (f"{LIKES} GIVEN b.tier = 'tin'", "VIOLATION b.tier", "b.tier = 'gold'"),
        (f"{LIKES} GIVEN b.tier = 'tin' DELETE b.tier", "CLEARED VIOLATION b.tier", "VIOLATION"),
        (f"{LIKES}, (c) DELETE (a)", "NOT b.tier", "(a)-[:likes]->(b)"),
        (ADMIN, "a.power > 3.5", "a.power = 2"),
        (ADMIN, "a.badge IS NOT NULL", "a.tags = ['root']"),
        (f"{ADMIN} GIVEN (a:Person)", "a.tags = ['root', 1]", "a.power"),
        ("GIVEN (a)-[:likes]->(a), (b)", "VIOLATION vain {x: a}", "VIOLATION {x: b}"),
        ("GIVEN (a)-[:owes {until: 1h}]->(b) TICK AT 2h", "a.late = true", "b.late"),
        ("GIVEN (a)-[:owes {until: TIME '2999-01-01'}]->(b) TICK AT TIME '2999-01-02'", "a.late", "b.late"),
        (PAYS, "OPEN PREDICTION back (b)-[:pays]->(a) AT 1m", "PREDICTION (a)-[:pays]->(b)"),
        (f"{PAYS} GIVEN b.state = 'rich'", "fulfilled prediction b.state = 'rich'", "FULFILLED PREDICTION back"),
        (f"{PAYS} TICK AT 2h", "EXPIRED PREDICTION back", "OPEN PREDICTION"),
        (f"{PAYS} DELETE (a)-[:pays]->(b) AT 1m", "RETRACTED PREDICTION rich", "PREDICTION"),
        (PAYS, "ALERT big (a)-[:pays {id: 7}]->(b) {payer: a, note: null} AT 1m", "ALERT {amount: 8}"),
        (f"{PAYS} GIVEN (b)-[:pays]->(a) AT 2m", "ALERT {payer: 'a'}", "ALERT AT 2m"),
        (f"{PAYS} DELETE (a)-[:pays {{id: '7'}}]->(b)", "RETRACTED ALERT", "ALERT big"),
        ("GIVEN (given:Person)-[:likes]->(alert), (`null`) GIVEN at.to = `null`", "alert.tier", "at.to = alert"),
    ],
)
def test_what_holds_and_what_does_not(steps, holds, fails):
    opposite = holds.removeprefix("NOT ") if holds.startswith("NOT ") else f"NOT {holds}"
    found = failures(f"{steps}\nEXPECT {holds}\nEXPECT NOT {fails}\nEXPECT {opposite}\nEXPECT {fails}")
    assert [failure.step.place.line - RULES.count("\n") for failure in found] == [4, 5]


@pytest.mark.parametrize(
    ("marked", "says"),
    [
        ("GIVEN (a)-[:§like]->(b) EXPECT b.tier", "INPUT` of the rules. Did you mean `likes`?"),
        ("GIVEN (ada) EXPECT NOT §adda.tier", "Did you mean `ada`?"),
        ("GIVEN a.city = §Leeds EXPECT a.city", "put it in quotes"),
        (f"{LIKES} EXPECT NOT (a)-[:§know]->(b)", "Did you mean `knows`?"),
        (f"{LIKES} EXPECT NOT (a)-[:knows {{§v: 1}}]->(b)", "There is `w`."),
        (f"{LIKES} EXPECT NOT b.tier = §'glod'", "Did you mean `gold`?"),
        (f"{LIKES} EXPECT b.tier = §null", "EXPECT NOT ada.age"),
        (f"{LIKES} §EXPECT NOT a.tier, b.tier", "its own EXPECT NOT"),
        (f"{LIKES} EXPECT (§a:Person)", "neither nodes"),
        (f"{LIKES} §EXPECT NOT VIOLATION vein", "Did you mean `vain`?"),
        (f"{LIKES} EXPECT NOT VIOLATION vain {{§y: a}}", "There is `x`."),
        (f"{LIKES} DELETE (b)-[:§likes]->(a) EXPECT b.tier", "nothing would be deleted"),
        (f"{PAYS} DELETE (a)-[:§pays]->(b) AT 2m EXPECT ALERT", "nothing would be deleted"),
        (f"{PAYS} §EXPECT NOT FULFILED PREDICTION", "Did you mean `FULFILLED`?"),
        (f"{PAYS} EXPECT NOT PREDICTION §b.state = 'rech'", "y.state = 'rich'"),
        (f"{PAYS} EXPECT NOT ALERT {{§amont: 9}}", "Did you mean `amount`?"),
        (f"{PAYS} EXPECT NOT ALERT {{payer: §'z'}}", "names the node `z`"),
        (f"{PAYS} EXPECT NOT ALERT §AT 1h", "no GIVEN of this test has that time"),
        (f"{PAYS} §EXPECT NOT ALERT a.x", "An alert is told by"),
        ("GIVEN (a)-[:pays {§t: 5}]->(b) EXPECT ALERT", "AT 10m"),
        ("GIVEN (a)-[:pays {w: 1, §w: 2}]->(b) EXPECT ALERT", "twice"),
        ("GIVEN (a) §AT 1m EXPECT ALERT", "Only an edge has a time"),
        ("GIVEN §a.n > 1 EXPECT ALERT", "to a constant"),
        ("§GIVEN a.n = [true] EXPECT ALERT", "would be rejected"),
        ("GIVEN (a); §EXPECT ALERT", "only after the last step"),
        ("GIVEN (a)§-->(b) EXPECT ALERT", "one label and a direction"),
    ],
)
def test_a_slip_has_its_place_and_a_hint(marked, says):
    with pytest.raises(RuleError) as raised:
        failures(marked.replace("§", ""))
    assert says in raised.value.reason
    assert raised.value.column == len(" TEST t ") + marked.index("§") + 1


def test_a_test_must_expect_something():
    with pytest.raises(RuleError, match="expects nothing"):
        failures(LIKES)


def test_another_test_is_no_change_of_rules():
    engine = GraphEngine(parse_rules(f"{RULES} TEST t {LIKES} EXPECT b.tier;"))
    engine.change_rules(parse_rules(f"{RULES} TEST u {PAYS} EXPECT ALERT;"))
    assert engine.batch == 0
