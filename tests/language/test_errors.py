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
    ("RULE r ON (x)-[]->(y) PREDICT §x.a = y.a WITHIN [0, 0];", "cannot be predicted"),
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
]


@pytest.mark.parametrize(("marked", "says"), CASES, ids=[says for _, says in CASES])
def test_an_error_has_its_place_and_a_hint(marked, says):
    lines = marked[: marked.index("§")].split("\n")
    with pytest.raises(RuleError) as raised:
        parse_rules(marked.replace("§", ""), "shop.rules")
    assert str(raised.value).startswith(f"shop.rules:{len(lines)}:{len(lines[-1]) + 1}: ")
    assert says in str(raised.value)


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


def test_mangled_rules_are_refused_in_one_line_or_else_are_whole():
    chance, accepted = random.Random(0), 0
    vocabulary = [*ODD, *PIECES.findall(" ".join(SEEDS))]
    for _ in range(1200):
        pieces = PIECES.findall(chance.choice(SEEDS))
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
        assert all(finding.text for finding in [*logical_findings(rules), *hazards(rules)])
    assert accepted > 20
