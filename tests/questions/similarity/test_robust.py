"""The same facts in two structures: the robust methods rank alike where plain PathSim does not."""

from itertools import combinations
from random import Random

import pytest

from stream_engine.errors import LimitError
from stream_engine.language.parser import parse_rules
from stream_engine.language.paths import format_path, parse_path
from stream_engine.questions.similarity.expansion import constraints_of, expand
from stream_engine.questions.similarity.queries import answer
from tests.questions.similarity.support import engine_of

SHARED_AREAS = "RULE r MATCH (p)-[:area]->(a), (p)-[:in]->(v), (q)-[:in]->(v) DEDUCE (q)-[:area]->(a);"
SHARED_FIELDS = "RULE r MATCH (v)-[:field]->(a), (p)-[:in]->(v), (q)-[:in]->(v) DEDUCE (q)-[:area]->(a);"
FIELD_OF_VENUE = "RULE r MATCH (p)-[:area]->(a), (p)-[:in]->(v) DEDUCE (v)-[:field]->(a);"
AREA_OF_PAPER = "RULE r MATCH (v)-[:field]->(a), (p)-[:in]->(v) DEDUCE (p)-[:area]->(a);"


def rankings(engine, nodes, path, **more):
    return [answer(engine, {"node": node, "path": path, "top": 100, **more})["nodes"] for node in nodes]


def orders(found):
    return [[entry["node"] for entry in ranking] for ranking in found]


@pytest.mark.parametrize("seed", range(3))
def test_r_pathsim_is_the_same_whether_a_citation_is_an_edge_or_a_node(seed):
    citations = Random(seed).sample(list(combinations([f"p{n}" for n in range(9)], 2)), 14)
    papers = sorted({paper for pair in citations for paper in pair})
    as_edges = engine_of([(first, "cites", second) for first, second in citations])
    as_nodes = engine_of(
        [(paper, "in", f"c{n}") for n, pair in enumerate(citations) for paper in pair],
        {f"c{n}": "Citation" for n in range(len(citations))},
    )
    expected = rankings(as_edges, papers, "(cites|^cites){2}")
    assert rankings(as_nodes, papers, "(in/^in){2}", connectors=["Citation"]) == expected
    assert orders(rankings(as_nodes, papers, "(in/^in){2}")) != orders(expected)


@pytest.mark.parametrize(
    ("rules_on_papers", "rules_on_venues", "seed"),
    [(SHARED_AREAS, SHARED_FIELDS, 0), (FIELD_OF_VENUE, AREA_OF_PAPER, 1), (FIELD_OF_VENUE, AREA_OF_PAPER, 2)],
)
def test_robust_mode_is_the_same_whether_papers_or_their_venues_have_the_areas(rules_on_papers, rules_on_venues, seed):
    random = Random(seed)
    areas = {f"v{n}": random.sample("ABCDEF", 3) for n in range(7)}
    published = [(f"{venue}p{n}", "in", venue) for venue in areas for n in range(random.randint(1, 6))]
    on_papers = [(paper, "area", area) for paper, _, venue in published for area in areas[venue]]
    on_venues = [(venue, "field", area) for venue in areas for area in areas[venue]]
    first = engine_of(on_papers + published, rules=rules_on_papers), "AB", "^area/in/^in/area"
    second = engine_of(published[::-1] + on_venues, rules=rules_on_venues), "AB", "^field/field"

    robust = rankings(*first, robust=True)
    assert robust == rankings(*second, robust=True)
    assert all(len(ranking) > 3 for ranking in robust)
    assert orders(rankings(*first)) != orders(rankings(*second))


def expansions(path, rules):
    return {format_path(found) for found in expand(parse_path(path), constraints_of(parse_rules(rules).deduce_rules))}


def test_the_expansions_of_the_papers_example():
    rules = "RULE r MATCH (w)-[:a]->(x)-[:b]->(y)-[:c|d]->(z) DEDUCE (w)-[:e]->(z);"
    assert expansions("a/b", rules) == {"a/b", "[[a/b]]", "a/b/[c|d]", "[[a/b]]/[c|d]"}
    assert expansions("f/^e", rules) == {"f/^e", "f/(^c|^d)/^b/^a", "f/[[(^c|^d)/^b/^a]]"}
    assert expansions("a", rules) == {"a", "a/[b]", "a/[b/(c|d)]", "a/[([[b/(c|d)]])]"}


@pytest.mark.parametrize(
    "rule",
    [
        "MATCH (x)-[:a]->(y)-[:a]->(z), (x)-[:b]->(z) DEDUCE (z)-[:a]->(x)",
        "MATCH (x)-[:a]->(y), (x)-[:b]->(y) DEDUCE (y)-[:a]->(x)",
        "MATCH (x)-[:a]->(y)-[]->(z) DEDUCE (x)-[:a]->(z)",
        "MATCH (x)-[:a]->(y)-[:a]->(z) DEDUCE FALSE",
        "MATCH (x)-[:a]->(y)-[:a]->(w), (z:T) DEDUCE (x)-[:a]->(z)",
    ],
)
def test_a_rule_that_no_path_can_describe_is_left_out(rule):
    assert expansions("a/a", f"RULE r {rule};") == {"a/a"}


def test_too_many_expansions_are_refused():
    with pytest.raises(LimitError, match="over 1000"):
        expansions("a{12}", "RULE r MATCH (x)-[:a]->(y)-[:a]->(z) DEDUCE (x)-[:a]->(z);")
