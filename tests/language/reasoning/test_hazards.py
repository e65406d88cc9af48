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
        (f"RULE r MATCH (x)-[e:a]->(), (y)-[f:a]->() WHERE e.t = f.t {LINK}", ["cross-product"]),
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
