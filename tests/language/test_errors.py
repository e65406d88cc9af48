"""A bad rule file gets its place, its cause and a remedy, and never a traceback."""

import random
import re

import pytest

from stream_engine.errors import RuleError
from stream_engine.language.parser import parse_query, parse_rules
from stream_engine.language.printer import format_rules
from stream_engine.language.reasoning.hazards import hazards
from stream_engine.language.reasoning.logic import logical_findings


def where(text):
    return f"RULE r MATCH (x)-[e:a]->(y1) WHERE {text} DEDUCE FALSE;"


def deduce(text):
    return f"RULE r MATCH (x)-[e:a]->(y) DEDUCE {text};"


def paths(text):
    return f"RULE r MATCH (x)-[p:a*1..3]->(y), (x)-[e:b]->(y) {text} DEDUCE FALSE;"


def edge(text):
    return f"RULE r MATCH (x){text}(y) DEDUCE FALSE;"


def alert(text):
    return f"RULE r ON (x)-[e:a]->(y) MATCH (y)-[:b]->(z) {text};"


def predict(text):
    return f"RULE r ON (x)-[:a]->(y) PREDICT (y)-[:a]->(x) WITHIN {text};"


# The error must point at the character after the `§`.
CASES = [
    (where("§y.a = 1"), "`y` is not bound in rule `r`. Did you mean `y1`?"),
    (where("x.a = §fraud"), "put it in quotes"),
    (where("x.a = §null"), "Write `IS NULL`"),
    (where("EXISTS { (z) } AND §z.a = 1"), "not seen outside its braces"),
    (where("§x = 'ada'"), "Did you mean `x.id`?"),
    (where("§x < y1"), "Did you mean `x.id`?"),
    (where("§x = e"), "a node and an edge"),
    (where("§e + 1 > 2"), "Did you mean `e.t`?"),
    (where("EXISTS { (§e) }"), "both an edge and a node"),
    (where("EXISTS { (x)-[§e]->() }"), "the name of two edges"),
    (where("EXISTS { (x)-[§x]->() }"), "both a node and an edge"),
    (where("EXISTS { (x)-[WITHIN §[0, 1s]]->() }"), "takes no `WITHIN`"),
    (where("§COUNT(zz) { (x)-[]->(z) } > 1"), "Did you mean `z`?"),
    (where("§alike(x, y1)"), "Declare it with `MODEL`"),
    ("MODEL alike = k();" + where("§alik(x, y1)"), "Did you mean `alike`?"),
    ("MODEL m = k();" + where("§m(x, e)"), "`e` is an edge"),
    ("MODEL m = rules();" + where("§m(x, y1, 'a')"), "Call it in a PREDICT rule"),
    ("MODEL m = pathsim(path = 'a');" + where("§m(x, y1, 'a')"), "takes no label"),
    ("MODEL m = §pathsim(paht = 'a');", "Did you mean `path`?"),
    ("MODEL m = k(a = 1, §a = 2);", "given twice"),
    ("MODEL m = k();\nMODEL §m = k();", "already a model `m`, on line 1"),
    ("KEEP :a FOR 1d;\r\nKEEP :§a FOR 2d;", "already a KEEP for `a`, on line 1"),
    ("KEEP :a FOR §90;", "Add a unit"),
    (deduce("FALSE") + "\n\nRULE §r MATCH (x) DEDUCE FALSE;", "already a rule `r`, on line 1"),
    (deduce("§(x)-[:a]->(z)").replace("§(", "(§"), "`z` is not bound"),
    (deduce("(x)§-[:a]-(y)"), "one label and a direction"),
    (deduce("(x)§-[:a|b]->(y)"), "one label and a direction"),
    (deduce("(x)-[§knows]->(y)"), "Did you mean `[:knows]`?"),
    (deduce("(x)-[:a]->§()"), "Name this one"),
    (deduce("(x)-[:a]->(§y:B)"), "Move `:B` to the pattern"),
    (deduce("§x.id = 'a'"), "cannot be set"),
    (deduce("§e.w = 1"), "attributes of nodes only"),
    (deduce("FALSE CONFIDENCE §1.5"), "from 0 to 1"),
    (deduce("FALSE CONFIDENCE §-0.1"), "from 0 to 1"),
    (deduce("FALSE CONFIDENCE §0.5 BY 1d"), "for PREDICT rules"),
    (predict("§[-1s, 1s]"), "start at 0 or later"),
    (predict("§[0, *]"), "must be finite"),
    (predict("§[2d, 1d]"), "Did you mean `[1d, 2d]`?"),
    (predict("[0, §30]"), "needs a unit"),
    (predict("[0, §3M]"), "minutes or months"),
    (predict("[0, §3days]"), "not a unit of time"),
    (predict("[0, §0.5ms]"), "whole number of milliseconds"),
    (predict("[0, §1e-9999999999999999999s]"), "whole number of milliseconds"),
    (predict("[0, §1e999w]"), "over 10,000 years"),
    (predict("[0, 7d] CONFIDENCE 0.5 BY 1d, §0.4 BY 2d"), "cannot fall"),
    (predict("[0, 7d] CONFIDENCE 0.5 BY 2d, §0.6 BY 2d"), "must be later"),
    (predict("[0, 7d] CONFIDENCE §0.5 BY 8d"), "outside the PREDICT window"),
    (predict("[0, 7d] CONFIDENCE 0.5 OF §0"), "whole number from 1"),
    ("RULE r ON (x)-[WITHIN §[0, 0]]->(y) PREDICT x.a = 1 WITHIN [0, 0];", "takes no window"),
    ("RULE r ON (x)-[]->(y) PREDICT §x.a := y.a WITHIN [0, 0];", "cannot be predicted"),
    ("RULE r ON (x)-[]->(y) PREDICT x.a > §y.a + 1 WITHIN [0, 0];", "Compare with a constant"),
    ("RULE r ON (x)-[e]->(y) PREDICT x.a = §e.a WITHIN [0, 0];", "Compare with a constant"),
    ("RULE r ON (x)-[]->(y) PREDICT §x.id > 'a' WITHIN [0, 0];", "never changes"),
    (deduce("§x.a > 5"), "predicted but not deduced"),
    ("MODEL m = pathsim(path = 'a');" + deduce("x.n = COUNT(*) { (x)-->(z) WHERE §m(x, z) }"), "in an aggregate"),
    ("MODEL m = pathsim(path = 'a');" + deduce("x.n = CASE WHEN §m(x, y) THEN 1 END"), "Deduce a link from it first"),
    ("RULE r ON (x)-[:a]-(y) ALERT {y: y} ONCE PER y, §x FOR 1h;", "either of its ends"),
    ("RULE r ON (x)-[]->(y) MATCH (x)-[WITHIN §[2d, *]]->() PREDICT x.a = 1 WITHIN [0, 1d];", "horizon, 1d"),
    ("RULE r ON (x)-[]->(y) §DEDUCE FALSE;", "write `MATCH` for `ON`"),
    ("RULE r MATCH (x) §PREDICT x.a = 1 WITHIN [0, 0];", "starts with its trigger"),
    ("RULE r §MACTH (x) DEDUCE FALSE;", "Expected `MATCH` or `ON`. Did you mean `MATCH`?"),
    ("RULE r MATCH (x) DEDUCE FALSE\n§RULE s", "Is the `;` missing on line 1?"),
    ("RULE r MATCH (x) DEDUCE FALSE§ // The end.\n", "Is the `;` missing on line 1?"),
    ("RULE my§-rule MATCH (x) DEDUCE FALSE;", "goes in backticks"),
    ("RULE r MATCH (x)§-(y) DEDUCE FALSE;", "An edge is written"),
    ("§# A comment", "Comments start with `//`"),
    (where("x.a =§= 1"), "single `=`"),
    (where("x.a IN [§vip]"), "Put text in quotes"),
    (where("x.a = §\u2018vip\u2019"), "curly quotes"),
    (where("x.a = §\u20131"), "plain `-`"),
    (where("x§\u200b.a = 1"), "U+200B. It is invisible"),
    (where("§\uff08x.a = 1)"), "plain `(`"),
    (where("x.a = §'open"), "does not end"),
    (where("x.§`` = 1"), "cannot be empty"),
    (where("x.§`a\0` = 1"), "U+0000"),
    (where(r"x.a = §'C:\data'"), "is not an escape"),
    (where(r"x.a = §'\ud800'"), "surrogate"),
    (where("e.t > TIME §'03/04/2026'"), "not a time"),
    (where("x.a = §9223372036854775808"), "64 bits"),
    (where("x.a = §1e999"), "too large"),
    (where("x.a = §" + "9" * 100_000), "100,000 characters"),
    (where("x.§" + "a" * 1025 + " = 1"), "1,024 at most"),
    (where("(" * 32 + "§" + "(" * 100_000), "nest over 32 deep"),
    (where("1" + "+1" * 100 + "§" + "+1" * 5000 + " = 1"), "over 100 operators"),
    ("RULE r MATCH (§x)" + "-[]->(x)" * 65 + " DEDUCE FALSE;", "65 edges in rule `r`, and the limit is 64"),
    ("RULE r MATCH (§x) WHERE " + " OR ".join(["x.a = 1"] * 1001) + " DEDUCE FALSE;", "1,001 conditions"),
    # Values
    (where("§lowr(x.a) = 'k'"), "There is no function `lowr`. Did you mean `lower`?"),
    (where("§uppr(x.a) = 'k'"), "Did you mean `upper`?"),
    (where("§id(x) = 'k'"), "Write `x.id`"),
    (where("§round(x.a, 1, 2) = 1"), "takes 1 or 2 arguments, and here it has 3"),
    (where("§abs(DISTINCT x.a) = 1"), "not an aggregate"),
    (where("lower(§x) = 'k'"), "Did you mean `x.id`?"),
    (where("§entity(e) = 'k'"), "`e` is an edge"),
    (where("same(x, §y1.id)"), "with no attribute"),
    (where("§e:A"), "labels of a node"),
    (where("§x.a + 1"), "never true or false"),
    (where("x.a IN §'k'"), "square brackets"),
    (where("x.a =~ §'(k'"), "not a regular expression"),
    (where("hour(e.t, §'Europe/Pariss') = 1"), "Did you mean `Europe/Paris`?"),
    (where("hour(e.t, §'../x') = 1"), "no such time zone"),
    (where("x.a = §$k"), "only a query takes"),
    (where("x.a = 1 §/* open"), "comment does not end"),
    (where("x.a = 1 §WHERE x.b = 1"), "Join them with `AND`"),
    ("MODEL m = k();" + where("§m(x, y1) + 1 > 2"), "only be compared with a number"),
    ("MODEL size = k();" + where("§size(x.a) > 2"), "`size` is a model"),
    ("MODEL size = k();" + where("§SIZE(x.a) > 2"), "hides the function"),
    (where("e.t > §now() - 1d"), "write `e.t + 1d > now()`"),
    (where("e.t = §now()"), "stands alone on one side"),
    (where("CASE WHEN e.t < §now() THEN true END"), "cannot stand in a CASE"),
    (alert("WHERE e.t < §now() ALERT {}"), "for DEDUCE rules and queries"),
    (paths("LET §x = 1"), "already a node"),
    (paths("LET a = §b, b = 1"), "only those before it"),
    (paths("LET a = 1 WHERE §a.b = 1"), "has no attributes"),
    (paths("LET a = 1 WHERE EXISTS { (§a) }"), "the name of a LET and a node"),
    (where("EXISTS { (z) LET §a = 1 }"), "takes no LET"),
    (where("§SUM(e.w) > 1"), "needs a subpattern"),
    (where("§SUM(*) { (z) } > 1"), "Only COUNT takes `*`"),
    (where("SUM(z.w PER §e) { (z) } > 1"), "not in the paths of this SUM"),
    (where("COUNT(DISTINCT z.w PER §z) { (z) } > 1"), "Remove `PER`"),
    (where("CASE WHEN x.a THEN " * 32 + "§CASE WHEN"), "nest over 32 deep"),
    (where("abs(§" + "1+" * 100 + "1) = 1"), "nest over 100 deep"),
    # Paths
    (edge("-[e:a§*]->"), "has a name, so each walk is a match"),
    (edge("-[:a§*1..17 SIMPLE]->"), "at most 16"),
    (edge("-[:a§*2.. {k: 1}]->"), "has a condition"),
    (edge("-[:a*§1001]->"), "1,000 at most"),
    (edge("-[:a§*3..2]->"), "smaller bound first"),
    (edge("-[:a*2]->{§2}"), "bounds in its brackets already"),
    (edge("-[:a §SIMPLE]->"), "are for paths"),
    (edge("-[:a*2 §IN ORDER]-"), "along the arrows"),
    (edge("-[:a*2 SIMPLE §IN ORDER]->"), "in this order"),
    (edge("-[e:a*2 WHERE EXISTS { (§x) }]->"), "cannot hold a subpattern"),
    (edge("-[e:a*2 WHERE §same(x, y)]->"), "cannot hold `same`"),
    ("RULE r MATCH (x)-[e*2 WHERE e.w > §k]->(y) LET k = 1 DEDUCE FALSE;", "cannot hold the LET `k`"),
    (paths("WHERE §p.w > 1"), "path_sum(p.w)"),
    (paths("WHERE §p = p"), "cannot be compared"),
    (paths("WHERE §path_sum(e.w) > 1"), "each edge of a path"),
    (paths("WHERE path_sum(p.w * §x.k) > 1"), "reads only `p` and constants"),
    (paths("WHERE 'k' IN §nodes(e)"), "the name of a path"),
    ("RULE r ON (x)-[:a§*2]->(y) ALERT {};", "cannot be a path"),
    # Heads and alerts
    (deduce("x.a = 1 + §SUM(e.w)"), "whole value of a head"),
    (deduce("x.a = SUM(§MIN(e.w))"), "needs a subpattern"),
    (deduce("x.a = §y"), "Did you mean `y.id`?"),
    (deduce("§x.id := y.id"), "cannot be set"),
    (deduce("(x)-[:b {§t: e.t}]->(y)"), "`t` cannot be set"),
    (deduce("(x)-[:b {k: 1, §k: 2}]->(y)"), "given twice"),
    (deduce("(x)-[:b§*2]->(y)"), "is one edge"),
    (deduce("§m(x, y, 'b')"), "There is no model `m`"),
    (deduce("§same(x, y)"), "write `x.id = y.id`"),
    (deduce("x.id = y.id, §(x)-[:same_as]->(y)").replace("§(", "(§"), "no head may deduce it"),
    (deduce("x.a = SUM(e.w), §y.a = MAX(e.w)"), "combines `.a` as `SUM(...)`"),
    (deduce("x.a = SUM(e.w), §y.b = x.a"), "must do the same"),
    (deduce("(x)-[:b {k: 1, n: COUNT(*)}]->(y), (§y)-[:b {n: COUNT(*)}]->(x)"), "`{k: ..., n: COUNT(...)}`"),
    ("RULE r ON (x)-[]->(y) PREDICT (§x)-[:a {k: 1}]->(y) WITHIN [0, 0];", "cannot be predicted"),
    (alert("ALERT {k: §e}"), "cannot hold the edge"),
    (alert("ALERT {k: z.id} ONCE PER §z FOR 1h"), "neither an end of the trigger nor a value"),
    (alert("ALERT {n: COUNT(*) { (x)-[WITHIN §[1h, *]]->() }}"), "This window is empty"),
    (alert("ALERT {} §WITHIN [0, 1h]"), "no window and no confidence"),
]


@pytest.mark.parametrize(("marked", "says"), CASES, ids=[says for _, says in CASES])
def test_an_error_has_its_place_and_a_hint(marked, says):
    lines = marked[: marked.index("§")].split("\n")
    with pytest.raises(RuleError) as raised:
        parse_rules(marked.replace("§", ""), "shop.rules")
    assert str(raised.value).startswith(f"shop.rules:{len(lines)}:{len(lines[-1]) + 1}: ")
    assert says in str(raised.value)


QUERIES = [
    ("MATCH (x) RETURN x.a, §x.a", "already a column `x.a`"),
    ("MATCH (x) RETURN x.a, COUNT(*) ORDER BY §x.b", "may differ among them"),
    ("MATCH (x) RETURN DISTINCT x.a ORDER BY §x.b", "may differ among them"),
    ("MATCH (x) RETURN §x.a + COUNT(*)", "may differ among them"),
    ("MATCH (x) RETURN x ORDER BY §COUNT(*)", "Add it to RETURN"),
    ("MATCH (x) RETURN x LIMIT §-1", "whole number from 0"),
    ("MATCH (x) WHERE x.a = §$nam", "Did you mean `name`?"),
    ("MATCH (x) WHERE x.a = §$list", "must be a text"),
    ("MATCH (x) WHERE x.a IN §$list", "must be a text"),
    ("MATCH (x) WHERE x.a IN §$name", "must be a list"),
    ("MATCH (x) §OPTIONAL MATCH (x)-->(y)", "Use `EXISTS"),
    ("MATCH (x) §WITH x RETURN x", "Name values with `LET`"),
    ("MATCH §p = (x)-->(y)", "no name of its own"),
    ("MATCH (x) WHERE any(t IN x.a §WHERE t = 1)", "There is no function `any`"),
]


@pytest.mark.parametrize(("marked", "says"), QUERIES)
def test_an_error_in_a_query_has_its_place_and_a_hint(marked, says):
    with pytest.raises(RuleError) as raised:
        parse_query(marked.replace("§", ""), {"name": "k", "list": [1, 2**63]})
    assert (raised.value.column, says in raised.value.reason) == (marked.index("§") + 1, True)


@pytest.mark.parametrize(
    "clauses",
    [
        "WHERE " + "0 < abs(CASE WHEN " * 15 + "x.a" + " THEN 1 END) < 1" * 15,
        "LET a0 = x.a" + "".join(f", a{i + 1} = a{i} + a{i}" for i in range(60)),
    ],
    ids=["chains", "LETs"],
)
def test_a_short_text_cannot_stand_for_a_vast_rule(clauses):
    with pytest.raises(RuleError, match=r"the limit is|Written out"):
        parse_rules(f"RULE r MATCH (x) {clauses} DEDUCE FALSE;")


@pytest.mark.parametrize("text", ["", "(x)", "MATCH (x) WHERE y.a = 1", "MATCH ()-[WITHIN [0, 0]]->()", "MATCH (x);;"])
def test_a_bad_query_is_refused(text):
    with pytest.raises(RuleError, match=r"^<query>:1:"):
        parse_query(text)


SEEDS = [
    "MODEL m = pathsim(path = 'a/^a', threshold = 0.5); KEEP :a FOR 90d;"
    "RULE r MATCH (x:A)-[e:a|b]->()<-[]-(y) WHERE m(x, y) > 0.1 OR -x.k * (2 + e.t) <= TIME '2026-06-01'"
    " DEDUCE x.k = y.k;",
    "RULE p ON (x)-[e:a]-(y) MATCH (y)-[f WITHIN [-1h, *]]->(`z z`) WHERE x <> y AND x.k IN [1, 'a', true]"
    " AND NOT EXISTS { (x)-[:b]->(u) WHERE COUNT(v) { (u)-[]->(v) } >= 2 AND u.k IS NOT NULL }"
    " PREDICT (x)-[:a]->(y) WITHIN [0, 2d] CONFIDENCE 0.1 BY 1d, 0.2 BY 2d OF 9;",
]
VALUE_SEEDS = [
    "INPUT :a; RULE r MATCH (x:A|B {k: 1})-[e:a]->(y)-[p:a*1 .. 3 SIMPLE WHERE p.w > x.k]-(:C {k: true})"
    " LET v = CASE x.k WHEN 1 THEN size(p) ELSE path_sum(p.w) END WHERE NOT (1 < v < 5 OR x.b) AND e.t < now()"
    " DEDUCE (x)-[:a {k: v % 2, d: MIN(least(e.d + 1, 9))}]->(y);",
    "RULE s MATCH (x)-[]->{1,2}(y) WHERE NOT same(x, y) AND lower(x.k) NOT IN y.k DEDUCE x.n = COUNT(* PER y);"
    " RULE t MATCH (x), (y) WHERE x.k STARTS WITH y.k DEDUCE x.id = y.id;",
    "RULE a ON ()-[e:a]->(x) LET n = SUM(f.w PER f) { (x)-[f WITHIN [-1h, 0]]->() } WHERE n > 1"
    " ALERT {who: x, n: n, big: n > 9} ONCE PER x FOR 1h GRACE 0;",
]
PIECES = re.compile(r"'[^']*'|`[^`]*`|[\w.]+|<?-\[|\]->|<[=>]|>=|\S")
ODD = [
    *"'\"`\\\0\r\n\ud800\u0301\U0001f600\u2028²",
    "//",
    "1e400",
    "0e99999999999999999999s",
    "NULL",
    "FALSE",
    "x",
    "e",
]


@pytest.mark.parametrize("seeds", [SEEDS, VALUE_SEEDS], ids=["links", "values"])
def test_mangled_rules_are_refused_in_one_line_or_else_are_whole(seeds):
    chance, accepted = random.Random(0), 0
    vocabulary = [*ODD, *PIECES.findall(" ".join(seeds))]
    for _ in range(1200):
        pieces = PIECES.findall(chance.choice(seeds))
        for _ in range(chance.choice([1, 1, 2, 5])):
            at = chance.randrange(len(pieces))
            pieces[at : at + chance.choice([0, 1, 1, 3])] = chance.choices(vocabulary, k=chance.choice([0, 1, 1, 2]))
        try:
            rules = parse_rules(" ".join(pieces))
        except RuleError as error:
            assert len(str(error).encode().splitlines()) == 1
            continue
        accepted += 1
        assert parse_rules(format_rules(rules)) == rules
        if seeds is SEEDS:
            assert all(finding.text for finding in [*logical_findings(rules), *hazards(rules)])
    assert accepted > 20
