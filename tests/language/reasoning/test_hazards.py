"""Warnings of likely mistakes, and what is said at start-up."""

import pytest

from stream_engine.language.parser import parse_rules
from stream_engine.language.reasoning.hazards import hazards
from stream_engine.language.reasoning.notices import startup_notices

LINK = "DEDUCE (x)-[:b]->(y);"
SOON = "PREDICT (x)-[:b]->(y) WITHIN [0, 1d];"
DEDUCED = "RULE d MATCH (x)-[:g]->(y) DEDUCE (x)-[:c]->(y);"


@pytest.mark.parametrize(
    ("text", "kinds"),
    [
        (f"RULE r MATCH (x:A), (y:B) {LINK}", ["cross-product"]),
        (f"RULE r MATCH (x), (y) WHERE x.k < y.k {LINK}", ["cross-product"]),
        (f"RULE r MATCH (x), (y) WHERE x.k = y.k {LINK}", []),
        (f"RULE r MATCH (x), (y) WHERE y.id = 'ada' {LINK}", []),
        (f"RULE r MATCH (x)-[e:a]->(), (y)-[f:a]->() WHERE e.t = f.t {LINK}", []),
        (f"RULE r MATCH (x:A), (x:B)-[:a]->(y) {LINK}", []),
        (f"RULE r MATCH (x), (y) LET v = lower(x.k) WHERE v = lower(y.k) || y.j {LINK}", []),
        (f"RULE r MATCH (x), (y) WHERE x.k + y.k = 1 {LINK}", ["cross-product"]),
        (f"RULE r MATCH (x), (y) WHERE x.k + y.k = y.j {LINK}", ["cross-product"]),
        (f"RULE r MATCH (x)-[e:a]->(), (y) WHERE x.k + e.k = abs(y.k) {LINK}", []),
        (f"RULE r MATCH (x), (y) WHERE x.k = y.k OR same(x, y) {LINK}", []),
        (f"RULE r MATCH (x), (y) WHERE x.k = y.k OR NOT same(x, y) {LINK}", ["cross-product"]),
        (f"RULE r MATCH (x), (y) WHERE y.id NOT IN ['ada'] {LINK}", ["cross-product"]),
        (f"RULE r MATCH (x)-[:a*]->(y) {LINK}", []),
        ("RULE r MATCH (x) DEDUCE x.n = SUM(z.k - x.k) { (z:A) };", ["cross-product"]),
        ("RULE r MATCH (x) DEDUCE x.n = SUM(z.k) { (z:A) WHERE lower(z.j) = x.j };", []),
        ("RULE r ON (x)-[:a]->() MATCH (y:B) ALERT {y: y};", ["cross-product"]),
        ("RULE r ON (h)-[:a]->() MATCH (x)-[:c]->(h)<-[:c*]-(y) ALERT {x: x, y: y};", ["hub"]),
        (f"RULE r MATCH (x)-[e:a]->(h)<-[f:a]-(y) WHERE lower(e.k) = f.k {LINK}", []),
        (
            f"{DEDUCED} RULE r ON (x)-[:a]->() ALERT {{n: MAX(e.k) {{ (x)-[e:c WITHIN [0, 1h]]->() }}}};",
            ["deduced-window"],
        ),
        (f"{DEDUCED} RULE r MATCH (x)-[:c*1..2 IN ORDER]->(y) {LINK}", ["deduced-window"]),
        ("KEEP :a FOR 59m; RULE r ON (x)-[:a]->() ALERT {x: x};", ["short-keep"]),
        (
            "MODEL m = k(); KEEP :a FOR 1d; RULE r MATCH (x) DEDUCE m(x, x, 'l'), x.k = MAX(1) { (x)-[:a]->() };",
            [],
        ),
        ("RULE r ON (x)-[paid]->(Bank) LET v = paid.k ALERT {v: v, bank: Bank};", []),
        ("RULE r ON (x)-[:a]->() ALERT {n: COUNT(*) { (x)-[pays*1..2]->() }};", ["missing-colon"]),
        ("RULE r MATCH (x) DEDUCE x.k = x.a + ' ' + x.b + '.';", ["text-plus"]),
        (f"INPUT :g, :spare; KEEP :spare FOR 1d; {DEDUCED} RULE r MATCH (x)-[:c]->(y) {LINK}", []),
        (f"INPUT :g; RULE r MATCH (x)-[:g]->(y) WHERE NOT EXISTS {{ (x)-[:banned]->(y) }} {LINK}", ["no-input"]),
        (f"RULE r ON (x)-[:a]->() MATCH (y:B) {SOON}", ["cross-product"]),
        (f"RULE r MATCH (x)-[:a]->(y) WHERE EXISTS {{ (z) WHERE z.k > x.k }} {LINK}", ["cross-product"]),
        (f"RULE r MATCH (x)-[:a]->(y) WHERE EXISTS {{ (z:Alarm) }} {LINK}", []),
        (f"RULE r MATCH (x)-[:a]->(h)<-[:a]-(y) {LINK}", ["hub"]),
        (f"RULE r MATCH (x)<-[:a]-(h)-[:c]->(y) {LINK}", ["hub"]),
        (f"RULE r MATCH (x)-[:a]->(h)<-[:a]-(y), (x)-[:c]->(y) {LINK}", []),
        (f"RULE r MATCH (x)-[:a]->(h)-[:a]->(y) {LINK}", []),
        (f"RULE r ON (h)-[:a]->() MATCH (x)-[:c]->(h)<-[:c]-(y) {SOON}", ["hub"]),
        (f"RULE r ON (h)-[:a]->() MATCH (x)-[:c WITHIN [-1h, 0]]->(h)<-[:c]-(y) {SOON}", []),
        (f"RULE r ON (x)-[:a]->(h) MATCH (y)-[:a]->(h) {SOON}", []),
        (f"{DEDUCED} RULE r ON (x)-[:a]->(z) MATCH (z)-[:c WITHIN [-1h, 0]]->(y) {SOON}", ["deduced-window"]),
        (f"{DEDUCED} RULE r ON (x)-[:a]->(z) MATCH (z)-[:c WITHIN [*, 1h]]->(y) {SOON}", []),
        (f"{DEDUCED} RULE r ON (x)-[:c]->(y) {SOON}", ["deduced-window"]),
        (f"KEEP :c FOR 1d; RULE r ON (x)-[:a]->(z) MATCH (z)-[:c WITHIN [-1h, 0]]->(y) {SOON}", ["short-keep"]),
        (f"KEEP :c FOR 25h; RULE r ON (x)-[:a]->(z) MATCH (z)-[:c WITHIN [-1h, 0]]->(y) {SOON}", []),
        ("// Nothing yet.", ["unused"]),
        (f"KEEP :G FOR 1d; MODEL m = k(); {DEDUCED}", ["unused", "unused"]),
    ],
)
def test_hazards(text, kinds):
    assert [finding.kind for finding in hazards(parse_rules(text))] == kinds


@pytest.mark.parametrize(
    ("body", "per"),
    [
        ("(x) DEDUCE x.n = SUM(e.k) { (x)-[e:a]->()-[:c]->() }", "e"),
        ("(x) DEDUCE x.n = COUNT(e.k * y.k) { (x)-[e:a]->(y), (y)-[:c]->(x) }", "e, y"),
        ("(x)-[e:a]->(y)-[:c]->(z) LET v = e.k DEDUCE x.n = AVG(v)", "e"),
        ("(x)-[:a]->()-[:c]->(y) DEDUCE x.n = SUM(y.k)", "y"),
        ("(x) DEDUCE x.n = SUM(e.k PER e) { (x)-[e:a]->()-[:c]->() }", None),
        ("(x) DEDUCE x.n = MAX(e.k) { (x)-[e:a]->()-[:c]->() }", None),
        ("(x) DEDUCE x.n = COUNT(*) { (x)-[e:a]->()-[:c]->() }", None),
        ("(x)-[e:a]->(y)-[f:c]->() DEDUCE x.n = SUM(e.k * f.k)", None),
        ("(x)-[:a]->(y) DEDUCE x.n = SUM(y.k)", None),
        ("(x)-[:a*]->()-[e:c]->(y) DEDUCE (x)-[:b {n: SUM(e.k)}]->(y)", None),
        ("(x)-[e:a*1..3]->(y) DEDUCE (x)-[:b {n: SUM(path_product(e.k))}]->(y)", None),
    ],
)
def test_per_is_suggested_where_a_join_repeats_terms(body, per):
    found = [(one.kind, one.text.split("`")[-2]) for one in hazards(parse_rules(f"RULE r MATCH {body};"))]
    assert found == ([("repeated-terms", f"PER {per}")] if per else [])


COUNTED = "RULE r MATCH (x) WHERE COUNT(e) { (x)-[e:c]->() } > 1 DEDUCE FALSE;"


@pytest.mark.parametrize(
    ("text", "warns"),
    [
        (f"{DEDUCED} {COUNTED}", False),
        (f"{DEDUCED} {COUNTED} INPUT :g;", False),
        (f"{DEDUCED} {COUNTED} INPUT :g, :c;", True),
        (f"{DEDUCED} {COUNTED} KEEP :c FOR 1d;", True),
        (f"{DEDUCED} {COUNTED} RULE s ON (x)-[:c]->() ALERT {{x: x}};", True),
        (f"RULE d MATCH (x)-[:c]->(y) DEDUCE (y)-[:c]->(x); {COUNTED}", True),
        (f"{DEDUCED} RULE r MATCH (x)-[e:c]->() DEDUCE x.n = SUM(e.k);", True),
        (f"{DEDUCED.replace(':c', ':c {k: 1}')} RULE r MATCH (x)-[e:c]->() DEDUCE x.n = SUM(e.k);", False),
        (f"{DEDUCED} KEEP :c FOR 1d; RULE r MATCH (x) DEDUCE x.n = COUNT(y) {{ (x)-[:c]->(y) }};", False),
        (f"{DEDUCED} RULE r ON (x)-[:a]->() ALERT {{n: COUNT(*) {{ (x)-[:c WITHIN [-1h, 0]]->() }}}};", False),
    ],
)
def test_an_aggregate_of_occurrences_that_are_given_and_deduced(text, warns):
    assert ("given-and-deduced" in [finding.kind for finding in hazards(parse_rules(text))]) == warns


def test_notices_say_what_is_kept_forever_and_why():
    rules = parse_rules(f"""MODEL m = pathsim(path = 'likes/^likes'); KEEP :kept FOR 9d; {DEDUCED}
        RULE p ON (x)-[:a]->(y) MATCH (y)-[:old|kept]->(), (y)-[:new WITHIN [-1h, 0]]->(), (:Shop)
        WHERE m(x, y) {SOON}""")
    assert startup_notices(rules) == [
        "Events of `:g` are kept forever, because rule `d` deduces from them.",
        "Events of `:c` are kept forever, because rule `d` deduces such links.",
        "Events of `:old` are kept forever, because rule `p` matches them with a window that has no start.",
        "Events of `:likes` are kept forever, because rule `p` calls the model `m`, which reads them.",
        "Events that alone keep a `Shop` node in the graph are kept forever, because rule `p` matches such nodes with "
        "no edge.",
    ]


def test_many_rules_give_few_notices():
    notices = startup_notices(parse_rules("".join(f"RULE r{i} MATCH (x)-[:a{i}]->(y) {LINK}" for i in range(50))))
    assert len(notices) == 8
    assert "`stream-engine check` lists them all" in notices[-1]
